"""Deciding which sources need more than a plane wave."""

import numpy as np

from doa_stream.compiled import in_place
from doa_stream.explanation.kernels.projection import Fit, pass_effort
from doa_stream.explanation.kernels.source import BULGE, CURVE, SHAPED, SLOPE, TAPER, set_source
from doa_stream.recovery.kernels.algebra import TINY, power, wrapped

GAINS_SHAPE, KEEPS_SHAPE = 8.1, 3.9
"""Noise powers. A plane wave gains half a chi-square of 3 from a shape: these are its 0.1% and 5% points."""
LEAST_FREEDOM = 4.0
"""Complex degrees of freedom that must be left, so that the noise is still known to 50%."""
LEAST_PASSES = 12
"""What the budget must hold: a fit of half a dozen passes, and one to compare it with."""


@in_place
def beamwidths(fit: Fit, slope: float, other: float) -> float:
    """The distance between two slopes, the short way round."""
    return abs(wrapped(slope - other, fit.frame.period)) / fit.frame.line.beamwidth


@in_place
def separation(fit: Fit, a: int, b: int) -> float:
    return beamwidths(fit, fit.sources[a, SLOPE], fit.sources[b, SLOPE])


@in_place
def gap(fit: Fit, a: int) -> float:
    """The distance from source `a` to the nearest other, in beamwidths."""
    nearest = np.inf
    for b in range(fit.rank):
        nearest = nearest if b == a else min(nearest, separation(fit, a, b))
    return nearest


@in_place
def has_shapes(fit: Fit) -> bool:
    shaped = False
    for a in range(fit.rank):
        shaped |= fit.sources[a, SHAPED] != 0
    return shaped


@in_place
def score_test(fit: Fit, a: int) -> float:
    """The residual's energy along a plane wave times t and t^2, which is what a shape would explain."""
    real, imag = fit.stack[fit.waves + a, 0], fit.stack[fit.waves + a, 1]
    left, right = fit.stack[fit.residual, 0], fit.stack[fit.residual, 1]
    m0 = m1 = m2 = m3 = m4 = real1 = imag1 = real2 = imag2 = 0.0
    for i in range(fit.frame.count):
        t, weight = fit.frame.places[i], fit.weights[i]
        size, square = weight * (real[i] * real[i] + imag[i] * imag[i]), t * t
        m0, m1, m2 = m0 + size, m1 + size * t, m2 + size * square
        m3, m4 = m3 + size * t * square, m4 + size * square * square
        along = weight * (left[i] * real[i] + right[i] * imag[i])
        across = weight * (right[i] * real[i] - left[i] * imag[i])
        real1, imag1 = real1 + t * along, imag1 + t * across
        real2, imag2 = real2 + square * along, imag2 + square * across
    first, cross = m2 - m1 * m1 / (m0 + TINY) + TINY, m3 - m1 * m2 / (m0 + TINY)
    second = abs(m4 - m2 * m2 / (m0 + TINY) - cross * cross / first) + 1e-9 * m4 + TINY
    linear, quadratic = complex(real1, imag1), complex(real2, imag2)
    fit.tilt[a] = (linear * fit.gains[a].conjugate()).real / (first * power(fit.gains[a]) + TINY)
    return power(linear) / first + power(quadratic - cross / first * linear) / second


@in_place
def wald_test(fit: Fit, a: int) -> float:
    """What the misfit would grow by without a source's shape, whose three parts are nearly uncorrelated."""
    total = 0.0
    for column in (CURVE, TAPER, BULGE):
        p = fit.first[a] + column
        total += fit.sources[a, column] ** 2 / (abs(fit.covariance[p, p]) + TINY)
    return total


@in_place
def wants_shape(fit: Fit, a: int) -> bool:
    """Whether a plane wave's `shape_gain` is significant, by an F test."""
    level = -fit.noise * fit.freedom * np.expm1(-GAINS_SHAPE / max(fit.freedom - 1, 1.0))
    return not fit.sources[a, SHAPED] and fit.shape_gain[a] > level


@in_place
def has_room(fit: Fit, shapes: int) -> bool:
    """Whether the samples and the budget allow so many more shapes."""
    affordable = LEAST_PASSES * pass_effort(fit, fit.unknowns + 3 * shapes) < fit.allowance
    return fit.may_shape and fit.freedom - 1.5 * shapes >= LEAST_FREEDOM and affordable


@in_place
def reshape(fit: Fit, allowed: bool) -> bool:
    """Set `shape_gain` and, if `allowed`, give or take shapes by it. Returns whether any source changed.

    A source with another inside its beamwidth gets no shape here: its misfit is more likely a third's.
    """
    changed, added = False, 0
    for a in range(fit.rank):
        source = fit.sources[a]
        fit.tilt[a] = source[TAPER]
        fit.shape_gain[a] = wald_test(fit, a) if source[SHAPED] else score_test(fit, a)
    fit.effort += 4 * fit.rank * (fit.frame.count + 40)
    for a in range(fit.rank if allowed and fit.may_shape else 0):
        source = fit.sources[a]
        if source[SHAPED] and fit.shape_gain[a] < KEEPS_SHAPE * fit.noise:
            set_source(source, source[SLOPE], 0.0)
            changed = True
        elif wants_shape(fit, a) and gap(fit, a) > 1 and has_room(fit, added + 1):
            source[SHAPED], added, changed = 1.0, added + 1, True
    return changed
