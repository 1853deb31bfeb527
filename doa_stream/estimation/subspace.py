"""From a first guess to angles, by way of the Hankel matrix's signal subspace."""

import numpy as np
from scipy import fft

from doa_stream.estimation.fit import Fit, Frame
from doa_stream.estimation.kernels.waves import synthesise, vandermonde_factor
from doa_stream.extraction.kernels.subspace import esprit, root_music
from doa_stream.model import Complexes, Floats, Method
from doa_stream.recovery.kernels.descent import descend
from doa_stream.recovery.spectral import hankel_shape, spectral_start


def warm_subspace(frame: Frame, fit: Fit) -> tuple[Complexes, int]:
    """HSNLD from the factor of `fit`, down to its noise floor. Returns the factor and the iterations."""
    if frame.rows > 1:
        return _block_subspace(frame, fit), 0
    side, size = hankel_shape(frame.sensors)
    factor = vandermonde_factor(fit.steps, fit.gains, side)
    floor = 1.2 * (fit.noise * len(frame.indices) / (fit.total + 1e-100)) ** 0.5
    iterations = descend(
        factor, frame.indices, frame.values, size, fit.outliers / 1.05, False, floor,
        (1, 10), np.inf, False, frame.threads,
    )[2]  # fmt: skip
    return factor, iterations


def cold_subspace(frame: Frame, rank: int) -> tuple[Complexes, int]:
    """HSNLD from its spectral start."""
    indices, values, outliers = frame.indices, frame.values, frame.outlier_rate * len(frame.indices)
    factor = spectral_start(indices, values, frame.sensors, rank, outliers, False, frame.threads)
    size = hankel_shape(frame.sensors)[1]
    outcome = descend(
        factor, indices, values, size, outliers, True, 1e-6, (1, 60), np.inf, False, frame.threads
    )
    return factor, outcome[2]


def _block_subspace(frame: Frame, fit: Fit) -> Complexes:
    """The dominant subspace of the rows' Hankel matrices side by side, their gaps filled from `fit`.

    This is spatial smoothing, so coherent sources keep their rank.
    """
    rows = synthesise(fit.steps, fit.gains, frame.sensors, 1.0)
    kept = fit.weights > 0
    rows[frame.row_of_sample()[kept], frame.indices[kept]] = frame.values[kept]
    if frame.rows > frame.sensors:
        rows = np.asarray(np.linalg.qr(rows, mode="r"))
    side = max(frame.sensors // 2, fit.rank) + 1
    spectra = fft.fft(rows)[:, None]
    basis = np.exp(1j * np.outer(fit.steps, np.arange(side)))
    for _ in range(3):
        basis = np.linalg.qr(basis.T)[0].T
        windows = fft.ifft(spectra * fft.fft(basis, frame.sensors).conj())[..., : frame.sensors - side + 1]
        basis = fft.ifft((spectra * fft.fft(windows, frame.sensors).conj()).sum(axis=0))[:, :side]
    return np.ascontiguousarray(basis)


def steps_from(subspace: Complexes, method: Method) -> Floats:
    steps = esprit(subspace)
    return root_music(subspace, steps) if method == "root-music" else steps
