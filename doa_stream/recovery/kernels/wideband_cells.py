"""Taking the chosen cells out of a spectrogram, laid out so that loops over them vectorise."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from doa_stream.compiled import inner, kernel
from doa_stream.conditioning.kernels.lanes import ONE, Singles
from doa_stream.model import Floats, Ints


class Cells(NamedTuple):
    """Cells in the order of their bins. With B a bin's background, each holds B^-1 x / sqrt(x^H B^-1 x)."""

    values: Singles
    """(2, channels, cells): real parts, then imaginary."""
    plain: Singles
    """Likewise x itself, at unit length."""
    weights: Singles
    powers: Singles
    """The mean over the channels."""
    bins: Ints
    pitches: Singles
    """For each cell, its bin's `hertz`."""
    hertz: Singles
    """For each bin, the mean frequency of its cells."""
    ripples: Floats
    """For each bin, the variance over the channels of the logarithm of their amplitude."""
    inverses: Singles
    """(channels, channels, bins): B^-1, at [later, earlier] and on the diagonal."""
    kinds: Ints
    """For each bin, a number that is the same whenever B is."""
    seconds: Floats
    """Each channel's place from the array's centre, over the wave speed."""
    width: float
    """Seconds that a wave takes to cross them."""
    step: float
    """Hertz from bin to bin."""


@inner
def _whiten(plain: Singles, inverses: Singles, bins: Ints) -> Singles:
    _, size, count = plain.shape
    values = np.zeros((2, size, count), np.float32)
    entries, energies = np.zeros(count, np.float32), np.zeros(count, np.float32)
    for m in range(size):
        for n in range(m + 1):
            times = ONE if n < m else np.float32(0.5)
            for cell in range(count):
                entries[cell] = times * inverses[m, n, np.uint64(bins[cell])]
            for part in range(2):
                for into, other in (m, n), (n, m):
                    for cell in range(count):
                        values[part, into, cell] += entries[cell] * plain[part, other, cell]
    for m in range(size):
        for cell in range(count):
            energies[cell] += values[0, m, cell] * plain[0, m, cell] + values[1, m, cell] * plain[1, m, cell]
    for cell in range(count):
        entries[cell] = ONE / np.sqrt(abs(energies[cell]) + np.float32(1e-30))
    for part in range(2):
        for m in range(size):
            for cell in range(count):
                values[part, m, cell] *= entries[cell]
    return values


@inner
def _frequencies(powers: Singles, bins: Ints, frames: Ints, weights: Singles, step: float) -> Singles:
    """The mean frequency of each bin's peaks, from the ratios of their neighbours: exact for a Hann taper."""
    hertz, shifts, sums = (
        np.zeros(powers.shape[1], np.float32),
        np.zeros(powers.shape[1]),
        np.zeros(powers.shape[1]),
    )
    for cell in range(len(bins)):
        row, f = powers[frames[cell]], bins[cell]
        below, peak, above = np.sqrt(row[f - 1]), np.sqrt(row[f]), np.sqrt(row[f + 1])
        shifts[f] += weights[cell] * (above - below) / (below + peak + peak + above)
        sums[f] += weights[cell]
    for f in range(len(hertz)):
        hertz[f] = step * (f + 2 * shifts[f] / (sums[f] + 1e-30))
    return hertz


@inner
def _ripples(gains: Singles) -> Floats:
    size, bins = gains.shape
    ripples = np.zeros(bins)
    for f in range(bins):
        mean = square = 0.0
        for m in range(size):
            level = np.log(abs(gains[m, f]))
            mean, square = mean + level / size, square + level * level / size
        ripples[f] = max(square - mean * mean, 0.0)
    return ripples


@kernel
def gather(
    spectra: NDArray[np.complex64], channels: Ints, gains: Singles, powers: Singles,
    bins: Ints, frames: Ints, weights: Singles, inverses: Singles, kinds: Ints, seconds: Floats, step: float,
) -> Cells:  # fmt: skip
    """The cells at these `bins` and `frames` of (channels, frames, bins), equalised."""
    size, count = len(channels), len(bins)
    hertz, plain = _frequencies(powers, bins, frames, weights, step), np.empty((2, size, count), np.float32)
    levels, pitches, scales = (
        np.zeros(count, np.float32),
        np.zeros(count, np.float32),
        np.zeros(count, np.float32),
    )
    for cell in range(count):
        levels[cell], pitches[cell] = powers[frames[cell], bins[cell]], hertz[bins[cell]]
        scales[cell] = ONE / np.sqrt(np.float32(size) * levels[cell])
    first, last = np.inf, -np.inf
    for m in range(size):
        first, last, one = min(first, seconds[m]), max(last, seconds[m]), spectra[channels[m]]
        for cell in range(count):
            f = np.uint64(bins[cell])
            value, gain = one[np.uint64(frames[cell]), f], gains[m, f] * scales[cell]
            plain[0, m, cell], plain[1, m, cell] = gain * value.real, gain * value.imag
    return Cells(
        _whiten(plain, inverses, bins), plain, weights, levels, bins, pitches,
        hertz, _ripples(gains), inverses, kinds, seconds, last - first, step,
    )  # fmt: skip
