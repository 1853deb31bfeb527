"""Matching a spherical wave to whitened cells."""

import numpy as np

from doa_stream.compiled import in_place, inner
from doa_stream.conditioning.kernels.lanes import ONE, TWO, Singles, phasor
from doa_stream.model import Floats
from doa_stream.recovery.kernels.wideband_cells import Cells

MATCH, BY_SINE, BY_NEARNESS, BEND_SINE, BEND_BOTH, BEND_NEARNESS = range(6)
"""The rows of a match: each cell's squared cosine to the wave, the derivatives of that, and minus the second
derivatives of a perfect match."""


@in_place
def fill_delays(seconds: Floats, sine: float, nearness: float, delays: Floats) -> None:
    """A spherical wave's delays at `seconds` from the centre, and their derivatives by sine and nearness."""
    span = 0.0
    for m in range(len(seconds)):
        span = max(span, 2 * abs(seconds[m]))
    for m in range(len(seconds)):
        x = seconds[m] / span
        excess = 2 * x * sine + x * x * nearness
        distance = np.sqrt(max(1 + nearness * excess, 0.01))
        path = excess / (distance + 1)
        delays[0, m], delays[1, m] = span * path, span * x / distance
        delays[2, m] = span * (x * x - path * path) / (2 * distance)


@in_place
def _sum_bins(inverses: Singles, hertz: Singles, delays: Singles, waves: Singles, sums: Singles) -> None:
    """Add up each bin's products through B^-1 of the wave a and of d and e, which are a times the delays'
    derivatives. The rows are aa, the real and imaginary ad and ae, dd, de and ee."""
    for m in range(len(inverses)):
        (delay, d, e), x, y = (delays[0, m], delays[1, m], delays[2, m]), waves[0, m], waves[1, m]
        for f in range(len(hertz)):
            x[f], y[f] = phasor(hertz[f] * delay)
        for n in range(m + 1):
            half, p, q = ONE if n < m else ONE / TWO, delays[1, n], delays[2, n]
            u, v, inverse = waves[0, n], waves[1, n], inverses[m, n]
            for f in range(len(hertz)):
                real = half * inverse[f] * (x[f] * u[f] + y[f] * v[f])
                imag = half * inverse[f] * (y[f] * u[f] - x[f] * v[f])
                sums[0, f] += TWO * real
                sums[1, f], sums[2, f] = sums[1, f] + (d + p) * real, sums[2, f] + (p - d) * imag
                sums[3, f], sums[4, f] = sums[3, f] + (e + q) * real, sums[4, f] + (q - e) * imag
                sums[5, f] += TWO * d * p * real
                sums[6, f] += (d * q + p * e) * real
                sums[7, f] += TWO * e * q * real


@in_place
def _sum_cells(values: Singles, pitches: Singles, delays: Singles, sums: Singles) -> None:
    """Add up the real and imaginary parts of each cell's products with a, d and e."""
    for m in range(values.shape[1]):
        (delay, d, e), x, y = (delays[0, m], delays[1, m], delays[2, m]), values[0, m], values[1, m]
        for cell in range(len(pitches)):
            c, s = phasor(pitches[cell] * delay)
            real, imag = c * x[cell] - s * y[cell], c * y[cell] + s * x[cell]
            sums[0, cell], sums[1, cell] = sums[0, cell] + real, sums[1, cell] + imag
            sums[2, cell], sums[3, cell] = sums[2, cell] + d * real, sums[3, cell] + d * imag
            sums[4, cell], sums[5, cell] = sums[4, cell] + e * real, sums[5, cell] + e * imag


@inner
def match_wave(cells: Cells, delays: Floats) -> Singles:
    """(6, cells), for a wave of these `delays` (3, channels)."""
    hertz, bins, size = cells.hertz, cells.bins, len(cells.seconds)
    # The derivatives are taken in radians at the first bin, which single precision can square.
    singles, per_step = np.empty((3, size), np.float32), np.float32(1 / cells.step)
    for k in range(3):
        for m in range(size):
            singles[k, m] = delays[k, m] * (2 * np.pi * cells.step if k else 1.0)
    sums, products = np.zeros((6, len(bins)), np.float32), np.zeros((8, len(hertz)), np.float32)
    _sum_cells(cells.values, cells.pitches, singles, sums)
    _sum_bins(cells.inverses, hertz, singles, np.empty((2, size, len(hertz)), np.float32), products)
    for f in range(len(hertz)):
        dx, dy, ex, ey = products[1, f], products[2, f], products[3, f], products[4, f]
        inverse, steps = ONE / products[0, f], hertz[f] * per_step
        scale = TWO * inverse * steps * steps
        products[0, f], products[1, f] = inverse, TWO * inverse * steps
        products[5, f] = scale * (products[5, f] - (dx * dx + dy * dy) * inverse)
        products[6, f] = scale * (products[6, f] - (dx * ex + dy * ey) * inverse)
        products[7, f] = scale * (products[7, f] - (ex * ex + ey * ey) * inverse)
    for cell in range(len(bins)):
        at, ax, ay = np.uint64(bins[cell]), sums[0, cell], sums[1, cell]
        match = sums[MATCH, cell] = min((ax * ax + ay * ay) * products[0, at], ONE)
        by_sine = ay * sums[2, cell] - ax * sums[3, cell] - match * products[2, at]
        by_nearness = ay * sums[4, cell] - ax * sums[5, cell] - match * products[4, at]
        sums[BY_SINE, cell], sums[BY_NEARNESS, cell] = (
            products[1, at] * by_sine,
            products[1, at] * by_nearness,
        )
        for k in range(3):
            sums[BEND_SINE + k, cell] = products[5 + k, at]
    return sums
