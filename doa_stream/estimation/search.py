"""The search of a cold start: sources are added, split and dropped, and the best few fits kept."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from doa_stream.estimation.evidence import cost
from doa_stream.estimation.fit import NOTHING, Fit, Frame
from doa_stream.estimation.kernels.projection import POWER
from doa_stream.model import Floats

LOOKAHEAD = 3
"""Sources added past the best fit so far. Among equals, none need be significant until all are in."""
MAX_FITS = 400


class Candidate(NamedTuple):
    cost: float
    fit: Fit


class Search:
    """Collects the best fits of each rank to one frame, within a bounded number of tries."""

    def __init__(self, frame: Frame, most: int, false_alarm: float, expected: Sequence[float]) -> None:
        self._frame, self._most, self._false_alarm, self._expected = frame, most, false_alarm, expected
        # Few samples leave many false minima, and make each try cheap.
        count = len(frame.indices)
        self._width = 4 if count <= 40 else 2 if count <= 100 else 1
        self._branches = 4 if count <= 100 else 2 if count <= 10_000 else 1
        self._ranks: dict[int, list[Candidate]] = {}
        self._grown: set[float] = set()
        self._fits = 0

    def candidates(self) -> list[Candidate]:
        """Best first."""
        return sorted((one for rank in self._ranks.values() for one in rank), key=lambda one: one.cost)

    def offer(self, fit: Fit) -> None:
        """Enter a fit into the running."""
        if np.any(np.diff(fit.table[POWER]) > 0):
            fit = self._frame.fit(fit.steps[np.argsort(-fit.table[POWER])], fit.weights, soft=0, hard=1)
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
        self._try(NOTHING, NOTHING)
        lowest = math.inf
        while self._fits < MAX_FITS:
            self._grow()
            best = self.candidates()[0]
            if best.cost > lowest - 0.1:
                break
            lowest = best.cost
            for parent in self._ranks.get(best.fit.rank + 1, [])[:1] + [best]:
                for a in np.argsort(parent.fit.table[POWER])[:4]:
                    self._try(np.delete(parent.fit.steps, a), parent.fit.weights)

    def _grow(self) -> None:
        for rank in range(self._most):
            if rank >= self.candidates()[0].fit.rank + LOOKAHEAD:
                return
            for parent in self._ranks.get(rank, [])[: self._width]:
                if parent.cost not in self._grown:
                    self._grown.add(parent.cost)
                    for steps in self._children(parent.fit):
                        self._try(steps, parent.fit.weights)

    def _children(self, fit: Fit) -> Iterator[Floats]:
        """One more source at each of the residual's highest peaks, or by a split where that is on a source."""
        frame = self._frame
        falls, _ = frame.scan(fit, 4 if frame.sensors <= 2**16 else 2)
        grid = math.tau / len(falls)
        falls = falls[: math.ceil(frame.period / grid) + 1]
        peaks = np.flatnonzero((falls >= np.roll(falls, 1)) & (falls > np.roll(falls, -1)))
        beam = math.tau / frame.sensors
        for place, peak in enumerate(peaks[np.argsort(-falls[peaks])[: self._branches]]):
            step = peak * grid
            gaps = [frame.apart(step, other) for other in fit.steps.tolist()]
            if min(gaps, default=beam) > 0.05 * beam:
                yield np.append(fit.steps, step)
            if min(gaps, default=beam) < beam and (place == 0 or min(gaps) <= 0.05 * beam):
                a = int(np.argmin(gaps))
                yield np.append(np.delete(fit.steps, a), fit.steps[a] + beam * np.array([-0.1, 0.1]))

    def _try(self, steps: Floats, weights: Floats) -> None:
        if self._fits < MAX_FITS:
            self._fits += 1
            self.offer(self._frame.fit(steps, weights))
