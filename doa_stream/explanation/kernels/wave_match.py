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


@inner
def _products(inverses: Singles, hertz: Singles, delays: Floats, radians: float) -> Singles:
    """In each bin, the products through B^-1 of the wave a and of d and e, which are a times its delays'
    derivatives in `radians` a second. The rows are aa, the real and imaginary ad and ae, dd, de and ee."""
    size, _, bins = inverses.shape
    waves, products = np.empty((2, size, bins), np.float32), np.zeros((8, bins), np.float32)
    real, imag = np.empty(bins, np.float32), np.empty(bins, np.float32)
    for m in range(size):
        delay, x, y = np.float32(delays[0, m]), waves[0, m], waves[1, m]
        for f in range(bins):
            x[f], y[f] = phasor(hertz[f] * delay)
        for n in range(m + 1):
            half, u, v, inverse = ONE if n < m else ONE / TWO, waves[0, n], waves[1, n], inverses[m, n]
            for f in range(bins):
                real[f] = half * inverse[f] * (x[f] * u[f] + y[f] * v[f])
                imag[f] = half * inverse[f] * (y[f] * u[f] - x[f] * v[f])
            d, e, p, q = (
                radians * delays[1, m],
                radians * delays[2, m],
                radians * delays[1, n],
                radians * delays[2, n],
            )
            factors = 2.0, d + p, p - d, e + q, q - e, 2 * d * p, d * q + p * e, 2 * e * q
            for k in range(8):
                factor, part = np.float32(factors[k]), imag if k == 2 or k == 4 else real
                for f in range(bins):
                    products[k, f] += factor * part[f]
    return products


@inner
def match_wave(cells: Cells, delays: Floats) -> Singles:
    """(6, cells), for a wave of these `delays` (3, channels)."""
    values, pitches, bins, radians = cells.values, cells.pitches, cells.bins, 2 * np.pi * cells.step
    _, size, count = values.shape
    sums, real, imag = (
        np.zeros((6, count), np.float32),
        np.empty(count, np.float32),
        np.empty(count, np.float32),
    )
    for m in range(size):
        delay, x, y = np.float32(delays[0, m]), values[0, m], values[1, m]
        for cell in range(count):
            c, s = phasor(pitches[cell] * delay)
            real[cell], imag[cell] = c * x[cell] - s * y[cell], c * y[cell] + s * x[cell]
        for k in range(3):
            factor = np.float32(radians * delays[k, m]) if k else ONE
            for cell in range(count):
                sums[2 * k, cell] += factor * real[cell]
                sums[2 * k + 1, cell] += factor * imag[cell]
    products, per_step = _products(cells.inverses, cells.hertz, delays, radians), np.float32(1 / cells.step)
    for f in range(products.shape[1]):
        inverse, dx, dy, ex, ey = (
            ONE / products[0, f],
            products[1, f],
            products[2, f],
            products[3, f],
            products[4, f],
        )
        steps = cells.hertz[f] * per_step
        scale = TWO * inverse * steps * steps
        products[0, f], products[1, f] = inverse, TWO * inverse * steps
        products[5, f] = scale * (products[5, f] - (dx * dx + dy * dy) * inverse)
        products[6, f] = scale * (products[6, f] - (dx * ex + dy * ey) * inverse)
        products[7, f] = scale * (products[7, f] - (ex * ex + ey * ey) * inverse)
    for cell in range(count):
        at, ax, ay = np.uint64(bins[cell]), sums[0, cell], sums[1, cell]
        match = sums[MATCH, cell] = min((ax * ax + ay * ay) * products[0, at], ONE)
        sums[BY_SINE, cell] = products[1, at] * (
            ay * sums[2, cell] - ax * sums[3, cell] - match * products[2, at]
        )
        sums[BY_NEARNESS, cell] = products[1, at] * (
            ay * sums[4, cell] - ax * sums[5, cell] - match * products[4, at]
        )
        for k in range(3):
            sums[BEND_SINE + k, cell] = products[5 + k, at]
    return sums
