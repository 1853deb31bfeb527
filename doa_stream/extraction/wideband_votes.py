"""Each cell's votes over a grid of directions."""

import math
from functools import lru_cache

import numpy as np

from doa_stream.conditioning.kernels.lanes import Singles
from doa_stream.extraction.kernels.wideband_votes import AT_ONCE, cast_votes, vote
from doa_stream.model import Floats
from doa_stream.recovery.kernels.wideband_cells import Cells
from doa_stream.recovery.wideband_cells import WHITE_SHARES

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
MOST_NORMS = 2**24
"""Numbers that a grid keeps, past which the kinds of background share their places."""


@lru_cache(maxsize=64)
def vote_shape(channels: int) -> tuple[float, float]:
    """The slope and scale of `vote`. Its mean is 1 on a background, whose match is Beta(1, channels - 1)."""
    slope = channels / 8
    matches = 1 - ((np.arange(4000) + 0.5) / 4000) ** (1 / (channels - 1))
    return slope, 1 / float(np.mean([vote(match, np.float32(slope)) for match in matches]))


class Grid:
    """Points that run over the sines, once for each nearness, and all that they need of the geometry."""

    def __init__(self, cells: Cells, points: int, focuses: int) -> None:
        edges, places, size = np.linspace(-1, 1, points + 1), cells.seconds[:, None], len(cells.seconds)
        middles, span = (edges[1:] + edges[:-1]) / 2, 2 * np.abs(places).max()
        self.step = 2 / points
        self.sines: Floats = np.tile(middles, focuses)
        self.nearness = np.repeat(np.arange(focuses) / focuses, points)
        spreads = np.array(
            [np.ones(points), np.diff(np.arcsin(edges)), np.exp(-0.5 * (middles / ACROSS) ** 2)]
        )
        self.spreads = (spreads / spreads.sum(axis=1, keepdims=True)).astype(np.float32)
        """Of reverberation over the sines: from anywhere, from the horizon, and about broadside."""
        excess = 2 * places * self.sines + places**2 * self.nearness / span
        phases = math.tau * cells.step * excess / (1 + np.sqrt(1 + self.nearness * excess / span))
        turns = np.zeros((2, size + -size % AT_ONCE, len(self.sines)), np.float32)
        turns[:, :size] = np.cos(phases), -np.sin(phases)
        bins, width = len(cells.hertz), 64 * max(CACHED // (64 * size), 1)
        slots = min(max(MOST_NORMS // (bins * len(self.sines)), 1), 2 * len(WHITE_SHARES))
        self._parts = []
        for first in range(0, len(self.sines), width):
            part = turns[..., first : first + width].copy()
            norms = np.empty((slots, bins, part.shape[2]), np.float32)
            self._parts.append((first, part, norms, np.full((slots, bins), -1)))
        self._table = np.empty((0, len(self.sines)), np.float32)

    def cast(self, cells: Cells) -> Singles:
        """The votes as (cells, points). They last until the next call."""
        if len(cells.bins) > len(self._table):
            self._table = np.empty((len(cells.bins), len(self.sines)), np.float32)
        table, shape = self._table[: len(cells.bins)], vote_shape(len(cells.seconds))
        for first, turns, norms, known in self._parts:
            cast_votes(
                cells.values,
                cells.bins,
                cells.inverses,
                cells.kinds,
                turns,
                norms,
                known,
                *shape,
                table,
                first,
            )
        return table


class Grids:
    """The last two grids of one set of channels and bins."""

    def __init__(self) -> None:
        self._kept: dict[tuple[int, int], Grid] = {}

    def choose(self, cells: Cells, curved: bool) -> Grid:
        """One that is fine enough for the highest cell, and has nearnesses if the middle cell needs them."""
        count, points = len(cells.bins), POINTS_A_BEAMWIDTH * count_beams(cells)
        points = 16 * math.ceil(min(max(points, FEWEST_POINTS), MOST_POINTS) / 16)
        wavelengths = cells.width * cells.step * int(cells.bins[count // 2])
        wanted = 1 + int(wavelengths / FOCUS) * (curved and len(cells.seconds) > 3)
        key = points, max(min(wanted, MOST_FOCUSES, MOST_VOTES // (points * count)), 1)
        grid = self._kept.pop(key, None) or Grid(cells, *key)
        self._kept = dict([*self._kept.items(), (key, grid)][-2:])
        return grid


def count_beams(cells: Cells) -> float:
    """The directions that the highest cell tells apart."""
    return 1 + 2 * cells.width * cells.step * int(cells.bins[-1])
