"""Delay-and-sum beams: the sum over the sensors that every spectrum is made of."""

import numpy as np
from numpy.typing import NDArray

from doa_stream.model import Array, Complexes, Floats

MOST_ELEMENTS = 2**21
"""In any one temporary array: 32 MiB of complex numbers."""
_LONGEST_DIRECT = 48
"""Sensors. Up to here a product with the steering matrix costs less than an FFT and its interpolation."""
_REACH = 8
"""FFT bins on each side of an angle. The Gaussian's tail, exp(-2 pi reach / 3), is then at -145 dB."""


class Beams:
    """Sums of samples steered to each of `sines`, on a narrowband array. Worth keeping for the next frame.

    A long uniform line goes through a non-uniform FFT with a Gaussian kernel (Greengard and Lee's fast
    Gaussian gridding), so that the cost is sensors plus angles and not their product.
    """

    def __init__(self, array: Array, sines: Floats) -> None:
        self._array, self._sines, n = array, sines, array.sensors
        self._by_fft = array.positions is None and n > _LONGEST_DIRECT
        self._stride = max(MOST_ELEMENTS // (2 * _REACH if self._by_fft else n), 1)
        self._size = 1 << (2 * n - 1).bit_length()
        ratio = self._size / n
        self._tau = np.pi * _REACH / (n**2 * ratio * (ratio - 0.5))
        self._only = self._weights(sines) if sines.size <= self._stride else None

    def power(self, rows: Complexes) -> Floats:
        """The sum over `rows` of |a^H x|^2, for the steering vector a of each angle."""
        total = np.zeros(self._sines.size)
        for first in range(0, total.size, self._stride):
            part = slice(first, first + self._stride)
            weights, bins = self._only or self._weights(self._sines[part])
            at_once = max(MOST_ELEMENTS // max(weights.size if self._by_fft else len(weights), self._size), 1)
            for row in range(0, len(rows), at_once):
                some = rows[row : row + at_once]
                if bins is None:
                    beams = some @ weights.T
                else:
                    beams = np.einsum("rak,ak->ra", self._transform(some).take(bins, axis=1), weights)
                total[part] += (beams.real**2 + beams.imag**2).sum(axis=0)
        return total

    def _weights(self, sines: Floats) -> tuple[NDArray[np.inexact], NDArray[np.int64] | None]:
        """For each angle, a weight for every sensor; or else weights for some of the FFT's bins."""
        array = self._array
        if not self._by_fft:
            return np.exp(-2j * np.pi * array.phase_sign * np.outer(sines, array.places)), None
        places = array.endfire_step * sines[:, None] * self._size / (2 * np.pi)
        bins = np.floor(places).astype(np.int64) + np.arange(1 - _REACH, _REACH + 1)
        kernel = np.exp(-(((places - bins) * np.pi / self._size) ** 2) / self._tau)
        return kernel * np.sqrt(np.pi / self._tau) / self._size, bins % self._size

    def _transform(self, rows: Complexes) -> Complexes:
        """The FFT about the middle sensor, of samples raised by what the kernel will take from them."""
        places = np.arange(self._array.sensors) - self._array.sensors // 2
        padded = np.zeros((len(rows), self._size), complex)
        padded[:, places] = rows * np.exp(self._tau * places**2.0)
        return np.fft.fft(padded)


def wideband_forms(array: Array, sines: Floats, hertz: Floats, factors: Complexes) -> Floats:
    """|F conj(a)|^2 of shape (frequencies, angles), for each frequency's factor F and steering vectors a."""
    assert array.wave_speed is not None
    turns = array.phase_sign * np.outer(hertz / array.wave_speed, array.places - array.aperture / 2)
    forms = np.empty((hertz.size, sines.size))
    stride = max(MOST_ELEMENTS // turns.size, 1)
    for first in range(0, sines.size, stride):
        # In single precision sines and cosines are ten times quicker, and still good to -100 dB.
        phases = (-2 * np.pi * turns[:, :, None] * sines[first : first + stride]).astype(np.float32)
        beams = factors @ (np.cos(phases) + 1j * np.sin(phases))
        forms[:, first : first + stride] = (beams.real**2 + beams.imag**2).sum(axis=1)
    return forms
