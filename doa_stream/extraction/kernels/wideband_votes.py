"""How much likelier each cell is with a wave from each direction than with its background alone."""

import numpy as np
from numpy.typing import NDArray

from doa_stream.compiled import inner, kernel
from doa_stream.model import Floats, Ints

Singles = NDArray[np.float32]

PUREST = 0.9
"""The part of a cell that direct sound is trusted to make. It keeps a vote wider than the grid's step."""
NEGLIGIBLE = 1e-5
"""An entry of an inverse background this small is the rounding of a white one's zero."""


@inner
def vote(match: float, slope: float) -> float:
    """The likelihood ratio, but for its scale, of a cell whose squared cosine to the wave is `match`."""
    root = np.float32(1) + slope * match / (np.float32(1) - np.float32(PUREST) * match)
    return float((root * root) * (root * root))


@inner
def vote_growth(match: float, slope: float) -> float:
    """The derivative of the vote's logarithm by the match."""
    rest = np.float32(1) - np.float32(PUREST) * match
    return float(np.float32(4) * slope / (rest * (rest + slope * match)))


@kernel
def cast_votes(
    values: NDArray[np.complex64], bins: Ints, inverses: Singles, phases: Floats, slope: float, scale: float
) -> Singles:
    """The votes as (cells, directions). Each bin adds `phases` (channels, directions) to a wave's lag."""
    size, points = phases.shape
    turn_x, turn_y = np.cos(phases).astype(np.float32), -np.sin(phases).astype(np.float32)
    x, y = np.ones((size, points), np.float32), np.zeros((size, points), np.float32)
    votes, norms = np.empty((len(bins), points), np.float32), np.empty(points, np.float32)
    real, imag = np.empty(points, np.float32), np.empty(points, np.float32)
    reached, rise, factor = 0, np.float32(slope), np.float32(scale)
    for cell, f in enumerate(bins):
        if f > reached:
            for _ in range(f - reached):
                for m in range(size):
                    for g in range(points):
                        a, b = x[m, g], y[m, g]
                        x[m, g], y[m, g] = (
                            a * turn_x[m, g] - b * turn_y[m, g],
                            a * turn_y[m, g] + b * turn_x[m, g],
                        )
            reached = f
            norms[:] = np.trace(inverses[f])
            for m in range(size):
                for n in range(m):
                    twice = np.float32(2) * inverses[f, m, n]
                    for g in range(points if abs(twice) > NEGLIGIBLE else 0):
                        norms[g] += twice * (x[m, g] * x[n, g] + y[m, g] * y[n, g])
        real[:], imag[:] = 0, 0
        for m in range(size):
            a, b = values[cell, m].real, values[cell, m].imag
            for g in range(points):
                real[g] += x[m, g] * a + y[m, g] * b
                imag[g] += x[m, g] * b - y[m, g] * a
        for g in range(points):
            match = min((real[g] * real[g] + imag[g] * imag[g]) / norms[g], np.float32(1))
            votes[cell, g] = factor * vote(match, rise)
    return votes
