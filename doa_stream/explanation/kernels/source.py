"""One source's wave on the line.

At place t it is `exp(1j * (slope * t + curve * t^2) + taper * t + bulge * t^2)`, with the quadratic phase
continued to that of an exact sphere. A source that is not `SHAPED` is a plane wave: its other three are 0.
"""

import numpy as np

from doa_stream.compiled import in_place
from doa_stream.model import Floats

SLOPE, CURVE, TAPER, BULGE, SHAPED, COLUMNS = range(6)
"""The columns of a table of sources."""
BENT = 1.0
"""Radians of curvature. A pair of plane waves that shows more shows a large taper too."""
NEAREST = 0.5
"""Half the aperture over the range, at most: a source one aperture away. Nearer, the sphere is not
followed."""


@in_place
def phasor(phase: float) -> complex:
    """`exp(1j * phase)` by its Taylor series on a quarter of the angle, which vectorises."""
    turns = phase * (0.5 / np.pi)
    x = (turns - np.floor(turns + 0.5)) * (np.pi / 2)
    y = x * x
    sine = 1 - y / 6 * (1 - y / 20 * (1 - y / 42 * (1 - y / 72 * (1 - y / 110 * (1 - y / 156)))))
    cosine = 1 - y / 2 * (1 - y / 12 * (1 - y / 30 * (1 - y / 56 * (1 - y / 90 * (1 - y / 132)))))
    quarter = complex(cosine, x * sine)
    half = quarter * quarter
    return half * half


@in_place
def growth(exponent: float) -> float:
    """`exp(exponent)` in the same way, for an exponent of a few at most."""
    x = exponent / 16
    value = 1 + x * (1 + x / 2 * (1 + x / 3 * (1 + x / 4 * (1 + x / 5 * (1 + x / 6)))))
    value *= value
    value *= value
    value *= value
    return value * value


@in_place
def nearness(source: Floats, endfire: float) -> float:
    """Half the aperture over the range; negative for a wave that converges."""
    sine = source[SLOPE] / endfire
    return float(2 * source[CURVE] / (endfire * max(1 - sine * sine, 1e-6)))


@in_place
def sample_wave(source: Floats, endfire: float, places: Floats, out: Floats) -> None:
    """The real and the imaginary part at `places`, in the two rows of `out`."""
    slope, curve, taper, bulge = source[SLOPE], source[CURVE], source[TAPER], source[BULGE]
    if not source[SHAPED]:
        for i in range(places.size):
            value = phasor(slope * places[i])
            out[0, i], out[1, i] = value.real, value.imag
        return
    q, sine = min(max(nearness(source, endfire), -NEAREST), NEAREST), min(max(slope / endfire, -1.0), 1.0)
    for i in range(places.size):
        t = places[i]
        distance = np.sqrt(1 + q * t * (2 * sine + q * t))  # over the range
        value = phasor(t * (slope + 2 * curve * t / (distance + 1 + q * t * sine)))
        size = growth(t * (taper + bulge * t))
        out[0, i], out[1, i] = size * value.real, size * value.imag


@in_place
def copy_sources(sources: Floats, count: int, out: Floats) -> None:
    for a in range(count):
        for column in range(COLUMNS):
            out[a, column] = sources[a, column]


@in_place
def set_source(source: Floats, slope: float, curve: float) -> None:
    """Make it a wave of even amplitude, which is plane if `curve` is 0."""
    source[SLOPE], source[CURVE], source[SHAPED] = slope, curve, curve != 0
    source[TAPER] = source[BULGE] = 0.0
