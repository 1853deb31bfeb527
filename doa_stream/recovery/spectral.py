"""The spectral start of HSNLD: a truncated SVD of a Hankel matrix that is never formed."""

from functools import lru_cache

import numpy as np
from scipy import fft

from doa_stream.model import Complexes, Floats, Ints
from doa_stream.recovery.kernels.descent import relative_to_neighbours, sparsify


@lru_cache
def hankel_shape(length: int) -> tuple[int, int]:
    """The side of the square Hankel matrix of a signal, and the FFT length for products with it.

    A signal of even length gets one more sample, which counts as missing.
    """
    return length // 2 + 1, int(fft.next_fast_len(length))


def _takagi(core: Complexes, rank: int) -> tuple[Complexes, Floats]:
    """The leading `U, s` of a complex symmetric matrix `U @ diag(s) @ U.T`."""
    # The real form has eigenvalues +-s. Unlike an SVD it needs no care where singular values are equal.
    values, vectors = np.linalg.eigh(np.block([[core.real, core.imag], [core.imag, -core.real]]))
    leading = vectors[:, : -rank - 1 : -1]
    return leading[: len(core)] + 1j * leading[len(core) :], np.maximum(values[: -rank - 1 : -1], 0)


def _orthonormal(rows: Complexes) -> Complexes:
    """Orthonormal rows with the same span, from their small Gram matrix. Null directions stay near zero."""
    values, vectors = np.linalg.eigh(rows @ rows.conj().T)
    scale = np.sqrt(np.maximum(values, 1e-15 * values[-1] + 1e-200))
    return np.asarray((vectors.conj().T / scale[:, None]) @ rows)


def truncated_svd(signal: Complexes, rank: int, passes: int, threads: int = 1) -> tuple[Complexes, Floats]:
    """Rows `U` and singular values `s` with `hankel(signal)` near `U.T @ diag(s) @ U`."""
    side, size = hankel_shape(signal.size)
    spectrum = fft.fft(signal, size)

    def multiply(rows: Complexes) -> Complexes:
        work = fft.fft(rows, size, workers=threads)
        np.conjugate(work, out=work)
        work *= spectrum
        product = fft.ifft(work, overwrite_x=True, workers=threads)[:, :side].copy()
        if size == 2 * side - 2:
            product[:, -1] -= signal[0] * rows[:, -1].conj()
        return np.asarray(product)

    # Subspace iteration, with a few spare directions to speed it up.
    block = min(rank + max(2, rank // 4), side)
    basis: Complexes = np.random.default_rng(0).uniform(-1, 1, (block, 2 * side)).view(complex)
    for _ in range(passes):
        basis = _orthonormal(multiply(basis))
    core = multiply(basis) @ basis.conj().T
    mixing, values = _takagi((core + core.T) / 2, rank)
    return mixing.T @ basis, values


def symmetric_factor(left: Complexes, right: Complexes) -> Complexes:
    """The factor `Z` with `Z.T @ Z` nearest to `left @ right.conj().T`."""
    basis, triangle = np.linalg.qr(left)
    core = triangle @ (right.conj().T @ basis.conj())
    mixing, values = _takagi((core + core.T) / 2, left.shape[1])
    return np.ascontiguousarray((basis @ mixing * np.sqrt(values)).T)


def spectral_start(
    indices: Ints, values: Complexes, length: int, rank: int, outliers: float, paper: bool, threads: int = 1
) -> Complexes:
    """The paper's first factor: drop the largest samples, rescale the rest, and keep `rank` directions."""
    scores, kept = np.abs(values) ** 2, np.empty(values.size)
    if outliers < 0 or not paper:
        relative_to_neighbours(scores)
    sparsify(scores, outliers, kept)
    filled = np.zeros(length, complex)
    filled[indices] = kept * values * (length / indices.size)
    basis, singular = truncated_svd(filled, rank, 40 if paper else 4, threads)
    return basis * np.sqrt(singular)[:, None]


def reseeded(factor: Complexes, residual: float, samples: int) -> Complexes | None:
    """A second start for a stalled factor whose weakest direction is no stronger than its misfit; else None.

    That direction has locked on to chance. What it missed is most often one more member of a tight cluster,
    which resembles the others times a ramp.
    """
    ordered = symmetric_factor(factor.T, factor.T.conj())
    singular = np.linalg.norm(ordered, axis=1) ** 2
    misfit = residual * np.linalg.norm(singular)
    if len(factor) < 2 or singular[-1] > 30 * misfit / np.sqrt(samples):
        return None
    basis = _orthonormal(ordered[:-1])
    seed = ordered[-2] * np.linspace(-1, 1, factor.shape[1])
    seed -= basis.conj() @ seed @ basis
    ordered[-1] = seed * np.sqrt(misfit) / (np.linalg.norm(seed) + 1e-100)
    return ordered


def incoherence_bound(factor: Complexes) -> float:
    """The paper's C, with the incoherence mu taken from one Cadzow step on the first factor."""
    rank, side = factor.shape
    ramp = np.arange(1, 2 * side)
    signal = fft.ifft((fft.fft(factor, 2 * side) ** 2).sum(axis=0))[:-1] / np.minimum(ramp, ramp[::-1])
    basis, singular = truncated_svd(np.asarray(signal, complex), rank, 4)
    # sqrt(c_s mu r / n) is the largest row norm of U. The margin covers sigma_1, which a start that has
    # dropped its largest samples underestimates.
    return float(2 * np.linalg.norm(basis, axis=0).max() * singular[0])
