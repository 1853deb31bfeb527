"""What each pair of channels has in common. A pair is at [later, earlier] of an array with bins."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from doa_stream.compiled import in_place, inner, kernel
from doa_stream.conditioning.kernels.lanes import Singles, dot, sort_columns, total
from doa_stream.model import Bools, Floats, Ints

LEAKAGE_MARGIN = 10.0
"""A bin has sound of its own if it holds this many times what the taper can leak into it."""
CHANCE = 8.0
"""Unrelated channels have a squared coherence of 1 / frames, and this many times that in 0.03% of bins."""
FEWEST_BINS = 3
"""Coherent bins that a verdict needs. One tone fills three."""
DEAF = 0.15
"""Of the coherence of a pair as far apart. A channel with less shares next to nothing with the others."""
DROWNED = 0.6
"""Of the same. A channel with less that is also far louder than the others has noise of its own."""
QUARTER_WAVE = 0.2
"""Wavelengths, a little under a quarter. Nearer sensors are in phase for sound from any direction."""
POLARITY_BINS = 2.0
"""The signed coherence, summed over bins, that settles a pair's polarity.

One tone gives less, as it must: in a room it has nodes, with opposite signs on either side.
"""
UNANIMOUS = 0.6
"""Of the sum of the bins' sizes. Bins that disagree more than this settle nothing."""


class Heard(NamedTuple):
    live: Bools
    levels: Singles
    usual: Singles
    """The live channels' median power in each bin."""
    coherent: Bools
    """(channels, channels, bins)"""
    pairs: Singles
    """(channels, channels): the squared coherence beyond chance, in the bins where many are coherent."""
    linked: Bools
    """(channels, channels): coherent in enough bins."""
    best: Singles
    """Each channel's highest of `pairs`."""
    hearing: Bools
    flawless: bool
    """Whether every channel hears so well that none can be dead or noisy."""


class Links(NamedTuple):
    signs: Singles
    """From each channel of a chain to the next: 1, -1, or 0 if the low frequencies do not settle it."""
    coherences: NDArray[np.complex64]
    """(links, bins): 0 but on the coherent crests of the spectrum."""
    upright: bool
    """Whether every sign is 1."""


@inner
def _median_spectrum(powers: Singles, live: Bools) -> Singles:
    rows, count = np.zeros(powers.shape, np.float32), 0
    for m in range(len(live)):
        if live[m]:
            for f in range(powers.shape[1]):
                rows[count, f] = powers[m, f]
            count += 1
    sort_columns(rows[:count])
    return rows[count // 2, :]


@in_place
def _mark_coherent(coherence: Singles, bars: Singles, live: Bools, coherent: Bools, sharing: Bools) -> None:
    """Mark the pairs that pass each bin's bar, and the channels that are in such a pair."""
    for i in range(len(live)):
        for j in range(i):
            if live[i] and live[j]:
                for f in range(len(bars)):
                    passed = coherent[i, j, f] = coherence[i, j, f] > bars[f]
                    sharing[i, f] |= passed
                    sharing[j, f] |= passed


@kernel
def compare_channels(
    powers: Singles, coherence: Singles, skirt: Singles, absent: Bools, frames: int
) -> Heard:
    size, bins = powers.shape
    levels, live = np.zeros(size, np.float32), np.zeros(size, np.bool_)
    for m in range(size):
        levels[m] = total(powers[m])
        live[m] = levels[m] > 0 and not absent[m]
    usual, bars = _median_spectrum(powers, live), np.zeros(bins, np.float32)
    bar = 1 - np.exp(-CHANCE / (frames - 1))
    for f in range(bins):
        bars[f] = bar if usual[f] > LEAKAGE_MARGIN * dot(usual, skirt[bins - 1 - f :]) else np.inf
    coherent, sharing = np.zeros((size, size, bins), np.bool_), np.zeros((size, bins), np.bool_)
    _mark_coherent(coherence, bars, live, coherent, sharing)
    weights = np.zeros(bins, np.float32)
    for f in range(bins):
        count = 0
        for m in range(size):
            count += sharing[m, f]
        weights[f] = count * count
    pairs, linked = np.zeros((size, size), np.float32), np.zeros((size, size), np.bool_)
    best, hearing = np.zeros(size, np.float32), np.zeros(size, np.bool_)
    whole, highest, flawless = total(weights) + 1e-9, 0.0, True
    for i in range(size):
        for j in range(i):
            pair, count = max(live[i] * live[j] * dot(coherence[i, j], weights) / whole - 1 / frames, 0.0), 0
            for f in range(bins):
                count += coherent[i, j, f]
            link = count >= FEWEST_BINS + (pair < DROWNED) * 4 * np.exp(-CHANCE) * bins
            pairs[i, j], pairs[j, i], linked[i, j], linked[j, i] = pair, pair, link, link
            for m in i, j:
                best[m], hearing[m], highest = max(best[m], pair), hearing[m] | link, max(highest, pair)
    for m in range(size):
        hearing[m] &= best[m] >= DEAF * highest
        flawless &= hearing[m] & (best[m] >= DROWNED * highest)
    return Heard(live, levels, usual, coherent, pairs, linked, best, hearing, flawless)


@kernel
def link_neighbours(
    real: Singles, imag: Singles, coherent: Bools, usual: Singles, chain: Ints, places: Floats
) -> Links:
    """Each neighbour's sign, from the covariance. `places` are in wavelengths at the first bin."""
    count, bins = max(len(chain) - 1, 0), len(usual)
    signs, coherences, upright = np.zeros(count, np.float32), np.zeros((count, bins), np.complex64), True
    for k in range(count):
        i, j = max(chain[k], chain[k + 1]), min(chain[k], chain[k + 1])
        votes = sizes = 0.0
        for f in range(bins):
            if coherent[i, j, f] and (
                f == 0 or f == bins - 1 or 2 * usual[f] > max(usual[f - 1], usual[f + 1])
            ):
                scale = 1 / np.sqrt(np.float64(real[i, i, f]) * real[j, j, f] + 1e-60)
                coherences[k, f] = complex(real[i, j, f] * scale, imag[i, j, f] * scale)
                if abs(places[i] - places[j]) * f < QUARTER_WAVE:
                    votes, sizes = votes + real[i, j, f] * scale, sizes + abs(real[i, j, f] * scale)
        needed = max(POLARITY_BINS, UNANIMOUS * sizes)
        signs[k] = 1 if votes > needed else -1 if votes < -needed else 0
        upright &= votes > needed
    return Links(signs, coherences, upright)
