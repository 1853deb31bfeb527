"""The correlation of two beams, from their spectrograms.

A lag is a whole number of hops between frames, and a remainder that the inverse transform of those frames'
cross-spectrum shows.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from rocket_fft import c2c

from doa_stream.compiled import inner, kernel
from doa_stream.conditioning.kernels.lanes import ONE, ZERO, Singles, phasor
from doa_stream.model import Bools, Floats, Ints

RESOLVED = 0.5
"""Two waves are told apart at the frequencies where their responses correlate by less than this."""
FEWEST_BINS = 2
"""A likeness in fewer is discounted: the taper spreads any sound over so many."""
AT_ONCE = 4
"""Samples. A likeness at so short a lag is one beam leaking into the other."""


class Likeness(NamedTuple):
    later: float
    """The highest squared correlation of the second beam with the first's past."""
    earlier: float
    """With its future."""


@inner
def _nulling(first: Floats, second: Floats, band: Bools) -> Singles:
    """Weights (2, channels, bins) that pass the `first` wave and null the `second`, in turns a bin."""
    size, bins = len(first), len(band)
    weights, overlap = np.zeros((2, size, bins), np.float32), np.zeros((2, bins), np.float32)
    for m in range(size):
        apart, share = np.float32(first[m] - second[m]), np.float32(1 / size)
        for f in range(bins):
            c, s = phasor(np.float32(f) * apart)
            overlap[0, f], overlap[1, f] = overlap[0, f] + share * c, overlap[1, f] + share * s
    for m in range(size):
        own, other = np.float32(first[m]), np.float32(second[m])
        for f in range(bins):
            (a, b), (c, s) = phasor(np.float32(f) * own), phasor(np.float32(f) * other)
            x, y = overlap[0, f], overlap[1, f]
            used = ONE if band[f] & (x * x + y * y < RESOLVED * RESOLVED) else ZERO
            weights[0, m, f], weights[1, m, f] = used * (a - x * c + y * s), used * (b - x * s - y * c)
    return weights


@inner
def _beam(
    values: NDArray[np.complex64], slots: Ints, channels: Ints, signs: Singles, weights: Singles
) -> Singles:
    """(2, slots, bins), with zeros for the frames that were left out."""
    bins = values.shape[2]
    beam = np.zeros((2, slots[-1] + 1, bins), np.float32)
    for frame in range(len(slots)):
        x, y = beam[0, slots[frame]], beam[1, slots[frame]]
        for m in range(len(channels)):
            row, sign, u, v = values[channels[m], frame], signs[channels[m]], weights[0, m], weights[1, m]
            for f in range(bins):
                a, b = sign * row[f].real, sign * row[f].imag
                x[f], y[f] = x[f] + a * u[f] - b * v[f], y[f] + a * v[f] + b * u[f]
    return beam


@inner
def _highest(spectra: NDArray[np.complex64], gains: Singles, scale: float) -> Likeness:
    """From the cross-spectra of (lags in hops, bins), whose middle row is lag 0."""
    (lags, length), hop, axes = spectra.shape, len(gains), np.empty(1, np.int64)
    axes[0], later, earlier = 1, ZERO, ZERO
    c2c(spectra, spectra, axes, False, scale, 1)
    for row in range(lags):
        for k in range(hop):
            value, lag = spectra[row, (k - hop // 2) & (length - 1)], (row - lags // 2) * hop + k - hop // 2
            squared = (value.real * value.real + value.imag * value.imag) * gains[k]
            if lag >= AT_ONCE and squared > later:
                later = squared
            if lag < -AT_ONCE and squared > earlier:
                earlier = squared
    return Likeness(min(float(later), 1.0), min(float(earlier), 1.0))


@kernel
def compare_beams(
    values: NDArray[np.complex64], slots: Ints, channels: Ints, signs: Singles,
    band: Bools, first: Floats, second: Floats, reach: int, gains: Singles,
) -> Likeness:  # fmt: skip
    """For two waves, whose delays are in turns a bin, and for lags of up to `reach` hops either way.

    `gains` make up for the power that the tapers lose at each remainder, from minus half a hop up.
    """
    early = _beam(values, slots, channels, signs, _nulling(first, second, band))
    late = _beam(values, slots, channels, signs, _nulling(second, first, band))
    _, frames, bins = early.shape
    energies, scales, resolved = np.zeros((2, bins), np.float32), np.zeros(bins, np.float32), 0
    for part in range(2):
        for t in range(frames):
            for f in range(bins):
                energies[0, f] += early[part, t, f] * early[part, t, f]
                energies[1, f] += late[part, t, f] * late[part, t, f]
    for f in range(bins):
        scales[f] = 1 / (np.sqrt(np.float64(energies[0, f]) * energies[1, f]) + 1e-20)
        resolved += energies[0, f] > 0
    spectra = np.zeros((2 * reach + 1, 2 * bins - 2), np.complex64)
    real, imag = np.zeros(bins, np.float32), np.zeros(bins, np.float32)
    for lag in range(-reach, reach + 1):
        for t in range(max(-lag, 0), min(frames - lag, frames)):
            x, y, u, v = late[0, t + lag], late[1, t + lag], early[0, t], early[1, t]
            for f in range(bins):
                real[f], imag[f] = real[f] + x[f] * u[f] + y[f] * v[f], imag[f] + y[f] * u[f] - x[f] * v[f]
        for f in range(bins):
            spectra[lag + reach, f] = complex(real[f] * scales[f], imag[f] * scales[f])
            real[f] = imag[f] = 0
    return _highest(spectra, gains, 1 / max(resolved, FEWEST_BINS))
