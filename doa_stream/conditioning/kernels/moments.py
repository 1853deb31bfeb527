"""One pass over a block for its second moments, and a closer look at a stretch of its rows.

`parts` is the block seen as real numbers, I and Q of each channel in turn. A `stretch` holds some rows of it
transposed, so that every loop runs along time and vectorises.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from doa_stream.compiled import inner, kernel
from doa_stream.model import Complexes, Floats, Ints
from doa_stream.recovery.kernels.algebra import inverse, power

STRETCH = 1024
"""Consecutive rows that are summed at a time, and that are looked at closely."""
ROUNDING = 1e-12
"""Of the power: white noise this weak is added, so that rounding is never taken for a source."""
SURPRISE = 9.0
"""A clean block fails each check below with a chance of about exp(-9). That costs time, not accuracy."""
PILE_UP = 2.5
"""Times the values on the next level, those on a rail. The top level of an unclipped sine has up to 2.4."""
COARSEST_STEP = 0.3
"""Of the way from the middle to a rail: three bits have such steps, and fewer show no rail."""


class Moments(NamedTuple):
    """Means over the rows of x, and of x x^H and x x^T with that mean taken out."""

    mean: Complexes
    covariance: Complexes
    pseudo: Complexes
    power: float
    """Of the average channel, its mean included."""
    quietest: float
    """The least share of that power by which a channel varies."""
    crest: float
    """The largest square of an I or Q, over its channel's power."""
    stretch: Floats
    """Rows that take in the block's largest value."""


class Survey(NamedTuple):
    heavy_tailed: bool
    """Some samples are not what the other channels and rows predict: outliers, or a burst."""
    clipped: float
    """The share of the I and Q values that are piled up on a rail."""
    constant: float
    """The squared Mahalanobis length of the mean."""
    improper: float
    """The sum of the squared canonical correlations between x and its conjugate."""


@inner
def _transpose(parts: NDArray[Any], channels: Ints, scale: float, out: Floats) -> None:
    for k in range(channels.size):
        real, imag, column = out[2 * k], out[2 * k + 1], np.uint64(2 * channels[k])
        for t in range(len(parts)):
            real[t] = parts[t, column] * scale
            imag[t] = parts[t, column + np.uint64(1)] * scale


@kernel
def moments(parts: NDArray[Any], channels: Ints, scale: float) -> Moments:
    """The moments of these channels times `scale`. Any gap or infinity makes `power` not finite."""
    rows, n = len(parts), channels.size
    mean, peaks = np.zeros(n, np.complex128), np.zeros(n, np.int64)
    covariance, pseudo = np.zeros((n, n), np.complex128), np.zeros((n, n), np.complex128)
    tile = np.empty((2 * n, min(rows, STRETCH)))
    bits = tile.view(np.int64)  # sizes compare as their bits do, and only the integer maximum vectorises
    loudest = largest = 0
    for first in range(0, rows, STRETCH):
        count = min(STRETCH, rows - first)
        _transpose(parts[first : first + count], channels, scale, tile)
        for i in range(n):
            a, b, peak, real, imag = tile[2 * i], tile[2 * i + 1], 0, 0.0, 0.0
            for t in range(count):
                real, imag = real + a[t], imag + b[t]
            for t in range(count):
                peak = max(peak, max(bits[2 * i, t] & (2**63 - 1), bits[2 * i + 1, t] & (2**63 - 1)))
            mean[i] += complex(real / rows, imag / rows)
            peaks[i] = max(peaks[i], peak)
            if peak > largest:
                loudest, largest = first, peak
            for j in range(i + 1):
                c, d = tile[2 * j], tile[2 * j + 1]
                ac = ad = bc = bd = 0.0
                for t in range(count):
                    ac, ad, bc, bd = ac + a[t] * c[t], ad + a[t] * d[t], bc + b[t] * c[t], bd + b[t] * d[t]
                covariance[i, j] += complex((ac + bd) / rows, (bc - ad) / rows)
                pseudo[i, j] += complex((ac - bd) / rows, (bc + ad) / rows)
    if rows > STRETCH:
        first = min(loudest, rows - STRETCH)
        _transpose(parts[first : first + STRETCH], channels, scale, tile)
    total, crest, quietest, sizes = 0.0, 0.0, np.inf, peaks.view(np.float64)
    for i in range(n):
        total += covariance[i, i].real / n
        crest = max(crest, sizes[i] * sizes[i] / (covariance[i, i].real + 1e-300))
    for i in range(n):
        for j in range(i + 1):
            covariance[i, j] -= mean[i] * mean[j].conjugate()
            pseudo[i, j] -= mean[i] * mean[j]
            covariance[j, i], pseudo[j, i] = covariance[i, j].conjugate(), pseudo[i, j]
        quietest = min(quietest, covariance[i, i].real / (total + 1e-300))
        covariance[i, i] = max(covariance[i, i].real, 0.0) + ROUNDING * total + 1e-90
    return Moments(mean, covariance, pseudo, total, quietest, crest, tile)


