"""The variables and attributes that go with an array of samples: its geometry, rate, times and numbering."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from doa_stream.errors import InputError, check_number, option
from doa_stream.files.numbering import FRAME_WORDS, SENSOR_WORDS
from doa_stream.files.options import Lengths, ReadOptions
from doa_stream.files.variables import Values, Variable, squeezed
from doa_stream.geometry import Array

TRUTHS = ("truth_deg", "truth_ids", "truth_crb_deg")
_RATES = ("sample_rate", "samplerate", "sampling_rate", "samp_rate", "fs")
ATTRIBUTES = ("spacing", "phase_sign", "spacing_m", "positions", "positions_m", "wave_speed", *_RATES)
"""What may be stored as an attribute, as well as in a variable."""
_ALWAYS = {"mask", "time", "t", "seq", "spacing", "phase_sign", *TRUTHS}
_IF_VECTORS = {*ATTRIBUTES, *SENSOR_WORDS, *FRAME_WORDS}

SECONDS = {
    **dict.fromkeys(("d", "day", "days"), 86400.0),
    **dict.fromkeys(("h", "hr", "hour", "hours"), 3600.0),
    **dict.fromkeys(("min", "minute", "minutes"), 60.0),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "usec", "\u03bcs", "microsecond", "microseconds"), 1e-6),
    **dict.fromkeys(("ns", "nanosecond", "nanoseconds"), 1e-9),
}
METRES = {**dict.fromkeys(("m", "metre", "metres", "meter", "meters"), 1.0), "cm": 1e-2, "mm": 1e-3}
RATE_ROWS = 4096
"""How many times a rate is measured over."""
_EVEN = 1e-4
"""Of a step. Single precision keeps a clock's first steps this even, and only a ramp is as straight."""
_SURELY_RISING = 8
"""So many values rise by chance once in 8! = 40320 files."""


def is_companion(name: str, variable: Variable) -> bool:
    """Whether a variable describes the samples, and so is not them."""
    last, vector = name.rpartition("/")[2].lower(), variable.size == max(variable.shape)
    describes = last in _IF_VECTORS or variable.axes == (name,)
    return last in _ALWAYS or (describes and vector and variable.dtype.kind != "c")


def even_rate(times: Values) -> float | None:
    """Rows a second, if no time is more than half a step from where that rate puts it."""
    rows = np.flatnonzero(np.isfinite(times))
    if rows.size < 2:
        return None
    with np.errstate(all="ignore"):
        elapsed, rows = times[rows] - times[rows[0]], rows - rows[0]
        step = elapsed[-1] / rows[-1]
        errors = np.abs(elapsed - step * rows)
    if not (errors.max() < step / 2 and 1e-12 < step < 1e12):
        return None
    # The times were rounded, so the rate is the roundest number that fits them as well: 16000, not 15999.97.
    slack = 2 * errors.max() / elapsed[-1] / step
    rates = (float(f"{1 / step:.{digits}g}") for digits in range(1, 10))
    return next((rate for rate in rates if abs(rate - 1 / step) <= slack), float(f"{1 / step:.9g}"))


def are_times(values: Values, evenly: bool = False) -> bool:
    """Whether a column among samples is a clock or an index: it is real, and rises as no signal would."""
    if values.size < 3 or values.imag.any() or not np.isfinite(values).all():
        return False
    with np.errstate(all="ignore"):
        steps = np.diff(values.real.astype(float))
        even = np.ptp(steps) < _EVEN * steps.min()
        return bool(even or (steps.min() > 0 and values.size >= _SURELY_RISING and not evenly))


