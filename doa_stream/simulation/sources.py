"""A simulated source: how strong it is, when it sends and how it moves."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from doa_stream.errors import InputError, check_number

# For each motion, the keys it needs and the keys it may also have.
_MOTIONS = {
    "fixed": (("angle_deg",), ()),
    "linear": (("angle_deg", "rate_deg_s"), ("swing_deg",)),
    "sinusoidal": (("angle_deg", "swing_deg", "period_s"), ()),
    "waypoints": (("waypoints",), ("period_s",)),
}
_RANGES = {
    "angle_deg": (-90, 90),
    "rate_deg_s": (-1e9, 1e9),
    "swing_deg": (1e-9, 90),
    "period_s": (1e-9, 1e12),
    "power_db": (-300, 300),
    "phase_deg": (-360, 360),
}


@dataclass(frozen=True, kw_only=True)
class Timed:
    """Something that lasts from `start_s` up to `stop_s`."""

    start_s: float = 0.0
    stop_s: float | None = None

    def __post_init__(self) -> None:
        check_number("start_s", self.start_s, 0)
        if self.stop_s is not None and check_number("stop_s", self.stop_s) <= self.start_s:
            raise InputError(f"stop_s ({self.stop_s:g}) must come after start_s ({self.start_s:g})")

    def active(self, time: float) -> bool:
        return self.start_s <= time and (self.stop_s is None or time < self.stop_s)


@dataclass(frozen=True, kw_only=True)
class Source(Timed):
    """One `[[sources]]` table. Its motion runs on the scenario's clock, whenever the source starts."""

    angle_deg: float | None = None
    motion: Literal["fixed", "linear", "sinusoidal", "waypoints"] = "fixed"
    rate_deg_s: float | None = None
    swing_deg: float | None = None
    period_s: float | None = None
    waypoints: tuple[tuple[float, float], ...] | None = None
    gain: Literal["random-phase", "constant", "rayleigh", "coherent"] = "random-phase"
    power_db: float = 0.0
    phase_deg: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        needed, allowed = _MOTIONS[self.motion]
        for key in ("rate_deg_s", "swing_deg", "period_s", "waypoints", "angle_deg"):
            if getattr(self, key) is None and key in needed:
                raise InputError(f'{key} is missing: motion "{self.motion}" needs it')
            if getattr(self, key) is not None and key not in needed + allowed:
                users = " or ".join(f'"{name}"' for name, keys in _MOTIONS.items() if key in sum(keys, ()))
                raise InputError(f'{key} goes with motion {users}, but motion is "{self.motion}"')
        for key, span in _RANGES.items():
            if getattr(self, key) is not None:
                check_number(key, getattr(self, key), *span)
        for time, angle in self.waypoints or ():
            check_number("a waypoint's time", time, 0)
            check_number("a waypoint's angle", angle, -90, 90)
        if self.waypoints == () or any(a[0] >= b[0] for a, b in pairwise(self.waypoints or ())):
            raise InputError("waypoints must be one or more [time, angle] pairs with rising times")

    def angle(self, time: float) -> float:
        """The direction in degrees. A source that passes endfire comes back, as the array would see it."""
        if self.waypoints:
            times, angles = zip(*self.waypoints, strict=True)
            return float(np.interp(time % self.period_s if self.period_s else time, times, angles))
        offset = (self.rate_deg_s or 0.0) * time
        if self.swing_deg and self.period_s:
            offset = self.swing_deg * math.sin(math.tau * time / self.period_s)
        elif self.swing_deg:
            offset = _fold(offset, self.swing_deg)
        return _fold((self.angle_deg or 0.0) + offset, 90.0)


def _fold(value: float, limit: float) -> float:
    """Reflect `value` at -limit and +limit."""
    return value if abs(value) <= limit else limit - abs((value + limit) % (4 * limit) - 2 * limit)
