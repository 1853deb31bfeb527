"""How uncertain the slopes are, and what follows for sources that lie close together."""

from typing import NamedTuple

import numpy as np

from doa_stream.compiled import in_place
from doa_stream.explanation.kernels.array_error import near_level
from doa_stream.explanation.kernels.fitting import REPORT, fit_sources
from doa_stream.explanation.kernels.history import WANDERING, WANDERS, History, is_part, trait_of
from doa_stream.explanation.kernels.projection import Fit
from doa_stream.explanation.kernels.shaping import gap, separation
from doa_stream.explanation.kernels.source import COLUMNS, SLOPE
from doa_stream.model import Floats
from doa_stream.recovery.kernels.algebra import TINY, invert, wrapped

RESOLVED, BEYOND_DOUBT = 1 / 2, 1 / 8
"""A pair's overlap is their summed standard deviations over their distance. At 1/2 two-sigma intervals
meet."""
NOISY_GAIN = 0.8
"""The most of a gain's power that is put down to noise, which caps the widening for it at a factor of 5."""
UNDER_THE_BEAM = 4.0
"""A smooth error's level under a source's beam, where it moves the angle unseen, over its level beside it.
Measured on the ultrasound echoes, and what a spectrum that falls as 1/f gives."""
OVERTIME = 1.2
"""Times the budget, up to which a frame is tidied. Pairs not joined by then are reported apart,
unresolved."""


class Pair(NamedTuple):
    overlap: float
    a: int
    b: int


@in_place
def slope_variances(fit: Fit, out: Floats) -> None:
    """From the inverse of the Fisher matrix, widened as Student's t for the noise level being an estimate."""
    freedom = fit.near_cells if fit.rough_gain else fit.freedom
    noise = near_level(fit) * (freedom / (freedom - 1) if freedom > 1.25 else 5.0)
    noise *= UNDER_THE_BEAM if fit.rough_gain else 1.0
    invert(fit.normal, fit.unknowns, 1e-14, fit.covariance)
    for a in range(fit.rank):
        # Noise in the fitted gain makes the Jacobian look more informative than it is.
        share = min(fit.noise / (fit.own_energy[a] + TINY), NOISY_GAIN)
        variance = noise * abs(fit.covariance[fit.first[a], fit.first[a]]) / (2 * (1 - share) ** 2)
        widest = fit.frame.period**2 / 4
        out[a] = max(variance, 1e-24) if variance < widest else widest


@in_place
def overlap(fit: Fit, variances: Floats, a: int, b: int) -> float:
    distance = separation(fit, a, b) * fit.frame.line.beamwidth
    return float((np.sqrt(variances[a]) + np.sqrt(variances[b])) / (distance + TINY))


@in_place
def worst_pair(fit: Fit, variances: Floats, close_limit: float, least_variance: float) -> Pair:
    """The pair that overlaps most, of those over `RESOLVED`, or over `close_limit` within a beamwidth."""
    worst = Pair(0.0, -1, -1)
    for a in range(fit.rank):
        for b in range(a):
            limit = close_limit if separation(fit, a, b) < 1 else RESOLVED
            value = overlap(fit, variances, a, b)
            if value > max(limit, worst.overlap) and min(variances[a], variances[b]) >= least_variance:
                worst = Pair(value, a, b)
    return worst


@in_place
def join(sources: Floats, rank: int, pair: Pair, energy: Floats, period: float) -> None:
    """Put one source at the pair's centre of energy. The last source moves into the row that is freed."""
    a, b = pair.a, pair.b
    share = energy[a] / (energy[a] + energy[b] + TINY)
    centre = sources[b, SLOPE] + share * wrapped(sources[a, SLOPE] - sources[b, SLOPE], period)
    for column in range(COLUMNS):
        sources[b, column] = sources[a if share > 0.5 else b, column]
        sources[a, column] = sources[rank - 1, column]
    sources[b, SLOPE] = centre


@in_place
def resolve(fit: Fit, history: History, given: bool, variances: Floats, before: Floats) -> bool:
    """Set `variances`, after fitting one source in place of each pair that overlaps. Returns whether none
    did.

    Such a pair has meaningless gains, often huge and opposite. Once there is one, other pairs within a
    beamwidth must be beyond doubt. If the number of sources was `given`, only pairs that are both lost join.
    """
    slope_variances(fit, variances)
    for a in range(0 if given else fit.rank):
        if is_part(fit, history, a):  # it is not reported, so it need not be resolved
            variances[a] = 0.0
        elif gap(fit, a) < 1 and trait_of(history, fit, a, WANDERING) > WANDERS:
            variances[a] = max(variances[a], (gap(fit, a) * fit.frame.line.beamwidth) ** 2)
    resolved, rank, limit = worst_pair(fit, variances, RESOLVED, 0.0).a < 0, fit.rank, RESOLVED
    for a in range(rank):
        before[a] = fit.sources[a, SLOPE]
    while not resolved and fit.effort < OVERTIME * fit.budget:
        pair = worst_pair(fit, variances, limit, fit.frame.line.beamwidth**2 if given else 0.0)
        if pair.a < 0:
            break
        join(fit.sources, fit.rank, pair, fit.energy, fit.frame.period)
        fit.rank, limit = fit.rank - 1, BEYOND_DOUBT
        fit_sources(fit, False, REPORT, False)
        slope_variances(fit, variances)
    for a in range(fit.rank):
        shift = np.inf
        for b in range(rank):  # a pair in antiphase is fitted off centre
            shift = min(shift, abs(wrapped(fit.sources[a, SLOPE] - before[b], fit.frame.period)))
        variances[a] += shift * shift
    for a in range(fit.rank):
        before[a] = 0.0
        for b in range(fit.rank):
            before[a] = max(before[a], min(overlap(fit, variances, a, b), RESOLVED) if b != a else 0.0)
    for a in range(fit.rank):  # a close pair may be closer than it seems, by up to four times the error
        variances[a] /= (1 - 3 * before[a] ** 2) ** 2
    return resolved
