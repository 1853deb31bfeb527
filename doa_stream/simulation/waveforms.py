"""Endless time series of unit power. Each comes in pieces of its own length, and a `Tape` cuts it up."""

import math
from collections.abc import Iterator
from itertools import count
from typing import Any

import numpy as np
import scipy
from numpy.random import Generator
from numpy.typing import NDArray

from doa_stream.limits import MAX_SAMPLES
from doa_stream.model import Complexes, Floats
from doa_stream.simulation.draws import gaussian, phasors
from doa_stream.simulation.sources import Source

Series = NDArray[Any]
"""Rows in time: real for sound, and otherwise complex."""

PASSBAND = 0.45
"""Of the sample rate: the highest frequency that a source sends, as after a converter's anti-alias filter."""
LOWEST_SPEECH_RATE = 4000
PIECE = 2048

# Delays. A Kaiser-windowed sinc of this reach is flat over PASSBAND to -80 dB, and a cubic spline through
# samples this much finer errs by (f / (1 - f))^4 = -72 dB at f = PASSBAND / _FINER.
_SINC_REACH, _KAISER, _FINER = 32, 8.0, 4
_SPLINE_REACH = 8
# Band-limited noise. With this many bins in the band, its edges take about 5% of its width.
_BINS_IN_BAND, _LONGEST = 64, 2**20
_PINK_FROM_HZ = 100.0

# Speech, in round figures for adult talkers.
_PITCH_HZ, _GLIDE = (100, 220), (0.85, 1.15)
_FORMANTS_HZ, _FORMANT_WIDTHS_HZ = ((300, 900, 2400), (800, 2200, 3400)), np.array([100, 150, 250])
_FORMANT_LEVELS = np.array([1, 0.5, 0.3])
_HISS_HZ, _HIGHEST_HZ = 1500, 8000
_SYLLABLE_S, _PAUSE_S = (0.08, 0.25), (0.01, 0.1)
_VOICED_SHARE = 0.75


class Tape:
    """Any stretch of an endless series, which is silent before row 0. Reads may overlap but not go back."""

    def __init__(self, pieces: Iterator[Series]) -> None:
        self._pieces, self._held, self._start = pieces, next(pieces), 0

    def read(self, start: int, stop: int) -> Series:
        parts, end = [self._held], self._start + len(self._held)
        if start < self._start:
            parts.insert(0, np.zeros((self._start - start, *self._held.shape[1:]), self._held.dtype))
            self._start = start
        while end < stop:
            parts.append(next(self._pieces))
            end += len(parts[-1])
        held = np.concatenate(parts) if len(parts) > 1 else self._held
        self._held, self._start = held[start - self._start :], start
        return self._held[: stop - start]


class DelayLine:
    """A series at any delay up to `longest` rows either way, between its samples too."""

    def __init__(self, pieces: Iterator[Series], longest: float) -> None:
        self._tape, self._margin = Tape(pieces), math.ceil(longest) + _SINC_REACH + _SPLINE_REACH
        taps = 2 * _SINC_REACH * _FINER + 1
        self._sinc: Any = scipy.signal.firwin(taps, 1 / _FINER, window=("kaiser", _KAISER))

    def read(self, first: int, rows: int, delays: Floats) -> Series:
        """Rows from `first` on, with a column for each of `delays`, which may change from row to row."""
        stretch = self._tape.read(first - self._margin, first + rows + self._margin)
        fine = scipy.signal.resample_poly(stretch, _FINER, 1, window=self._sinc)
        places = _FINER * (self._margin + np.arange(rows)[:, None] - delays)
        return np.asarray(scipy.ndimage.map_coordinates(fine, places[None], order=3, mode="mirror"))


def emitted(source: Source, sample_rate: float, real: bool, rng: Generator) -> Iterator[Series]:
    """What a source sends, silent while it is off."""
    pieces: Iterator[Series]
    if source.waveform == "speech":
        pieces = _speech(sample_rate, rng)
    elif source.tones_hz:
        pieces = _tones(np.array(source.tones_hz) / sample_rate, real, rng)
    else:
        top = PASSBAND * sample_rate
        band = source.band_hz or (0 if real else -top, top)
        pieces = (piece[:, 0] for piece in band_noise(band, sample_rate, 1, real, rng))
    first = 0
    for piece in pieces:
        yield piece * source.sending(first, len(piece), sample_rate)
        first += len(piece)


