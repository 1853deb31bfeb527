"""A signal's square Hankel matrix, its symmetric factor, and products with them by FFT.

A factor `Z` has shape (rank, side) and stands for the matrix `Z.T @ Z`, whose `2 * side - 1` antidiagonals
are the signal. Transforms may be one shorter than that, so that 256 sensors need no FFT of 257: the last
antidiagonal is a single entry, which wraps onto the first and is moved back by hand.
"""

import numpy as np

from doa_stream.compiled import in_place
from doa_stream.model import Complexes
from doa_stream.recovery.kernels.algebra import TINY, add_scaled, dot, new_stack, power, zero
from doa_stream.recovery.kernels.fourier import Fourier, transform
from doa_stream.workspace import Workspace

ROUNDING = 1e-16
"""Of a row's energy. What is left of it below this is not orthogonal to the others, and becomes zero."""


class Hankel(Workspace):
    """Up to `samples` values of a signal of `length`, and a factor of up to rank `most`.

    A signal of even length gets one more sample, which counts as missing.
    """

    def __init__(self, length: int, samples: int, most: int, threads: int) -> None:
        self.length, self.side = length, length // 2 + 1
        self.fourier, self.periodogram = Fourier(length, threads), Fourier(2 * length, 1, fold=False)
        size, span = self.fourier.size, 2 * self.side - 1

        self.count, self.stride = 0, 1
        """How many samples there are, and the common divisor of their distances."""
        self.indices, self.values = np.empty(samples, np.int64), np.empty(samples, complex)
        self.trust = np.ones(samples)
        """A weight of at most 1, for a sample that is noisier than the others or shares its index."""

        self.rank = 0
        self.factor = np.empty((most, self.side), complex)
        self.roots = np.empty(most, complex)
        """The eigenvalues of the shift within the factor's span."""
        self.gains, self.energy = np.empty(most, complex), np.empty(most)
        """Each root's complex amplitude, and what the misfit would grow by without it."""
        self.signal = np.empty(max(size, span), complex)
        self.kept = np.empty(samples)
        self.iterations, self.residual, self.converged = 0, 1.0, False
        self.effort = 0.0

        self.shares = 1.0 / np.minimum(np.arange(1, span + 1), np.arange(span, 0, -1))
        """One over the length of each antidiagonal."""
        self.linear, self.quadratic = np.empty_like(self.signal), np.empty_like(self.signal)
        self.spectra, self.products = np.empty((most, size), complex), np.empty((most, size), complex)
        self.scaled, self.direction = np.empty_like(self.factor), np.empty_like(self.factor)
        self.metric, self.cross, self.own, self.inverse = np.empty((4, most, most), complex)
        self.weights, self.scores, self.scratch = np.empty((3, samples))
        self.stack = new_stack(most + 2, samples)
        self.spectrum = np.empty((1, self.periodogram.size), complex)
        super().__init__()


@in_place
def orthonormalise(rows: Complexes, rank: int, basis: Complexes) -> None:
    """Gram-Schmidt on the leading columns of the first `rank` rows."""
    for a in range(rank):
        row = basis[a]
        for i in range(row.size):
            row[i] = rows[a, i]
        spanned = 0.0
        for b in range(a):
            along = dot(row, basis[b])
            add_scaled(row, -along, basis[b])
            spanned += power(along)
        left = dot(row, row).real
        scale = 1 / np.sqrt(left) if left > ROUNDING * spanned + TINY * TINY else 0.0
        for i in range(row.size):
            row[i] = complex(row[i].real * scale, row[i].imag * scale)


@in_place
def spectra_of(hankel: Hankel, rows: Complexes, out: Complexes) -> None:
    """The FFT of each of the first `rank` rows, padded to the length of `out`."""
    side = min(hankel.side, out.shape[1])
    for a in range(hankel.rank):
        source, target = rows[a], out[a]
        for i in range(side):
            target[i] = source[i]
        zero(target[side:])
    transform(hankel.fourier, out[: hankel.rank], True)


@in_place
def antidiagonal_means(
    hankel: Hankel, a: Complexes, b: Complexes, a_spectra: Complexes, b_spectra: Complexes, out: Complexes
) -> None:
    """The signal nearest to `a.T @ b`."""
    side, size, shares = hankel.side, hankel.fourier.size, hankel.shares
    corner = 0j
    zero(out)
    for row in range(hankel.rank):
        corner += a[row, side - 1] * b[row, side - 1]
        left, right = a_spectra[row], b_spectra[row]
        for t in range(size):
            out[t] += left[t] * right[t]
    transform(hankel.fourier, out[:size].reshape(1, size), False)
    if size < shares.size:
        out[0] -= corner
        out[size] = corner
    for t in range(shares.size):
        out[t] = complex(out[t].real * shares[t], out[t].imag * shares[t])


@in_place
def multiply(hankel: Hankel, signal: Complexes) -> None:
    """`conj(factor) @ hankel(signal)` in the first columns of `products`. Overwrites `signal`."""
    side, size, span = hankel.side, hankel.fourier.size, hankel.shares.size
    corner = signal[span - 1] - signal[0] if size < span else 0j
    zero(signal[span:])
    transform(hankel.fourier, signal[:size].reshape(1, size), True)
    for a in range(hankel.rank):
        spectrum, target = hankel.spectra[a], hankel.products[a]
        for t in range(size):
            target[t] = signal[t] * spectrum[t].conjugate()
    transform(hankel.fourier, hankel.products[: hankel.rank], False)
    for a in range(hankel.rank):
        hankel.products[a, side - 1] += corner * hankel.factor[a, side - 1].conjugate()
