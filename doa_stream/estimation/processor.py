"""`Processor`: snapshots in, estimates out."""

import math

import numpy as np
from numpy.typing import ArrayLike

from doa_stream.errors import InputError, check_choice, check_integer, check_number, check_samples
from doa_stream.estimation.calibration import correction
from doa_stream.estimation.fit import NOTHING, Frame
from doa_stream.estimation.health import Health
from doa_stream.estimation.reporting import Reporter, measured_steps
from doa_stream.estimation.solver import Solver
from doa_stream.estimation.tracker import Tracker
from doa_stream.limits import MAX_ROWS, MAX_SAMPLES, MAX_SOURCES, MAX_THREADS
from doa_stream.model import Array, Estimate, Method


class Processor:
    """Estimates and tracks the directions of arrival on one array, frame after frame.

    `sources` and `outlier_rate` are taken from the data when None; an `outlier_rate` of 0 keeps every sample.
    `refine=False` reports the angles of `method` as they are, and `warm=False` starts every frame cold. The
    samples are divided by `calibration`. `false_alarm` is the chance that a frame's noise is taken for a
    source. `threads` share the FFTs of a large frame.
    """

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
        if not isinstance(array, Array):
            raise InputError(f"array must be an Array, such as Array(sensors=16), not {array!r:.60}")
        if sources is not None:
            sources = check_integer("sources", sources, 1, MAX_SOURCES)
            if sources >= array.sensors:
                raise InputError(f"{sources} sources are too many for {array.sensors} sensors")
        check_choice("method", method, ("esprit", "root-music"))
        self.array = array
        self._sources, self._method, self._refine, self._warm = sources, method, refine, warm
        self._outlier_rate = (
            None if outlier_rate is None else check_number("outlier_rate", outlier_rate, 0, 0.5)
        )
        self._correction = None if calibration is None else correction(calibration, array.sensors)
        self._false_alarm = check_number("false_alarm", false_alarm, 1e-12, 0.1)
        self._threads = check_integer("threads", threads, 1, MAX_THREADS)
        self._seq = -1
        self._begin(check_integer("first_track_id", first_track_id, 0, 2**52))
        _load_kernels(method)

    @property
    def next_track_id(self) -> int:
        """The id that the next confirmed track will get."""
        return self._tracker.next_id

    def reset(self) -> None:
        """Forget the tracks, the noise level and the sensors' record. Track ids are still not reused."""
        self._begin(self.next_track_id)

    def process(self, snapshot: ArrayLike, *, seq: int | None = None, time: float | None = None) -> Estimate:
        """Estimate from samples of shape (sensors,), or jointly from (rows, sensors). NaN means missing.

        `seq` counts up by default, and `time`, in seconds, defaults to `seq`.
        """
        frame = self._admit(snapshot, seq, time)
        tracker, solver = self._tracker, self._solver
        predicted = tracker.predict(frame.time)
        if frame.capacity < (self._sources or 1):
            return self._reporter.too_few_sensors(frame, tracker.update(NOTHING, NOTHING, frame.period))

        guess = solver.warm_start(frame, predicted) if self._warm else None
        solution = solver.descend_from(frame, guess) if guess else None  # HSNLD, subspace angles, refinement
        if not (solution and solver.holds(frame, solution, tracker.expected)):
            solution = solver.cold_start(frame, solution, tracker.expected())
        solver.conclude(frame, solution)
        steps = measured_steps(frame, solution, predicted, self._refine)
        owners = tracker.update(steps, solution.variances, frame.period)
        return self._reporter.describe(frame, solution, steps, owners)

    def _begin(self, next_track_id: int) -> None:
        self._tracker = Tracker(self.array.sensors, self.array.endfire_step, next_track_id)
        self._solver = Solver(self._sources, self._method, self._false_alarm)
        self._health = Health(self.array.sensors)
        self._reporter = Reporter(self.array, self._tracker, self._health)

    def _admit(self, snapshot: ArrayLike, seq: int | None, time: float | None) -> Frame:
        """Check the arguments before any state changes, and set aside what is known to be bad."""
        samples, sensors = check_samples("snapshot", snapshot), self.array.sensors
        if samples.ndim > 2 or samples.shape[-1] != sensors or not samples.size:
            raise InputError(
                f"snapshot must have shape ({sensors},) or (rows, {sensors}), not {samples.shape}"
            )
        rows = samples.reshape(-1, sensors)
        if len(rows) > MAX_ROWS or rows.size > MAX_SAMPLES:
            raise InputError(
                f"a block of shape {rows.shape} is over {MAX_ROWS} rows or {MAX_SAMPLES} samples"
            )
        if type(seq) is not int or not 0 <= seq < 2**63:
            seq = self._seq + 1 if seq is None else check_integer("seq", seq, -(2**63), 2**64 - 1)
        if type(time) is not float or not math.isfinite(time):
            time = float(seq) if time is None else check_number("time", time)
        self._seq = seq
        self._health.note_samples(rows)
        if self._correction is not None:
            with np.errstate(all="ignore"):
                rows = np.where(np.isinf(rows), np.inf, rows * self._correction)
        return Frame(rows, samples.shape, seq, time, self._health.barred, self._outlier_rate, self._threads)


_loading: set[Method] = set()


def _load_kernels(method: Method) -> None:
    """Run a made-up frame, so that compiling or loading the kernels does not hold up the first real one."""
    if method not in _loading:
        _loading.add(method)
        Processor(Array(16), method=method).process(np.exp(1j * np.arange(16)))
