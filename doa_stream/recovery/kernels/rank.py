"""Taking the rank from the data: the factor grows for as long as its residual holds another direction.

The leading singular vectors of a long Hankel matrix are the sinusoids at the peaks of its periodogram. So one
FFT stands in for the SVD of the spectral start, and tells whether the next singular value is more than noise.
"""

import numpy as np

from doa_stream.compiled import in_place
from doa_stream.recovery.kernels.algebra import TINY, fill_wave, polar, power, vertex, wrapped, zero
from doa_stream.recovery.kernels.fourier import transform
from doa_stream.recovery.kernels.hankel import Hankel
from doa_stream.recovery.kernels.restart import set_row
from doa_stream.recovery.kernels.screening import geman_mcclure

SPURIOUS = 0.1
"""The chance that noise adds a direction. One too many costs little, and one too few costs its energy."""
BESIDE = 1.5
"""Frequency bins: the reach of the residual that an error in a root's frequency leaves."""
PROMISING, AHEAD = 0.7, 8
"""Many equal waves hide each other. So up to this many peaks over this share of the threshold, which noise
reaches once in four, are taken on trial, and kept if a later one is then significant."""


@in_place
def highest_peak(hankel: Hankel) -> float:
    """The frequency at which the periodogram of the residual in the stack peaks, in radians a sample."""
    spectrum, stack = hankel.spectrum[0], hankel.stack
    zero(spectrum)
    for i in range(hankel.count):
        spectrum[np.uint64(hankel.indices[i])] += hankel.weights[i] * complex(stack[0, 0, i], stack[0, 1, i])
    transform(hankel.periodogram, hankel.spectrum, True)
    hankel.effort += hankel.periodogram.effort + 4 * spectrum.size
    size, peak, highest = spectrum.size, 0, 0.0
    for t in range(size):
        if power(spectrum[t]) > highest:
            peak, highest = t, power(spectrum[t])
    before, after = np.sqrt(power(spectrum[peak - 1])), np.sqrt(power(spectrum[(peak + 1) % size]))
    offset = vertex(before, np.sqrt(highest), after)[0]
    return wrapped(2 * np.pi * (peak + offset) / size, 2 * np.pi / hankel.stride)


@in_place
def take_out(hankel: Hankel, root: complex, total: float) -> complex:
    """Subtract the best multiple of this root's wave from the residual in the stack, and return that gain."""
    stack, wave, gain = hankel.stack, hankel.linear[: hankel.length], 0j
    fill_wave(root, 1 + 0j, wave)
    for i in range(hankel.count):
        residual = complex(hankel.weights[i] * stack[0, 0, i], hankel.weights[i] * stack[0, 1, i])
        gain += residual * wave[hankel.indices[i]].conjugate()
    gain *= 1 / total
    for i in range(hankel.count):
        value = gain * wave[hankel.indices[i]]
        stack[0, 0, i], stack[0, 1, i] = stack[0, 0, i] - value.real, stack[0, 1, i] - value.imag
    return gain


@in_place
def grow(hankel: Hankel, most: int, spurious: float, robust: bool) -> bool:
    """Add a row for each significant peak of the last `descend`'s residual, up to rank `most`.

    Noise adds one with the chance `spurious`. A peak beside one just added is taken for that one's error.
    Returns whether any was added.
    """
    stack, weights, first, energy, total = hankel.stack, hankel.weights, hankel.rank, 0.0, TINY
    for i in range(hankel.count):
        residual = hankel.values[i] - hankel.signal[hankel.indices[i]]
        stack[0, 0, i], stack[0, 1, i] = residual.real, residual.imag
        weights[i] = hankel.trust[i] * (geman_mcclure(hankel.scores[i]) if robust else 1.0)
        energy, total = energy + weights[i] * power(residual), total + weights[i]
    level = np.log(2 * hankel.length / spurious)  # twice the cells, since a peak can lie between them
    rank, largest = first, 0.0
    for _ in range(2 * (most - first)):
        root, beside = polar(1.0, highest_peak(hankel)), False
        for a in range(first, rank):
            beside |= np.sqrt(power(root - hankel.roots[a])) < BESIDE * 2 * np.pi / hankel.length
        gain = take_out(hankel, root, total)
        fall, needed = power(gain) * total, -energy * np.expm1(-level / max(hankel.count - 2.0 * rank, 1.0))
        energy, largest = energy - fall, max(largest, fall)
        among_equals = fall > max(PROMISING * needed, largest / 4) and rank < hankel.rank + AHEAD
        if not (among_equals or (fall > needed and not beside)):
            break
        if not beside:
            set_row(hankel, rank, root, gain)
            rank += 1
            hankel.rank = rank if fall > needed else hankel.rank
        if rank == most:
            break
    return hankel.rank > first