def band_noise(
    band_hz: tuple[float, float], sample_rate: float, channels: int, real: bool, rng: Generator
) -> Iterator[Series]:
    """Gaussian noise that is flat within a band, and independent from channel to channel."""
    low, high = (edge / sample_rate for edge in band_hz)
    wanted = min(max(_BINS_IN_BAND / max(high - low, 1 / _LONGEST), PIECE), _LONGEST, MAX_SAMPLES / channels)
    length = 2 ** int(math.log2(wanted))
    bins = np.unique(np.arange(round(low * length), round(high * length) + 1) % length)

    def spectra() -> Iterator[Complexes]:
        while True:
            spectrum = np.zeros((length, channels), complex)
            spectrum[bins] = gaussian(rng, bins.size, channels) / np.sqrt(bins.size)
            yield spectrum

    return _overlap_add(spectra(), length, real)


def diffuse_length(crossing: float) -> int:
    """The FFT length for an array that sound takes `crossing` rows to cross: long beside that time."""
    return int(2 ** math.ceil(math.log2(max(16 * crossing, PIECE / 2))))


def diffuse_noise(travel: Floats, sample_rate: float, rng: Generator) -> Iterator[Series]:
    """Pink noise from all directions in space alike, on sensors that are `travel` rows along the line.

    Sensors a time t apart have the coherence sinc(2 f t). Independent noises are mixed, bin by bin, by a
    square root of that matrix.
    """
    length = diffuse_length(float(np.ptp(travel)))
    cycles = np.arange(length // 2) / length
    values, vectors = np.linalg.eigh(np.sinc(2 * cycles[:, None, None] * np.subtract.outer(travel, travel)))
    power = 1 / np.maximum(cycles * sample_rate, _PINK_FROM_HZ)
    mixing = vectors * np.sqrt(np.maximum(values, 0) * power[:, None] / power.sum())[:, None, :]

    def spectra() -> Iterator[Complexes]:
        while True:
            parts = mixing @ rng.normal(0, np.sqrt(0.5), (*values.shape, 2))
            yield parts[..., 0] + 1j * parts[..., 1]

    return _overlap_add(spectra(), length, real=True)


def _overlap_add(spectra: Iterator[Complexes], length: int, real: bool) -> Iterator[Series]:
    """Independent stretches, each faded into the next. The fades' squares sum to 1, for steady power."""
    window = np.sin(np.pi / 2 * np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2)[:, None]
    tail = None
    for spectrum in spectra:
        stretch = window * np.fft.ifft(spectrum, length, axis=0, norm="forward")
        head, next_tail = np.split(np.sqrt(2) * stretch.real if real else stretch, 2)
        if tail is not None:
            yield tail + head
        tail = next_tail


def _tones(cycles: Floats, real: bool, rng: Generator) -> Iterator[Series]:
    starts = phasors(rng, cycles.size) / np.sqrt(cycles.size)
    turns = np.exp(2j * np.pi * np.outer(np.arange(PIECE), cycles))
    for first in count(0, PIECE):
        piece = turns @ (starts * np.exp(2j * np.pi * (cycles * first % 1)))
        yield np.sqrt(2) * piece.real if real else piece


def _speech(sample_rate: float, rng: Generator) -> Iterator[Floats]:
    """Syllables with short pauses: vowels of gliding pitch and random formants, and some hiss."""
    pitch, top = rng.uniform(*_PITCH_HZ), min(PASSBAND * sample_rate, _HIGHEST_HZ)
    while True:
        rows, pause = (round(rng.uniform(*span) * sample_rate) for span in (_SYLLABLE_S, _PAUSE_S))
        if rng.random() < _VOICED_SHARE:
            glide = pitch * np.linspace(rng.uniform(*_GLIDE), rng.uniform(*_GLIDE), rows)
            sound = _vowel(glide, top, sample_rate, rng)
        else:
            hertz = np.fft.rfftfreq(rows, 1 / sample_rate)
            sound = np.fft.irfft(gaussian(rng, hertz.size) * ((hertz > _HISS_HZ) & (hertz < top)), rows)
        syllable = np.pad(sound * scipy.signal.windows.tukey(rows, 0.4), (0, pause))
        yield syllable * np.sqrt(rng.uniform(0.3, 1.7) / np.mean(syllable**2))


def _vowel(pitch_hz: Floats, top_hz: float, sample_rate: float, rng: Generator) -> Floats:
    harmonics = np.arange(1, int(top_hz / pitch_hz.max()) + 1)
    detuning = (harmonics[:, None] * pitch_hz.mean() - rng.uniform(*_FORMANTS_HZ)) / _FORMANT_WIDTHS_HZ
    gains = (_FORMANT_LEVELS / (1 + 2j * detuning)).sum(axis=1)
    fundamental = np.exp(2j * np.pi * np.cumsum(pitch_hz) / sample_rate)
    return np.asarray((fundamental * np.polyval(gains[::-1], fundamental)).real)
