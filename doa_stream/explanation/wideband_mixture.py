"""The cells as a mixture of a background and of sources, which are added while the evidence lasts."""

import math

import numpy as np
from numpy.typing import NDArray

from doa_stream.explanation.kernels.wavefronts import fit_shares
from doa_stream.explanation.wavefronts import NEAREST, Wave, fit_wave, sharpen
from doa_stream.extraction.wideband_votes import Votes, peaks
from doa_stream.recovery.wideband_cells import Cells

Singles = NDArray[np.float32]

MOST_WAVES = 8
ANISOTROPY = 0.03
"""The evidence a cell that the unevenness of a diffuse field can bring, however long the window."""
FIRST = 0.3
"""The part of that asked of a first wave, until a second comes: a background can stand in for a pair."""
FURTHER = 0.03
"""A further source must add this part of the evidence so far. Most of a room's echoes add less."""
APART = (0.05, 0.15)
"""Limits, in sine, on the narrowest beamwidth. Within it a second wave is taken for the first's movement."""
EM_STEPS = 20
BACKGROUND_STEPS = 100
"""The backgrounds are alike, so their shares settle slowly; what is left would count for the first wave."""
CANDIDATES = 4
"""Peaks that are tried for each source. One odd cell can raise the highest."""
PROMISE = 0.3
"""A grid point with less than this part of the evidence needed does not reach it by being refined."""
RIVAL = 0.5
"""A second peak in a source's own cells is fitted too, if it has this part of the first's height."""
TIE = 0.1
"""Two fits to the same cells are as good if their evidence differs by less than this part of it."""


class Mixture:
    def __init__(self, cells: Cells, nearest: float) -> None:
        """`nearest` is the largest nearness that a wave may have."""
        self.cells, self._votes, self._nearest = cells, Votes(cells, nearest > 0), nearest
        self.beams = self._votes.beams
        self.waves: list[Wave] = []
        self.evidence: list[float] = []
        """The log-likelihood that each wave added."""
        self.rivals: list[list[float]] = []
        """For each wave, the other sines that fit its cells as well."""
        self.blurs: list[float] = []
        """For each wave, how far off in sine there is more sound that is too near to be another; else 0."""
        weights = cells.weights
        self.count = float(weights.sum()) ** 2 / float(weights @ weights)
        """The number of equal cells that would say as much."""
        self._scaled = weights * np.float32(self.count / weights.sum())
        self._rows = self._votes.backgrounds
        self._shares = np.full(len(self._rows), 1 / len(self._rows))
        self._mixed = fit_shares(self._rows, weights, self._shares, BACKGROUND_STEPS)

    def chance(self, false_alarm: float) -> float:
        """The evidence that a background reaches this often, in any direction."""
        return math.log(self.beams / false_alarm)

    def grow(self, needed: float, apart: float = 0.0) -> bool:
        """Add the likeliest further wave, if it brings this much evidence and is so far from the others."""
        votes = self._votes
        support = votes.support(self._mixed)
        for k, wave in enumerate(self.waves):
            offsets = np.abs(votes.sines - wave.sine)
            beside = int((support * (offsets < apart)).argmax())
            blurred = offsets[beside] < apart and self._gain(votes.at(beside)) > PROMISE * needed
            self.blurs[k] = float(offsets[beside]) * blurred
            support[offsets < apart] = 0
        points = peaks(support, 1.0, CANDIDATES)
        promise, point = max(((self._gain(votes.at(point)), point) for point in points), default=(0, 0))
        if promise < PROMISE * needed:
            return False
        wave, rivals = self._best_lobe(self._fit_at(point))
        if any(abs(wave.sine - other.sine) < apart for other in self.waves):
            return False
        rows, shares = np.vstack([self._rows, wave.votes]), np.append(0.8 * self._shares, 0.2)
        mixed = fit_shares(rows, self.cells.weights, shares, EM_STEPS)
        gain = float(self._scaled @ np.log(mixed / self._mixed))
        if gain < needed:
            return False
        self._rows, self._shares, self._mixed = rows, shares, mixed
        self.waves.append(wave)
        self.evidence.append(gain)
        self.rivals.append(rivals)
        self.blurs.append(0.0)
        if len(self.waves) > 1:
            self._refit()
        return True

    def sharpened(self) -> list[Wave]:
        return [
            sharpen(self.cells, self._without(k), wave, self._nearest) for k, wave in enumerate(self.waves)
        ]

    def _without(self, k: int) -> Singles:
        """Each cell's likelihood if wave k were not there."""
        shares = self._shares.astype(np.float32)
        shares[k - len(self.waves)] = 0
        return np.asarray(shares / shares.sum() @ self._rows)

    def _refit(self) -> None:
        """Fit each wave again, among the others."""
        for k, wave in enumerate(self.waves):
            row = k - len(self.waves)
            self.waves[k] = self._fit(self._without(k), wave.sine, wave.nearness)
            self._rows[row] = self.waves[k].votes
            self._mixed = fit_shares(self._rows, self.cells.weights, self._shares, EM_STEPS)

    def _best_lobe(self, wave: Wave) -> tuple[Wave, list[float]]:
        """The best of a wave and its grating lobes, and the sines of those that tie with it."""
        votes = self._votes
        heights = votes.support(votes.backgrounds[1] / wave.owned.clip(1e-9))
        points = peaks(heights, RIVAL * float(heights.max()), CANDIDATES)
        if len(points) < 2:
            return wave, []
        fits = [self._fit_at(point) for point in points]
        gains = [self._gain(fit.votes) for fit in fits]
        best, least = fits[int(np.argmax(gains))], min((1 - TIE) * max(gains), max(gains) - math.log(100))
        apart = 2 * votes.step
        return best, [
            fit.sine
            for fit, gain in zip(fits, gains, strict=True)
            if gain > least and abs(fit.sine - best.sine) > apart
        ]

    def _fit_at(self, point: int) -> Wave:
        return self._fit(self._mixed, float(self._votes.sines[point]), float(self._votes.nearness[point]))

    def _fit(self, others: Singles, sine: float, nearness: float) -> Wave:
        return fit_wave(self.cells, others, sine, nearness, self._nearest)

    def _gain(self, votes: Singles) -> float:
        """The log-likelihood that these votes add, if the present shares keep their proportions."""
        mixed = fit_shares(np.array([self._mixed, votes]), self.cells.weights, np.array([0.9, 0.1]), EM_STEPS)
        return float(self._scaled @ np.log(mixed / self._mixed))


def explain(cells: Cells, sources: int | None, false_alarm: float, curved: bool) -> Mixture:
    """Add waves while they bring enough evidence. The bar is lower for `sources` said to be there."""
    mixture = Mixture(cells, NEAREST if curved else 0.0)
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
