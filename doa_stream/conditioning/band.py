"""Taking one band out of a block."""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np
from scipy import fft

from doa_stream.errors import InputError, option
from doa_stream.model import Bools, Complexes, Floats, Ints, Samples

SEGMENT = 2**13
"""Rows transformed at a time, unless the band is so narrow that it needs more."""
BINS = 32
"""A band this many bins wide, or less, gets the whole Hann window; a wider one needs less taper."""
LEAST_TAPER = 0.25
"""Of a segment. Leakage then falls by 18 dB an octave beyond 8 bins, and 13% of the rows' worth is lost."""
SKIRT = 30.0
"""A direction with this many times more power outside the band than in it, 15 dB, may only be spilling in."""
PARTS, HUMP = 6, 4.0
"""It is not if a sixth of the band is this many times denser than both the sixths just outside it."""


class Band:
    """From `low` to `high` hertz, either side of the centre frequency."""

    def __init__(self, band: tuple[float, float], sample_rate: float) -> None:
        self.low, self.high = max(band[0] / sample_rate, -0.5), min(band[1] / sample_rate, 0.5)
        if self.low >= self.high:
            raise InputError(
                f"{option('band')} {band[0]:g} to {band[1]:g} Hz is outside the samples' own, "
                f"{-sample_rate / 2:g} to {sample_rate / 2:g} Hz from the centre"
            )
        self.has_zero = self.low <= 0 <= self.high
        self.shortest = math.ceil(8 * BINS / (self.high - self.low))
        """The rows that part the band into enough bins to see its shape."""

    def bins(self, length: int) -> Ints:
        """Those of a transform of this length that are in the band, or else the nearest."""
        first, last = math.ceil(self.low * length), min(math.floor(self.high * length), (length - 1) // 2)
        return (
            np.arange(first, last + 1)
            if first <= last
            else np.array([round((self.low + self.high) / 2 * length)])
        )

    def segments(self, rows: Samples) -> Iterator[Samples]:
        longest = max(SEGMENT, self.shortest)
        return iter(np.array_split(rows, math.ceil(len(rows) / longest)))

    def narrowed(self, segment: Complexes) -> tuple[Complexes, float]:
        """The band at its own sample rate, and how many independent rows that is worth after the window."""
        bins = self.bins(len(segment))
        window = _tukey(len(segment), min(max(BINS / len(bins), LEAST_TAPER), 1.0))
        worth = len(bins) * (window @ window) ** 2 / (len(window) * (window**2 @ window**2))
        return fft.ifft(_spectrum(segment, window, bins), axis=0, norm="ortho"), float(worth)

    def few_rows(self, segment: Complexes) -> Complexes:
        """Every other bin under a Hann window, since those are nearly independent."""
        bins = self.bins(len(segment))
        return np.ascontiguousarray(
            _spectrum(segment, _tukey(len(segment), 1.0), bins)[:: 1 + (len(bins) > 2)]
        )

    def skirts(self, segment: Complexes, steering: Complexes) -> Bools:
        """Which of these waves are only the spectral skirt of a far stronger carrier outside the band."""
        length, bins = len(segment), self.bins(len(segment))
        spectrum = fft.fft(segment * _tukey(length, 1.0)[:, None], axis=0)
        beams = np.abs(spectrum @ steering.conj().T) ** 2 / (np.abs(steering) ** 2).sum(axis=1)
        beams[2 * beams < (np.abs(spectrum) ** 2).sum(axis=1, keepdims=True)] = 0  # another direction's bins
        beams[bins] = 0
        part = max(len(bins) // PARTS, 1)
        around = np.arange(bins[0] - part, bins[-1] + part + 1) % length
        densities = np.abs(spectrum[around] @ np.linalg.pinv(steering)) ** 2 * (np.abs(steering) ** 2).sum(
            axis=1
        )
        inside = densities[part:-part]
        humps = np.max([piece.mean(axis=0) for piece in np.array_split(inside, len(bins) // part)], axis=0)
        edges = np.maximum(densities[:part].mean(axis=0), densities[-part:].mean(axis=0))
        return np.asarray((beams.sum(axis=0) > SKIRT * inside.sum(axis=0)) & (humps < HUMP * edges))

    def filtered(self, rows: Samples, clean: Callable[[Samples], Complexes]) -> Iterator[Complexes]:
        """The band at the full rate, segment by segment."""
        for segment in self.segments(rows):
            keep = np.zeros((len(segment), 1))
            keep[self.bins(len(segment))] = 1
            yield fft.ifft(fft.fft(clean(segment), axis=0) * keep, axis=0)


def _spectrum(segment: Complexes, window: Floats, bins: Ints) -> Complexes:
    """Scaled so that its mean square is the power in the band."""
    scale = math.sqrt(len(bins) / (len(window) * (window @ window)))
    return np.asarray(fft.fft(np.multiply(segment.T, scale * window, order="C"), overwrite_x=True).T[bins])


@lru_cache(maxsize=4)
def _tukey(length: int, taper: float) -> Floats:
    places = (np.arange(length) + 0.5) / length
    return np.asarray(np.sin(np.pi * np.minimum(np.minimum(places, 1 - places) / taper, 0.5)) ** 2)
