"""The loops over a spectrogram's cells."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from doa_stream.compiled import kernel
from doa_stream.model import Bools, Ints

Singles = NDArray[np.float32]

GAIN_REACH = 4
"""Bins on either side that a channel's gain is averaged over."""
DECAY = 0.7
"""What is left of a cell's power a frame later, in a room that rings for 0.3 s."""
LEAST_WEIGHT = 0.02
"""Lighter cells take time and change nothing."""
NEAR_FLOOR = 0.1
"""The weight of a cell at the noise floor, where a weak source may yet be."""
DYNAMIC_RANGE = 1e-9
"""Of a frame's strongest cell. Weaker peaks can be the rounding of single precision."""


class Peaks(NamedTuple):
    bins: Ints
    frames: Ints
    weights: Singles
    offsets: Singles
    """From the bin's centre to the peak's frequency, in bins."""


@kernel
def equalisers(powers: Singles, channels: Ints, signs: Singles) -> Singles:
    """The signed gains (channels, bins) that give each channel the smoothed spectrum of the middle one."""
    size, bins = len(channels), powers.shape[1]
    gains, smooth = np.empty((size, bins), np.float32), np.empty(size)
    least = 1e-14 * powers.max() + 1e-30
    for f in range(bins):
        for m in range(size):
            total = least
            for near in range(max(f - GAIN_REACH, 0), min(f + GAIN_REACH + 1, bins)):
                total += powers[channels[m], near]
            smooth[m] = total
        middle = smooth[0]
        for m in range(size):
            below = 0
            for n in range(size):
                below += smooth[n] < smooth[m] or (smooth[n] == smooth[m] and n < m)
            middle = smooth[m] if below == size // 2 else middle
        for m in range(size):
            gains[m, f] = signs[channels[m]] * np.sqrt(middle / smooth[m])
    return gains


@kernel
def likeliest(choices: Singles, covariance: Singles, channels: Ints, gains: Singles, band: Bools) -> Singles:
    """The inverse backgrounds: the likelier field for the window, and the likeliest share for each bin."""
    fields, bins, shares, size, _ = choices.shape
    flat, one = choices.reshape(fields, bins, shares, size * size), np.empty(size * size, np.float32)
    costs = np.zeros((fields, bins + 2, shares), np.float32)
    for f in range(bins):
        for m in range(size):
            for n in range(size):
                one[m * size + n] = covariance[channels[m], channels[n], f] * gains[m, f] * gains[n, f]
        for field in range(fields):
            for share in range(shares):
                trace = np.float32(0)
                for k in range(size * size):
                    trace += flat[field, f, share, k] * one[k]
                cost = np.log(max(trace, np.float32(1e-30)))
                for near in range(f, f + 3):  # a bin is judged with its two neighbours
                    costs[field, near, share] += cost
    best, totals = np.zeros((fields, bins), np.int64), np.zeros(fields)
    for field in range(fields):
        for f in range(bins):
            for share in range(shares):
                if costs[field, f + 1, share] < costs[field, f + 1, best[field, f]]:
                    best[field, f] = share
            totals[field] += band[f] * costs[field, f + 1, best[field, f]]
    field, inverses = int(totals.argmin()), np.empty((bins, size * size), np.float32)
    for f in range(bins):
        for k in range(size * size):
            inverses[f, k] = flat[field, f, best[field, f], k]
    return inverses.reshape(bins, size, size)


@kernel
def gather(
    values: NDArray[np.complex64], channels: Ints, gains: Singles, bins: Ints, frames: Ints
) -> NDArray[np.complex64]:
    """The equalised cells, as (cells, channels)."""
    plain = np.empty((len(bins), len(channels)), np.complex64)
    for m, channel in enumerate(channels):
        for cell, f in enumerate(bins):
            plain[cell, m] = values[channel, frames[cell], f] * gains[m, f]
    return plain


@kernel
def cell_powers(values: NDArray[np.complex64], channels: Ints, gains: Singles) -> Singles:
    """The mean power over the channels, as (frames, bins)."""
    _, frames, bins = values.shape
    powers = np.zeros((frames, bins), np.float32)
    for m, channel in enumerate(channels):
        scale = gains[m] ** 2 / np.float32(len(channels))
        for frame in range(frames):
            row, out = values[channel, frame], powers[frame]
            for f in range(bins):
                out[f] += scale[f] * (row[f].real * row[f].real + row[f].imag * row[f].imag)
    return powers


@kernel
def salient_peaks(powers: Singles, lines: Singles, floor: Singles, band: Bools) -> Peaks:
    """The cells that top their neighbours in frequency, weighted by what is new in them or is a tone."""
    frames, bins = powers.shape
    weights = np.zeros((bins, frames), np.float32)
    past = np.zeros(bins, np.float32)
    for frame in range(min(frames, 4)):
        past = np.maximum(past, powers[frame])
    count = 0
    for frame in range(frames):
        row = powers[frame]
        least = DYNAMIC_RANGE * row.max() + 1e-25
        for f in range(1, bins - 1):
            if band[f] and row[f] > max(row[f - 1], least) and row[f] >= row[f + 1]:
                onset = max(1 - past[f] / row[f], 0)
                weight = max(onset**2, lines[f]) * max(1 - 2 * floor[f] / row[f], NEAR_FLOOR)
                if weight > LEAST_WEIGHT:
                    weights[f, frame] = weight
                    count += 1
        for f in range(bins):
            past[f] = max(np.float32(DECAY) * past[f], row[f])
    peaks = Peaks(
        np.empty(count, np.int64), np.empty(count, np.int64),
        np.empty(count, np.float32), np.empty(count, np.float32),
    )  # fmt: skip
    cell = 0
    for f in range(bins):
        for frame in range(frames):
            if weights[f, frame]:
                row = powers[frame]
                below, peak, above = np.sqrt(row[f - 1]), np.sqrt(row[f]), np.sqrt(row[f + 1])
                peaks.bins[cell], peaks.frames[cell], peaks.weights[cell] = f, frame, weights[f, frame]
                peaks.offsets[cell] = 2 * (above - below) / (below + 2 * peak + above)  # exact for Hann
                cell += 1
    return peaks


@kernel
def whiten(plain: NDArray[np.complex64], inverses: Singles, bins: Ints) -> NDArray[np.complex64]:
    """B^-1 x / sqrt(x^H B^-1 x) for each row x of (cells, channels)."""
    size, result = plain.shape[1], np.empty_like(plain)
    x, y = np.empty(size, np.float32), np.empty(size, np.float32)
    for cell, f in enumerate(bins):
        for m in range(size):
            x[m], y[m] = plain[cell, m].real, plain[cell, m].imag
        energy = 1e-60
        for m in range(size):
            real = imag = np.float32(0)
            for n in range(size):
                real, imag = real + inverses[f, m, n] * x[n], imag + inverses[f, m, n] * y[n]
            result[cell, m] = complex(real, imag)
            energy += real * x[m] + imag * y[m]
        scale = 1 / np.sqrt(abs(energy))
        for m in range(size):
            result[cell, m] = complex(result[cell, m].real * scale, result[cell, m].imag * scale)
    return result
