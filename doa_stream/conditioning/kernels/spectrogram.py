"""The loops on either side of the short-time Fourier transform."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from doa_stream.compiled import kernel
from doa_stream.model import Ints


class Covariances(NamedTuple):
    real: NDArray[np.float32]
    imag: NDArray[np.float32]
    powers: NDArray[np.float32]
    coherence: NDArray[np.float32]


@kernel
def tapered_steps(
    sound: NDArray[np.float32], starts: Ints, taper: NDArray[np.float32]
) -> NDArray[np.float32]:
    """Frames of the differences of (channels, rows), as (channels, frames, samples)."""
    frames = np.empty((len(sound), len(starts), len(taper)), np.float32)
    for channel in range(len(sound)):
        for frame, start in enumerate(starts):
            part, out = sound[channel, start:], frames[channel, frame]
            for n in range(len(taper)):
                out[n] = (part[n + 1] - part[n]) * taper[n]
    return frames


@kernel
def covariances(values: NDArray[np.complex64]) -> Covariances:
    """The mean of x x^H over the frames of (channels, frames, bins), as (channels, channels, bins)."""
    channels, frames, bins = values.shape
    real = np.zeros((channels, channels, bins), np.float32)
    imag = np.zeros_like(real)
    x, y = np.empty((channels, bins), np.float32), np.empty((channels, bins), np.float32)
    for frame in range(frames):
        for i in range(channels):
            for f in range(bins):
                x[i, f], y[i, f] = values[i, frame, f].real, values[i, frame, f].imag
            for j in range(i + 1):
                for f in range(bins):
                    real[i, j, f] += x[i, f] * x[j, f] + y[i, f] * y[j, f]
                for f in range(bins):
                    imag[i, j, f] += y[i, f] * x[j, f] - x[i, f] * y[j, f]
    real *= np.float32(1 / frames)
    imag *= np.float32(1 / frames)
    powers, coherence = np.empty((channels, bins), np.float32), np.zeros_like(real)
    for i in range(channels):
        for f in range(bins):
            powers[i, f] = real[i, i, f]
        for j in range(i):
            for f in range(bins):
                squared = np.float64(real[i, j, f]) ** 2 + np.float64(imag[i, j, f]) ** 2
                coherence[i, j, f] = squared / (np.float64(powers[i, f]) * powers[j, f] + 1e-60)
            for f in range(bins):
                real[j, i, f], imag[j, i, f] = real[i, j, f], -imag[i, j, f]
                coherence[j, i, f] = coherence[i, j, f]
    return Covariances(real, imag, powers, coherence)
