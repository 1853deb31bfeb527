"""Medians, sums and sinusoids without calls or branches in their inner loops, so that these vectorise."""

import numpy as np
from numpy.typing import NDArray

from doa_stream.compiled import in_place
from doa_stream.model import Floats

Singles = NDArray[np.float32]

ZERO, ONE, TWO = np.float32(0), np.float32(1), np.float32(2)
"""A plain literal would turn single-precision arithmetic into double."""
_SINE = tuple(np.array([3.14159264, -5.16771008, 2.55007739, -0.59829041, 0.07765591], np.float32))
_COSINE = tuple(np.array([0.99999995, -4.93479286, 4.05841191, -1.33188017, 0.21969679], np.float32))
"""The minimax series of sin(pi t) / t and cos(pi t) in t squared, for t within a half. Good to 1e-7."""


@in_place
def phasor(turns: np.float32) -> tuple[np.float32, np.float32]:
    """The cosine and sine of so many whole turns, from those of half the angle."""
    t = turns - np.rint(turns)
    s = t * t
    sine = t * (_SINE[0] + s * (_SINE[1] + s * (_SINE[2] + s * (_SINE[3] + s * _SINE[4]))))
    cosine = _COSINE[0] + s * (_COSINE[1] + s * (_COSINE[2] + s * (_COSINE[3] + s * _COSINE[4])))
    return cosine * cosine - sine * sine, TWO * sine * cosine


@in_place
def total(values: Singles) -> np.float32:
    result = ZERO
    for k in range(len(values)):
        result += values[k]
    return result


@in_place
def dot(left: Singles, right: Singles) -> np.float32:
    result = ZERO
    for k in range(len(left)):
        result += left[k] * right[k]
    return result


@in_place
def ranked(values: Floats, rank: int) -> float:
    """What sorting would put at `rank`. Only values between the closest bounds so far are counted against."""
    low, high = -np.inf, np.inf
    for k in range(len(values)):
        value = values[k]
        if low < value < high:
            below = 0
            for other in range(len(values)):
                below += values[other] < value
            low, high = (value, high) if below <= rank else (low, value)
    return low


@in_place
def sort_columns(rows: Singles) -> None:
    """An insertion sort of all the columns at once."""
    for last in range(1, len(rows)):
        for row in range(last, 0, -1):
            upper, lower = rows[row - 1], rows[row]
            for f in range(len(upper)):
                a, b = upper[f], lower[f]
                upper[f], lower[f] = a if a < b else b, b if a < b else a
