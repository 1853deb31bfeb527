"""Small dense algebra as plain loops, which compile far faster than numba's `np.linalg`.

A stack is an array of shape (vectors, 2, samples) with real and imaginary parts apart, so that its loops
vectorise without shuffles.
"""

import numpy as np
from numpy.typing import NDArray

from doa_stream.compiled import in_place, inner
from doa_stream.model import Complexes, Floats

TINY = 1e-100
"""Keeps a divisor from being zero. Samples have a size of about 1, and their squares stay far above this."""
CACHE_LINE = 8
"""Numbers added to a stack's rows, so that rows of a power-of-two length do not evict each other."""


def new_stack(vectors: int, samples: int) -> Floats:
    return np.empty((vectors, 2, samples + CACHE_LINE))


@in_place
def power(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@in_place
def dot(a: Complexes, b: Complexes) -> complex:
    """The sum of `a * conj(b)` over the length of `a`."""
    real = imag = 0.0
    for i in range(a.size):
        real += a[i].real * b[i].real + a[i].imag * b[i].imag
        imag += a[i].imag * b[i].real - a[i].real * b[i].imag
    return complex(real, imag)


@in_place
def zero(values: NDArray[np.inexact]) -> None:
    """For a vector, where `fill` would not vectorise."""
    for i in range(values.size):
        values[i] = 0


@in_place
def add_scaled(target: Complexes, scale: complex, source: Complexes) -> None:
    for i in range(target.size):
        target[i] += scale * source[i]


@in_place
def product(stack: Floats, a: int, b: int, weights: Floats) -> complex:
    """The weighted sum of `stack[a] * conj(stack[b])`, over the length of `weights`."""
    real = imag = 0.0
    for i in range(weights.size):
        real += weights[i] * (stack[a, 0, i] * stack[b, 0, i] + stack[a, 1, i] * stack[b, 1, i])
        imag += weights[i] * (stack[a, 1, i] * stack[b, 0, i] - stack[a, 0, i] * stack[b, 1, i])
    return complex(real, imag)


@in_place
def subtract(stack: Floats, a: int, scale: complex, b: int, count: int) -> None:
    """`stack[a] -= scale * stack[b]`."""
    for i in range(count):
        real, imag = stack[b, 0, i], stack[b, 1, i]
        stack[a, 0, i] -= scale.real * real - scale.imag * imag
        stack[a, 1, i] -= scale.real * imag + scale.imag * real


@in_place
def rescale(stack: Floats, a: int, scale: complex, count: int) -> None:
    for i in range(count):
        real, imag = stack[a, 0, i], stack[a, 1, i]
        stack[a, 0, i] = scale.real * real - scale.imag * imag
        stack[a, 1, i] = scale.real * imag + scale.imag * real


@in_place
def invert(matrix: NDArray[np.inexact], size: int, ridge: float, out: NDArray[np.inexact]) -> None:
    """Invert the corner of a positive semidefinite matrix, its diagonal raised by the fraction `ridge`."""
    for i in range(size):
        for j in range(size):
            out[i, j] = matrix[i, j]
        out[i, i] = matrix[i, i].real * (1 + ridge)
    for k in range(size):  # Gauss-Jordan in place; such a matrix needs no pivoting
        scale = 1 / max(out[k, k].real, 1e-15 * matrix[k, k].real + TINY)
        out[k, k] = 1
        for j in range(size):
            out[k, j] *= scale
        for i in range(size):
            if i != k:
                factor = out[i, k]
                out[i, k] = 0
                for j in range(size):
                    out[i, j] -= factor * out[k, j]


@inner
def inverse(matrix: Complexes, ridge: float) -> Complexes:
    """`invert`, for a whole matrix and into a new one."""
    out = np.empty(matrix.shape, np.complex128)
    invert(matrix, len(matrix), ridge, out)
    return out


@in_place
def gram_into(a: Complexes, b: Complexes, rank: int, out: Complexes) -> None:
    """`a @ b.conj().T` for the first `rank` rows."""
    for i in range(rank):
        for j in range(rank):
            out[i, j] = dot(a[i], b[j])


@inner
def gram(a: Complexes, b: Complexes) -> Complexes:
    """`a @ b.conj().T`, into a new matrix."""
    out = np.empty((len(a), len(b)), np.complex128)
    for i in range(len(a)):
        for j in range(len(b)):
            out[i, j] = dot(a[i], b[j])
    return out


@in_place
def own_gram(a: Complexes, rank: int, out: Complexes) -> None:
    """`gram_into` with `a` for both, in half the time."""
    for i in range(rank):
        for j in range(i + 1):
            out[i, j] = dot(a[i], a[j])
            out[j, i] = out[i, j].conjugate()


@in_place
def select_with(values: Floats, rank: int, work: Floats) -> float:
    """The value that would stand at index `rank` after sorting."""
    for i in range(values.size):
        work[i] = values[i]
    low, high, one = np.uint64(0), np.uint64(values.size), np.uint64(1)  # unsigned: no test for negatives
    while high > low + one:
        # Partition without branches: on residuals a branch is mispredicted half the time.
        middle = (low + high) >> one
        pivot, below = work[middle], low
        work[middle] = work[high - one]
        for i in range(low, high - one):
            value = work[i]
            work[i] = work[below]
            work[below] = value
            below += np.uint64((value < pivot) | ((value == pivot) & (i & one == one)))  # ties go both ways
        work[high - one] = work[below]
        work[below] = pivot
        if below == rank:
            break
        low, high = (below + one, high) if below < rank else (low, below)
    return float(work[rank])


@inner
def select(values: Floats, rank: int) -> float:
    """`select_with`, on a buffer of its own."""
    return select_with(values, rank, np.empty(values.size))


@in_place
def fill_wave(root: complex, amplitude: complex, out: Complexes) -> None:
    """`amplitude * root ** arange(out.size)`, by doubling the part that is done."""
    out[0] = amplitude
    done = np.int64(1)
    while done < out.size:
        rest = out[done : 2 * done]
        for i in range(rest.size):
            rest[i] = out[i] * root
        done, root = 2 * done, root * root


@in_place
def vertex(before: float, middle: float, after: float) -> tuple[float, float]:
    """Where the parabola through three evenly spaced values peaks, from the middle one; and its height."""
    offset = (after - before) / (2 * (2 * middle - before - after) + TINY)
    return offset, middle + (after - before) * offset / 4


@in_place
def polar(size: float, phase: float) -> complex:
    return complex(size * np.cos(phase), size * np.sin(phase))


@in_place
def wrapped(value: float, period: float) -> float:
    """The alias of `value` that is nearest to zero."""
    return float(value - period * np.floor(value / period + 0.5))
