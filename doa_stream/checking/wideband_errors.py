"""How far a wave's direction can be believed."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from doa_stream.checking.kernels.wideband_errors import departures
from doa_stream.explanation.kernels.wavefronts import wave_delays
from doa_stream.explanation.wavefronts import Wave
from doa_stream.model import Floats
from doa_stream.recovery.wideband_cells import Cells

GROUPS = 12
"""Bands whose errors count as independent. An echo's error changes sign every few hundred hertz."""
ECHO_PULL = 0.8
"""Floor and ceiling echoes pull towards broadside, by about this part of the sine for each unit of misfit."""
TONE_BINS = 2.0
"""A sound in no more bins meets one pattern of standing waves, which does not average out."""
FINEST = 1e-4
"""In sine. Bins' frequencies and single precision allow no better."""
BEYOND = 0.05
"""How far past 1 a sine may be, beyond its error: the speed of sound changes so much with the weather."""


class Checked(NamedTuple):
    sine: float
    variance: float
    lasting: float
    """The part of the variance that is the room's and the array's, and so the same in the next window."""
    beyond: bool
    """Whether no direction gives these delays."""
    hertz: float
    """The root-mean-square frequency of the wave's cells."""
    bins: float
    """How many bins they fill, in effect."""
    ripple: float
    """The variance over the channels of the logarithm of their amplitude."""
    delays: Floats
    agreements: Floats
    matches: NDArray[np.float32]


def check_wave(cells: Cells, wave: Wave, array_error: float | None, blur: float = 0.0) -> Checked:
    """A wave's variance: its scatter between bands, its scatter between channels, and the pull of echoes."""
    delays = wave_delays(cells.seconds, wave.sine, wave.nearness)
    found = departures(cells.plain, cells.bins, cells.hertz, delays[0], wave.pulls)
    spectrum = np.bincount(cells.bins, wave.pulls, len(cells.hertz)) + 1e-30
    total = float(spectrum.sum())
    hertz = math.sqrt(spectrum @ cells.hertz**2 / total)
    bins = total**2 / float(spectrum @ spectrum)
    ripple = float(cells.ripples @ spectrum) / total
    standing = ripple / float(delays[1].var()) / (math.tau * hertz * max(bins / TONE_BINS, 1)) ** 2
    size, width = len(cells.seconds), float(cells.seconds.max() - cells.seconds.min())
    misfit = (1 - float(wave.pulls @ wave.match.matches) / total) * (size / (size - 1)) ** 2
    echoes = ECHO_PULL * misfit * wave.sine / (1 + (wave.sine * hertz * width) ** 2)
    channels = _between_channels(delays, found.lags, wave.nearness, (array_error or 0) / (math.tau * hertz))
    lasting = min(channels + echoes**2 + standing + FINEST**2, 1.0)
    variance = min(lasting + _between_bands(wave) + (blur / 2) ** 2, 1.0)
    beyond = abs(wave.sine) > 1 + BEYOND + 2 * math.sqrt(variance)
    return Checked(
        _visible(wave.sine, variance), variance, lasting, beyond, hertz, bins, ripple,
        delays[0], found.agreements, found.matches,
    )  # fmt: skip


def _between_bands(wave: Wave) -> float:
    """The cluster-robust variance, from the steps that the cells of each band alone ask for."""
    information = np.cumsum(np.abs(wave.pulls * wave.match.bends[0]), dtype=float)
    groups = (GROUPS * information / (information[-1] * (1 + 1e-9) + 1e-30)).astype(int)
    steps = np.bincount(groups, wave.pulls * (wave.covariance[0] @ wave.match.slopes))
    used = np.count_nonzero(steps)
    return float(steps @ steps) * _student(used - 1) if used > 2 else float(wave.covariance[0, 0])


def _between_channels(delays: Floats, lags: Floats, nearness: float, stated: float) -> float:
    """The variance of a line's slope through the channels' `lags`, or through errors of the `stated` size."""
    spare = max(len(lags) - 2 - (nearness > 0), 1)
    slopes = delays[1] - delays[1].sum() / len(lags)
    # Half of a stated error is in the phase.
    return max(float(lags @ lags) / spare * _student(spare), stated**2 / 2) / float(slopes @ slopes)


@cache
def _student(freedom: int) -> float:
    """What a variance from so few numbers is widened by, so that two deviations still hold 95%."""
    return float(special.stdtrit(max(freedom, 2), special.ndtr(2)) / 2) ** 2


def _visible(sine: float, variance: float) -> float:
    """The mean of a normal estimate's posterior, when every sine from -1 to 1 is as likely beforehand."""
    std = math.sqrt(variance)
    near, far = (1 - abs(sine)) / std, (-1 - abs(sine)) / std
    if near < -5:
        return math.copysign(1 + std / near, sine)
    density = (math.exp(-near * near / 2) - math.exp(-far * far / 2)) / math.sqrt(math.tau)
    return sine - math.copysign(std * density / (special.ndtr(near) - special.ndtr(far)), sine)
