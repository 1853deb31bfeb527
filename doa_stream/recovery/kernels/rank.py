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
def grow(hankel: Hankel, most: int, spurious: float, robust: bool) -> bool:
    """Add a row for each significant peak of the last `descend`'s residual, up to rank `most`.

    Noise adds one with the chance `spurious`.
    Stops at a peak beside one just added, which is more likely that one's error. Returns whether any was.
    """
    count, stack, weights, first = hankel.count, hankel.stack, hankel.weights, hankel.rank
    wave, energy, total = hankel.linear[: hankel.length], 0.0, TINY
    for i in range(count):
        residual = hankel.values[i] - hankel.signal[hankel.indices[i]]
        stack[0, 0, i], stack[0, 1, i], weights[i] = residual.real, residual.imag, hankel.trust[i]
        weights[i] *= geman_mcclure(hankel.scores[i]) if robust else 1.0
        energy, total = energy + weights[i] * power(residual), total + weights[i]
    level = np.log(2 * hankel.length / spurious)  # twice the cells, since a peak can lie between them
    while hankel.rank < most:
        frequency = highest_peak(hankel)
        root, gain, beside = polar(1.0, frequency), 0j, False
        for a in range(first, hankel.rank):
            beside |= np.sqrt(power(root - hankel.roots[a])) < 1.5 * 2 * np.pi / hankel.length
        fill_wave(root, 1 + 0j, wave)
        for i in range(count):
            gain += (
                weights[i]
                / total
                * complex(stack[0, 0, i], stack[0, 1, i])
                * wave[hankel.indices[i]].conjugate()
            )
        freedom = max(count - 2.0 * hankel.rank, 1.0)
        if beside or not power(gain) * total > -energy * np.expm1(-level / freedom):
            break
        for i in range(count):
            value = gain * wave[hankel.indices[i]]
            stack[0, 0, i], stack[0, 1, i] = stack[0, 0, i] - value.real, stack[0, 1, i] - value.imag
        energy -= power(gain) * total
        set_row(hankel, hankel.rank, root, gain)
        hankel.rank += 1
    return hankel.rank > first
