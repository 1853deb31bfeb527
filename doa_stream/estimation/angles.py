"""From phase steps to degrees: the last thing done to a measurement."""

import math

TOLERANCE = 4.0
"""Standard deviations by which a step may lie past endfire and still be a direction."""


def to_degrees(sine: float, std: float) -> tuple[float, float]:
    """An angle and its standard deviation from those of its sine.

    Near endfire the arcsine is steep and lopsided, so the deviation is a quarter of the longer side of the
    four-deviation interval. Elsewhere that is the usual `std / cos(theta)`.
    """
    size = min(abs(sine), 1.0)
    angle = math.asin(size)
    upper = math.asin(min(size + TOLERANCE * std, 1.0)) - angle
    lower = angle - math.asin(max(size - TOLERANCE * std, -1.0))
    return math.degrees(math.copysign(angle, sine)), math.degrees(max(upper, lower)) / TOLERANCE


def directions(sine: float, std: float, period: float) -> list[float]:
    """All sines that differ from `sine` by a multiple of `period` and could be real, in ascending order."""
    edge = 1 + TOLERANCE * min(std, 0.05)
    turns = range(math.ceil((-edge - sine) / period), math.floor((edge - sine) / period) + 1)
    return [sine + turn * period for turn in turns]