@inner
def _combine(stretch: Floats, weights: Complexes, mean: Complexes, real: Floats, imag: Floats) -> None:
    """The sum over the channels of `weights * (x - mean)`, for each row."""
    shift = 0j
    for k in range(weights.size):
        shift -= weights[k] * mean[k]
    for t in range(real.size):
        real[t], imag[t] = shift.real, shift.imag
    for k in range(weights.size):
        a, b, c, d = stretch[2 * k], stretch[2 * k + 1], weights[k].real, weights[k].imag
        for t in range(real.size):
            real[t] += c * a[t] - d * b[t]
            imag[t] += c * b[t] + d * a[t]


@inner
def _heavy_tailed(stretch: Floats, mean: Complexes, precision: Complexes) -> bool:
    """Tests the errors of predicting each channel from the others, and each row's Mahalanobis distance."""
    n, count = mean.size, stretch.shape[1]
    real, imag, distance = np.empty(count), np.empty(count), np.zeros(count)
    limit, kurtosis, beyond = np.log(n * count) + SURPRISE, 0.0, 0
    for k in range(n):
        _combine(stretch, precision[k], mean, real, imag)
        a, b, centre, variance = stretch[2 * k], stretch[2 * k + 1], mean[k], precision[k, k].real
        second = fourth = 0.0
        for t in range(count):
            square = real[t] * real[t] + imag[t] * imag[t]
            second, fourth = second + square, fourth + square * square
            beyond += square > limit * variance
            distance[t] += real[t] * (a[t] - centre.real) + imag[t] * (b[t] - centre.imag)
        if second > count * variance / 10:  # or else there is no noise, and the errors are rounding
            kurtosis += fourth * count / (second * second) / n
    for t in range(count):
        beyond += distance[t] > n + limit + np.sqrt(2 * n * limit)
    # Gaussian errors have a kurtosis of 2, with a variance of 4 over their number; half of them are alike.
    return bool(beyond > 0 or kurtosis > 2 + np.sqrt(2 * SURPRISE * 8 / (n * count)))


@inner
def _on_rails(values: Floats) -> tuple[int, int]:
    """How many values repeat the highest or the lowest, and how many repeat the next ones in."""
    bits, size, high, low, ties = values.view(np.int64), 2**63 - 1, 0, 0, 0
    for t in range(values.size):  # a quick look for ties first, in integers
        high, low = max(high, bits[t]), max(low, bits[t] ^ ~size)
    for t in range(values.size):
        ties += (bits[t] == high) | (bits[t] ^ ~size == low)
    if ties <= 2:
        return 0, 0
    top, bottom, on, inside = -np.inf, np.inf, 0, 0
    for value in values:
        top, bottom = (value if value > top else top), (value if value < bottom else bottom)
    for rail in (top, bottom):
        step = np.inf
        for value in values:
            step = abs(value - rail) if 0 < abs(value - rail) < step else step
        if step < COARSEST_STEP * (top - bottom) / 2:
            on, inside = on - 1, inside - 1
            for value in values:
                on, inside = on + (value == rail), inside + (abs(value - rail) == step)
    return on, inside


@kernel
def survey(stretch: Floats, mean: Complexes, covariance: Complexes, pseudo: Complexes) -> Survey:
    """What a stretch of rows and the block's moments show of outliers, clipping, offsets and images."""
    n, precision = mean.size, inverse(covariance, 0.0)
    product, constant, improper, piled, inside = np.zeros((n, n), np.complex128), 0.0, 0.0, 0, 0
    for i in range(n):
        for k in range(n):
            constant += (mean[i].conjugate() * precision[i, k] * mean[k]).real
            for j in range(n):
                product[i, j] += precision[i, k] * pseudo[k, j]
    for i in range(n):
        for j in range(n):
            improper += (product[i, j] * product[j, i].conjugate()).real
    for part in range(2 * n):
        on, next_in = _on_rails(stretch[part])
        piled, inside = piled + on, inside + next_in
    clipped = (piled + 4 * n) / stretch.size if piled > PILE_UP * inside + SURPRISE / 2 else 0.0
    return Survey(_heavy_tailed(stretch, mean, precision), clipped, constant, improper)


@kernel
def correlation_time(stretch: Floats, mean: Complexes, filters: Complexes) -> float:
    """Rows for each independent one, in the noise that `filters` pick out: the sum of |rho(lag)|^2.

    Lags are added until as many in a row have been insignificant as half of those before them, and three.
    """
    count, series = stretch.shape[1], len(filters)
    real, imag = np.empty((series, count)), np.empty((series, count))
    for j in range(series):
        _combine(stretch, filters[j], mean, real[j], imag[j])
    total, energy, last = 1.0, 0.0, 0
    for lag in range(count // 2):
        along = across = 0.0
        for j in range(series):
            a, b, c, d = real[j, lag:], imag[j, lag:], real[j], imag[j]
            for t in range(count - lag):
                along += a[t] * c[t] + b[t] * d[t]
                across += b[t] * c[t] - a[t] * d[t]
        if lag == 0:
            energy = along + 1e-300
            continue
        square = power(complex(along / energy, across / energy)) * count / (count - lag)
        chance = total / (series * count)  # Bartlett's variance of a sample autocorrelation
        if square > (SURPRISE if last == 0 else 2.0) * chance:
            total, last = total + 2 * (square - chance), lag
        elif lag - last >= 3 + last // 2:
            break
    return total
