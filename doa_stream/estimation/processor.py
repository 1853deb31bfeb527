"""`Processor`: snapshots in, estimates out."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from doa_stream.errors import InputError, check_choice, check_integer, check_number, check_samples
from doa_stream.estimation import verdict
from doa_stream.estimation.angles import directions, to_degrees
from doa_stream.estimation.fit import NOTHING, Fit, Frame
from doa_stream.estimation.health import Health
from doa_stream.estimation.kernels.projection import POWER
from doa_stream.estimation.kernels.waves import synthesise
from doa_stream.estimation.search import Search
from doa_stream.estimation.subspace import cold_subspace, steps_from, warm_subspace
from doa_stream.estimation.tracker import Tracker
from doa_stream.limits import MAX_ROWS, MAX_SAMPLES, MAX_SOURCES, MAX_THREADS
from doa_stream.model import Array, Estimate, Floats, Method, Start, Status, Track


class Processor:
    def __init__(
        self,
        array: Array,
        sources: int | None = None,
        *,
        method: Method = "esprit",
        refine: bool = True,
        warm: bool = True,
        outlier_rate: float | None = None,
        calibration: ArrayLike | None = None,
        false_alarm: float = 1e-3,
        threads: int = 1,
        first_track_id: int = 1,
    ) -> None:
        self.array, self._sources, self._method, self._warm = array, sources, method, warm
        self._outlier_rate, self._false_alarm, self._threads = outlier_rate, false_alarm, threads
        self._tracker = Tracker(array.sensors, array.endfire_step, first_track_id)
        self._seq = -1
        self._cal = calibration
        self.reset()

    @property
    def next_track_id(self) -> int:
        return self._tracker.next_id

    def reset(self) -> None:
        self._tracker = Tracker(self.array.sensors, self.array.endfire_step, self.next_track_id)
        self._health = Health(self.array.sensors)
        self._noise = math.inf

    def process(self, snapshot: ArrayLike, *, seq: int | None = None, time: float | None = None) -> Estimate:
        data = check_samples("snapshot", snapshot)
        samples = data.reshape(-1, self.array.sensors)
        self._seq = self._seq + 1 if seq is None else seq
        time = float(self._seq) if time is None else time
        self._health.note_samples(samples)
        if self._cal is not None:
            samples = samples / self._cal
        frame = Frame(samples, self._health.barred, self._outlier_rate, self._threads)
        self._tracker.predict(time)
        guess = [one.step for one in self._tracker.filters if not one.missed]
        most = min(self._sources or 32, frame.capacity)
        fit, iterations, start = None, 0, "warm"
        if self._warm and 0 < len(guess) <= most:
            first = frame.fit(np.array(guess), soft=4, hard=1)
            factor, iterations = warm_subspace(frame, first)
            fit = frame.fit(steps_from(factor, self._method), first.weights, soft=0)
        if fit is None or not verdict.all_significant(frame, fit, self._false_alarm) or fit.noise > self._noise * (1 + 5 / (fit.freedom) ** .5) or verdict.hints_at_more(frame, fit, self._false_alarm):
            start = "cold"
            search = Search(frame, most, self._false_alarm, [one.step for one in self._tracker.filters if one.id is not None])
            if fit is not None:
                search.offer(fit)
            if not len(frame.indices):
                return Estimate(self._seq, time, "too_few_sensors", NOTHING, NOTHING, NOTHING, (), (), np.flatnonzero(frame.refused), 0, 0, "cold", 0.0, None, np.zeros_like(data))
            search.run()
            fit = search.candidates()[0].fit
            self._noise = fit.noise
        self._noise *= (fit.noise / self._noise) ** 0.2
        spreads = verdict.variances(frame, fit)
        status = verdict.judge(frame, fit, spreads)
        steps = fit.steps.tolist()
        owners, merged = self._tracker.update(steps, spreads, frame.period)
        if merged: status = "unresolved"
        e = self.array.endfire_step
        rows = sorted((*to_degrees(math.remainder(s, frame.period) / e, v**0.5 / abs(e)), 10*math.log10(p*frame.unit**2/frame.rows+1e-300), o.id) for s, v, p, o in zip(steps, spreads, fit.table[POWER].tolist(), owners))
        tracks = tuple(Track(o.id, *to_degrees(math.remainder(o.step, math.tau) / e, o.step_var**0.5 / abs(e)), o.rate / e * 57.3, o.missed) for o in self._tracker.filters if o.id)
        return Estimate(self._seq, time, status, np.array([r[0] for r in rows]), np.array([r[1] for r in rows]), np.array([r[2] for r in rows]), tuple(r[3] for r in rows), ((),) * len(rows), self._health.note_fit(frame, fit), frame.observed, iterations, start, (fit.noise * max(fit.freedom,0) / (fit.total + 1e-100)) ** 0.5, 10*math.log10(fit.noise*frame.unit**2), synthesise(fit.steps, fit.gains, frame.sensors, frame.unit).reshape(data.shape), tracks, dict(self._health.faulty))
