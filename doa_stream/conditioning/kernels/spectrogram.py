"""The short-time Fourier transform, and its covariances."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from rocket_fft import r2c

from doa_stream.compiled import in_place, kernel
from doa_stream.model import Ints

FRAMES_AT_ONCE = 4
"""Frames that are summed in registers before their products are stored."""


class Covariances(NamedTuple):
    real: NDArray[np.float32]
    imag: NDArray[np.float32]
    powers: NDArray[np.float32]
    coherence: NDArray[np.float32]


@kernel
def transform_steps(
    sound: NDArray[np.float32], slots: Ints, hop: int, taper: NDArray[np.float32]
) -> NDArray[np.complex64]:
    """The spectra of frames of the differences of (channels, rows), as (channels, frames, bins)."""
    values = np.empty((len(sound), len(slots), len(taper) // 2 + 1), np.complex64)
    frames, axes = np.empty((len(slots), len(taper)), np.float32), np.empty(1, np.int64)
    axes[0] = 1
    for channel in range(len(sound)):
        for frame in range(len(slots)):
            part, out = sound[channel, slots[frame] * hop :], frames[frame]
            for n in range(len(taper)):
                out[n] = (part[n + 1] - part[n]) * taper[n]
        r2c(frames, values[channel], axes, True, 1.0, 1)
    return values


@in_place
def add_products(
    left: NDArray[np.float32],
    right: NDArray[np.float32],
    real: NDArray[np.float32],
    imag: NDArray[np.float32],
) -> None:
    """Add `left` times the conjugate of `right`, whose rows are a few frames' real and imaginary parts."""
    for f in range(len(real)):
        a, b = real[f], imag[f]
        for k in range(FRAMES_AT_ONCE):
            x, y, u, v = left[2 * k, f], left[2 * k + 1, f], right[2 * k, f], right[2 * k + 1, f]
            a, b = a + x * u + y * v, b + y * u - x * v
        real[f], imag[f] = a, b


@in_place
def _sum_products(
    values: NDArray[np.complex64],
    parts: NDArray[np.float32],
    real: NDArray[np.float32],
    imag: NDArray[np.float32],
) -> None:
    channels, frames, bins = values.shape
    for first in range(0, frames, FRAMES_AT_ONCE):
        for i in range(channels):
            for k in range(FRAMES_AT_ONCE):
                row, x, y = values[i, min(first + k, frames - 1)], parts[i, 2 * k], parts[i, 2 * k + 1]
                weight = np.float32((first + k < frames) / np.sqrt(frames))
                for f in range(bins):
                    x[f], y[f] = weight * row[f].real, weight * row[f].imag
            for j in range(i + 1):
                add_products(parts[i], parts[j], real[i, j], imag[i, j])


@kernel
def covariances(values: NDArray[np.complex64]) -> Covariances:
    """The mean of x x^H over the frames of (channels, frames, bins), as (channels, channels, bins)."""
    channels, _, bins = values.shape
    real, imag = (
        np.zeros((channels, channels, bins), np.float32),
        np.zeros((channels, channels, bins), np.float32),
    )
    _sum_products(values, np.empty((channels, 2 * FRAMES_AT_ONCE, bins), np.float32), real, imag)
    powers, coherence = (
        np.empty((channels, bins), np.float32),
        np.empty((channels, channels, bins), np.float32),
    )
    for i in range(channels):
        for f in range(bins):
            powers[i, f] = real[i, i, f]
        for j in range(i):
            for f in range(bins):
                a, b = np.float64(real[i, j, f]), np.float64(imag[i, j, f])
                coherence[i, j, f] = (a * a + b * b) / (np.float64(powers[i, f]) * powers[j, f] + 1e-60)
    return Covariances(real, imag, powers, coherence)
