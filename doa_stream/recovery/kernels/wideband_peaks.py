"""The cells of a spectrogram that are onsets or steady tones."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from doa_stream.compiled import in_place, inner, kernel
from doa_stream.conditioning.kernels.lanes import ONE, TWO, ZERO, Singles, ranked, sort_columns, total
from doa_stream.model import Bools, Floats, Ints

GAIN_REACH = 4
"""Bins on either side that a channel's gain is averaged over."""
DECAY = 0.7
"""What is left of a cell's power a frame later, in a room that rings for 0.3 s."""
LEAST_WEIGHT = 0.02
"""Lighter cells take time and change nothing."""
NEAR_FLOOR = 0.1
"""The weight of a cell at the noise floor, where a weak source may yet be."""
DYNAMIC_RANGE = 1e-9
"""Of a frame's power. Weaker peaks can be the rounding of single precision."""
LINE_SPAN = 17
"""Bins whose median is the floor beneath a spectral line, which itself fills four."""
LINE = 3.0
"""A bin whose geometric mean over time is this many times that floor holds a steady tone."""
FLOOR_QUANTILE = 0.1
FACTORS = 8
"""Single-precision powers whose product stays within double precision, and so needs one logarithm."""


class Equalised(NamedTuple):
    gains: Singles
    """(channels, bins): signed, and giving each channel the smoothed spectrum of the middle one."""
    powers: Singles
    """(frames, bins): the mean over the channels, with those gains."""
    spectrum: Floats
    """The mean over the channels and frames, without them."""


class Peaks(NamedTuple):
    bins: Ints
    frames: Ints
    weights: Singles


@kernel
def equalise(values: NDArray[np.complex64], spectra: Singles, channels: Ints, signs: Singles) -> Equalised:
    """`values` is (channels, frames, bins), and `spectra` their mean power over the frames."""
    size, (_, frames, bins) = len(channels), values.shape
    gains, smooth = np.zeros((size, bins), np.float32), np.zeros((size, bins), np.float32)
    padded, spectrum, least = np.zeros(bins + 2 * GAIN_REACH, np.float32), np.zeros(bins), 1e-30
    for m in range(size):
        least = max(least, 1e-14 * float(total(spectra[channels[m]])))
    for m in range(size):
        for f in range(bins):
            padded[f + GAIN_REACH] = spectra[channels[m], f]
            spectrum[f] += spectra[channels[m], f] / size
        for f in range(bins):
            near = np.float32(least)
            for k in range(2 * GAIN_REACH + 1):
                near += padded[f + k]
            gains[m, f] = smooth[m, f] = near
    sort_columns(smooth)
    powers, share = np.zeros((frames, bins), np.float32), np.float32(1 / size)
    for m in range(size):
        gain, sign, middle = gains[m], signs[channels[m]], smooth[size // 2]
        for f in range(bins):
            gain[f] = sign * np.sqrt(middle[f] / gain[f])
        for frame in range(frames):
            row, out = values[channels[m], frame], powers[frame]
            for f in range(bins):
                out[f] += share * gain[f] * gain[f] * (row[f].real * row[f].real + row[f].imag * row[f].imag)
    return Equalised(gains, powers, spectrum)


@inner
def _geometric_means(powers: Singles) -> Floats:
    frames, bins = powers.shape
    means, products = np.zeros(bins), np.zeros(bins)
    for frame in range(frames):
        for f in range(bins):
            products[f] = (powers[frame, f] + 1e-30) * (products[f] if frame % FACTORS else 1.0)
        if frame % FACTORS == FACTORS - 1 or frame == frames - 1:
            for f in range(bins):
                means[f] += np.log(products[f])
    for f in range(bins):
        means[f] = np.exp(means[f] / frames)
    return means


@inner
def _lines(steady: Floats) -> Singles:
    """How far each bin is a steady tone, from 0 to 1."""
    last = len(steady) - 1
    around, lines = np.zeros((LINE_SPAN, last + 1), np.float32), np.zeros(last + 1, np.float32)
    for k in range(LINE_SPAN):
        for f in range(last + 1):
            around[k, f] = steady[last - abs(last - abs(f + k - LINE_SPAN // 2))]  # mirrored at both ends
    sort_columns(around)
    for f in range(last + 1):
        lines[f] = max(1 - LINE * around[LINE_SPAN // 2, f] / steady[f], 0.0)
    return lines


@in_place
def _weigh(row: Singles, past: Singles, lines: Singles, floor: Singles, weights: Singles) -> None:
    """Weigh the peaks of one frame. All but `row` start at its second bin."""
    least = np.float32(DYNAMIC_RANGE * total(row) + 1e-25)
    for f in range(len(row) - 2):
        power = row[f + 1]
        onset = max(ONE - past[f] / power, ZERO)
        weight = max(onset * onset, lines[f]) * max(ONE - TWO * floor[f] / power, np.float32(NEAR_FLOOR))
        peak = (power > row[f]) & (power >= row[f + 2]) & (power > least)
        weights[f] = weight if peak & (weight > np.float32(LEAST_WEIGHT)) else ZERO
        past[f] = max(np.float32(DECAY) * past[f], power)


@kernel
def salient_peaks(powers: Singles, to_power: Floats, band: Bools) -> Peaks:
    """The cells that top their neighbours in frequency, weighted by what is new in them or is a tone."""
    frames, bins = powers.shape
    steady, levels, count = _geometric_means(powers), np.zeros(bins), 0
    for f in range(bins):
        levels[count] = steady[f] * to_power[f]
        count += band[f]
    lines, level = _lines(steady), ranked(levels[:count], int(FLOOR_QUANTILE * count))
    floor, past = np.zeros(bins, np.float32), np.zeros(bins, np.float32)
    for f in range(bins):
        floor[f] = level / to_power[f]
        for frame in range(min(frames, 4)):
            past[f] = max(past[f], powers[frame, f])
    weights = np.zeros((frames, bins), np.float32)
    for frame in range(frames):
        _weigh(powers[frame], past[1:], lines[1:], floor[1:], weights[frame, 1:])
    most, count = frames * (bins // 2) + 1, 0
    peaks = Peaks(np.empty(most, np.int64), np.empty(most, np.int64), np.empty(most, np.float32))
    for f in range(bins):
        for frame in range(frames if band[f] else 0):
            peaks.bins[count], peaks.frames[count], peaks.weights[count] = f, frame, weights[frame, f]
            count += weights[frame, f] > 0
    return Peaks(peaks.bins[:count], peaks.frames[:count], peaks.weights[:count])
