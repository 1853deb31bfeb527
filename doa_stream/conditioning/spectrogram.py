"""The short-time Fourier transform of a window of sound, and each bin's covariance."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from doa_stream.conditioning.clicks import Cleaned
from doa_stream.conditioning.kernels.spectrogram import covariances, transform_steps
from doa_stream.model import Floats, Ints

FRAME_SECONDS = 0.016
"""At least. Short enough to catch an onset before most of a room answers."""
FRAME_LIMITS = (256, 2048)
"""In samples, so that a rate far from speech's still gives enough bins and enough frames."""
TRANSITS = 8
"""A frame lasts this many crossings of the array. The end sensors' tapers then overlap by 90%."""
FEWEST_BINS = 16
"""Beneath the top of the band."""
SHORTEST_FRAME, LONGEST_FRAME = 32, 2**14
FEWEST_FRAMES = 3
GAP_SHARE = 0.02
"""A frame with more of its rows lost is left out: a gap's edges spread a sound to other frequencies."""


class Spectrogram(NamedTuple):
    """Of the steps between samples, which have no offset and a flatter spectrum than most sound."""

    values: NDArray[np.complex64]
    """(channels, frames, bins)"""
    slots: Ints
    """Each frame's start, in hops. Frames with gaps are left out."""
    hop: int
    step: float
    """Hertz from bin to bin."""
    covariance: NDArray[np.float32]
    """(channels, channels, bins): the real part. Of each pair, only [later, earlier] is filled."""
    quadrature: NDArray[np.float32]
    """Its imaginary part."""
    powers: NDArray[np.float32]
    """(channels, bins): the covariance's diagonal."""
    coherence: NDArray[np.float32]
    """(channels, channels, bins): the squared coherence of each pair of different channels."""
    to_power: Floats
    """Turns a bin's power into its part of the samples' mean square."""
    skirt: NDArray[np.float32]
    """The most of a bin's power that leaks to each other, with that bin in the middle."""


@lru_cache(maxsize=64)
def frame_length(rate: float, transit: float, top: float, rows: float = math.inf) -> int:
    """A power of two for a band up to `top` hertz, or 0 if the rows are too few.

    A wave crosses the array in `transit` samples.
    """
    usual = min(max(FRAME_SECONDS * rate, FRAME_LIMITS[0]), FRAME_LIMITS[1])
    needed = min(max(TRANSITS * transit, FEWEST_BINS * rate / top), LONGEST_FRAME)
    length = int(2 ** max(math.ceil(math.log2(usual)), round(math.log2(needed))))
    while length * (FEWEST_FRAMES + 1) // 2 >= rows:
        length //= 2
    return length if length >= max(SHORTEST_FRAME, TRANSITS / 4 * transit) else 0


def transform(cleaned: Cleaned, length: int, rate: float) -> Spectrogram:
    """Hann frames that overlap by a half or a little more, so that they end near the window's end."""
    spare = cleaned.sound.shape[1] - 1 - length
    hop = spare // math.ceil(spare / (length // 2))
    slots = np.arange(spare // hop + 1)
    if cleaned.missing is not None:
        lost = np.concatenate([[0], np.cumsum(cleaned.missing.all(axis=0))])
        whole = lost[slots * hop + length] - lost[slots * hop] <= GAP_SHARE * length
        slots = slots[whole] if whole.sum() >= FEWEST_FRAMES else slots
    taper, to_power, skirt = _constants(length)
    values = transform_steps(cleaned.sound, slots, hop, taper)
    return Spectrogram(values, slots, hop, rate / length, *covariances(values), to_power, skirt)


@lru_cache(maxsize=16)
def _constants(length: int) -> tuple[NDArray[np.float32], Floats, NDArray[np.float32]]:
    turns = np.arange(length) / length
    taper = np.sin(np.pi * turns) ** 2
    response = 4 * np.sin(np.pi * turns[: length // 2 + 1].clip(1 / length)) ** 2
    # The envelope of a Hann taper's sidelobes, from a tone half a bin nearer than its peak.
    away = np.abs(np.arange(-length // 2, length // 2 + 1)) - 0.5
    skirt = np.where(away > 2, (np.pi * away * (away**2 - 1)) ** -2.0, 0)
    return taper.astype(np.float32), 2 / (length * (taper @ taper) * response), skirt.astype(np.float32)
