"""The number of signals in a covariance, from its eigenvalues, in noise that may differ by sensor."""

from typing import NamedTuple

import numpy as np

from doa_stream.compiled import inner, kernel
from doa_stream.model import Complexes, Floats
from doa_stream.recovery.kernels.algebra import inverse, power

NEWTON_STEPS = 12
LIKELY_SPREAD = 4.0
"""Where unequal noise would fit any covariance, it is believed only up to this ratio of powers, 6 dB."""
LEAST_OWN_NOISE = 0.02
"""Of what the other sensors cannot predict of a sensor: the least that is its noise (Heywood's case)."""


class Subspace(NamedTuple):
    """The eigenvectors, as rows, of a covariance whitened by `noise`, from the strongest down."""

    rank: int
    values: Floats
    """In units of the noise, so those after the first `rank` average 1."""
    vectors: Complexes
    noise: Floats
    """Each sensor's noise power."""
    filters: Complexes
    """A few weightings of the channels that let only noise through."""


@kernel
def noise_edge(size: int, rows: float, false_alarm: float) -> float:
    """What the largest eigenvalue of unit noise exceeds at this rate, by the Tracy-Widom law."""
    quantile = 1.09 * (-0.75 * np.log(false_alarm)) ** (2 / 3) - 1.95  # a fit to that law's tail
    root = np.sqrt(rows) + np.sqrt(size)
    return float((root + quantile * (1 / np.sqrt(rows) + 1 / np.sqrt(size)) ** (1 / 3)) * root / rows)


@inner
def _count(values: Floats, rows: Floats, floor: float, false_alarm: float) -> int:
    """The last eigenvalue that stands out of those below it. Number j is judged on `rows[j]` rows."""
    rest = 0.0
    for j in range(values.size - 2, -1, -1):
        rest += values[j + 1]
        size, left = values.size - j, rows[j] - j
        if left <= j or (j > 0 and values[j] < floor * values[0]):
            continue
        # The likelihood ratio with the noise unknown, against that of the edge with the noise known.
        mean, edge = (values[j] + rest) / size, noise_edge(size, left, false_alarm)
        if -np.log(values[j] / mean) - (size - 1) * np.log(rest / (size - 1) / mean) > edge - 1 - np.log(
            edge
        ):
            return j + 1
    return 0


@kernel
def _whitened(covariance: Complexes, noise: Floats) -> tuple[Floats, Complexes]:
    n = noise.size
    matrix, values, vectors = np.empty((n, n), np.complex128), np.empty(n), np.empty((n, n), np.complex128)
    for i in range(n):
        for j in range(n):
            matrix[i, j] = covariance[i, j] * (1 / np.sqrt(noise[i] * noise[j]))
    rising, columns = np.linalg.eigh(matrix)
    for j in range(n):
        values[j] = max(rising[n - 1 - j], 1e-16 * rising[n - 1])
        for k in range(n):
            vectors[j, k] = columns[k, n - 1 - j]
    return values, vectors


@inner
def _factor_analysis(covariance: Complexes, rank: int, unique: Floats, noise: Floats) -> None:
    """Fill `noise` with the likeliest powers beside `rank` signals, by Fisher scoring from `unique`."""
    n = noise.size
    for k in range(n):
        noise[k] = unique[k] if rank else covariance[k, k].real
    for _ in range(NEWTON_STEPS if rank else 0):
        values, vectors = _whitened(covariance, noise)
        information, score, largest = np.empty((n, n), np.complex128), np.zeros(n), 0.0
        for a in range(n):
            for j in range(rank, n):
                score[a] += (values[j] - 1) * power(vectors[j, a])
            for b in range(n):
                projector = complex(1.0 * (a == b))
                for j in range(rank):
                    projector -= vectors[j, a] * vectors[j, b].conjugate()
                information[a, b] = power(projector) + 1e-3 * (a == b)
        information = inverse(information, 0.0)
        for a in range(n):
            step = 0.0
            for b in range(n):
                step += information[a, b].real * score[b]
            new = max(noise[a] * min(max(1 + step, 0.3), 3.0), LEAST_OWN_NOISE * unique[a])
            largest, noise[a] = max(largest, abs(new / noise[a] - 1)), new
        if largest < 0.01:
            break


@kernel
def decompose(covariance: Complexes, rows: Floats, floor: float, false_alarm: float) -> Subspace:
    """Count in equal noise, unless unequal noise leaves fewer. `floor` is a share of the top eigenvalue."""
    n = len(covariance)
    noise, unique, trial, loudest = np.empty(n), np.empty(n), np.empty(n), 0.0
    precision = inverse(covariance, 0.0)
    for k in range(n):
        # What the others cannot predict of a sensor is an upper bound on its noise.
        noise[k], unique[k] = 1.0, 1 / max(precision[k, k].real, 1 / covariance[k, k].real)
        loudest = max(loudest, unique[k])
    values, vectors = _whitened(covariance, noise)
    rank = _count(values, rows, floor, false_alarm)
    edge = noise_edge(n, rows[0], false_alarm) * rows[0] / max(rows[0] - n, 1.0)
    if rank and values[rank - 1] < edge * loudest:
        certain = 0
        for value in _whitened(covariance, unique)[0]:
            certain += value > edge and floor == 0
        for fewer in range(certain, rank):
            _factor_analysis(covariance, fewer, unique, trial)
            low, high = np.inf, 0.0
            for k in range(n):
                low, high = min(low, trial[k]), max(high, trial[k])
            if (n - fewer) ** 2 <= n and high > LIKELY_SPREAD * low:
                break
            others, basis = _whitened(covariance, trial)
            if _count(others, rows, floor, false_alarm) <= fewer:
                rank, values, vectors, noise = fewer, others, basis, trial
                break
    level, filters = 0.0, np.empty((min(n - rank, 2 + n // 8), n), np.complex128)
    for j in range(rank, n):
        level += values[j] / (n - rank)
    for k in range(n):
        values[k], noise[k] = values[k] / level, noise[k] * level
        for j in range(len(filters)):
            filters[j, k] = vectors[rank + j, k].conjugate() * (1 / np.sqrt(noise[k]))
    return Subspace(rank, values, vectors, noise, filters)
