"""Limiting a measurement to what was asked for, tracking it, and putting it into the user's units."""

import math

import numpy as np

from doa_stream.estimation.measurement import Measurement
from doa_stream.model import Estimate, Floats, Track
from doa_stream.tracking.kernels.angles import ANGLE, DIRECTIONS, LOWEST, POWER_DB, STD, TRACK, in_degrees
from doa_stream.tracking.tracker import Tracker


class Reporter:
    def __init__(
        self, next_id: int, sector: tuple[float, float] | None, min_power_db: float | None, hold: float | None
    ) -> None:
        self.tracker = Tracker(1.0, 1.0, next_id, hold)
        self._sector = None if sector is None else np.sin(np.radians(sector))
        self._floor = -math.inf if min_power_db is None else min_power_db

    def expect(self, time: float) -> Floats:
        self.tracker.predict(time)
        return np.array(self.tracker.expected(), float)

    def report(self, found: Measurement, seq: int, time: float, shape: tuple[int, ...]) -> Estimate:
        tracker, period, status = self.tracker, min(found.period, 1e3), found.status
        centre = 0.0 if self._sector is None else self._sector.mean()
        sines = found.sines - period * np.rint((found.sines - centre) / period)
        wanted = found.power_db >= self._floor
        if self._sector is not None:
            wanted &= (self._sector[0] <= sines) & (sines <= self._sector[1])
        sines, variances = sines[wanted], found.variances[wanted]
        tracker.sensors = math.tau / found.beamwidth
        owners = tracker.update(sines, variances, period)
        top = float(found.power_db.max(initial=-1e4))
        sources, invisible, tracks = in_degrees(
            sines,
            variances,
            10 ** ((found.power_db[wanted] - top) / 10),
            top,
            owners,
            tracker.filters,
            period,
            1.0,
        )
        figures = sources.tolist()
        runs = (
            low + period * np.arange(n) for low, n in zip(figures[LOWEST], figures[DIRECTIONS], strict=True)
        )
        aliases = tuple(
            tuple(np.degrees(np.arcsin(run.clip(-1, 1))).tolist()) if len(run) > 1 else () for run in runs
        )
        if invisible:
            status = "poor_fit"
        elif status == "ok" and (tracker.hides_a_source or any(aliases)):
            status = "unresolved" if sines.size else status
        if status == "ok" and not sines.size:
            status = "no_signal"
        return Estimate(
            seq, time, status, sources[ANGLE], sources[STD], sources[POWER_DB],
            tuple([int(number) if number >= 0 else None for number in figures[TRACK]]), aliases,
            found.outliers, found.observed, found.iterations, found.start, found.residual, found.noise_db,
            found.signal.reshape(shape),
            tuple(Track(int(i), a, std, rate, int(missed)) for i, a, std, rate, missed in tracks.tolist()),
            dict(found.faulty), (), found.impairments,
        )  # fmt: skip
