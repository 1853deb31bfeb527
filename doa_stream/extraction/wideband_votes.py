"""Each cell's votes over a grid of directions, and the directions that most deserve a source."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from doa_stream.extraction.kernels.wideband_votes import cast_votes, vote
from doa_stream.model import Floats, Ints
from doa_stream.recovery.wideband_cells import Cells

POINTS_A_BEAMWIDTH = 6
"""At the highest frequency. A pure cell's vote falls by half within a tenth of a beamwidth."""
ACROSS = 0.2
"""The spread in sine of what rings between floor and ceiling, or the walls that face the array."""
FEWEST_POINTS, MOST_POINTS = 48, 4096
FOCUS = 4.0
"""Wavelengths of aperture for each further nearness. A wave between two is a quarter cycle out."""
CACHED = 4096
"""Channels times points that are voted on at once, so that their waves stay in the first-level cache."""
MOST_FOCUSES = 4
MOST_VOTES = 2**23
"""Cells times points, past which no nearness is added. Low cells then lead a fit to a near source."""


@lru_cache(maxsize=64)
def vote_shape(channels: int) -> tuple[float, float]:
    """The slope and scale of `vote`. Its mean is 1 on a background, whose match is Beta(1, channels - 1)."""
    slope = channels / 8
    matches = 1 - ((np.arange(4000) + 0.5) / 4000) ** (1 / (channels - 1))
    return slope, 1 / float(np.mean([vote(match, slope) for match in matches]))


class Votes:
    """The grid's points run over the sines, once for each nearness."""

    def __init__(self, cells: Cells, curved: bool) -> None:
        seconds = cells.seconds
        wavelengths = float(seconds.max() - seconds.min()) * cells.step * cells.bins
        self.beams = 1 + 2 * float(wavelengths[-1])
        points = 16 * math.ceil(min(max(POINTS_A_BEAMWIDTH * self.beams, FEWEST_POINTS), MOST_POINTS) / 16)
        wanted = 1 + int(wavelengths[len(wavelengths) // 2] / FOCUS) * (curved and len(seconds) > 3)
        focuses = max(min(wanted, MOST_FOCUSES, MOST_VOTES // (points * len(wavelengths))), 1)
        self.sines, self.nearness, delays, spreads = _grid(tuple(seconds.tolist()), points, focuses)
        self.step = 2 / points
        shape = vote_shape(len(seconds))
        phases, width = math.tau * cells.step * delays, 16 * max(CACHED // (16 * len(seconds)), 4)
        parts = [
            cast_votes(
                cells.values, cells.bins, cells.inverses, phases[:, first : first + width].copy(), *shape
            )
            for first in range(0, len(self.sines), width)
        ]
        self._table = parts[0] if len(parts) == 1 else np.hstack(parts)
        self._weights = cells.weights / cells.weights.sum()
        anywhere, horizon, across = spreads @ self._table[:, :points].T
        self.backgrounds: NDArray[np.float32] = np.array([np.ones_like(across), anywhere, horizon, across])
        """Each cell's likelihood as noise, and as a wave from anywhere, the horizon, or about broadside."""

    def support(self, likelihoods: NDArray[np.floating]) -> NDArray[np.float32]:
        """For each direction, the cells' mean vote over their likelihood so far. Above 1, a source helps."""
        return np.asarray((self._weights / likelihoods).astype(np.float32, copy=False) @ self._table)

    def at(self, point: int) -> NDArray[np.float32]:
        return np.ascontiguousarray(self._table[:, point])


def peaks(heights: NDArray[np.floating], least: float, most: int) -> Ints:
    """The highest local maxima above `least`, the ends included, highest first."""
    tops = heights > least
    rising = heights[1:] > heights[:-1]
    tops[1:] &= rising
    tops[:-1] &= ~rising
    found = tops.nonzero()[0]
    return np.asarray(found[(-heights[found]).argsort()[:most]])


@lru_cache(maxsize=32)
def _grid(
    seconds: tuple[float, ...], points: int, focuses: int
) -> tuple[Floats, Floats, Floats, NDArray[np.float32]]:
    """Each point's sine, nearness and delays, and the three spreads of reverberation over the sines."""
    edges, places = np.linspace(-1, 1, points + 1), np.array(seconds)[:, None]
    middles = (edges[1:] + edges[:-1]) / 2
    sines, nearness = np.tile(middles, focuses), np.repeat(np.arange(focuses) / focuses, points)
    excess = 2 * places * sines + places**2 * nearness / (2 * np.abs(places).max())
    delays = excess / (1 + np.sqrt(1 + nearness * excess / (2 * np.abs(places).max())))
    spreads = np.array([np.ones(points), np.diff(np.arcsin(edges)), np.exp(-0.5 * (middles / ACROSS) ** 2)])
    return sines, nearness, delays, (spreads / spreads.sum(axis=1, keepdims=True)).astype(np.float32)
