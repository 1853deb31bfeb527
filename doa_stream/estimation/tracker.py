"""Following sources from frame to frame, with one constant-rate Kalman filter each.

Tracks live in phase steps, which are proportional to sin(theta) and wrap as the measurements do.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from math import remainder, sqrt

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
    doubled: float = 0.0
    """A fading count of the frames in which an unconfirmed source was seen right beside this one."""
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
        self.drift += 0.25 * (error / sqrt(spread) - self.drift)
        cube = dt * dt * dt
        if surprise > _SURPRISE or abs(self.drift) > 0.9:
            self.agility = min(max(3 * self.agility, 1e-4 * variance / cube), 10 * spread / cube)
        elif self.agility * cube > 1e-7 * variance:
            self.agility *= 0.93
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
        # After a long pause a prediction says nothing, and would claim any source at all.
        self._lost = (0.5 * self._scale) ** 2
        self._swerve = _SWERVE * self._scale
        self.next_id = next_id
        self.filters: list[Filter] = []
        self.hides_a_source = False
        """Whether one of the last measurements stands for two sources, going by earlier frames."""
        self._time: float | None = None
        self._dt = 1.0
        self._timed = False

    def predict(self, time: float) -> tuple[list[float], list[float]]:
        """Advance to `time`, and return the steps of the last frame's sources and of the confirmed tracks.

        If time has not moved on, the last time step is used again.
        """
        if self._time is not None and 1e-30 < time - self._time < 1e30:
            self._dt = time - self._time
            if not self._timed:  # only now is it known how long a frame is
                self._timed = True
                for one in self.filters:
                    one.rate, one.rate_var = one.rate / self._dt, one.rate_var / self._dt**2
                    one.cross, one.agility = one.cross / self._dt, one.agility / self._dt**3
        self._time = time
        alive, present, confirmed = [], [], []
        for one in self.filters:
            one.predict(self._dt)
            if one.step_var < self._lost:
                alive.append(one)
                if not one.missed:
                    present.append(one.step)
                if one.id is not None:
                    confirmed.append(one.step)
        self.filters = alive
        return present, confirmed

    def update(self, steps: Sequence[float], variances: Sequence[float], period: float) -> list[Filter]:
        """Take in one frame's measurements, and return the filter of each."""
        owners = assign([self._costs(step, variances[a], period) for a, step in enumerate(steps)])
        all_seen = len(owners) == len(self.filters) and None not in owners
        idle = [] if all_seen else [one for j, one in enumerate(self.filters) if j not in owners]
        claimed, merged, watchful = [], False, False
        for a, j in enumerate(owners):
            step, variance = steps[a], variances[a]
            if j is None:
                one = Filter(step, 0.0, variance, 0.0, (_FIRST_RATE * self._scale / self._dt) ** 2)
                self.filters.append(one)
            elif idle and (hidden := self._hidden(idle, self.filters[j], step, variance, period)):
                # The measurement lies between the two, and would bend both tracks.
                one, merged = self.filters[j], True
                one.missed = 0
                for other in hidden:
                    idle.remove(other)
                    other.merged += 1
            else:
                one = self.filters[j]
                one.update(remainder(step - one.step, period), variance, self._dt)
                if one.id is None and one.hits >= CONFIRM_AFTER:
                    one.id, self.next_id = self.next_id, self.next_id + 1
            watchful = watchful or one.id is None or one.doubled > 0.01
            claimed.append(one)
        if idle:
            for one in idle:
                one.missed += 1
            self.filters = [
                one for one in self.filters if one.missed <= (1 if one.id is None else EXPIRE_AFTER)
            ]
        self.hides_a_source = (watchful and self._doubled(claimed, steps, period)) or merged
        return claimed

    def _doubled(self, claimed: list[Filter], steps: Sequence[float], period: float) -> bool:
        """Whether a source that stands alone now has lately been seen as two, too seldom for two tracks."""
        beam, found = math.tau / self._sensors, False
        for one, step in zip(claimed, steps, strict=True):
            beside = [
                other
                for other, where in zip(claimed, steps, strict=True)
                if other is not one and abs(remainder(step - where, period)) < beam / 2
            ]
            if not beside:
                one.doubled *= 0.98
                found |= one.doubled > 1
            elif one.id is None or any(other.id is None for other in beside):
                one.doubled = min(one.doubled + 1, 4)
            else:
                one.doubled *= 0.5
        return found

    def _costs(self, step: float, variance: float, period: float) -> list[float]:
        """Minus each track's log-likelihood, with a heavy tail for manoeuvres; infinite past its gate."""
        costs = []
        for one in self.filters:
            error, spread = abs(remainder(step - one.step, period)), one.step_var + variance
            if error > 4 * sqrt(spread) + self._swerve:
                costs.append(math.inf)
            else:
                newcomer = 3 if one.id is None else 0
                costs.append(math.log(spread) / 2 + 3 * math.log1p(error * error / (5 * spread)) + newcomer)
        return costs

    def _hidden(
        self, idle: list[Filter], owner: Filter, step: float, variance: float, period: float
    ) -> list[Filter]:
        """The unmeasured tracks too near to this measurement for its noise to have shown them."""
        # Two sources in phase and this far apart leave a misfit of 30 noise powers when taken for one.
        blur = 4 * (225 * variance / self._sensors**2) ** 0.25
        return [
            one
            for one in idle
            if one.id is not None and owner.id is not None and one.merged < MERGED_FOR and not one.missed
            and abs(remainder(step - one.step, period)) < blur
        ]  # fmt: skip
