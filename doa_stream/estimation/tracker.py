"""Following sources from frame to frame, with one constant-rate Kalman filter each.

Tracks live in phase steps, which are proportional to sin(theta) and wrap as the measurements do.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from doa_stream.estimation.assignment import assign

CONFIRM_AFTER = 3
"""Measurements before a track gets an id."""
EXPIRE_AFTER = 10
"""Frames without a measurement before a confirmed track ends; a tentative one gets 2."""
MERGED_FOR = 100
"""Frames that a track may coast while another hides it."""

_FIRST_RATE = 0.01  # in sin(theta) a frame: the spread of a new source's rate, about 0.6 degrees
_SWERVE = 0.03  # in sin(theta): how far from its prediction a source may turn up and keep its id
_SURPRISE = 12.0  # squared standard deviations that mean a manoeuvre


@dataclass(slots=True)
class Filter:
    """One source's step and rate, with their covariance and a process noise learnt from the innovations."""

    step: float
    rate: float
    step_var: float
    cross: float
    rate_var: float
    agility: float = 0.0
    drift: float = 0.0
    hits: int = 1
    missed: int = 0
    merged: int = 0
    id: int | None = None

    def predict(self, dt: float) -> None:
        kick = self.agility * dt
        self.step += self.rate * dt
        self.step_var += dt * (2 * self.cross + dt * (self.rate_var + kick / 3))
        self.cross += dt * (self.rate_var + kick / 2)
        self.rate_var += kick

    def update(self, error: float, variance: float, dt: float) -> None:
        spread = self.step_var + variance
        surprise = error * error / spread
        if surprise > _SURPRISE:  # a manoeuvre: admit that the state was off by this much
            self.step_var += error * error
            self.cross += error * error / dt / 2
            self.rate_var += (error / dt) ** 2
            spread = self.step_var + variance
        # Innovations that are large, or keep one sign, call for more process noise.
        self.drift += 0.25 * (error / math.sqrt(spread) - self.drift)
        lagging = surprise > _SURPRISE or abs(self.drift) > 0.9
        least = variance / dt**3
        self.agility = max(self.agility * 3, 1e-4 * least) if lagging else max(self.agility * 0.93, 1e-7 * least)
        self.agility = min(self.agility, 10 * spread / dt**3)
        gain, rate_gain = self.step_var / spread, self.cross / spread
        self.step += gain * error
        self.rate += rate_gain * error
        self.rate_var = max(self.rate_var - rate_gain * self.cross, 0.0)
        self.cross *= variance / spread
        self.step_var *= variance / spread
        self.hits += 1
        self.missed = self.merged = 0


class Tracker:
    """Predict, associate, update, delete, initiate."""

    def __init__(self, sensors: int, endfire_step: float, next_id: int) -> None:
        self._sensors, self._scale = sensors, abs(endfire_step)
        self.next_id = next_id
        self.filters: list[Filter] = []
        self._time: float | None = None
        self._dt = 1.0
        self._timed = False

    def predict(self, time: float) -> None:
        """Advance to `time`. If that is not later than the last frame's, the last time step is used again."""
        if self._time is not None and 1e-30 < time - self._time < 1e30:
            self._dt = time - self._time
            if not self._timed:  # only now is it known how long a frame is
                self._timed = True
                for one in self.filters:
                    one.rate, one.rate_var = one.rate / self._dt, one.rate_var / self._dt**2
                    one.cross, one.agility = one.cross / self._dt, one.agility / self._dt**3
        self._time = time
        for one in self.filters:
            one.predict(self._dt)
        # After a long pause a prediction says nothing, and would claim any source at all.
        self.filters = [one for one in self.filters if one.step_var < (0.5 * self._scale) ** 2]

    def update(
        self, steps: Sequence[float], variances: Sequence[float], period: float
    ) -> tuple[list[Filter], bool]:
        """Returns each measurement's filter, and whether one measurement stands for two confirmed tracks."""
        owners = assign([[self._cost(one, s, v, period) for one in self.filters] for s, v in zip(steps, variances, strict=True)])
        idle = [one for j, one in enumerate(self.filters) if j not in owners]
        claimed, merged = [], False
        for step, variance, j in zip(steps, variances, owners, strict=True):
            if j is None:
                one = Filter(step, 0.0, variance, 0.0, (_FIRST_RATE * self._scale / self._dt) ** 2)
                self.filters.append(one)
            elif hidden := idle and self._hidden(idle, self.filters[j], step, variance, period):
                # The measurement lies between the two, and would bend both tracks.
                one, merged = self.filters[j], True
                one.missed = 0
                for other in hidden:
                    idle.remove(other)
                    other.merged += 1
            else:
                one = self.filters[j]
                one.update(math.remainder(step - one.step, period), variance, self._dt)
                if one.id is None and one.hits >= CONFIRM_AFTER:
                    one.id, self.next_id = self.next_id, self.next_id + 1
            claimed.append(one)
        if idle:
            for one in idle:
                one.missed += 1
            self.filters = [one for one in self.filters if one.missed <= (1 if one.id is None else EXPIRE_AFTER)]
        return claimed, merged

    def _cost(self, one: Filter, step: float, variance: float, period: float) -> float:
        """Minus the log-likelihood, with a Student's t tail for manoeuvres; infinite outside the gate."""
        error, spread = abs(math.remainder(step - one.step, period)), one.step_var + variance
        if error > 4 * math.sqrt(spread) + _SWERVE * self._scale:
            return math.inf
        return 0.5 * math.log(spread) + 3 * math.log1p(error * error / (5 * spread)) + (3 if one.id is None else 0)

    def _hidden(self, idle: list[Filter], owner: Filter, step: float, variance: float, period: float) -> list[Filter]:
        """The unmeasured tracks too near to this measurement for its noise to have shown them."""
        # Two sources in phase and this far apart leave a misfit of 30 noise powers when taken for one.
        blur = 4 * (225 * variance / self._sensors**2) ** 0.25
        return [
            one
            for one in idle
            if one.id is not None and owner.id is not None and one.merged < MERGED_FOR and not one.missed
            and abs(math.remainder(step - one.step, period)) < blur
        ]  # fmt: skip
