"""A simulated source: what it sends and when, where it is, and how it moves."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from doa_stream.errors import InputError, check_choice, check_integer, check_interval, check_number
from doa_stream.model import Bools, Floats

MAX_ECHOES = 256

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
    "range_wavelengths": (1e-6, 1e18),
    "range_m": (1e-6, 1e18),
    "spread_deg": (0, 30),
    "amplitude_change": (-2, 2),
    "echo_db": (-300, 60),
    "on_s": (1e-12, 1e12),
    "off_s": (1e-12, 1e12),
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
    range_wavelengths: float | None = None
    range_m: float | None = None
    spread_deg: float = 0.0
    amplitude_change: float = 0.0
    echoes: int = 0
    echo_db: float | None = None
    on_s: float | None = None
    off_s: float | None = None
    waveform: Literal["noise", "tones", "speech"] | None = None
    band_hz: tuple[float, float] | None = None
    tones_hz: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for key, span in _RANGES.items():
            if getattr(self, key) is not None:
                check_number(key, getattr(self, key), *span)
        self._check_motion()
        self._check_waveform()
        check_integer("echoes", self.echoes, 0, MAX_ECHOES)
        for pair in ("echoes", "echo_db"), ("on_s", "off_s"):
            if bool(getattr(self, pair[0])) != (getattr(self, pair[1]) is not None):
                raise InputError(f"{pair[0]} and {pair[1]} go together: give both or neither")

    def _check_motion(self) -> None:
        needed, allowed = _MOTIONS[self.motion]
        for key in ("rate_deg_s", "swing_deg", "period_s", "waypoints", "angle_deg"):
            if getattr(self, key) is None and key in needed:
                raise InputError(f'{key} is missing: motion "{self.motion}" needs it')
            if getattr(self, key) is not None and key not in needed + allowed:
                users = " or ".join(f'"{name}"' for name, keys in _MOTIONS.items() if key in sum(keys, ()))
                raise InputError(f'{key} goes with motion {users}, but motion is "{self.motion}"')
        for time, angle in self.waypoints or ():
            check_number("a waypoint's time", time, 0)
            check_number("a waypoint's angle", angle, -90, 90)
        if self.waypoints == () or any(a[0] >= b[0] for a, b in pairwise(self.waypoints or ())):
            raise InputError("waypoints must be one or more [time, angle] pairs with rising times")

    def _check_waveform(self) -> None:
        if self.waveform is not None:
            check_choice("waveform", self.waveform, ("noise", "tones", "speech"))
            if self.gain != "random-phase":
                raise InputError("gain does not go with waveform: each says what the source sends")
        for key, user in ("band_hz", "noise"), ("tones_hz", "tones"):
            if getattr(self, key) is not None and self.waveform != user:
                raise InputError(f'{key} goes with waveform = "{user}"')
        if self.waveform == "tones" and not self.tones_hz:
            raise InputError('tones_hz is missing: waveform "tones" needs one or more frequencies')
        if self.band_hz is not None:
            check_interval("band_hz", self.band_hz, -1e18, 1e18)

    @property
    def distance(self) -> float:
        """From the array's centre, in the array's unit of length. A plane wave's is infinite."""
        return self.range_wavelengths or self.range_m or math.inf

    def sending(self, first: int, rows: int, sample_rate: float) -> Bools:
        """Whether the source is on, for each of `rows` rows from row `first` of the run."""
        # A thousandth of a row late, so that rounding never decides a row that falls on a switch.
        times: Floats = (first + 1e-3 + np.arange(rows)) / sample_rate
        on = (self.start_s <= times) & (times < (self.stop_s or math.inf))
        if self.on_s and self.off_s:
            on &= (times - self.start_s) % (self.on_s + self.off_s) < self.on_s
        return on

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
