"""How the channels and the bands depart from a fitted wave."""

from typing import NamedTuple

import numpy as np

from doa_stream.compiled import inner, kernel
from doa_stream.conditioning.kernels.lanes import ZERO, Singles, dot, phasor
from doa_stream.explanation.kernels.wave_match import BEND_SINE, BY_NEARNESS, BY_SINE, MATCH
from doa_stream.explanation.kernels.wavefronts import Wave
from doa_stream.model import Floats, Ints

GROUPS = 12
"""Bands whose errors count as independent. An echo's error changes sign every few hundred hertz."""
RANK_ONE = 0.8
"""A bin whose channels are this coherent holds one sound, or a few in turn."""
UNEXPLAINED = 0.5
"""Where such bins match their best wave by less than this, the array is not what it is said to be."""


class Departures(NamedTuple):
    scatter: float
    """The sum of the squares of the channels' delays, in seconds, beyond the wave's."""
    leverage: float
    """The sum of the squares of the delays' derivatives by the sine, about their mean."""
    agreements: Floats
    """Each channel's correlation with the sum of the others, from -1 to 1."""
    matches: Singles
    """The part of each cell's power that the wave holds, without whitening."""


class Bands(NamedTuple):
    hertz: float
    bins: float
    ripple: float
    match: float
    """The mean over the wave's cells, as the three before."""
    scatter: float
    """The sum of the squares of the steps in sine that the cells of each band alone ask for."""
    used: int
    """The bands that ask for any."""


@kernel
def departures(plain: Singles, pitches: Singles, delays: Floats, pulls: Singles) -> Departures:
    _, size, count = plain.shape
    aligned, beam = np.empty((2, size, count), np.float32), np.zeros((2, count), np.float32)
    real, imag, matches, centre = beam[0], beam[1], np.empty(count, np.float32), 0.0
    for m in range(size):
        delay, x, y, centre = (
            np.float32(delays[0, m]),
            aligned[0, m],
            aligned[1, m],
            centre + delays[1, m] / size,
        )
        for cell in range(count):
            c, s = phasor(pitches[cell] * delay)
            u, v = plain[0, m, cell], plain[1, m, cell]
            x[cell], y[cell] = c * u - s * v, c * v + s * u
        for cell in range(count):
            real[cell], imag[cell] = real[cell] + x[cell], imag[cell] + y[cell]
    held, scatter, leverage, agreements = 1e-30, 0.0, 0.0, np.zeros(size)
    for cell in range(count):
        matches[cell] = (real[cell] * real[cell] + imag[cell] * imag[cell]) / np.float32(size)
        held += 2 * np.pi * pulls[cell] * pitches[cell] * pitches[cell] * matches[cell]
    for m in range(size):
        turned = along = sizes = ZERO
        for cell in range(count):
            u, v = aligned[0, m, cell], aligned[1, m, cell]
            a, b = u * (real[cell] - u) + v * (imag[cell] - v), v * real[cell] - u * imag[cell]
            turned, along = turned + pulls[cell] * pitches[cell] * b, along + pulls[cell] * a
            sizes += pulls[cell] * np.sqrt(a * a + b * b)
        agreements[m], lag, slope = along / (sizes + 1e-30), float(turned) / held, delays[1, m] - centre
        scatter, leverage = scatter + lag * lag, leverage + slope * slope
    return Departures(scatter, leverage, agreements, matches)


@inner
def _steps(wave: Wave) -> Floats:
    """The step in sine that each band asks for. The bands hold equal parts of the information."""
    pulls, match, steps, whole, so_far = wave.pulls, wave.match, np.zeros(GROUPS), 1e-30, 0.0
    for cell in range(len(pulls)):
        whole += abs(pulls[cell] * match[BEND_SINE, cell])
    for cell in range(len(pulls)):
        so_far += abs(pulls[cell] * match[BEND_SINE, cell])
        step = wave.variance * match[BY_SINE, cell] + wave.covariance * match[BY_NEARNESS, cell]
        steps[max(min(int(GROUPS * so_far / whole), GROUPS - 1), 0)] += pulls[cell] * step
    return steps


@kernel
def compare_bands(wave: Wave, bins: Ints, hertz: Singles, ripples: Floats) -> Bands:
    spectrum, whole, squares, pitch, ripple = np.zeros(len(hertz)), 0.0, 0.0, 0.0, 0.0
    for cell in range(len(bins)):
        spectrum[bins[cell]] += wave.pulls[cell]
    for f in range(len(hertz)):
        pull = spectrum[f] + 1e-30
        whole, squares = whole + pull, squares + pull * pull
        pitch, ripple = pitch + pull * hertz[f] * hertz[f], ripple + pull * ripples[f]
    scatter, used = 0.0, 0
    for step in _steps(wave):
        scatter, used = scatter + step * step, used + (step != 0)
    match = float(dot(wave.pulls, wave.match[MATCH])) / whole
    return Bands(np.sqrt(pitch / whole), whole * whole / squares, ripple / whole, match, scatter, used)


@kernel
def unexplained(
    coherence: Singles,
    frames: int,
    channels: Ints,
    diffuse: Floats,
    bins: Ints,
    weights: Singles,
    matches: Singles,
) -> bool:
    """Whether a third of the cells are in bins far more coherent than a `diffuse` field, yet match no wave.

    `matches` is (waves, cells).
    """
    size, pairs = len(channels), np.zeros(len(diffuse), np.float32)
    for m in range(size):
        for n in range(m):
            for f in range(len(pairs)):
                pairs[f] += coherence[channels[m], channels[n], f]
    whole = coherent = explained = 0.0
    for cell in range(len(bins)):
        f, whole = bins[cell], whole + weights[cell]
        excess = 2 * pairs[f] / (size * (size - 1)) - 1 / frames - diffuse[f]
        if excess > RANK_ONE * RANK_ONE * (1 - diffuse[f]) and diffuse[f] < UNEXPLAINED:
            best = 0.0 if len(matches) else 1 / size
            for k in range(len(matches)):
                best = max(best, matches[k, cell])
            coherent += weights[cell]
            explained += weights[cell] * (size * best - 1) / (size - 1)
    return 3 * coherent > whole and explained < UNEXPLAINED * coherent
