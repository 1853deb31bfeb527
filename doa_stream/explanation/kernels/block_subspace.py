"""The usual case of a block in one call: a wave for each signal eigenvector, started by ESPRIT."""

from typing import NamedTuple

import numpy as np

from doa_stream.compiled import inner, kernel
from doa_stream.explanation.kernels.block_fit import RIDGE, STEPS, Waves, fit_waves
from doa_stream.model import Complexes, Floats, Ints
from doa_stream.recovery.kernels.algebra import dot, gram, inverse, power

FIRST_ERROR = 0.006
"""The mean square error assumed until it is measured. It keeps a strong signal off a weak one's wave."""
LEAST_ROOM = 0.03
"""Of a beam's energy: what is left of it outside a wave that is a tenth of a beamwidth away."""


class SubspaceFit(NamedTuple):
    values: Complexes
    """The eigenvectors, each over the deviation of its elements."""
    floors: Floats
    """The share of each one's variance that is noise."""
    amplitudes: Floats
    """What to multiply each one's gains by for the signal's size."""
    waves: Waves
    next_gain: float
    """By how much one more wave would lower the misfit."""
    worst: float
    """The largest squared relative error of a sensor."""


@kernel
def esprit(patterns: Complexes, weights: Complexes, pairs: Ints) -> Floats:
    """The phases of the eigenvalues of the least-squares shift from one of a pair to the other."""
    count = len(patterns)
    first, second = np.empty((count, len(pairs)), np.complex128), np.empty((count, len(pairs)), np.complex128)
    for p in range(len(pairs)):
        a, b = weights[pairs[p, 0]], weights[pairs[p, 1]]
        scale = 1 / np.sqrt(power(a) + power(b) + 1e-300)
        for j in range(count):  # both times a * b, so that a weak sensor's noise is not raised
            first[j, p], second[j, p] = (
                patterns[j, pairs[p, 0]] * b * scale,
                patterns[j, pairs[p, 1]] * a * scale,
            )
    roots = gram(gram(second, first), inverse(gram(first, first), RIDGE))
    steps, size = np.zeros(count), dot(roots.ravel(), roots.ravel()).real
    if size < 1e200:
        values = np.linalg.eigvals(roots) if count > 1 else roots[0]
        for j in range(count):
            steps[j] = np.arctan2(values[j].imag, values[j].real)
    return steps


@inner
def _next_gain(waves: Waves, weights: Complexes, beams: Complexes) -> float:
    count, n = waves.steering.shape
    basis, beam, along = (
        np.empty((count, n), np.complex128),
        np.empty(n, np.complex128),
        np.empty(count, np.complex128),
    )
    for a in range(count):
        for k in range(n):
            basis[a, k] = waves.steering[a, k] * weights[k]
    inverted, whole, best = inverse(gram(basis, basis), RIDGE), dot(weights, weights).real, 0.0
    for g in range(len(beams)):
        room, gain = whole, 0.0
        for k in range(n):
            beam[k] = beams[g, k] * weights[k]
        for a in range(count):
            along[a] = dot(beam, basis[a])
        for a in range(count):
            for b in range(count):
                room -= (along[a] * inverted[a, b] * along[b].conjugate()).real
        for t in range(len(waves.residual)):
            gain += power(dot(waves.residual[t], beam))
        best = max(best, gain / max(room, LEAST_ROOM * whole))
    return best


@kernel
def fit_subspace(
    eigenvalues: Floats, vectors: Complexes, weights: Complexes, rows: float, given: float, sines: Floats,
    curvatures: Floats, places: Floats, turn: float, reach: float, beams: Complexes,
) -> SubspaceFit:  # fmt: skip
    """Weighted subspace fitting, with the array's mean square error `given`, or measured if that is negative.

    An eigenvector's variance is that of its noise plus that of the array's error, so the fit is made twice.
    """
    (rank, n), error = vectors.shape, FIRST_ERROR if given < 0 else given
    values, floors, amplitudes = np.empty((rank, n), np.complex128), np.empty(rank), np.empty(rank)
    for again in (given < 0, False):
        expected = 0.0
        for j in range(rank):
            signal = max(eigenvalues[j] - 1, 1e-6)
            noise = (signal + 1) / (rows * signal * signal)
            variance = noise + error / n
            floors[j], amplitudes[j] = noise / variance, np.sqrt(signal * variance)
            expected += floors[j] / rank
            for k in range(n):
                values[j, k] = vectors[j, k] * (1 / np.sqrt(variance))
        waves = fit_waves(values, weights, floors, places, turn, sines, curvatures, reach, np.int64(STEPS))
        if not again:
            break
        excess, sines, curvatures = waves.misfit - expected * waves.freedom, waves.sines, waves.curvatures
        error = (
            min(excess / (waves.exposure + 1e-300), 1.0)
            if excess > 2 * expected * np.sqrt(waves.freedom)
            else 0.0
        )
    worst = 0.0
    for k in range(n):
        missed = fitted = 1e-300
        for j in range(rank):
            missed, fitted = (
                missed + power(waves.residual[j, k]),
                fitted + power(values[j, k] - waves.residual[j, k]),
            )
        worst = max(worst, missed / fitted)
    return SubspaceFit(values, floors, amplitudes, waves, _next_gain(waves, weights[0], beams), worst)
