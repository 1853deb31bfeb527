"""The spectral start of HSNLD: a truncated SVD of a Hankel matrix that is never formed."""

from functools import lru_cache

import numpy as np

from doa_stream.model import Complexes, Floats
from doa_stream.recovery.kernels.calls import screened, subspace_iteration
from doa_stream.recovery.kernels.hankel import Hankel

PASSES, PAPER_PASSES = 2, 40
"""Of subspace iteration: more than the first saves the descent nothing, and the second matches an exact
SVD."""
SPURIOUS_DIRECTION = 30.0
"""Times the misfit over the root of the sample count, which is the size of a direction fitted to chance."""


def block_size(rank: int, length: int) -> int:
    """The rank and a few spare directions, which speed up subspace iteration."""
    return min(rank + max(2, rank // 4), length // 2 + 1)


@lru_cache(maxsize=4)
def _random_rows(count: int, side: int) -> Complexes:
    return np.random.default_rng(0).uniform(-1, 1, (count, 2 * side)).view(complex)


def _takagi(core: Complexes, rank: int) -> tuple[Complexes, Floats]:
    """The leading `U, s` of a complex symmetric matrix `U @ diag(s) @ U.T`."""
    # The real form has eigenvalues +-s. Unlike an SVD it needs no care where singular values are equal.
    values, vectors = np.linalg.eigh(np.block([[core.real, core.imag], [core.imag, -core.real]]))
    leading = vectors[:, : -rank - 1 : -1]
    return leading[: len(core)] + 1j * leading[len(core) :], np.maximum(values[: -rank - 1 : -1], 0)


def truncated_svd(
    signal: Complexes, rank: int, passes: int, hankel: Hankel | None = None
) -> tuple[Complexes, Floats]:
    """Rows `U` and singular values `s` with `hankel(signal)` near `U.T @ diag(s) @ U`."""
    block = block_size(rank, signal.size)
    hankel = hankel or Hankel(signal.size, 1, block, 1)
    hankel.rank, hankel.signal[: signal.size], hankel.signal[signal.size :] = block, signal, 0
    draw = _random_rows if block * hankel.side < 2**16 else _random_rows.__wrapped__
    hankel.factor[:block] = draw(block, hankel.side)
    subspace_iteration(hankel, passes)
    core = hankel.cross[:block, :block]
    mixing, values = _takagi((core + core.T) / 2, rank)
    return mixing.T @ hankel.factor[:block], values


def symmetric_factor(left: Complexes, right: Complexes) -> Complexes:
    """The factor `Z` with `Z.T @ Z` nearest to `left @ right.conj().T`."""
    basis, triangle = np.linalg.qr(left)
    core = triangle @ (right.conj().T @ basis.conj())
    mixing, values = _takagi((core + core.T) / 2, left.shape[1])
    return np.ascontiguousarray((basis @ mixing * np.sqrt(values)).T)


def spectral_start(hankel: Hankel, rank: int, outliers: float, paper: bool) -> Complexes:
    """The paper's first factor: drop the largest samples, rescale the rest, and keep `rank` directions."""
    screened(hankel, outliers, paper)
    filled = np.zeros(hankel.length, complex)
    filled[hankel.indices] = hankel.kept * hankel.values * (hankel.length / hankel.count)
    basis, singular = truncated_svd(filled, rank, PAPER_PASSES if paper else PASSES, hankel)
    return basis * np.sqrt(singular)[:, None]


def reseeded(factor: Complexes, residual: float, samples: int) -> Complexes | None:
    """A second start for a stalled factor whose weakest direction is no stronger than its misfit; else None.

    That direction has locked on to chance. What it missed is most often one more member of a tight cluster,
    which resembles the others times a ramp.
    """
    ordered = symmetric_factor(factor.T, factor.T.conj())
    singular = np.linalg.norm(ordered, axis=1) ** 2
    misfit = residual * np.linalg.norm(singular)
    if len(factor) < 2 or singular[-1] > SPURIOUS_DIRECTION * misfit / np.sqrt(samples):
        return None
    basis = ordered[:-1] / np.sqrt(singular[:-1, None] + 1e-200)
    seed = ordered[-2] * np.linspace(-1, 1, factor.shape[1])
    seed -= basis.conj() @ seed @ basis
    ordered[-1] = seed * np.sqrt(misfit) / (np.linalg.norm(seed) + 1e-100)
    return ordered


def incoherence_bound(factor: Complexes) -> float:
    """The paper's C, with the incoherence mu taken from one Cadzow step on the first factor."""
    rank, side = factor.shape
    ramp = np.arange(1, 2 * side)
    signal = np.fft.ifft((np.fft.fft(factor, 2 * side) ** 2).sum(axis=0))[:-1] / np.minimum(ramp, ramp[::-1])
    basis, singular = truncated_svd(np.asarray(signal, complex), rank, 2 * PASSES)
    # sqrt(c_s mu r / n) is the largest row norm of U. The margin covers sigma_1, which a start that has
    # dropped its largest samples underestimates.
    return float(2 * np.linalg.norm(basis, axis=0).max() * singular[0])
