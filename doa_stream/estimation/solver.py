"""Finding one frame's sources: the warm start, its check, and the cold start."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from doa_stream.estimation import resolution, verdict
from doa_stream.estimation.fit import Fit, Frame
from doa_stream.estimation.kernels.fitting import NOISE_FLOOR
from doa_stream.estimation.kernels.projection import ENERGY
from doa_stream.estimation.search import Search
from doa_stream.estimation.subspace import cold_subspace, steps_from, warm_subspace
from doa_stream.model import Floats, Method, Start, Status

MOST_COUNTED = 24
"""Counting stops here. A frame that needs more sources is a poor fit, unless their number is given."""
_CLOSE_CALL = 4.0  # in log evidence
_COMPARABLE = 0.25  # what is left unexplained, over the weakest source's energy


@dataclass(slots=True)
class Solution:
    """A refined fit, and how it was reached."""

    fit: Fit
    unrefined: Floats
    """The steps as ESPRIT or root-MUSIC gave them."""
    iterations: int
    start: Start = "warm"
    leftover: float = 0.0
    """The energy of a source beyond the number allowed."""
    status: Status = "ok"
    variances: Floats = field(init=False)


class Solver:
    """Knows the options, and what noise the last frames had."""

    def __init__(self, sources: int | None, method: Method, false_alarm: float) -> None:
        self._sources, self._method, self._false_alarm = sources, method, false_alarm
        self._log_noise = math.inf
        self._had_leftover = self._was_empty = self._was_scrambled = False

    def _most(self, frame: Frame) -> int:
        return min(self._sources or MOST_COUNTED, frame.capacity)

    def warm_start(self, frame: Frame, predicted: Floats) -> Fit | None:
        """Refit the last frame's subspace, advanced to `predicted`, to the new samples."""
        if not 0 < len(predicted) <= self._most(frame):
            return None
        return frame.fit(predicted, hard=1, usual=math.exp(min(self._log_noise - frame.log_unit, 0.0)))

    def descend_from(self, frame: Frame, guess: Fit) -> Solution:
        """HSNLD, then ESPRIT or root-MUSIC, then Gauss-Newton."""
        subspace, iterations = warm_subspace(frame, guess)
        steps = steps_from(subspace, self._method)
        fit = frame.fit(steps, guess.weights, soft=0)
        if fit.noise > 1.2 * guess.noise:  # the subspace of a tight cluster can be worse than the guess
            other = frame.fit(guess.steps, guess.weights, soft=0)
            fit = other if other.noise < fit.noise else fit
        return Solution(fit, steps, iterations)

    def holds(self, frame: Frame, solution: Solution, expected: Callable[[], Sequence[float]]) -> bool:
        """Whether a warm solution has no source too few or too many, and the noise that it should have."""
        fit = solution.fit
        if not verdict.all_significant(frame, fit, self._false_alarm):
            return False
        usual = self._log_noise + math.log1p(5 / math.sqrt(fit.freedom))
        if fit.noise > NOISE_FLOOR and math.log(fit.noise) + frame.log_unit > usual:
            return False
        if fit.outliers > 0.4 * len(fit.weights) or not verdict.is_credible(frame, fit):
            return False
        leftover = verdict.leftover(frame, fit, self._false_alarm)
        if not leftover:
            return True
        if self._had_leftover and fit.rank == self._sources and leftover < _COMPARABLE * fit.weakest:
            solution.leftover = leftover  # as on the last cold start, which could do no better
            return True
        return not Search(frame, frame.capacity, self._false_alarm, expected()).can_grow(fit)

    def cold_start(self, frame: Frame, failed: Solution | None, expected: Sequence[float]) -> Solution:
        """Search for the sources, run HSNLD from its spectral start too, and go on from whichever is best."""
        search = Search(frame, self._most(frame), self._false_alarm, expected, not self._was_empty)
        iterations = 0
        if failed:
            iterations += failed.iterations
            search.offer(failed.fit)
        search.run()
        best = search.candidates()[0].fit
        if frame.rows == 1 and best.total and (rank := self._sources or best.rank):
            subspace, taken = cold_subspace(frame, rank)
            iterations += taken
            search.offer(frame.fit(steps_from(subspace, self._method)))
            search.run()

        ranked = search.ranking()
        price, best = next(one for one in ranked if verdict.is_credible(frame, one.fit))
        solution = Solution(best, best.steps, iterations, "cold")
        if not best.rank:
            solution.status = "poor_fit" if ranked[0].fit.rank else "no_signal"
            return solution
        polished = self.descend_from(frame, best)
        solution.unrefined = polished.unrefined
        solution.iterations += polished.iterations
        if polished.fit.outliers == best.outliers and polished.fit.misfit < best.misfit:
            best = solution.fit = polished.fit
        if best.rank == (self._sources or MOST_COUNTED):
            solution.leftover = verdict.leftover(frame, best, self._false_alarm)
        rivals = (one.fit for one in ranked if one.fit.rank == best.rank and one.cost < price + _CLOSE_CALL)
        if any(resolution.contradicts(frame, rival, best) for rival in rivals):
            solution.status = "unresolved"
        return solution

    def conclude(self, frame: Frame, solution: Solution) -> None:
        """Set the status and each step's variance, and remember the noise for the next frame's check."""
        fit, log_noise = solution.fit, math.log(solution.fit.noise) + frame.log_unit
        self._had_leftover, self._was_empty = solution.leftover > 0, not fit.rank
        self._log_noise = log_noise if solution.start == "cold" else 0.8 * self._log_noise + 0.2 * log_noise
        repeated = verdict.repeated_misfit(frame, fit) if frame.rows > 1 else 0.0
        fit, solution.variances, resolved = resolution.resolve(frame, fit, repeated, self._sources is None)
        solution.fit = fit
        # A warm frame has the same sources as the last, so it is scrambled only if that one was.
        self._was_scrambled = (solution.start == "cold" or self._was_scrambled) and verdict.is_scrambled(
            frame, fit
        )
        if self._was_scrambled or (fit.rank and _explains_too_little(solution, repeated)):
            solution.status = "poor_fit"
        elif not resolved or 0 < fit.rank < (self._sources or 0):
            solution.status = "unresolved"


def _explains_too_little(solution: Solution, repeated: float) -> bool:
    fit = solution.fit
    return (
        (solution.leftover > 0 and solution.leftover > _COMPARABLE * fit.weakest)
        or (repeated > 0 and 8 * repeated > fit.table[ENERGY].max())
        or fit.outliers > 0.45 * len(fit.weights)
    )
