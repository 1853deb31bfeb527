"""The correlation of two beams, from their spectrograms.

A lag is a whole number of hops between frames, and a remainder that the inverse transform of those frames'
cross-spectrum shows.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from rocket_fft import c2c

from doa_stream.compiled import in_place, inner, kernel
from doa_stream.conditioning.kernels.lanes import ONE, ZERO, Singles, phasor
from doa_stream.conditioning.kernels.spectrogram import FRAMES_AT_ONCE, add_products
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


@in_place
def _steer(
    values: NDArray[np.complex64],
    slots: Ints,
    channels: Ints,
    signs: Singles,
    weights: Singles,
    beam: Singles,
) -> None:
    """Add to the `beam`, which has a row of real parts and one of imaginary for each slot."""
    for frame in range(len(slots)):
        x, y = beam[2 * slots[frame]], beam[2 * slots[frame] + 1]
        for m in range(len(channels)):
            row, sign, u, v = values[channels[m], frame], signs[channels[m]], weights[0, m], weights[1, m]
            for f in range(len(x)):
                a, b = sign * row[f].real, sign * row[f].imag
                x[f], y[f] = x[f] + a * u[f] - b * v[f], y[f] + a * v[f] + b * u[f]


@in_place
def _correlate(late: Singles, early: Singles, lag: int, sums: Singles) -> None:
    """The cross-spectrum of two beams, the first so many slots on, as (2, bins). Both end in zeros."""
    for f in range(sums.shape[1]):
        sums[0, f] = sums[1, f] = 0
    for t in range(max(-lag, 0), len(late) // 2 - FRAMES_AT_ONCE - max(lag, 0), FRAMES_AT_ONCE):
        add_products(late[2 * (t + lag) :], early[2 * t :], sums[0], sums[1])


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
    rows, bins = 2 * (slots[-1] + 1 + FRAMES_AT_ONCE), len(band)
    early, late = np.zeros((rows, bins), np.float32), np.zeros((rows, bins), np.float32)
    sums, scales, resolved = np.zeros((2, bins), np.float32), np.zeros((2, bins), np.float32), 0
    for k in range(2):
        beam, own, other = (late, second, first) if k else (early, first, second)
        _steer(values, slots, channels, signs, _nulling(own, other, band), beam)
        _correlate(beam, beam, 0, sums)
        for f in range(bins):
            scales[k, f] = ONE / np.sqrt(sums[0, f] + np.float32(1e-20))
    for f in range(bins):
        resolved += sums[0, f] > 0
    spectra = np.zeros((2 * reach + 1, 2 * bins - 2), np.complex64)
    for lag in range(-reach, reach + 1):
        _correlate(late, early, lag, sums)
        for f in range(bins):
            scale = scales[0, f] * scales[1, f]
            spectra[lag + reach, f] = complex(sums[0, f] * scale, sums[1, f] * scale)
    return _highest(spectra, gains, 1 / max(resolved, FEWEST_BINS))
