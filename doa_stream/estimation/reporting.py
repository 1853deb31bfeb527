"""Putting a frame's result into the user's units."""

import math
from collections.abc import Sequence
from operator import itemgetter

import numpy as np

from doa_stream.estimation.angles import directions, to_degrees, to_track
from doa_stream.estimation.assignment import assign
from doa_stream.estimation.fit import Frame
from doa_stream.estimation.health import Health
from doa_stream.estimation.kernels.projection import POWER
from doa_stream.estimation.kernels.waves import synthesise
from doa_stream.estimation.solver import Solution
from doa_stream.estimation.tracker import Filter, Tracker
from doa_stream.model import Array, Estimate, Track


def measured_steps(frame: Frame, solution: Solution, predicted: Sequence[float], refine: bool) -> list[float]:
    """The steps to report, with `solution` brought into line with them.

    Where the mask has a stride, the alias nearest to a track is taken, or else the one nearest to broadside.
    """
    steps = solution.fit.steps.tolist()
    if frame.period < math.tau:
        for a, step in enumerate(steps):
            near = min(predicted, key=lambda other: frame.apart(step, other), default=0.0)
            near = near if frame.apart(step, near) < frame.beamwidth else 0.0
            steps[a] = near + math.remainder(step - near, frame.period)
        solution.fit = frame.fit_fixed(np.array(steps), solution.fit.weights)
    if not refine:
        unrefined = solution.unrefined.tolist()
        for a, b in enumerate(assign([[frame.apart(step, other) for other in unrefined] for step in steps])):
            offset = math.remainder(unrefined[b] - steps[a], frame.period)
            steps[a] += offset
            solution.variances[a] += offset**2
    return [math.remainder(step, math.tau) for step in steps]


class Reporter:
    """Builds estimates, with what the tracker and the sensors' record have to add."""

    def __init__(self, array: Array, tracker: Tracker, health: Health) -> None:
        self._scale, self._tracker, self._health = array.endfire_step, tracker, health

    def describe(
        self, frame: Frame, solution: Solution, steps: list[float], owners: list[Filter]
    ) -> Estimate:
        fit, status, scale = solution.fit, solution.status, self._scale
        period, powers, unit_db = (
            frame.period / abs(scale),
            fit.table[POWER].tolist(),
            20 * math.log10(frame.unit),
        )
        ambiguous, sources = self._tracker.hides_a_source, []
        for step, variance, power, owner in zip(steps, solution.variances, powers, owners, strict=True):
            std = math.sqrt(variance) / abs(scale)
            sines = directions(step / scale, std, period)
            if not sines:  # no real direction gives this step
                status = "poor_fit" if power > 0.1 * max(powers) else status
                continue
            sine = sines[0]
            aliases: tuple[float, ...] = ()
            if len(sines) > 1:
                sine = min(sines, key=lambda other: abs(other - owner.step / scale))
                ambiguous, aliases = True, tuple(to_degrees(other, std)[0] for other in sines)
            power_db = 10 * math.log10(power / frame.rows + 1e-300) + unit_db
            sources.append((*to_degrees(sine, std), power_db, owner.id, aliases))
        sources.sort(key=itemgetter(0))
        angles, stds, powers_db, ids, all_aliases = zip(*sources, strict=True) if sources else ((),) * 5
        return Estimate(
            seq=frame.seq,
            time=frame.time,
            status="unresolved" if ambiguous and status == "ok" else status,
            angles_deg=np.array(angles),
            std_deg=np.array(stds),
            power_db=np.array(powers_db),
            track_ids=ids,
            aliases_deg=all_aliases,
            outliers=self._health.note_fit(frame, fit),
            observed=frame.observed,
            iterations=solution.iterations,
            start=solution.start,
            residual=math.sqrt(fit.misfit / fit.total) if fit.total else 0.0,
            noise_db=10 * math.log10(fit.noise) + unit_db if fit.total else None,
            signal=synthesise(fit.steps, fit.gains, frame.sensors, frame.unit).reshape(frame.shape),
            tracks=self._tracks(),
            faulty=dict(self._health.faulty),
        )

    def too_few_sensors(self, frame: Frame) -> Estimate:
        return Estimate(
            frame.seq, frame.time, "too_few_sensors", np.empty(0), np.empty(0), np.empty(0), (), (),
            outliers=np.flatnonzero(frame.refused), observed=frame.observed, iterations=0, start="cold",
            residual=1.0, noise_db=None, signal=np.zeros(frame.shape, complex), tracks=self._tracks(),
            faulty=dict(self._health.faulty),
        )  # fmt: skip

    def _tracks(self) -> tuple[Track, ...]:
        return tuple([track for one in self._tracker.filters if (track := to_track(one, self._scale))])
