"""The search of a cold start: sources are added, split and dropped, and the best few fits kept."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from doa_stream.estimation.evidence import cost
from doa_stream.estimation.fit import HARD_PASSES, NOTHING, SOFT_PASSES, Fit, Frame
from doa_stream.estimation.kernels.fitting import soften
from doa_stream.estimation.kernels.projection import POWER
from doa_stream.model import Floats

LOOKAHEAD = 3
"""Sources added past the best fit so far. Among equals, none need be significant until all are in."""
MAX_FITS = 400
_AMPLE_WORK = 2e6  # samples times rank squared, summed over the fits; after that the search is frugal


class Candidate(NamedTuple):
    cost: float
    fit: Fit


def _effort(samples: int, thorough: bool) -> tuple[int, int]:
    """How many fits of each rank to grow, and in how many ways each.

    Few samples leave many false minima, and make each try cheap.
    """
    if samples > 100:
        return 1, 2 if samples <= 10_000 else 1
    if not thorough:
        return 2 if samples <= 48 else 1, 4
    return (12, 6) if samples <= 24 else (4, 4) if samples <= 48 else (2, 4)


class Search:
    """Collects the best fits of each rank to one frame, within a bounded number of tries."""

    def __init__(
        self, frame: Frame, most: int, false_alarm: float, expected: Sequence[float], thorough: bool = False
    ) -> None:
        self._frame, self._most, self._false_alarm, self._expected = frame, most, false_alarm, expected
        self._width, self._branches = _effort(len(frame.indices), thorough)
        self._ranks: dict[int, list[Candidate]] = {}
        self._grown: set[float] = set()
        self._fits, self._work, self._lowest = 0, 0, math.inf
        self._passes = HARD_PASSES

    def candidates(self) -> list[Candidate]:
        """Best first."""
        return sorted((one for rank in self._ranks.values() for one in rank), key=lambda one: one.cost)

    def ranking(self) -> list[Candidate]:
        """As `candidates`, but against having no source at all, several pay the false-alarm fee only once."""
        ranked = self.candidates()
        some = [one for one in ranked if one.fit.rank]
        if some and not ranked[0].fit.rank:
            refund = (some[0].fit.rank - 1) * math.log(0.1 / self._false_alarm)
            if some[0].cost - refund < ranked[0].cost:
                return [*some, ranked[0]]
        return ranked

    def offer(self, fit: Fit) -> None:
        """Enter a fit into the running."""
        powers = fit.table[POWER].tolist()
        if powers != sorted(powers, reverse=True):
            fit = self._frame.fit_fixed(fit.steps[fit.table[POWER].argsort()[::-1]], fit.weights)
        price = cost(self._frame, fit, self._false_alarm, self._expected)
        if not price < math.inf and fit.rank:
            return
        rivals = self._ranks.setdefault(fit.rank, [])
        if all(abs(price - rival.cost) > 0.02 for rival in rivals):
            rivals.append(Candidate(price, fit))
            rivals.sort(key=lambda one: one.cost)
            del rivals[self._width + 1 :]

    def run(self) -> None:
        """Grow from nothing, then shrink the best fit and regrow for as long as that helps."""
        if 0 not in self._ranks:
            self._try(NOTHING, NOTHING)
        while self._fits < MAX_FITS:
            self._grow()
            best = self.candidates()[0]
            if best.cost > self._lowest - 0.1:
                break
            self._lowest = best.cost
            for parent in (*self._ranks.get(best.fit.rank + 1, [])[:1], best):
                for a in np.argsort(parent.fit.table[POWER])[:4]:
                    # The same outliers, so that a source gets no credit for a luckier choice of them.
                    self.offer(
                        self._frame.fit_fixed(
                            np.delete(parent.fit.steps, a), parent.fit.weights, self._passes
                        )
                    )

    def can_grow(self, fit: Fit) -> bool:
        """Whether one more source, where the residual most suggests it, would be significant."""
        self.offer(fit)
        if fit.rank < self._most:
            for steps in self._children(fit, 2):
                self._try(steps, fit.weights, soft=0)
        return any(one.fit.rank > fit.rank for one in self.candidates()[:1])

    def _grow(self) -> None:
        for rank in range(self._most):
            if rank >= self.candidates()[0].fit.rank + LOOKAHEAD:
                return
            for parent in self._ranks.get(rank, [])[: self._width]:
                if parent.cost not in self._grown:
                    self._grown.add(parent.cost)
                    guide = self._softened(parent.fit)
                    for steps in self._children(guide, self._branches):
                        self._try(steps, guide.weights)

    def _softened(self, fit: Fit) -> Fit:
        """The fit with soft weights. While sources are missing, the residual hides the smaller outliers."""
        if not self._frame.outlier_rate:
            return fit
        weights = np.empty(len(fit.scores))
        soften(fit.scores, weights)
        return self._frame.fit_fixed(fit.steps, weights)

    def _children(self, fit: Fit, branches: int) -> Iterator[Floats]:
        """One more source at each of the residual's highest peaks, or a split of the source at the peak."""
        frame = self._frame
        falls = frame.scan(fit, 4 if frame.sensors <= 2**16 else 2)[0]
        grid = math.tau / len(falls)
        falls = falls[: math.ceil(frame.period / grid) + 1]
        around = np.concatenate((falls[-1:], falls, falls[:1]))
        peaks = ((falls >= around[:-2]) & (falls > around[2:])).nonzero()[0]
        beam, steps = frame.beamwidth, fit.steps.tolist()
        for place, peak in enumerate(peaks[falls[peaks].argsort()[: -branches - 1 : -1]].tolist()):
            step = peak * grid
            gaps = [frame.apart(step, other) for other in steps]
            if min(gaps, default=beam) > 0.05 * beam:
                yield np.array([*steps, step])
            if min(gaps, default=beam) < beam and (place == 0 or min(gaps) <= 0.05 * beam):
                a = gaps.index(min(gaps))
                yield np.array([*steps[:a], steps[a] - beam / 10, steps[a] + beam / 10, *steps[a + 1 :]])

    def _try(self, steps: Floats, weights: Floats, soft: int = SOFT_PASSES) -> None:
        if self._fits < MAX_FITS:
            self._fits += 1
            self._work += len(steps) ** 2 * (len(self._frame.indices) + 20 * self._frame.rows)
            if self._work > _AMPLE_WORK:
                self._width, self._branches, self._passes = 1, 1, HARD_PASSES // 4
            self.offer(self._frame.fit(steps, weights, soft, self._passes))
