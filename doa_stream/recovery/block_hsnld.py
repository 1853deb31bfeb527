"""HSNLD for several rows at once: their Hankel matrices share one column space.

Row t is the antidiagonal mean of `L @ R[t].T`. As in the paper (arXiv:2406.07409, algorithm 1) each step
drops the largest residuals and moves the factors along the gradient, scaled by the other's Gram matrix.
"""

import numpy as np
from scipy import fft

from doa_stream.model import Bools, Complexes

STEP = 0.5
"""The paper's."""
ITERATIONS = 25
STALLED = 0.9
"""The subspace only has to start a fit, so a step that leaves this much of the misfit is the last."""
STANDS_OUT = 13.0
"""Times the median squared residual: 9 noise powers, which a clean sample exceeds once in 8000."""


def shared_subspace(rows: Complexes, seen: Bools, rank: int, robust: bool) -> tuple[Complexes, int]:
    """`rank` vectors that span the Hankel matrices of `rows`, which are 0 where not `seen`; and the steps."""
    length = rows.shape[1]
    side, size = length // 2 + 1, fft.next_fast_len(length)
    width, ramp = length + 1 - side, np.arange(1, length + 1)
    counts = np.minimum(np.minimum(ramp, ramp[::-1]), width)
    share = np.maximum(seen.mean(axis=1, keepdims=True), 1 / length)

    def towards_right(spectra: Complexes, left: Complexes) -> Complexes:
        products = fft.ifft(spectra[:, None] * fft.fft(left, size).conj())[..., :width]
        return np.asarray(np.linalg.pinv(left.conj() @ left.T, hermitian=True) @ products)

    def towards_left(spectra: Complexes, right: Complexes) -> Complexes:
        products = fft.ifft((spectra[:, None] * fft.fft(right, size).conj()).sum(axis=0))[:, :side]
        flat = right.transpose(1, 0, 2).reshape(rank, -1)
        return np.asarray(np.linalg.pinv(flat.conj() @ flat.T, hermitian=True) @ products)

    # The spectral start, by subspace iteration from the periodogram's highest peaks.
    spectra = fft.fft(rows / share, size)
    energies = (np.abs(spectra) ** 2).sum(axis=0)
    peaks = np.where((energies >= np.roll(energies, 1)) & (energies >= np.roll(energies, -1)), energies, 0)
    left = np.exp(2j * np.pi / size * np.outer(np.argsort(-peaks)[:rank], np.arange(side)))
    left = towards_left(spectra, towards_right(spectra, left))
    right, best, least, steps = towards_right(spectra, left), left, np.inf, 0
    while steps < ITERATIONS:
        signal = fft.ifft((fft.fft(left, size) * fft.fft(right, size)).sum(axis=1))[:, :length] / counts
        residual = np.where(seen, rows - signal, 0)
        squares = np.abs(residual) ** 2
        if robust:
            residual[squares > STANDS_OUT * np.median(squares[seen])] = 0
        misfit = float(np.median(squares[seen]))
        best = left if misfit < least else best
        if not misfit < STALLED * least:
            break
        spectra, least, steps = fft.fft(signal + residual / share, size), misfit, steps + 1
        left, right = (
            left + STEP * (towards_left(spectra, right) - left),
            right + STEP * (towards_right(spectra, left) - right),
        )
    return best, steps
