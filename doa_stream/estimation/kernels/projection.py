"""Weighted least squares for the gains of given waves, with what a Gauss-Newton step on the waves needs.

The work is done on a `stack` of vectors over the samples: r waves, their r derivatives, and the data.
Gram-Schmidt removes the waves from all that follows them (variable projection), which stays accurate for
sources far closer than a beamwidth. Samples of zero weight are carried along, and so get predicted.
"""

import numpy as np

from doa_stream.compiled import inner
from doa_stream.estimation.kernels.waves import sample_wave
from doa_stream.model import Complexes, Floats, Ints
from doa_stream.recovery.kernels.algebra import add_scaled, dot, inverse, power

# The rows of a fit's table of per-source figures.
ENERGY, ROWS, VARIANCE, NOISE_SHARE, POWER = range(5)


@inner
def weigh(vector: Complexes, weights: Floats, out: Complexes) -> None:
    for i in range(out.size):
        out[i] = complex(vector[i].real * weights[i], vector[i].imag * weights[i])


@inner
def project_out(
    steps: Floats,
    sensors: int,
    indices: Ints,
    values: Complexes,
    starts: Ints,
    weights: Floats,
    stack: Complexes,
    gains: Complexes,
    table: Floats,
) -> float:
    """Fill `stack` with the orthonormal waves, the Jacobian and the residual, and return the misfit."""
    r = steps.size
    for a in range(r):
        wave, slope = stack[a], stack[r + a]
        sample_wave(steps[a], sensors, indices, wave)
        for i in range(indices.size):
            arm = indices[i] - sensors / 2
            slope[i] = complex(-arm * wave[i].imag, arm * wave[i].real)
        table[ENERGY, a] = table[ROWS, a] = table[NOISE_SHARE, a] = table[POWER, a] = 0
    residual = stack[2 * r]
    for i in range(indices.size):
        residual[i] = values[i]

    triangle, weighted = np.empty((r, 2 * r + 1), np.complex128), np.empty(indices.size, np.complex128)
    for row in range(starts.size - 1):
        low, high = starts[row], starts[row + 1]
        w, probe = weights[low:high], weighted[low:high]
        for a in range(r):
            wave = stack[a, low:high]
            weigh(wave, w, probe)
            norm = dot(wave, probe).real
            scale = 1 / np.sqrt(norm) if norm > 1e-13 * (high - low) else 0.0  # else it adds nothing new
            for i in range(wave.size):
                wave[i] = complex(wave[i].real * scale, wave[i].imag * scale)
            for b in range(a + 1, 2 * r + 1):
                other = stack[b, low:high]
                triangle[a, b] = dot(other, probe) * scale
                add_scaled(other, -triangle[a, b], wave)
            triangle[a, a] = scale
            table[ENERGY, a] += power(triangle[a, 2 * r])
            table[ROWS, a] += scale > 0
        for a in range(r - 1, -1, -1):  # invert the triangle in place, and apply it to the data
            gain, spread = triangle[a, a] * triangle[a, 2 * r], power(triangle[a, a])
            for b in range(r - 1, a, -1):
                total = 0j
                for c in range(a + 1, b + 1):
                    total += triangle[a, c] * triangle[c, b]
                triangle[a, b] = -triangle[a, a] * total
                gain += triangle[a, b] * triangle[b, 2 * r]
                spread += power(triangle[a, b])
            gains[row, a] = gain
            table[POWER, a] += power(gain)
            slope, length = stack[r + a, low:high], 0.0
            for i in range(slope.size):
                length += w[i] * power(slope[i])
                slope[i] *= gain
            table[NOISE_SHARE, a] += spread * length
    misfit = 0.0
    for i in range(indices.size):
        misfit += weights[i] * power(residual[i])
    return misfit


@inner
def normal_equations(stack: Complexes, weights: Floats) -> tuple[Complexes, Floats]:
    """The Gauss-Newton matrix and right-hand side for the steps."""
    r = len(stack) // 2
    matrix, pull, probe = np.empty((r, r), np.complex128), np.empty(r), np.empty(weights.size, np.complex128)
    for a in range(r):
        weigh(stack[r + a], weights, probe)
        pull[a] = dot(stack[2 * r], probe).real
        for b in range(a + 1):
            matrix[a, b] = matrix[b, a] = dot(stack[r + b], probe).real
    return matrix, pull


@inner
def newton_move(matrix: Complexes, pull: Floats, damping: float, reach: float, move: Floats) -> float:
    """A damped step of at most `reach` in `move`. Returns the fall in misfit that the full step promises."""
    solver = inverse(matrix, damping)
    promise, longest = 0.0, reach
    for a in range(pull.size):
        move[a] = 0
        for b in range(pull.size):
            move[a] += solver[a, b].real * pull[b]
        promise += move[a] * pull[a]
        longest = max(longest, abs(move[a]))
    for a in range(pull.size):
        move[a] *= reach / longest
    return promise


@inner
def standardise(stack: Complexes, weights: Floats, matrix: Complexes, scores: Floats) -> None:
    """Each squared residual, corrected for how far its own sample pulls the fit (its leverage)."""
    r = len(matrix)
    covariance = inverse(matrix, 1e-9)
    for i in range(scores.size):
        scores[i] = 0
    for a in range(r):
        wave, slope = stack[a], stack[r + a]
        for i in range(scores.size):
            scores[i] += power(wave[i])
        for b in range(a + 1):
            other, share = stack[r + b], covariance[a, b].real * (0.5 if a == b else 1.0)
            for i in range(scores.size):
                scores[i] += share * (slope[i].real * other[i].real + slope[i].imag * other[i].imag)
    residual = stack[2 * r]
    for i in range(scores.size):
        free = max(1 - weights[i] * scores[i], 0.02)
        scores[i] = power(residual[i]) / (free * (free + abs(scores[i])))
