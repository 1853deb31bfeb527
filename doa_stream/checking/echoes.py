"""Telling an echo from a source: an echo repeats what came from another direction a moment before."""

from functools import lru_cache
from itertools import combinations

import numpy as np
from scipy import fft

from doa_stream.checking.kernels.echoes import lagged_spectra
from doa_stream.conditioning.kernels.lanes import Singles
from doa_stream.conditioning.spectrogram import Spectrogram
from doa_stream.model import Floats, Ints
from doa_stream.recovery.wideband_cells import Layout

LATEST = 2**12
"""Samples that an echo may lag by, but at most a quarter of the window: 0.25 s at 16 kHz."""
FEWEST_BINS = 2
"""A likeness in fewer is discounted: the taper spreads any sound over so many."""
UNRELATED = 0.02
"""Two sounds repeat less of each other than this by chance, in a quarter of a second of speech's band."""
AT_ONCE = 4
"""Samples. A likeness at so short a lag is one beam leaking into the other."""


def repeats(spectra: Spectrogram, layout: Layout, signs: Singles, delays: Floats) -> Floats:
    """At [i, j], the part of wave j's power that repeats wave i, less the part that foretells it.

    `delays` is (waves, channels), in seconds. A lag is a whole number of hops between two beams' frames, and
    a remainder that the inverse transform of their cross-spectrum shows.
    """
    length, hop = 2 * len(layout.band) - 2, spectra.hop
    reach = max(min(int(spectra.slots[-1]) // 4, LATEST // hop), 1)
    (offsets, scales), zero = _remainders(length, hop), reach * hop + hop // 2
    turns, shares = delays * spectra.step, np.zeros((len(delays), len(delays)))
    for i, j in combinations(range(len(delays)), 2):
        cross, bins = lagged_spectra(
            spectra.values, spectra.slots, layout.channels, signs, layout.band, turns[i], turns[j], reach
        )
        likeness = (np.abs(fft.ifft(cross, length).take(offsets, axis=1)) * scales).ravel()
        later, earlier = (
            min(float(side.max()) / max(bins, FEWEST_BINS), 1)
            for side in (likeness[zero + AT_ONCE :], likeness[: zero - AT_ONCE])
        )
        shares[i, j], shares[j, i] = later**2 - earlier**2, earlier**2 - later**2
    return shares


@lru_cache(maxsize=16)
def _remainders(length: int, hop: int) -> tuple[Ints, Singles]:
    """The lags within half a hop, and what undoes the transform's scale and the tapers' overlap at each."""
    offsets = np.arange(hop) - hop // 2
    part = np.abs(offsets) / length
    overlap = ((1 - part) * (2 + np.cos(2 * np.pi * part)) + 1.5 / np.pi * np.sin(2 * np.pi * part)) / 3
    return offsets % length, (length / overlap).astype(np.float32)
