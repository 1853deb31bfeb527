"""Matching a spherical wave to whitened cells, and sharing the cells out among hypotheses."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from doa_stream.compiled import kernel
from doa_stream.extraction.kernels.wideband_votes import vote, vote_growth
from doa_stream.model import Floats, Ints

Singles = NDArray[np.float32]


class Match(NamedTuple):
    matches: Singles
    """Each cell's squared cosine to the wave."""
    slopes: Singles
    """(2, cells): its derivatives by the two parameters."""
    bends: Singles
    """(3, cells): minus the second derivatives of a perfect match, as 00, 01 and 11."""


class Weighed(NamedTuple):
    owned: Singles
    pulls: Singles
    sums: Floats
    """The log-likelihood's two derivatives, and its three bends."""


@kernel
def wave_delays(seconds: Floats, sine: float, nearness: float) -> Floats:
    """A spherical wave's delays at `seconds` from the centre, and their derivatives by sine and nearness."""
    span, delays = 2 * np.abs(seconds).max(), np.empty((3, len(seconds)))
    for m in range(len(seconds)):
        x = seconds[m] / span
        excess = 2 * x * sine + x * x * nearness
        distance = np.sqrt(max(1 + nearness * excess, 0.01))
        path = excess / (distance + 1)
        delays[0, m], delays[1, m] = span * path, span * x / distance
        delays[2, m] = span * (x * x - path * path) / (2 * distance)
    return delays


@kernel
def match_wave(
    values: NDArray[np.complex64], bins: Ints, hertz: Floats, inverses: Singles, delays: Floats
) -> Match:
    """`delays` is (3, channels): the wave's delays in seconds, and their derivatives by two parameters."""
    count, size = values.shape
    found = Match(
        np.empty(count, np.float32), np.empty((2, count), np.float32), np.empty((3, count), np.float32)
    )
    # The wave a, and d and e such that its derivatives are -1j d and -1j e; real parts, then imaginary.
    waves, gram = np.empty((6, size), np.float32), np.empty((3, 3), np.complex64)
    reached = -1
    for cell, f in enumerate(bins):
        if f != reached:
            reached, omega = f, 2 * np.pi * hertz[f]
            for m in range(size):
                phase = np.float32(omega * delays[0, m])
                waves[0, m], waves[3, m] = np.cos(phase), -np.sin(phase)
                for k in range(1, 3):
                    waves[k, m] = omega * delays[k, m] * waves[0, m]
                    waves[3 + k, m] = omega * delays[k, m] * waves[3, m]
            gram[:] = 0
            for m in range(size):
                ax = dx = ex = ay = dy = ey = np.float32(0)
                for n in range(size):
                    b = inverses[f, m, n]
                    ax, dx, ex = ax + b * waves[0, n], dx + b * waves[1, n], ex + b * waves[2, n]
                    ay, dy, ey = ay + b * waves[3, n], dy + b * waves[4, n], ey + b * waves[5, n]
                for k in range(3):
                    left = np.complex64(complex(waves[k, m], -waves[3 + k, m]))
                    gram[k, 0] += left * np.complex64(complex(ax, ay))
                    gram[k, 1] += left * np.complex64(complex(dx, dy))
                    gram[k, 2] += left * np.complex64(complex(ex, ey))
            inverse = np.float32(1) / gram[0, 0].real
            for k in range(1, 3):
                for j in range(k, 3):
                    gram[k, j] = 2 * inverse * (gram[k, j] - gram[k, 0] * gram[0, j] * inverse)
        ax = dx = ex = ay = dy = ey = np.float32(0)
        for m in range(size):
            x, y = values[cell, m].real, values[cell, m].imag
            ax, ay = ax + waves[0, m] * x + waves[3, m] * y, ay + waves[0, m] * y - waves[3, m] * x
            dx, dy = dx + waves[1, m] * x + waves[4, m] * y, dy + waves[1, m] * y - waves[4, m] * x
            ex, ey = ex + waves[2, m] * x + waves[5, m] * y, ey + waves[2, m] * y - waves[5, m] * x
        match = found.matches[cell] = min((ax * ax + ay * ay) * inverse, np.float32(1))
        found.slopes[0, cell] = 2 * inverse * (ay * dx - ax * dy - match * gram[0, 1].imag)
        found.slopes[1, cell] = 2 * inverse * (ay * ex - ax * ey - match * gram[0, 2].imag)
        found.bends[0, cell], found.bends[1, cell] = gram[1, 1].real, gram[1, 2].real
        found.bends[2, cell] = gram[2, 2].real
    return found


@kernel
def fit_shares(likelihoods: Singles, weights: Singles, shares: Floats, steps: int) -> Singles:
    """EM steps on the `shares` of (hypotheses, cells), in place. Gives each cell's likelihood under them."""
    kinds, count = likelihoods.shape
    mixed, total = np.empty(count, np.float32), weights.sum()
    for step in range(steps + 1):
        mixed[:] = 0
        for k in range(kinds):
            share = np.float32(shares[k])
            for cell in range(count):
                mixed[cell] += share * likelihoods[k, cell]
        if step < steps:
            for cell in range(count):
                mixed[cell] = weights[cell] / mixed[cell]
            for k in range(kinds):
                gain = np.float32(0)
                for cell in range(count):
                    gain += mixed[cell] * likelihoods[k, cell]
                shares[k] = max(shares[k] * gain / total, 1e-6)
    return mixed


@kernel
def weigh_cells(
    match: Match, weights: Singles, likelihoods: Singles, shares: Floats, slope: float, scale: float
) -> Weighed:
    """Put the wave's votes in the second row of `likelihoods`, update the two `shares`, and sum the pulls."""
    matches, slopes, bends = match
    rise, factor = np.float32(slope), np.float32(scale)
    for cell in range(len(weights)):
        likelihoods[1, cell] = factor * vote(matches[cell], rise)
    owned = np.float32(1) / fit_shares(likelihoods, weights, shares, 3)
    pulls, share = np.empty_like(owned), np.float32(shares[1])
    for cell in range(len(weights)):
        owned[cell] *= share * likelihoods[1, cell]
        pulls[cell] = weights[cell] * owned[cell] * vote_growth(matches[cell], rise)
    sums = np.zeros(5)
    for cell in range(len(weights)):
        for k in range(2):
            sums[k] += pulls[cell] * slopes[k, cell]
        for k in range(3):
            sums[2 + k] += pulls[cell] * matches[cell] * bends[k, cell]
    return Weighed(owned, pulls, sums)
