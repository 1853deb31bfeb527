"""What the waves leave of the cells, and the power that they take."""

from typing import NamedTuple

import numpy as np

from doa_stream.compiled import in_place, kernel
from doa_stream.conditioning.kernels.lanes import ONE, Singles, phasor
from doa_stream.model import Floats, Ints

LOBE = (1e-6, 1e-4, 0.01, 0.5, 1.0, 0.5, 0.01, 1e-4, 1e-6)
"""How far a peak's share speaks for the bins around it: as far as the taper spreads it."""


class Remainders(NamedTuple):
    units: Singles
    """(2, channels, cells), at unit length."""
    shares: Singles
    """The part of each cell's power that is left."""
    pairs: int
    """Cells that follow another of their bin."""
    pattern: float
    """The mean squared cosine between the remainders of such a pair."""


@in_place
def _products(left: Singles, right: Singles, lead: np.int64, out: Singles) -> None:
    """left^H right for each cell of (2, channels, cells), with `right` so many cells ahead."""
    real, imag = out[0], out[1]
    for cell in range(len(real)):
        real[cell] = imag[cell] = 0
    for m in range(left.shape[1]):
        x, y, u, v = left[0, m], left[1, m], right[0, m, lead:], right[1, m, lead:]
        for cell in range(len(u)):
            real[cell] += x[cell] * u[cell] + y[cell] * v[cell]
            imag[cell] += x[cell] * v[cell] - y[cell] * u[cell]


@in_place
def _orthonormalise(vectors: Singles, k: int, work: Singles, shares: Singles) -> None:
    """A step of Gram-Schmidt in every cell, on the kth of (vectors, 2, channels, cells)."""
    rest, real, imag = vectors[k], work[0], work[1]
    for j in range(k + 1):
        _products(vectors[j], rest, np.int64(0), work)
        for m in range(rest.shape[1] if j < k else 0):
            x, y, u, v = rest[0, m], rest[1, m], vectors[j, 0, m], vectors[j, 1, m]
            for cell in range(len(x)):
                x[cell] -= u[cell] * real[cell] - v[cell] * imag[cell]
                y[cell] -= u[cell] * imag[cell] + v[cell] * real[cell]
    for cell in range(len(real)):
        shares[cell] = real[cell] + np.float32(1e-30)
        real[cell] = ONE / np.sqrt(shares[cell])
    for part in range(2):
        for m in range(rest.shape[1]):
            for cell in range(len(real)):
                rest[part, m, cell] *= real[cell]


@kernel
def remainders(plain: Singles, pitches: Singles, bins: Ints, first: int, delays: Floats) -> Remainders:
    """The cells from the `first` on, less the waves of `delays` (waves, channels)."""
    (waves, size), count, hertz = delays.shape, len(bins) - first, pitches[first:]
    vectors = np.empty((waves + 1, 2, size, count), np.float32)
    work, shares = np.empty((2, count), np.float32), np.empty(count, np.float32)
    for k in range(waves + 1):
        for m in range(size):
            x, y, u, v = vectors[k, 0, m], vectors[k, 1, m], plain[0, m, first:], plain[1, m, first:]
            if k < waves:
                delay = np.float32(-delays[k, m])
                for cell in range(count):
                    x[cell], y[cell] = phasor(hertz[cell] * delay)
            else:
                for cell in range(count):
                    x[cell], y[cell] = u[cell], v[cell]
        _orthonormalise(vectors, k, work, shares)
    _products(vectors[waves], vectors[waves], np.int64(1), work)
    pairs, pattern = 0, 0.0
    for cell in range(count - 1):
        paired = bins[first + cell] == bins[first + cell + 1]
        pairs += paired
        pattern += paired * (work[0, cell] * work[0, cell] + work[1, cell] * work[1, cell])
    return Remainders(vectors[waves], shares, pairs, pattern / max(pairs, 1))


@kernel
def source_powers(powers: Singles, bins: Ints, size: int, matches: Singles, spectrum: Floats) -> Floats:
    """Each source's part of the `spectrum`, which is the power in each bin. A cell goes to its best match.

    `matches` is (sources, cells), on `size` channels.
    """
    sources, count = len(matches), len(spectrum)
    held, whole = np.zeros((sources, count + len(LOBE))), np.zeros(count + len(LOBE))
    for cell in range(len(bins)):
        owner, f = 0, bins[cell] + len(LOBE) // 2
        for k in range(sources):
            owner = k if matches[k, cell] > matches[owner, cell] else owner
        whole[f] += powers[cell]
        held[owner, f] += (
            powers[cell] * (size * matches[owner, cell] - 1) / (size - 1)
        )  # noise matches 1 / size
    parts = np.zeros(sources)
    for k in range(sources):
        least = 0.0
        for f in range(count):
            own, shared = 0.0, 1e-60
            for near in range(len(LOBE)):
                own, shared = own + LOBE[near] * held[k, f + near], shared + LOBE[near] * whole[f + near]
            parts[k] += own / shared * spectrum[f]
            least += 1e-6 * spectrum[f]
        parts[k] = max(parts[k], least)
    return parts
