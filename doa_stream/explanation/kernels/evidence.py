"""Weighing fits with different sources and outliers against each other, at a stated false-alarm rate."""

import math

import numpy as np

from doa_stream.compiled import in_place
from doa_stream.explanation.kernels.array_error import band_cost
from doa_stream.explanation.kernels.history import History, fluctuates, may_be_ghost, recall
from doa_stream.explanation.kernels.projection import Fit
from doa_stream.explanation.kernels.shaping import KEEPS_SHAPE, beamwidths, gap
from doa_stream.explanation.kernels.source import BENT, BULGE, CURVE, SHAPED, SLOPE, TAPER
from doa_stream.recovery.kernels.algebra import wrapped
from doa_stream.workspace import Workspace

NEARBY = 2.5
"""The size of the search, in beamwidths, for a source beside another or where a track expects one."""
OUTLIER_SPREAD = 30.0
"""An outlier's power is taken as log-uniform over this many factors of e."""
USUAL_TAPER = 0.15
"""The prior's standard deviation for a taper or a bulge: 30% from end to end."""
SHAPE_ODDS = 5.0
"""The log odds for a shape against a close pair that fits as well. They are even at a taper of 0.47."""
GHOST_ODDS = 7.0
"""The log odds that a faint wave beside a strong one is the array's doing: a thousand to one."""


class Priors(Workspace):
    """What is known of the sources before a frame is seen."""

    def __init__(self, history: History, most: int, given: bool, false_alarm: float) -> None:
        self.history, self.most, self.given, self.false_alarm = history, most, given, false_alarm
        """There are at `most` so many sources; if that number was `given`, no fewer are expected."""
        self.capacity, self.anywhere, self.nearby, self.cells = 0, 0.0, 0.0, 0.0
        """The most that this frame can fix, and the thresholds for a source in a search of its `cells`."""
        super().__init__()


@in_place
def threshold(cells: float, false_alarm: float) -> float:
    """The energy, in noise powers, that a scan of noise over `cells` beamwidths exceeds at this rate.

    Rice's formula for the upcrossings, `cells * sqrt(pi * energy / 3) * exp(-energy)`, solved by iteration.
    """
    level = energy = math.log(cells * math.sqrt(math.pi / 3) / false_alarm)
    for _ in range(6):
        energy = level + 0.5 * math.log(energy)
    return energy


@in_place
def outlier_cost(fit: Fit) -> float:
    """Minus the log-likelihood of the rejected samples and of where they are, at an unknown outlier rate."""
    count, outliers = fit.frame.count, fit.outliers
    total = math.log(outliers + 1.0) + math.lgamma(count + 1.0)
    total -= math.lgamma(outliers + 1.0) + math.lgamma(count - outliers + 1.0)
    prior, either = (outliers + 0.5) / (count - outliers + 0.5), 1.0
    for i in range(count):
        score = fit.scores[i] / fit.noise
        odds = prior * math.exp(min(score, 100.0)) / (OUTLIER_SPREAD * (score + 1))
        if not fit.weights[i]:
            # The plain residual: a score shrinks with every source added, which would pay for false ones.
            size = fit.stack[fit.residual, 0, i] ** 2 + fit.stack[fit.residual, 1, i] ** 2
            total, odds = total + math.log(OUTLIER_SPREAD * (size + fit.noise)), 1 / odds
        # A borderline sample could be on either side, and counting both keeps its side from mattering.
        either *= 1 + min(odds, 20.0)
        if either > 1e100:
            total, either = total - math.log(either), 1.0
    fit.effort += 25 * count
    return total - math.log(either)


@in_place
def is_expected(fit: Fit, history: History, slope: float, sources: int) -> bool:
    """Whether a track, or one of the first `sources` of the fit, lies within half a beamwidth."""
    found = False
    for b in range(sources + history.expectations):
        other = fit.sources[b, SLOPE] if b < sources else history.expected[b - sources]
        found |= beamwidths(fit, slope, other) < 1 / 2
    return found


@in_place
def shape_surprise(fit: Fit, priors: Priors, a: int) -> float:
    """The log odds that source `a` has its shape from a second source, not from the array or its range."""
    known = recall(priors.history, fit, a)
    if gap(fit, a) < 1 and not (
        known >= 0 and priors.history.sources[known, SHAPED] and abs(fit.sources[a, CURVE]) > BENT
    ):
        return SHAPE_ODDS + GHOST_ODDS  # with a neighbour that close, it can mimic any third wave
    if fluctuates(priors.history, fit, a) or (priors.given and fit.rank < priors.most):
        return SHAPE_ODDS
    size = fit.sources[a, TAPER] ** 2 + fit.sources[a, BULGE] ** 2
    return min(size / (2 * USUAL_TAPER**2), 4 * SHAPE_ODDS) - SHAPE_ODDS


@in_place
def cost(fit: Fit, priors: Priors) -> float:
    """Minus the log of the fit's evidence: lower is better. Its sources must be in order of energy.

    The noise level and the outlier rate are integrated out. A source costs Laplace's factor for its three
    parameters, set so that a spurious one pays off with probability `false_alarm`. A shape has three too.
    """
    if fit.freedom < 1 or not fit.independent:
        return np.inf
    total = band_cost(fit.misfit, fit.freedom) - fit.rough_gain
    if fit.outlier_rate:
        total += outlier_cost(fit)
    for a in range(fit.rank):
        source = fit.sources[a]
        if abs(wrapped(source[SLOPE], fit.frame.period)) > fit.frame.line.steepest:
            return np.inf
        needed = priors.nearby if is_expected(fit, priors.history, source[SLOPE], a) else priors.anywhere
        total += needed + 1.5 * math.log(max(fit.added_energy[a], fit.noise) / needed)
        if source[SHAPED]:
            share = min(source[TAPER] ** 2 / 3 + (source[BULGE] ** 2 + source[CURVE] ** 2) * 4 / 45, 1.0)
            energy = max(share * fit.energy[a], KEEPS_SHAPE * fit.noise)
            total += priors.nearby + 1.5 * math.log(energy / priors.nearby) + shape_surprise(fit, priors, a)
            total += math.log1p(source[CURVE] ** 2)  # Cauchy's prior, as for a range of any scale
        total += GHOST_ODDS * may_be_ghost(fit, priors.history, a)
    return total
