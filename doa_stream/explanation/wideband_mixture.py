"""The cells as a mixture of a background and of sources, which are added while the evidence lasts."""

import math

import numpy as np

from doa_stream.conditioning.kernels.lanes import Singles
from doa_stream.explanation.kernels.shares import EM_STEPS, fit_shares, gain_of, lobes, propose
from doa_stream.explanation.kernels.wavefronts import NEAREST, Wave, fit_wave, tilt
from doa_stream.extraction.kernels.wideband_votes import spread_votes
from doa_stream.extraction.wideband_votes import Grids, count_beams, vote_shape
from doa_stream.recovery.kernels.wideband_cells import Cells

BACKGROUNDS = 4
"""Noise, and the grid's three spreads of reverberation. The waves' rows come after theirs."""
MOST_WAVES = 8
ANISOTROPY = 0.03
"""The evidence a cell that the unevenness of a diffuse field can bring, however long the window."""
FIRST = 0.3
"""The part of that asked of a first wave, until a second comes: a background can stand in for a pair."""
FURTHER = 0.03
"""A further source must add this part of the evidence so far. Most of a room's echoes add less."""
APART = (0.05, 0.15)
"""Limits, in sine, on the narrowest beamwidth. Within it a second wave is taken for the first's movement."""
BACKGROUND_STEPS = 100
"""The backgrounds are alike, so their shares settle slowly; what is left would count for the first wave."""
PROMISE = 0.3
"""A grid point with less than this part of the evidence needed does not reach it by being refined."""
TIE = 0.1
"""Two fits to the same cells are as good if their evidence differs by less than this part of it."""


class Mixture:
    def __init__(self, cells: Cells, grids: Grids, nearest: float) -> None:
        """`nearest` is the largest nearness that a wave may have."""
        self.cells, self._grid, self._nearest = cells, grids.choose(cells, nearest > 0), nearest
        self.beams, self._votes = count_beams(cells), self._grid.cast(cells)
        self.waves: list[Wave] = []
        self.evidence: list[float] = []
        """The log-likelihood that each wave added."""
        self.rivals: list[list[float]] = []
        """For each wave, the other sines that fit its cells as well."""
        self.blurs: list[float] = []
        """For each wave, how far off in sine there is more sound that is too near to be another; else 0."""
        weights = cells.weights
        whole = float(weights.sum())
        self._scale = whole / float(weights.dot(weights))
        self.count = whole * self._scale
        """The number of equal cells that would say as much."""
        self._rows = np.empty((BACKGROUNDS, len(weights)), np.float32)
        spread_votes(self._votes, self._grid.spreads, self._rows)
        self._shares = np.array([1 / BACKGROUNDS] * BACKGROUNDS)
        self._mixed = fit_shares(self._rows, weights, self._shares, BACKGROUND_STEPS, -1)

    def chance(self, false_alarm: float) -> float:
        """The evidence that a background reaches this often, in any direction."""
        return math.log(self.beams / false_alarm)

    def grow(self, needed: float, apart: float = 0.0) -> bool:
        """Add the likeliest further wave, if it brings this much evidence and is so far from the others."""
        weights, sines = self.cells.weights, np.array([wave.sine for wave in self.waves])
        proposal = propose(self._votes, self._grid.sines, weights, self._mixed, sines, apart)
        promising = PROMISE * needed / self._scale
        self.blurs = [
            offset * (gain > promising)
            for offset, gain in zip(proposal.offsets.tolist(), proposal.gains.tolist(), strict=True)
        ]
        if proposal.gain < promising:
            return False
        wave, rivals = self._best_lobe(self._fit_at(proposal.point))
        if any(abs(wave.sine - other.sine) < apart for other in self.waves):
            return False
        rows = np.concatenate([self._rows, wave.votes[None]])
        shares = np.array([0.8 * share for share in self._shares.tolist()] + [0.2])
        mixed = fit_shares(rows, weights, shares, EM_STEPS, -1)
        gain = self._scale * float(weights.dot(np.log(mixed / self._mixed)))
        if gain < needed:
            return False
        self._rows, self._shares, self._mixed = rows, shares, mixed
        self.waves.append(wave)
        self.evidence.append(gain)
        self.rivals.append(rivals)
        self.blurs.append(0.0)
        self._refit()
        return True

    def sharpened(self) -> list[Wave]:
        """Each wave fitted again, to the highest bands that show it."""
        waves = []
        for k, wave in enumerate(self.waves):
            others = self._without(k)
            weights = tilt(self.cells.weights, self.cells.bins, others, wave.votes, wave.owned)
            waves.append(self._fit(weights, others, wave.sine, wave.nearness))
        return waves

    def _without(self, k: int) -> Singles:
        """Each cell's likelihood if wave k were not there."""
        return fit_shares(self._rows, self.cells.weights, self._shares, 0, BACKGROUNDS + k)

    def _refit(self) -> None:
        """Fit the earlier waves again, since the last has taken its cells from them."""
        for k, wave in enumerate(self.waves[:-1]):
            self.waves[k] = self._fit(self.cells.weights, self._without(k), wave.sine, wave.nearness)
            self._rows[BACKGROUNDS + k] = self.waves[k].votes
            self._mixed = fit_shares(self._rows, self.cells.weights, self._shares, EM_STEPS, -1)

    def _best_lobe(self, wave: Wave) -> tuple[Wave, list[float]]:
        """The best of a wave and its grating lobes, and the sines of those that tie with it."""
        points = lobes(self._votes, self.cells.weights, self._rows[1], wave.owned)
        if len(points) < 2:
            return wave, []
        fits = [self._fit_at(point) for point in points]
        gains = [self._scale * gain_of(self._mixed, fit.votes, self.cells.weights) for fit in fits]
        best, least = fits[int(np.argmax(gains))], min((1 - TIE) * max(gains), max(gains) - math.log(100))
        apart = 2 * self._grid.step
        return best, [
            fit.sine
            for fit, gain in zip(fits, gains, strict=True)
            if gain > least and abs(fit.sine - best.sine) > apart
        ]

    def _fit_at(self, point: int) -> Wave:
        grid = self._grid
        return self._fit(self.cells.weights, self._mixed, grid.sines.item(point), grid.nearness.item(point))

    def _fit(self, weights: Singles, others: Singles, sine: float, nearness: float) -> Wave:
        shape = vote_shape(len(self.cells.seconds))
        return fit_wave(self.cells, weights, others, sine, nearness, self._nearest, *shape)


def explain(cells: Cells, grids: Grids, sources: int | None, false_alarm: float, curved: bool) -> Mixture:
    """Add waves while they bring enough evidence. The bar is lower for `sources` said to be there."""
    mixture = Mixture(cells, grids, NEAREST if curved else 0.0)
    chance, uneven = mixture.chance(false_alarm), ANISOTROPY * mixture.count
    apart = min(max(2 / mixture.beams, APART[0]), APART[1])
    for found in range(max(MOST_WAVES, sources or 0)):
        unasked = found >= (sources or 0)
        if not mixture.grow(
            chance + (1 if found else FIRST) * uneven + unasked * FURTHER * sum(mixture.evidence),
            unasked * apart,
        ):
            break
    if sum(mixture.evidence) < chance + uneven:
        mixture.waves.clear()
    return mixture
