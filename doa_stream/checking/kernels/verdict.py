"""The check on a fit: no source too many or too few, and a residual like the stream's."""

import math
from typing import NamedTuple

import numpy as np

from doa_stream.checking.kernels.scan import SEEN, Scan, beside, blank, highest, scan_residual
from doa_stream.compiled import in_place
from doa_stream.explanation.kernels.array_error import breadth
from doa_stream.explanation.kernels.evidence import GHOST_ODDS, Priors, shape_surprise
from doa_stream.explanation.kernels.fitting import NOISE_FLOOR
from doa_stream.explanation.kernels.history import log_noise, log_share, may_be_ghost, recall
from doa_stream.explanation.kernels.projection import Fit
from doa_stream.explanation.kernels.shaping import beamwidths, gap, separation, wants_shape
from doa_stream.explanation.kernels.source import SHAPED, SLOPE, copy_sources
from doa_stream.recovery.kernels.algebra import TINY, power, product, subtract, zero

FEW_SAMPLES = 36
"""Under this, three equal sources can each stay below the threshold, and have to be tried together."""
CLEAR = 1.5
"""Times the threshold: a source above this is significant whichever way its outliers are counted."""
DECISIVE = 4.0
"""Times the threshold: with every source above this, no other of a quarter of their power can be hiding."""
APART = 1.5
"""Beamwidths. Plane waves that are closer may be the parts of one curved or tapered wave."""
USUAL_NOISE = 5.0
"""Standard deviations by which a frame's noise may exceed the stream's."""
MANY_OUTLIERS = 0.4
"""Of the samples. The medians that find outliers break down at a half."""
SHAPE_ERROR = 0.02
"""The relative error of a fitted shape. It covers the cubic term of any smooth taper of 30%."""
CHANCE_RIPPLE = 9.0
"""Over the root of the sample count: how far the log of a ripple falls short once in a thousand frames."""
SCRAMBLED = 0.1
"""The share of the energy that one wave must leave, for the samples to be far from it."""


class Verdict(NamedTuple):
    leftover: float
    """The energy of a further source that the residual hints at; else 0."""
    sound: bool
    """Every source is significant, and is of a kind that the last frame had too."""
    trusted: bool
    """No fit far from this one is worth looking for."""


@in_place
def weakest(fit: Fit) -> float:
    """The least that the misfit would grow by if one source were left out."""
    energy = np.inf
    for a in range(fit.rank):
        energy = min(energy, fit.own_energy[a])
    return energy


@in_place
def closest(fit: Fit) -> float:
    """The distance between the closest two sources, in beamwidths."""
    distance = np.inf
    for a in range(fit.rank):
        distance = min(distance, gap(fit, a))
    return distance


@in_place
def is_benign(fit: Fit, priors: Priors, a: int) -> bool:
    """Whether source `a` has a shape that is more likely its own than a second source's."""
    return fit.sources[a, SHAPED] != 0 and shape_surprise(fit, priors, a) < 0


@in_place
def look(scan: Scan, priors: Priors) -> None:
    """Scan the residual for plane waves, leaving out what the shapes' own errors may leave."""
    fit = scan.fit
    hiding = fit.frame.count < FEW_SAMPLES or (closest(fit) < 1 and fit.rank < priors.capacity)
    scan_residual(scan, 0.0, hiding)
    for a in range(fit.rank):
        if is_benign(fit, priors, a):
            blank(scan, fit.sources[a, SLOPE], breadth(fit, a), SHAPE_ERROR**2 * fit.energy[a])


@in_place
def leftover(scan: Scan, priors: Priors) -> float:
    """The energy of a further source that the residual hints at: anywhere, or where one is expected."""
    fit, history = scan.fit, priors.history
    if fit.noise <= NOISE_FLOOR:
        return 0.0
    look(scan, priors)
    freedom, close = max(fit.freedom, 1.5), 0.0
    for a in range(fit.rank + history.expectations):
        slope = fit.sources[a, SLOPE] if a < fit.rank else history.expected[a - fit.rank]
        close = max(close, beside(scan, slope, 0.5))
        if a < fit.rank and wants_shape(fit, a):
            close = max(close, fit.shape_gain[a] / SEEN**2)
    largest, scale = max(highest(scan).fall, close), SEEN * fit.noise
    if largest > scale * (1 - freedom * math.expm1((1 - priors.anywhere) / freedom)):
        return largest
    return close if close > scale * (1 - freedom * math.expm1((1 - priors.nearby) / freedom)) else 0.0


