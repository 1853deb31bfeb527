"""From phase steps to degrees: the last thing done to a measurement or a track."""

import math
from math import asin, degrees

from doa_stream.estimation.tracker import Filter
from doa_stream.model import Track

_REACH = 4.0  # standard deviations


def to_degrees(sine: float, std: float) -> tuple[float, float]:
    """An angle and its standard deviation from those of its sine.

    Near endfire the arcsine is steep and lopsided, so the deviation is a quarter of the longer side of the
    four-deviation interval. Elsewhere that is the usual `std / cos(theta)`.
    """
    size, reach = abs(sine), _REACH * std
    if size + 100 * reach < 1:
        return degrees(asin(sine)), degrees(std) / math.sqrt(1 - sine * sine)
    size = min(size, 1.0)
    angle = asin(size)
    longer = max(asin(min(size + reach, 1.0)) - angle, angle - asin(max(size - reach, -1.0)))
    return degrees(math.copysign(angle, sine)), degrees(longer) / _REACH


def directions(sine: float, std: float, period: float) -> list[float]:
    """The sines, ascending, that differ from `sine` by a multiple of `period` and could be real."""
    edge = 1 + _REACH * (std if std < 0.05 else 0.05)
    if -edge <= sine <= edge < period - abs(sine):
        return [sine]
    turns = range(math.ceil((-edge - sine) / period), math.floor((edge - sine) / period) + 1)
    return [sine + turn * period for turn in turns]


def to_track(one: Filter, endfire_step: float) -> Track | None:
    """A filter's state in degrees, or None if it is unconfirmed or points outside the visible region."""
    if one.id is None:
        return None
    sine, std = one.step / endfire_step, math.sqrt(one.step_var) / abs(endfire_step)
    if not -1 <= sine <= 1:
        sines = directions(sine, std, math.tau / abs(endfire_step))
        if not sines:
            return None
        sine = min(sines, key=abs)
    angle, std_deg = to_degrees(sine, std)
    # The deviations' ratio is the arcsine's slope, kept finite at endfire.
    return Track(one.id, angle, std_deg, one.rate / endfire_step * std_deg / std, one.missed + one.merged)
