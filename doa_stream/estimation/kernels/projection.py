"""Weighted least squares for the gains of given waves, with what a Gauss-Newton step on the waves needs.

The work is done on a `stack` of vectors over the samples: r waves, their r derivatives, and the data.
Gram-Schmidt removes the waves from all that follows them (variable projection), which stays accurate for
sources far closer than a beamwidth. Samples of zero weight are carried along, and so get predicted.

The stack has shape (2r + 1, 2, samples), with real and imaginary parts apart: that, and unsigned indices,
let its loops vectorise without shuffles.
"""

import numpy as np

from doa_stream.compiled import inner
from doa_stream.estimation.kernels.waves import sample_wave
from doa_stream.model import Complexes, Floats, Ints
from doa_stream.recovery.kernels.algebra import inverse, power

# The rows of a fit's table of per-source figures: the energy that a wave explains beyond the waves before
# it, and beyond all the others; the rows that it was fitted in; its step's variance for unit noise; what
# unit noise adds to its Gauss-Newton diagonal; and its squared gains, summed.
ENERGY, OWN_ENERGY, ROWS, VARIANCE, NOISE_SHARE, POWER = range(6)

Span = tuple[np.uint64, np.uint64]


@inner
def product(stack: Floats, a: int, b: int, weights: Floats, span: Span) -> complex:
    """The weighted sum of `stack[a] * conj(stack[b])` over `span`."""
    real = imag = 0.0
    for i in range(span[0], span[1]):
        real += weights[i] * (stack[a, 0, i] * stack[b, 0, i] + stack[a, 1, i] * stack[b, 1, i])
        imag += weights[i] * (stack[a, 1, i] * stack[b, 0, i] - stack[a, 0, i] * stack[b, 1, i])
    return complex(real, imag)


@inner
def subtract(stack: Floats, a: int, scale: complex, b: int, span: Span) -> None:
    """`stack[a] -= scale * stack[b]` over `span`."""
    for i in range(span[0], span[1]):
        real, imag = stack[b, 0, i], stack[b, 1, i]
        stack[a, 0, i] -= scale.real * real - scale.imag * imag
        stack[a, 1, i] -= scale.real * imag + scale.imag * real


@inner
def rescale(stack: Floats, a: int, scale: complex, span: Span) -> None:
    for i in range(span[0], span[1]):
        real, imag = stack[a, 0, i], stack[a, 1, i]
        stack[a, 0, i] = scale.real * real - scale.imag * imag
        stack[a, 1, i] = scale.real * imag + scale.imag * real


@inner
def load(steps: Floats, sensors: int, indices: Ints, values: Complexes, stack: Floats) -> None:
    r = steps.size
    for a in range(r):
        sample_wave(steps[a], sensors, indices, stack[a])
        for i in range(indices.size):
            arm = np.int32(indices[i]) - sensors / 2
            stack[r + a, 0, i], stack[r + a, 1, i] = -arm * stack[a, 1, i], arm * stack[a, 0, i]
    for i in range(indices.size):
        stack[2 * r, 0, i], stack[2 * r, 1, i] = values[i].real, values[i].imag


@inner
def project_out(stack: Floats, starts: Ints, weights: Floats, gains: Complexes, table: Floats) -> float:
    """Turn a loaded stack into orthonormal waves, the Jacobian and the residual, and return the misfit."""
    r, misfit = len(stack) // 2, 0.0
    triangle = np.empty((r, 2 * r + 1), np.complex128)
    table.fill(0.0)
    for row in range(starts.size - 1):
        span = (np.uint64(starts[row]), np.uint64(starts[row + 1]))
        for a in range(r):
            norm = product(stack, a, a, weights, span).real
            adds_something = norm > 1e-13 * (starts[row + 1] - starts[row])
            triangle[a, a] = 1 / np.sqrt(norm) if adds_something else 0.0
            rescale(stack, a, triangle[a, a], span)
            for b in range(a + 1, 2 * r + 1):
                triangle[a, b] = product(stack, b, a, weights, span)
                subtract(stack, b, triangle[a, b], a, span)
            table[ENERGY, a] += power(triangle[a, 2 * r])
            table[ROWS, a] += adds_something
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
            table[OWN_ENERGY, a] += power(gain) / (spread + 1e-100)
            table[NOISE_SHARE, a] += spread * product(stack, r + a, r + a, weights, span).real
            rescale(stack, r + a, gain, span)
        misfit += product(stack, 2 * r, 2 * r, weights, span).real
    return misfit


@inner
def normal_equations(stack: Floats, weights: Floats, matrix: Complexes, pull: Floats) -> None:
    """Fill in the Gauss-Newton matrix and right-hand side for the steps."""
    r, span = pull.size, (np.uint64(0), np.uint64(weights.size))
    for a in range(r):
        pull[a] = product(stack, 2 * r, r + a, weights, span).real
        for b in range(a + 1):
            matrix[a, b] = matrix[b, a] = product(stack, r + b, r + a, weights, span).real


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
def standardise(stack: Floats, weights: Floats, matrix: Complexes, scores: Floats) -> None:
    """Each squared residual, corrected for how far its own sample pulls the fit (its leverage)."""
    r = len(matrix)
    covariance = inverse(matrix, 1e-9)
    scores.fill(0.0)
    for a in range(r):
        for i in range(scores.size):
            scores[i] += stack[a, 0, i] * stack[a, 0, i] + stack[a, 1, i] * stack[a, 1, i]
        for b in range(a + 1):
            share, c, d = covariance[a, b].real * (0.5 if a == b else 1.0), r + a, r + b
            for i in range(scores.size):
                scores[i] += share * (stack[c, 0, i] * stack[d, 0, i] + stack[c, 1, i] * stack[d, 1, i])
    for i in range(scores.size):
        free = max(1 - weights[i] * scores[i], 0.02)
        scores[i] = power(complex(stack[2 * r, 0, i], stack[2 * r, 1, i])) / (free * (free + abs(scores[i])))
