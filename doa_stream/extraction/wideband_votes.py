"""Each cell's votes over a grid of directions, and the directions that most deserve a source."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from doa_stream.extraction.kernels.wideband_votes import cast_votes, vote
from doa_stream.model import Ints
from doa_stream.recovery.wideband_cells import Cells

POINTS_A_BEAMWIDTH = 6
"""At the highest frequency. A pure cell's vote falls by half within a tenth of a beamwidth."""
GRID_LIMITS = (64, 4096)


@lru_cache(maxsize=64)
def vote_shape(channels: int) -> tuple[float, float]:
    """The slope and scale of `vote`. Its mean is 1 on a background, whose match is Beta(1, channels - 1)."""
    slope = channels / 8
    matches = 1 - ((np.arange(4000) + 0.5) / 4000) ** (1 / (channels - 1))
    return slope, 1 / float(np.mean([vote(match, slope) for match in matches]))


class Votes:
    def __init__(self, cells: Cells) -> None:
        seconds = cells.seconds
        self.beams = beams = 1 + 2 * np.ptp(seconds) * cells.step * cells.bins[-1]
        points = 32 * int(np.ceil(np.clip(POINTS_A_BEAMWIDTH * beams, *GRID_LIMITS) / 32))
        edges = np.linspace(-1, 1, points + 1)
        self.sines = (edges[1:] + edges[:-1]) / 2
        phases = 2 * np.pi * cells.step * np.outer(seconds, self.sines)
        self._table = cast_votes(cells.values, cells.bins, cells.inverses, phases, *vote_shape(len(seconds)))
        self._weights = cells.weights
        spreads = np.array([np.diff(edges) / 2, np.diff(np.arcsin(edges)) / np.pi], np.float32)
        self.backgrounds: NDArray[np.float32] = np.vstack(
            [np.ones_like(cells.weights), spreads @ self._table.T]
        )
        """Each cell's likelihood as noise, as a wave from anywhere, and as one from the horizon."""

    def support(self, likelihoods: NDArray[np.floating]) -> NDArray[np.float32]:
        """For each direction, the cells' mean vote over their likelihood so far. Above 1, a source helps."""
        return np.asarray(
            (self._weights / likelihoods / self._weights.sum()).astype(np.float32) @ self._table
        )

    def at(self, point: int) -> NDArray[np.float32]:
        return np.ascontiguousarray(self._table[:, point])


def peaks(heights: NDArray[np.floating], least: float, most: int) -> Ints:
    """The highest local maxima above `least`, the ends included, highest first."""
    padded = np.concatenate([[least], heights, [least]])
    found = np.flatnonzero((heights > padded[:-2]) & (heights >= padded[2:]) & (heights > least))
    return found[np.argsort(-heights[found])[:most]]
