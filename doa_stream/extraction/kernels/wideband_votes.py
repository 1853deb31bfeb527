"""How much likelier each cell is with a wave from each direction than with its background alone."""

import numpy as np

from doa_stream.compiled import in_place, kernel
from doa_stream.conditioning.kernels.lanes import ONE, TWO, ZERO, Singles, dot
from doa_stream.model import Ints

PUREST = 0.9
"""The part of a cell that direct sound is trusted to make. It keeps a vote wider than the grid's step."""
NEGLIGIBLE = 1e-5
"""An entry of an inverse background this small is the rounding of a white one's zero."""
AT_ONCE = 4
"""Channels that are summed in registers. A grid's waves are padded to a multiple of it."""


@in_place
def vote(match: np.float32, slope: np.float32) -> np.float32:
    """The likelihood ratio, but for its scale, of a cell whose squared cosine to the wave is `match`."""
    root = ONE + slope * match / (ONE - np.float32(PUREST) * match)
    return (root * root) * (root * root)


@in_place
def vote_growth(match: np.float32, slope: np.float32) -> np.float32:
    """The derivative of the vote's logarithm by the match."""
    rest = ONE - np.float32(PUREST) * match
    return np.float32(4) * slope / (rest * (rest + slope * match))


@in_place
def _fill_norms(x: Singles, y: Singles, inverses: Singles, f: int, norms: Singles) -> None:
    """1 / (a^H B^-1 a) in bin f, for each column a of x + 1j y."""
    trace = ZERO
    for m in range(len(inverses)):
        trace += inverses[m, m, f]
    for g in range(len(norms)):
        norms[g] = trace
    for m in range(len(inverses)):
        for n in range(m):
            twice = TWO * inverses[m, n, f]
            for g in range(len(norms) if abs(twice) > NEGLIGIBLE else 0):
                norms[g] += twice * (x[m, g] * x[n, g] + y[m, g] * y[n, g])
    for g in range(len(norms)):
        norms[g] = ONE / norms[g]


@kernel
def cast_votes(
    values: Singles, bins: Ints, inverses: Singles, kinds: Ints,
    turns: Singles, norms: Singles, known: Ints, slope: float, scale: float, votes: Singles, first: int,
) -> None:  # fmt: skip
    """Fill some columns of `votes` (cells, directions), from the `first`.

    Each bin multiplies the waves by `turns` (2, channels, directions). `norms` (slots, bins, directions) are
    kept from window to window, and `known` (slots, bins) has the kind of background that each is for.
    """
    size, (_, padded, points) = values.shape[1], turns.shape
    x, y = np.zeros((padded, points), np.float32), np.zeros((padded, points), np.float32)
    real, imag = np.zeros(points, np.float32), np.zeros(points, np.float32)
    for m in range(size):
        for g in range(points):
            x[m, g] = 1
    reached, slot, rise, factor = 0, 0, np.float32(slope), np.float32(scale)
    for cell in range(len(bins)):
        f = bins[cell]
        if f > reached:
            for _ in range(f - reached):
                for m in range(size):
                    for g in range(points):
                        a, b, c, d = x[m, g], y[m, g], turns[0, m, g], turns[1, m, g]
                        x[m, g], y[m, g] = a * c - b * d, a * d + b * c
            reached, slot = f, kinds[f] % len(known)
            if known[slot, f] != kinds[f]:
                _fill_norms(x, y, inverses, f, norms[slot, f])
                known[slot, f] = kinds[f]
        for m in range(0, size, AT_ONCE):
            i, j, k = min(m + 1, size - 1), min(m + 2, size - 1), min(m + 3, size - 1)
            u = values[0, m, cell], values[0, i, cell], values[0, j, cell], values[0, k, cell]
            v = values[1, m, cell], values[1, i, cell], values[1, j, cell], values[1, k, cell]
            for g in range(points):
                a, b = real[g], imag[g]
                for n in range(AT_ONCE):
                    c, d = x[m + n, g], y[m + n, g]
                    a, b = a + c * u[n] + d * v[n], b + c * v[n] - d * u[n]
                real[g], imag[g] = a, b
        out, norm = votes[cell, first:], norms[slot, f]
        for g in range(points):
            out[g] = factor * vote(min((real[g] * real[g] + imag[g] * imag[g]) * norm[g], ONE), rise)
            real[g] = imag[g] = 0


@kernel
def spread_votes(votes: Singles, spreads: Singles, likelihoods: Singles) -> None:
    """Put each cell's likelihood as noise, and as a wave from each of the `spreads`, in the first rows."""
    for cell in range(len(votes)):
        likelihoods[0, cell] = 1
        for k in range(len(spreads)):
            likelihoods[k + 1, cell] = dot(spreads[k], votes[cell])
