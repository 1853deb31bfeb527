"""Picking the cells of a spectrogram that direct sound is likeliest to rule, and whitening them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, special

from doa_stream.conditioning.spectrogram import Spectrogram
from doa_stream.model import Bools, Floats, Ints
from doa_stream.recovery.kernels.wideband_cells import (
    cell_powers,
    equalisers,
    gather,
    likeliest,
    salient_peaks,
    whiten,
)

WHITE_SHARES = (0.02, 0.1, 0.3, 0.6, 1.0)
"""The backgrounds to choose from: the part that is each sensor's own, the rest being diffuse.

Sensors differ by about 1 dB and 5 degrees, so even a diffuse field has the first.
"""
LINE_SPAN = 17
"""Bins whose median is the floor beneath a spectral line, which itself fills four."""
LINE = 3.0
"""A bin whose geometric mean over time is this many times that floor holds a steady tone."""
FLOOR_QUANTILE = 0.1
MOST_CELLS = 3000
"""Past this many, the room and not the number of cells limits the accuracy."""


class Cells(NamedTuple):
    """Cells in the order of their bins. With B a bin's background, each holds B^-1 x / sqrt(x^H B^-1 x)."""

    values: NDArray[np.complex64]
    """(cells, channels)"""
    plain: NDArray[np.complex64]
    """(cells, channels): x itself."""
    weights: NDArray[np.float32]
    powers: NDArray[np.float32]
    frames: Ints
    bins: Ints
    hertz: Floats
    """For each bin, the mean frequency of its cells."""
    ripples: Floats
    """For each bin, the variance over the channels of the logarithm of their amplitude."""
    inverses: NDArray[np.float32]
    """(bins, channels, channels): B^-1."""
    seconds: Floats
    """Each channel's place from the array's centre, over the wave speed."""
    step: float
    """Hertz from bin to bin."""


class Layout(NamedTuple):
    """What stays the same from window to window."""

    channels: Ints
    seconds: Floats
    band: Bools
    choices: NDArray[np.float32]
    """(fields, bins, shares, channels, channels): inverse backgrounds of determinant 1.

    The fields are sound from all of space, and from all of the horizon.
    """
    diffuse: Floats
    """For each bin, the mean squared coherence of two channels in a diffuse field."""


def lay_out(good: Bools, seconds: Floats, band: Bools, rate: float, array_error: float | None) -> Layout:
    """The layout of the `good` channels. `seconds` is each channel's place over the wave speed."""
    seconds, hertz = seconds[good], np.linspace(0, rate / 2, len(band))
    turns = hertz[:, None, None] * np.subtract.outer(seconds, seconds)
    powers, shapes = np.linalg.eigh(np.array([np.sinc(2 * turns), special.j0(2 * np.pi * turns)]))
    diffuse = ((powers[0] ** 2).mean(axis=1) - 1) / (len(seconds) - 1)
    white = np.maximum(WHITE_SHARES, (array_error or 0) ** 2)[:, None]
    powers = (1 - white) * powers[:, :, None] + white
    powers /= np.exp(np.log(powers).mean(axis=3, keepdims=True))
    vectors = shapes.astype(np.float32)[:, :, None]
    choices = vectors / powers[..., None, :].astype(np.float32) @ vectors.mT
    return Layout(np.flatnonzero(good), seconds, band, choices, diffuse)


def pick_cells(spectra: Spectrogram, layout: Layout, signs: NDArray[np.float32]) -> Cells:
    """The spectral peaks of these channels within the band, weighted as onsets or as steady tones."""
    channels, band = layout.channels, layout.band
    gains = equalisers(spectra.powers, channels, signs)
    powers = cell_powers(spectra.values, channels, gains)
    steady = np.exp(np.log(powers + np.float32(1e-30)).mean(axis=0))
    lines = (1 - LINE * ndimage.median_filter(steady, LINE_SPAN, mode="mirror") / steady).clip(0)
    levels = np.sort((steady * spectra.to_power)[band])
    floor = (levels[int(FLOOR_QUANTILE * len(levels))] / spectra.to_power).astype(np.float32)
    bins, frames, weights, offsets = salient_peaks(powers, lines, floor, band)
    if len(bins) > MOST_CELLS:
        kept = np.sort(np.argpartition(weights, -MOST_CELLS)[-MOST_CELLS:])
        bins, frames, weights, offsets = bins[kept], frames[kept], weights[kept], offsets[kept]
    step, count = float(spectra.hertz[1]), len(band)
    shifts = np.bincount(bins, weights * offsets, count) / (np.bincount(bins, weights, count) + 1e-30)
    inverses = likeliest(layout.choices, spectra.covariance, channels, gains, band)
    plain = gather(spectra.values, channels, gains, bins, frames)
    return Cells(
        whiten(plain, inverses, bins),
        plain,
        weights,
        powers[frames, bins],
        frames,
        bins,
        spectra.hertz + step * shifts,
        np.log(np.abs(gains)).var(axis=0),
        inverses,
        layout.seconds,
        step,
    )