class Companions:
    """What is stored with the samples. Their own attributes come first, then the nearest group."""

    def __init__(self, variables: Mapping[str, Variable], name: str, samples: Variable) -> None:
        own, self._variables = name.partition("+")[0], variables
        self.notes: list[str] = []
        self._found: dict[str, Variable] = {}
        for key in sorted(variables, key=lambda key: key.count("/")):
            group, _, last = key.rpartition("/")
            within = not group or f"{own}/".startswith(f"{group}/")
            if key != name and within and variables[key].dtype.kind in "biufmM":
                self._found[last.lower()] = variables[key]
        self._found |= samples.attributes

    def get(self, name: str) -> Variable | None:
        variable = self._found.get(name)
        return variable if variable and variable.size else None

    def scalar(self, name: str) -> Any:
        variable = self.get(name)
        return variable.load().item() if variable and variable.size == 1 else None

    def vector(self, names: Iterable[str], length: int, axis: str = "") -> Variable | None:
        """The coordinate of `axis`, or else the first variable of these names, if it has that length."""
        for variable in (self._variables.get(axis) if axis else None, *map(self.get, names)):
            if variable and variable.size == max(variable.shape) == length and _shares(variable, axis):
                return squeezed(variable) if variable.dtype.kind in "iufmM" else None
        return None

    def per_frame(self, name: str, count: int, widest: int, axis: str = "") -> Variable | None:
        """A variable with a row for each of `count` frames, which lie along `axis` if that has a name."""
        variable = self.get(name)
        if variable is None:
            return None
        if variable.shape == (1, count):
            variable = variable.transposed()
        if variable.shape[0] == count and math.prod(variable.shape[1:]) <= widest and _shares(variable, axis):
            return variable
        self.notes.append(f"variable {name} is ignored: shape {variable.shape} is not one row a frame")
        return None

    def times(self, count: int, axis: str) -> Variable | None:
        """Each frame's time in seconds."""
        times = self.per_frame("time", count, 1, axis) or self.per_frame("t", count, 1, axis)
        dated = (name for name, variable in self._found.items() if variable.dtype.kind in "mM")
        if not times and (other := self.vector(dated, count, axis)):
            times = other if other.dtype.kind in "mM" or _unit(other) in SECONDS else None
        if times is None:
            return None
        if times.dtype.kind in "mM":
            return times.mapped(_in_seconds, dtype=float)
        if " since " in times.units:
            self.notes.append(f"the times are seconds since {times.units.partition(' since ')[2]:.40}")
        scale = SECONDS.get(_unit(times), 1.0)
        return times.mapped(lambda slab: slab.astype(float) * scale, dtype=float)

    def channels(self) -> int | None:
        """How many channels the positions are for."""
        positions = self.get("positions_m")
        return positions.size if positions else None

    def sample_rate(self) -> float | None:
        rates = (self.scalar(name) for name in _RATES)
        return next((float(r) for r in rates if isinstance(r, int | float) and 1e-12 <= r <= 1e18), None)

    def lengths(self, sensors: int, axis: str) -> tuple[Lengths | None, Lengths | None]:
        """The spacing or positions in wavelengths, and in metres, as far as the file gives them."""
        spacing, unit = self.scalar("spacing"), _unit(self.get("spacing"))
        metres = self._places(self.vector(["positions_m"], sensors)) or self.scalar("spacing_m")
        if spacing is not None and unit in METRES:
            metres = spacing * METRES[unit]
            spacing = None
        for variable in (self.vector(["positions"], sensors), self.vector([], sensors, axis)):
            if _unit(variable) in METRES:
                metres = metres or self._places(variable)
        positions = self.vector(["positions"], sensors)
        if spacing != spacing:  # NaN: the line is not uniform, or takes sound
            if not (positions or metres):
                raise InputError("its spacing is NaN, and it has no positions, one for each sensor")
            spacing = self._places(positions)
        elif spacing is None and not metres and (places := self._places(positions)):
            if is_even(places):
                self.notes.append("variable positions is ignored: its places are even, and it names no unit")
            else:
                spacing = places
                self.notes.append(f"variable positions is read as wavelengths; see {option('positions_m')}")
        return spacing, metres

    @staticmethod
    def _places(variable: Variable | None) -> tuple[float, ...] | None:
        if variable is None or variable.dtype.kind not in "iuf":
            return None
        return tuple((variable.load().astype(float) * METRES.get(_unit(variable), 1.0)).tolist())

    def array(self, options: ReadOptions, sensors: int, axis: str, sound: bool) -> tuple[Array, bool]:
        """The geometry, and whether the file states it."""
        spacing, metres = (None, None) if options.places_sensors else self.lengths(sensors, axis)
        optional = not (options.frequency or _unit(self.get("spacing")) in METRES)
        if not sound and metres and (spacing is not None or (optional and is_even(metres))):
            if spacing is None:
                self.notes.append(f"its spacing in metres is not used without {option('frequency')}")
            metres = None
        speed = self.scalar("wave_speed") if sound else None
        if metres is not None and not isinstance(metres, tuple):
            check_number("spacing_m", metres, 1e-12)
        sign = self.scalar("phase_sign")
        array = options.array(sensors, spacing, sign, metres=metres, wave_speed=speed, sound=sound)
        if self.get("positions") and (options.spacing or options.spacing_m):
            self.notes.append("its positions are not used, since a spacing is given")
        return array, (spacing, metres) != (None, None) or (
            options.places_sensors and bool(self.get("spacing"))
        )


def is_even(lengths: Lengths) -> bool:
    """Whether a spacing would say as much. Places that are not finite say nothing."""
    if not isinstance(lengths, tuple) or not np.isfinite(lengths).all():
        return True
    steps = np.diff(lengths)
    return bool(np.ptp(steps) <= 1e-6 * abs(steps[0]))


def _shares(variable: Variable, axis: str) -> bool:
    """Whether a variable may lie along `axis`: it does, or one of the two has no name."""
    return not axis or not any(variable.axes) or axis in variable.axes


def _unit(variable: Variable | None) -> str:
    """The first word of the units, which is all that matters of CF's `seconds since 2026-01-01`."""
    return re.split(r"\s", variable.units.strip().lower())[0] if variable else ""


def _in_seconds(stamps: Values) -> Values:
    spans = stamps - np.datetime64(0, "s") if stamps.dtype.kind == "M" else stamps
    try:
        return np.asarray(spans / np.timedelta64(1, "s"))
    except (TypeError, OverflowError):
        raise InputError(f"times of type {stamps.dtype} cannot be turned into seconds") from None