@in_place
def stands_clear(fit: Fit, level: float) -> bool:
    """Whether every source passes an F test at this many noise powers."""
    if fit.freedom < 1:
        return False
    return weakest(fit) > fit.noise * (1 + fit.freedom * math.expm1(min((level - 1) / fit.freedom, 50.0)))


@in_place
def prune(fit: Fit, priors: Priors) -> bool:
    """Drop at once every source that is not significant, but of two close ones only the first.

    The search would try them one by one, which a fit of many sources cannot afford. Returns whether any went.
    """
    rank, dropped, fit.rank, gone = fit.rank, 0, 0, fit.frame.scratch
    for a in range(rank):
        idle = fit.own_energy[a] < CLEAR * priors.anywhere * fit.noise
        for b in range(dropped):
            idle &= beamwidths(fit, fit.sources[a, SLOPE], gone[b]) > APART
        gone[dropped] = fit.sources[a, SLOPE]
        copy_sources(fit.sources[a:], 1, fit.sources[fit.rank :])
        dropped, fit.rank = dropped + idle, fit.rank + (not idle)
    return dropped > 0


@in_place
def noise_is_usual(fit: Fit, priors: Priors) -> bool:
    """Whether the noise is no more than the stream's: as a power, or as a share, which array error keeps."""
    history = priors.history
    margin = math.log1p(USUAL_NOISE / math.sqrt(max(fit.near_cells if fit.rough_gain else fit.freedom, 1.0)))
    as_power, as_share = (
        log_noise(fit) < history.log_noise + margin,
        log_share(fit) < history.log_share + margin,
    )
    return history.frames > 0 and (as_power or (as_share and fit.rank > 0))


@in_place
def judge(scan: Scan, priors: Priors, from_history: bool) -> Verdict:
    """Check a fit, `from_history` or else as if it were the stream's first."""
    fit, history = scan.fit, priors.history
    sound, plain = stands_clear(fit, CLEAR * priors.nearby), fit.rough_gain == 0
    for a in range(fit.rank):
        known = recall(history, fit, a) if from_history else -1
        if fit.sources[a, SHAPED]:
            sound &= known >= 0 and history.sources[known, SHAPED] != 0 and is_benign(fit, priors, a)
        sound &= (
            not may_be_ghost(fit, history, a) or fit.own_energy[a] > GHOST_ODDS * priors.anywhere * fit.noise
        )
        if gap(fit, a) < APART:
            sound, plain = sound and known >= 0, False
    hint = leftover(scan, priors)
    decisive = plain and stands_clear(fit, CLEAR * priors.anywhere)
    decisive &= weakest(fit) > DECISIVE * priors.anywhere * fit.noise
    decisive &= fit.frame.count >= (1 if fit.rank else 2 * FEW_SAMPLES) and (
        not hint or fit.rank == priors.most
    )
    usual = from_history and noise_is_usual(fit, priors)
    exact = fit.noise <= NOISE_FLOOR and fit.freedom > 2 and (plain or from_history)
    return Verdict(
        hint, sound, (usual or decisive or exact) and fit.outliers <= MANY_OUTLIERS * fit.frame.count
    )


@in_place
def is_scrambled(fit: Fit) -> bool:
    """Whether the samples are far from any one wave, and yet all of nearly the same size.

    Noise and further sources that make up a share s of the energy make the powers ripple, with a relative
    variance of s(2 - s). Shuffled channels and wrong phases do not.
    """
    frame, stack, main = fit.frame, fit.stack, 0
    for a in range(fit.rank):
        main = a if fit.energy[a] > fit.energy[main] else main
    zero(stack[fit.spare, 0])
    zero(stack[fit.spare, 1])
    for a in range(fit.rank):  # the strongest wave, with whatever shares its beam
        if separation(fit, a, main) < 1:
            subtract(stack, fit.spare, fit.gains[a], fit.waves + a, frame.count)
    share = 1 - product(stack, fit.spare, fit.spare, fit.weights[: frame.count]).real / (fit.total + TINY)
    if share < SCRAMBLED or not fit.total:
        return False
    count = first = second = 0.0
    for i in range(frame.count):
        size = fit.weights[i] * power(frame.values[i]) / frame.scales[i] ** 2
        count, first, second = count + fit.weights[i], first + size, second + size * size
    ripple = second * count / (first * first) - 1
    return ripple * math.exp(max(CHANCE_RIPPLE / math.sqrt(count), 1.0)) < share * (2 - share)
