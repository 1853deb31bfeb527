"""Telling an echo from a source: an echo repeats what came from another direction a moment before."""

from functools import lru_cache
from itertools import combinations

import numpy as np

from doa_stream.checking.kernels.echoes import compare_beams
from doa_stream.conditioning.kernels.lanes import Singles
from doa_stream.conditioning.spectrogram import Spectrogram
from doa_stream.model import Floats
from doa_stream.recovery.wideband_cells import Layout

LATEST = 2**12
"""Samples that an echo may lag by, but at most a quarter of the window: 0.25 s at 16 kHz."""
UNRELATED = 0.02
"""Two sounds repeat less of each other than this by chance, in a quarter of a second of speech's band."""


def repeats(spectra: Spectrogram, layout: Layout, signs: Singles, delays: Floats) -> Floats:
    """At [i, j], the part of wave j's power that repeats wave i, less the part that foretells it.

    `delays` is (waves, channels), in seconds.
    """
    reach = max(min(spectra.slots.item(-1) // 4, LATEST // spectra.hop), 1)
    gains = _taper_gains(2 * len(layout.band) - 2, spectra.hop)
    turns, shares = delays * spectra.step, np.zeros((len(delays), len(delays)))
    for i, j in combinations(range(len(delays)), 2):
        later, earlier = compare_beams(
            spectra.values,
            spectra.slots,
            layout.channels,
            signs,
            layout.band,
            turns[i],
            turns[j],
            reach,
            gains,
        )
        shares[i, j], shares[j, i] = later - earlier, earlier - later
    return shares


@lru_cache(maxsize=16)
def _taper_gains(length: int, hop: int) -> Singles:
    """One over the squared correlation of a Hann taper with itself, at the lags within half a hop."""
    part = np.abs(np.arange(hop) - hop // 2) / length
    overlap = ((1 - part) * (2 + np.cos(2 * np.pi * part)) + 1.5 / np.pi * np.sin(2 * np.pi * part)) / 3
    return np.asarray(overlap**-2, np.float32)
