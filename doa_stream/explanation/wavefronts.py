"""One source's direction and distance, fitted to the cells that it explains."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from doa_stream.explanation.kernels.wavefronts import Match, match_wave, wave_delays, weigh_cells
from doa_stream.extraction.wideband_votes import vote_shape
from doa_stream.model import Floats
from doa_stream.recovery.wideband_cells import Cells

Singles = NDArray[np.float32]

NEAREST = 1.5
"""The largest nearness, which is the aperture over the distance. At 2 a source could touch a sensor."""
NEARNESS_PRIOR = 4.0
"""The precision of a prior about 0. It decides where the wavefront cannot: on two sensors, at endfire."""
BANDS = 12
TOP_SHARE = 0.1
"""The top of a source's spectrum is where this part of its evidence is left."""
TILT = 6
"""The power of frequency by which cells below that top are discounted."""
MOST_STEPS = 12
SETTLED = 0.2
"""A step that gains less log-likelihood than this is under half a standard deviation, and is still taken."""
OVERSHOOT = 1.5
"""Reweighted least squares counts the pulls as fixed, and so overstates the curvature about this much."""
BEYOND_ENDFIRE = 1.3
"""A sine may pass 1, which shows that the spacing or the wave speed is wrong."""


class Wave(NamedTuple):
    sine: float
    nearness: float
    """The aperture over the distance from the array's centre."""
    match: Match
    votes: Singles
    owned: Singles
    """The chance that each cell is this wave's."""
    pulls: Singles
    """Each cell's weight in the fit: the derivative of the log-likelihood by its match."""
    covariance: Floats
    """Of sine and nearness, were the cells independent and the model exact."""


def fit_wave(cells: Cells, others: Singles, sine: float, nearness: float, nearest: float) -> Wave:
    """Climb the likelihood of a mixture of this wave and the `others`, each cell's likelihood without it."""
    slope, scale = vote_shape(len(cells.seconds))
    shares, likelihoods = np.array([0.7, 0.3]), np.array([others, others], np.float32)
    for _ in range(MOST_STEPS):
        lags = wave_delays(cells.seconds, sine, nearness)
        match = match_wave(cells.values, cells.bins, cells.hertz, cells.inverses, lags)
        owned, pulls, sums = weigh_cells(match, cells.weights, likelihoods, shares, slope, scale)
        by_sine, by_nearness, a, b, c = sums.tolist()
        by_nearness -= NEARNESS_PRIOR * nearness
        a, b, c = a / OVERSHOOT + 1e-9, b / OVERSHOOT, c / OVERSHOOT + NEARNESS_PRIOR
        determinant = max(a * c - b * b, 1e-6 * a * c)
        nearer = min(max((a * by_nearness - b * by_sine) / determinant, -nearness), nearest - nearness)
        turn = min(max((by_sine - b * nearer) / a, -BEYOND_ENDFIRE - sine), BEYOND_ENDFIRE - sine)
        sine, nearness = sine + turn, nearness + nearer
        if turn * by_sine + nearer * by_nearness < SETTLED:
            break
    covariance = np.array([[c, -b], [-b, a]]) / determinant
    return Wave(sine, nearness, match, likelihoods[1], owned, pulls, covariance)


def sharpen(cells: Cells, others: Singles, wave: Wave, nearest: float) -> Wave:
    """Fit a wave again, to the highest bands that show it.

    An echo within the beam pulls every cell the same way, so a narrower beam helps and more cells do not.
    """
    weights = cells.weights
    share = float(wave.owned @ weights / weights.sum()) / 2
    gains = weights * np.log1p(np.float32(share) * (wave.votes / others - 1))
    bands = BANDS * (cells.bins - cells.bins[0]) // (cells.bins[-1] - cells.bins[0] + 1)
    shown = (np.bincount(bands, gains) > 0)[bands]
    if not shown.any():
        return wave
    evidence = np.cumsum(gains * shown)
    top = cells.bins[np.argmax(evidence >= (1 - TOP_SHARE) * evidence[-1])]
    tilted = weights * shown * (np.minimum(cells.bins, top).astype(np.float32) / float(top)) ** TILT
    return fit_wave(cells._replace(weights=tilted), others, wave.sine, wave.nearness, nearest)
