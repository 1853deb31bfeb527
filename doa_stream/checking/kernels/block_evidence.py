"""What a block's misfit is evidence of. Python and the kernels call the same functions."""

import math

from doa_stream.compiled import inner

NOTICEABLE = 2.05
"""Standard deviations: a misfit that noise gives in under 2% of blocks is put down to the array."""
CERTAIN = 4.75
"""One block in a million: an offset or an image is looked into from there. A fainter one makes no source."""
USUAL_ERROR = 0.06
"""The mean square error of an uncalibrated receiver: 1 dB and 10 degrees make 0.044."""
TYPICAL_ERROR = 0.02
"""That taken for an inexact array which is too small to measure its own: 8 degrees."""
FAR_OFF = 0.25
"""A sensor whose squared relative error is under this is merely uncalibrated."""
PROMISING = 0.1
"""A scan's peak that chance gives more often than this is not worth fitting."""
NOISY = 10.0
"""Times the median channel's noise power."""
SWEEP_GAP = 1.25
"""Beamwidths. Waves that sample one continuous sweep lie about a beamwidth apart at most."""
WIDEST_BAND = 0.5
"""Of the carrier. A band spreads a source over that share of its sine, so no wider gap is put down to it."""
CLOUD_GAP = 0.75
"""Beamwidths: the widest gap between waves that sample a source spread in angle."""
SAME = 0.1
"""Of its energy: a constant this near to the last block's offset is that offset."""


@inner
def stands_out(statistic: float, terms: float, deviations: float = CERTAIN) -> bool:
    """Whether a sum of this many unit exponential variables is too large, by Wilson and Hilferty's root."""
    return bool(statistic > terms * (1 - 1 / (9 * terms) + deviations / (3 * math.sqrt(terms))) ** 3)


@inner
def is_peaked(crest: float, samples: int) -> bool:
    """A Gaussian I or Q, with half of its channel's power, has one square this large in 10^4 blocks."""
    return crest > math.log(1e4 * samples)


@inner
def chance(gain: float, misfit: float, freedom: float, patterns: float, cells: float) -> float:
    """How often a search of `cells` beamwidths gains this much from white misfit of unknown level.

    It is Rice's formula for the peaks of a beta process. `misfit` and `freedom` are what the gain leaves.
    """
    if freedom < 0.5 or gain * freedom <= max(misfit * patterns, 1e-15 * misfit * freedom):
        return 1.0
    left = max(misfit / (misfit + gain), 1e-300)
    log = math.lgamma(freedom + patterns + 0.5) - math.lgamma(patterns) - math.lgamma(freedom + 0.5)
    log += (patterns - 0.5) * math.log1p(-left) + freedom * math.log(left)
    return math.exp(min(log + math.log(cells * math.sqrt(math.pi / 3)), 0.0))


def chance_in_noise(gain: float, patterns: float, cells: float) -> float:
    """The same if the level is known, for a gain in units of it."""
    if gain <= patterns:
        return 1.0
    log = (patterns - 0.5) * math.log(gain) - gain - math.lgamma(patterns)
    return math.exp(min(log + math.log(cells * math.sqrt(math.pi / 3)), 0.0))


@inner
def excess_of(misfit: float, freedom: float, noise: float) -> float:
    """The part of a misfit that noise of this power does not account for; 0 unless it is noticeable."""
    noticeable = freedom >= 0.5 and stands_out(misfit / noise, freedom, NOTICEABLE)
    return misfit - noise * freedom if noticeable else 0.0


@inner
def is_ordinary(
    error: float, worst: float, gain: float, misfit: float, freedom: float, rank: int, cells: float
) -> bool:
    """Whether a misfit is an ordinary array's: small, on no one sensor, with no wave to `gain` from it."""
    gain *= 1.1  # a peak can fall between two beams
    quiet = chance(gain, max(misfit - gain, 0.0), freedom - rank - 0.5, float(rank), cells) > PROMISING
    return quiet and worst < FAR_OFF and error < 2 * USUAL_ERROR


@inner
def allowance(
    error: float, given: float, in_phase: float, freedom: float, waves: int, sensors: int
) -> tuple[float, float]:
    """What to multiply a sine's variance from noise by, and the mean square error to allow for.

    `error` is as measured, with the share `in_phase` of it in the phases. `given` is negative if unknown.
    """
    widening = 1.0
    if error:
        # Only errors of phase move an angle, and there are few of them left to measure their size by.
        phases = min(freedom - waves / 2, sensors - 2.0)
        if phases >= 1:
            error *= max(2 * in_phase * freedom / (freedom - waves / 2), 1.0)
        error = max(error, TYPICAL_ERROR * (1 - phases / 3)) * (1 + 2 / max(phases, 1.0))
    elif sensors == 2:
        error = TYPICAL_ERROR
    elif given < 0:  # a misfit with so little freedom can hide an error as large as the noise
        widening += 2 / max(freedom, 1.0) ** 2
    return widening, given if given >= 0 and (error < 4 * given or sensors == 2) else error


@inner
def reach(sine: float, beamwidth: float) -> float:
    """In beamwidths, how near to a wave at this sine another may be part of the same source."""
    return min(max(WIDEST_BAND * abs(sine) / beamwidth, CLOUD_GAP), SWEEP_GAP)
