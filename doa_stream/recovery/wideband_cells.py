"""Picking the cells of a spectrogram that direct sound is likeliest to rule, and whitening them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from doa_stream.conditioning.spectrogram import Spectrogram
from doa_stream.model import Bools, Floats, Ints
from doa_stream.recovery.kernels.backgrounds import likeliest
from doa_stream.recovery.kernels.wideband_cells import Cells, gather
from doa_stream.recovery.kernels.wideband_peaks import Peaks, equalise, salient_peaks

WHITE_SHARES = (0.02, 0.1, 0.3, 0.6, 1.0)
"""The backgrounds to choose from: the part that is each sensor's own, the rest being diffuse.

Sensors differ by about 1 dB and 5 degrees, so even a diffuse field has the first.
"""
MOST_CELLS = 3000
"""Past this many, the room and not the number of cells limits the accuracy."""


class Layout(NamedTuple):
    """What stays the same from window to window."""

    channels: Ints
    seconds: Floats
    band: Bools
    choices: NDArray[np.float32]
    """(fields, shares, channels, channels, bins): inverse backgrounds of determinant 1.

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
    return Layout(np.flatnonzero(good), seconds, band, np.moveaxis(choices, 1, -1).copy(), diffuse)


def pick_cells(spectra: Spectrogram, layout: Layout, signs: NDArray[np.float32]) -> tuple[Cells, Floats]:
    """The spectral peaks of these channels within the band, weighted as onsets or as steady tones.

    Also gives each bin's part of a channel's mean square, within the band.
    """
    channels, band = layout.channels, layout.band
    gains, powers, spectrum = equalise(spectra.values, spectra.powers, channels, signs)
    peaks = salient_peaks(powers, spectra.to_power, band)
    if len(peaks.bins) > MOST_CELLS:
        kept = np.sort(np.argpartition(peaks.weights, -MOST_CELLS)[-MOST_CELLS:])
        peaks = Peaks(peaks.bins[kept], peaks.frames[kept], peaks.weights[kept])
    backgrounds = likeliest(layout.choices, spectra.covariance, channels, gains, band)
    cells = gather(
        spectra.values, channels, gains, powers, *peaks, *backgrounds, layout.seconds, spectra.step
    )
    return cells, spectrum * spectra.to_power * band
