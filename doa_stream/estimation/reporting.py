"""Putting a frame's result into the user's units."""

import math

import numpy as np

from doa_stream.estimation.fit import NOTHING, Frame
from doa_stream.estimation.health import Health
from doa_stream.estimation.kernels.angles import ANGLE, DIRECTIONS, LOWEST, POWER_DB, STD, TRACK, in_degrees
from doa_stream.estimation.kernels.projection import POWER
from doa_stream.estimation.kernels.waves import synthesise
from doa_stream.estimation.solver import Solution
from doa_stream.estimation.tracker import Tracker, assign
from doa_stream.model import Array, Estimate, Floats, Ints, Track


def measured_steps(frame: Frame, solution: Solution, predicted: Floats, refine: bool) -> Floats:
    """The steps to report, with `solution` brought into line with them.

    Of a step's aliases, the one at a track is taken, or else the one nearest to broadside.
    """
    steps = solution.fit.steps
    if (frame.period < math.tau or solution.start == "cold") and steps.size:
        anchors = np.append(predicted, 0.0)
        distances = frame.distances(steps, anchors)
        distances[:, -1] = frame.beamwidth
        near = anchors[distances.argmin(axis=1)]
        steps = near + frame.wrapped(steps - near)
        if frame.period < math.tau:  # the aliases differ on the sensors that were not observed
            solution.fit = frame.fit_fixed(steps, solution.fit.weights)
    if not refine:
        offsets = frame.wrapped(
            solution.unrefined[assign(frame.distances(steps, solution.unrefined))] - steps
        )
        steps = steps + offsets
        solution.variances += offsets**2
    return steps


class Reporter:
    """Builds estimates, with what the tracker and the sensors' record have to add."""

    def __init__(self, array: Array, tracker: Tracker, health: Health) -> None:
        self._scale, self._tracker, self._health = array.endfire_step, tracker, health

    def describe(self, frame: Frame, solution: Solution, steps: Floats, owners: Ints) -> Estimate:
        fit, status, unit_db = solution.fit, solution.status, 20 * math.log10(frame.unit)
        sources, invisible, tracks = in_degrees(
            steps, solution.variances, fit.table[POWER], unit_db - 10 * math.log10(frame.rows),
            owners, self._tracker.filters, frame.period, self._scale,
        )  # fmt: skip
        figures = sources.tolist()
        aliases: tuple[tuple[float, ...], ...] = ((),) * len(figures[ANGLE])
        if sum(figures[DIRECTIONS]) > len(aliases):
            aliases = self._aliases(figures[LOWEST], figures[DIRECTIONS], frame.period)
        if invisible:
            status = "poor_fit"
        elif status == "ok" and (self._tracker.hides_a_source or any(aliases)):
            status = "unresolved"
        # By position, which costs a third of what keywords do.
        return Estimate(
            frame.seq, frame.time, status, sources[ANGLE], sources[STD], sources[POWER_DB],
            tuple([int(number) if number >= 0 else None for number in figures[TRACK]]), aliases,
            self._health.note_fit(frame, fit), frame.observed, solution.iterations, solution.start,
            math.sqrt(fit.misfit / fit.total) if fit.total else 0.0,
            10 * math.log10(fit.noise) + unit_db if fit.total else None,
            synthesise(fit.steps, fit.gains, frame.sensors, frame.unit).reshape(frame.shape),
            _tracks(tracks), self._health.faulty.copy(),
        )  # fmt: skip

    def too_few_sensors(self, frame: Frame, owners: Ints) -> Estimate:
        tracks = in_degrees(
            NOTHING, NOTHING, NOTHING, 0.0, owners, self._tracker.filters, math.tau, self._scale
        )[2]
        return Estimate(
            frame.seq, frame.time, "too_few_sensors", np.empty(0), np.empty(0), np.empty(0), (), (),
            outliers=np.flatnonzero(frame.refused), observed=frame.observed, iterations=0, start="cold",
            residual=1.0, noise_db=None, signal=np.zeros(frame.shape, complex), tracks=_tracks(tracks),
            faulty=self._health.faulty.copy(),
        )  # fmt: skip

    def _aliases(
        self, lowest: list[float], counts: list[float], period: float
    ) -> tuple[tuple[float, ...], ...]:
        runs = (
            low + period / abs(self._scale) * np.arange(count)
            for low, count in zip(lowest, counts, strict=True)
        )
        return tuple(
            tuple(np.degrees(np.arcsin(run.clip(-1, 1))).tolist()) if len(run) > 1 else () for run in runs
        )


def _tracks(rows: Floats) -> tuple[Track, ...]:
    return tuple(
        [
            Track(int(number), angle, std, rate, int(missed))
            for number, angle, std, rate, missed in rows.tolist()
        ]
    )
