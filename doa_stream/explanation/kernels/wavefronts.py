"""One source's direction and distance, fitted to the cells that it explains."""

from typing import NamedTuple

import numpy as np

from doa_stream.compiled import in_place, kernel
from doa_stream.conditioning.kernels.lanes import ONE, ZERO, Singles, dot, total
from doa_stream.explanation.kernels.shares import fit_share
from doa_stream.explanation.kernels.wave_match import (
    BEND_BOTH,
    BEND_NEARNESS,
    BEND_SINE,
    BY_NEARNESS,
    BY_SINE,
    MATCH,
    fill_delays,
    match_wave,
)
from doa_stream.extraction.kernels.wideband_votes import vote, vote_growth
from doa_stream.model import Floats, Ints
from doa_stream.recovery.kernels.wideband_cells import Cells

NEAREST = 1.5
"""The largest nearness, which is the aperture over the distance. At 2 a source could touch a sensor."""
NEARNESS_PRIOR = 4.0
"""The precision of a prior about 0. It decides where the wavefront cannot: on two sensors, at endfire."""
MOST_STEPS = 12
SETTLED = 0.2
"""A step that gains less log-likelihood than this is under half a standard deviation, and is still taken."""
OVERSHOOT = 1.5
"""Reweighted least squares counts the pulls as fixed, and so overstates the curvature about this much."""
BEYOND_ENDFIRE = 1.3
"""A sine may pass 1, which shows that the spacing or the wave speed is wrong."""
BANDS = 12
TOP_SHARE = 0.1
"""The top of a source's spectrum is where this part of its evidence is left."""
TILT = 6
"""The power of frequency by which cells below that top are discounted."""


class Wave(NamedTuple):
    sine: float
    nearness: float
    """The aperture over the distance from the array's centre."""
    delays: Floats
    """(3, channels): in seconds, and their derivatives by sine and nearness."""
    match: Singles
    """(6, cells), as `match_wave` gives it."""
    votes: Singles
    owned: Singles
    """The chance that each cell is this wave's."""
    pulls: Singles
    """Each cell's weight in the fit: the derivative of the log-likelihood by its match."""
    variance: float
    """Of the sine, were the cells independent and the model exact."""
    covariance: float
    """Of sine and nearness, likewise."""


@in_place
def _bends(match: Singles, pulls: Singles) -> tuple[float, float, float]:
    """Minus the log-posterior's second derivatives: by sine, by both, and by nearness."""
    a = b = c = ZERO
    for cell in range(len(pulls)):
        pull = pulls[cell] * match[MATCH, cell]
        a, b = a + pull * match[BEND_SINE, cell], b + pull * match[BEND_BOTH, cell]
        c += pull * match[BEND_NEARNESS, cell]
    return float(a) / OVERSHOOT + 1e-9, float(b) / OVERSHOOT, float(c) / OVERSHOOT + NEARNESS_PRIOR


@kernel
def fit_wave(
    cells: Cells, weights: Singles, others: Singles,
    sine: float, nearness: float, nearest: float, slope: float, scale: float,
) -> Wave:  # fmt: skip
    """Climb the likelihood of a mixture of this wave and the `others`, each cell's likelihood without it."""
    count, delays = len(weights), np.empty((3, len(cells.seconds)))
    votes, owned, pulls = (
        np.empty(count, np.float32),
        np.empty(count, np.float32),
        np.empty(count, np.float32),
    )
    share, rise, factor, steps = np.float32(0.3), np.float32(slope), np.float32(scale), 0
    fill_delays(cells.seconds, sine, nearness, delays)
    while True:
        match = match_wave(cells, delays)
        for cell in range(count):
            votes[cell] = factor * vote(match[MATCH, cell], rise)
        share = fit_share(others, votes, weights, share, 3)
        for cell in range(count):
            owned[cell] = share * votes[cell] / (share * votes[cell] + (ONE - share) * others[cell])
            pulls[cell] = weights[cell] * owned[cell] * vote_growth(match[MATCH, cell], rise)
        by_sine = float(dot(pulls, match[BY_SINE]))
        by_nearness = float(dot(pulls, match[BY_NEARNESS])) - NEARNESS_PRIOR * nearness
        a, b, c = _bends(match, pulls)
        determinant = max(a * c - b * b, 1e-6 * a * c)
        nearer = min(max((a * by_nearness - b * by_sine) / determinant, -nearness), nearest - nearness)
        turn = min(max((by_sine - b * nearer) / a, -BEYOND_ENDFIRE - sine), BEYOND_ENDFIRE - sine)
        sine, nearness, steps = sine + turn, nearness + nearer, steps + 1
        fill_delays(cells.seconds, sine, nearness, delays)
        if steps == MOST_STEPS or turn * by_sine + nearer * by_nearness < SETTLED:
            return Wave(sine, nearness, delays, match, votes, owned, pulls, c / determinant, -b / determinant)


@kernel
def tilt(weights: Singles, bins: Ints, others: Singles, votes: Singles, owned: Singles) -> Singles:
    """The weights that favour the highest bands that show a wave; the same, if none does.

    An echo within the beam pulls every cell the same way, so a narrower beam helps and more cells do not.
    """
    share, first, span = dot(owned, weights) / total(weights) / np.float32(2), bins[0], bins[-1] - bins[0] + 1
    gains, bands, factors = np.zeros(span), np.zeros(BANDS), np.zeros(span)
    for cell in range(len(bins)):
        gains[bins[cell] - first] += weights[cell] * np.log(ONE + share * (votes[cell] / others[cell] - ONE))
    for f in range(span):
        bands[BANDS * f // span] += gains[f]
    whole, evidence, top = 0.0, 0.0, 0
    for band in range(BANDS):
        whole += max(bands[band], 0.0)
    if not whole > 0:
        return weights
    for f in range(span):
        if bands[BANDS * f // span] > 0:
            evidence, factors[f] = evidence + gains[f], 1
        top = first + f if not top and evidence >= (1 - TOP_SHARE) * whole else top
    for f in range(top - first):
        factors[f] *= ((first + f) / top) ** TILT
    tilted = np.empty(len(bins), np.float32)
    for cell in range(len(bins)):
        tilted[cell] = weights[cell] * factors[bins[cell] - first]
    return tilted
