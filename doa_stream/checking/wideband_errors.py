"""How far a wave's direction can be believed."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from doa_stream.checking.kernels.wideband_errors import compare_bands, departures
from doa_stream.explanation.kernels.wavefronts import Wave
from doa_stream.model import Floats
from doa_stream.recovery.kernels.wideband_cells import Cells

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
    found = departures(cells.plain, cells.pitches, wave.delays, wave.pulls)
    bands = compare_bands(wave, cells.bins, cells.hertz, cells.ripples)
    size, hertz, bins, ripple = len(cells.seconds), bands.hertz, bands.bins, bands.ripple
    standing = ripple * size / found.leverage / (math.tau * hertz * max(bins / TONE_BINS, 1)) ** 2
    misfit = (1 - bands.match) * (size / (size - 1)) ** 2
    echoes = ECHO_PULL * misfit * wave.sine / (1 + (wave.sine * hertz * cells.width) ** 2)
    # The slope of a line through the channels' delays. Half of a stated error is in the phase.
    spare, stated = max(size - 2 - (wave.nearness > 0), 1), (array_error or 0) / (math.tau * hertz)
    channels = max(found.scatter / spare * _student(spare), stated**2 / 2) / found.leverage
    lasting = min(channels + echoes**2 + standing + FINEST**2, 1.0)
    noise = bands.scatter * _student(bands.used - 1) if bands.used > 2 else wave.variance  # cluster-robust
    variance = min(lasting + noise + (blur / 2) ** 2, 1.0)
    beyond = abs(wave.sine) > 1 + BEYOND + 2 * math.sqrt(variance)
    return Checked(
        _visible(wave.sine, variance), variance, lasting, beyond, hertz, bins, ripple,
        wave.delays[0], found.agreements, found.matches,
    )  # fmt: skip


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
    mass = (math.erfc(-near / math.sqrt(2)) - math.erfc(-far / math.sqrt(2))) / 2
    return sine - math.copysign(std * density / mass, sine)
