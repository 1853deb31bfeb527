"""Small dense algebra as plain loops, which compile far faster than numba's `np.linalg`."""

import numpy as np

from doa_stream.compiled import inner
from doa_stream.model import Complexes, Floats


@inner
def power(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@inner
def dot(a: Complexes, b: Complexes) -> complex:
    """The sum of `a * conj(b)` over the length of `a`."""
    real = imag = 0.0
    for i in range(a.size):
        real += a[i].real * b[i].real + a[i].imag * b[i].imag
        imag += a[i].imag * b[i].real - a[i].real * b[i].imag
    return complex(real, imag)


@inner
def add_scaled(target: Complexes, scale: complex, source: Complexes) -> None:
    for i in range(target.size):
        target[i] += scale * source[i]


@inner
def gram(a: Complexes, b: Complexes) -> Complexes:
    """`a @ b.conj().T`."""
    product = np.empty((len(a), len(b)), np.complex128)
    for i in range(len(a)):
        for j in range(len(b)):
            product[i, j] = dot(a[i], b[j])
    return product


@inner
def inverse(matrix: Complexes, ridge: float) -> Complexes:
    """Invert a positive semidefinite matrix with its diagonal raised by the fraction `ridge`."""
    size = len(matrix)
    out = np.empty((size, size), np.complex128)
    for i in range(size):
        for j in range(size):
            out[i, j] = matrix[i, j]
        out[i, i] = matrix[i, i].real * (1 + ridge)
    for k in range(size):  # Gauss-Jordan in place; such a matrix needs no pivoting
        scale = 1 / max(out[k, k].real, 1e-15 * matrix[k, k].real + 1e-100)
        out[k, k] = 1
        for j in range(size):
            out[k, j] *= scale
        for i in range(size):
            if i != k:
                factor = out[i, k]
                out[i, k] = 0
                for j in range(size):
                    out[i, j] -= factor * out[k, j]
    return out


@inner
def select(values: Floats, rank: int) -> float:
    """The value that would stand at index `rank` after sorting."""
    work = np.empty(values.size)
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
