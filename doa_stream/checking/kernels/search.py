"""The fallback after a failed check: a best-first search over fits, within a budget of effort.

Unless the best fit so far is trusted, sources are first added from nothing, one at a time. The best fit is
then changed in every way that its residual suggests, until none helps. If it is still not trusted, the best
few fits of each rank are grown in several ways each.
"""

import math

import numpy as np

from doa_stream.checking.kernels.moves import AFRESH, FROM_SOFT, MOST_BRANCHES, SAME_OUTLIERS, Moves, propose
from doa_stream.checking.kernels.verdict import DECISIVE, FEW_SAMPLES, SHAPE_ERROR, closest, is_benign, judge
from doa_stream.compiled import in_place
from doa_stream.explanation.kernels.array_error import STRONG, measure_roughness
from doa_stream.explanation.kernels.evidence import SHAPE_ODDS, cost
from doa_stream.explanation.kernels.fitting import (
    COMPARE,
    EVALUATE,
    NOISE_FLOOR,
    REPORT,
    fit_sources,
    sort_sources,
    weigh_by_size,
)
from doa_stream.explanation.kernels.resolution import RESOLVED, slope_variances, worst_pair
from doa_stream.explanation.kernels.shaping import beamwidths, gap
from doa_stream.explanation.kernels.source import BENT, CURVE, SHAPED, SLOPE, copy_sources
from doa_stream.workspace import Workspace

POOL = 64
LOOKAHEAD = 3
"""Sources added past the best fit so far. Among equals, none need be significant until all are in."""
SAME_COST, SAME_PLACE = COMPARE, 0.25
"""In log evidence and in beamwidths: fits this close are the same fit, converged from two starts."""
CLOSE_CALL = 4.0
"""In log evidence: a rival this close has a chance of 2% or more."""
USUAL_OUTLIERS = 1 / 6
"""Of the samples. On 16 of them, every false fit that was measured to pass its check rejected more."""
ALARM_FREE = 0.1
"""The false-alarm rate at which a further source is judged when the question is whether there is any."""


class Search(Workspace):
    """The fits that were tried, by rank and cost."""

    def __init__(self, moves: Moves) -> None:
        fit = moves.scan.fit
        self.moves, self.size, self.width = moves, 0, 1
        self.ranks, self.costs = np.empty(POOL, np.int64), np.empty(POOL)
        self.sources, self.kept = (
            np.empty((POOL, *fit.sources.shape)),
            np.empty((POOL, fit.weights.size), bool),
        )
        self.promise = np.empty(POOL)
        """The cost as a step on the way. A shape cannot pay for itself while missing sources pass for
        noise."""
        self.branches = np.empty(POOL, np.int64)
        """In how many ways a source has been added to it."""
        self.judged, self.trusted, self.refined, self.enough = np.empty((4, POOL), bool)
        """Whether it was checked, and with what result; was changed in every way; has shapes that explain
        all."""
        self.distinct = np.empty(POOL, np.int64)
        """How many more sources than a fit that is `enough` it may have, and still be believed."""
        self.variances = np.empty(len(fit.sources))
        super().__init__()


@in_place
def begin(search: Search) -> None:
    """Few samples leave many false minima, and make each try cheap."""
    count = search.moves.scan.fit.frame.count
    search.size, search.width = 0, 12 if count <= 24 else 3 if count <= 48 else 1


@in_place
def distance_to(search: Search, k: int, a: int) -> float:
    """The distance in beamwidths from the present fit's source `a` to the nearest source of fit `k`."""
    fit, nearest = search.moves.scan.fit, np.inf
    for b in range(search.ranks[k]):
        nearest = min(nearest, beamwidths(fit, search.sources[k, b, SLOPE], fit.sources[a, SLOPE]))
    return nearest


@in_place
def offer(search: Search) -> None:
    """Enter the present fit, in place of the worst of its rank once that has more than `width`."""
    fit, priors = search.moves.scan.fit, search.moves.priors
    if sort_sources(fit):
        fit_sources(fit, False, EVALUATE, False)
    measure_roughness(fit)
    price, rivals, worst = cost(fit, priors), 0, -1
    for k in range(search.size):
        if search.ranks[k] == fit.rank:
            same = abs(search.costs[k] - price) < SAME_COST
            for a in range(fit.rank if same else 0):
                same &= distance_to(search, k, a) < SAME_PLACE
            if same:
                return
            rivals, worst = rivals + 1, k if worst < 0 or search.costs[k] > search.costs[worst] else worst
    at = search.size if rivals <= search.width and search.size < POOL else worst
    if at < 0 or (fit.rank and not price < np.inf) or (at == worst and price > search.costs[at]):
        return
    search.size, search.ranks[at], search.costs[at] = max(search.size, at + 1), fit.rank, price
    search.branches[at], search.judged[at], search.refined[at], search.enough[at] = 0, False, False, False
    copy_sources(fit.sources, fit.rank, search.sources[at])
    for i in range(fit.frame.count):
        search.kept[at, i] = fit.weights[i] > 0
    slope_variances(fit, search.variances)
    distinct = worst_pair(fit, search.variances, RESOLVED, 0.0).a < 0
    # Neither a faint source, nor two that cancel, which is how plane waves mimic a taper.
    distinct &= (
        fit.rank > 0 and STRONG * fit.energy[0] < fit.energy[fit.rank - 1] and fit.energy[0] < 2 * fit.total
    )
    allowed, search.promise[at] = 0.0, price
    for a in range(fit.rank):
        search.promise[at] -= SHAPE_ODDS * (abs(fit.sources[a, CURVE]) > BENT)
        distinct &= not (fit.sources[a, SHAPED] and gap(fit, a) < 1)
        allowed += is_benign(fit, priors, a) * SHAPE_ERROR**2 * fit.energy[a]
    search.distinct[at] = distinct * (2 if fit.noise <= NOISE_FLOOR else 1)
    if fit.misfit < allowed and closest(fit) > 1:
        search.enough[at] = not judge(search.moves.scan, priors, False).leftover


@in_place
def restore(search: Search, k: int, tolerance: float) -> None:
    fit = search.moves.scan.fit
    fit.rank = search.ranks[k]
    copy_sources(search.sources[k], fit.rank, fit.sources)
    for i in range(fit.frame.count):
        fit.weights[i] = search.kept[k, i]
    fit_sources(fit, False, tolerance, False)
    measure_roughness(fit)


@in_place
def best_of(search: Search, least_rank: int) -> int:
    """The cheapest fit, or -1. Enough plane waves beat any shape on clean samples, so one whose shapes leave
    no more than their own error yields only to a fit with a few distinct sources more.
    """
    simplest, best = POOL, -1
    for k in range(search.size):
        simplest = min(simplest, search.ranks[k]) if search.enough[k] else simplest
    for k in range(search.size):
        if least_rank <= search.ranks[k] <= simplest + search.distinct[k]:
            best = k if best < 0 or search.costs[k] < search.costs[best] else best
    return best


@in_place
def next_to_grow(search: Search, low: int, high: int, width: int, branches: int) -> int:
    """Of the best `width` fits at each rank from `low` to below `high`, the first with fewer `branches`; or
    -1.
    """
    found, found_place = -1, 0
    for k in range(search.size):
        rank, place = search.ranks[k], 0
        if low <= rank < high and search.branches[k] < branches:
            for other in range(search.size):
                place += search.ranks[other] == rank and search.promise[other] < search.promise[k]
            if place < width and (found < 0 or (place, rank) < (found_place, search.ranks[found])):
                found, found_place = k, place
    return found


@in_place
def could_be_chance(search: Search, best: int) -> bool:
    """Among few samples, sources can look strong because those that disagree were taken for outliers."""
    count, outliers, found = search.moves.scan.fit.frame.count, 0, False
    for i in range(count):
        outliers += not search.kept[best, i]
    margin = DECISIVE * search.moves.priors.anywhere if outliers > USUAL_OUTLIERS * count else CLOSE_CALL
    for k in range(search.size):
        found |= search.ranks[k] == 0 and search.costs[k] < search.costs[best] + margin
    return found


@in_place
def try_moves(search: Search) -> None:
    moves, fit = search.moves, search.moves.scan.fit
    for k in range(moves.count):
        if fit.effort >= fit.budget:
            return
        fit.rank, kind = moves.ranks[k], moves.kinds[k]
        copy_sources(moves.sources[k], fit.rank, fit.sources)
        for i in range(fit.frame.count):
            fit.weights[i] = moves.soft[i] if kind == FROM_SOFT else moves.hard[i]
        if kind == AFRESH:
            weigh_by_size(fit)
        fit_sources(fit, kind in (AFRESH, FROM_SOFT), COMPARE, kind != SAME_OUTLIERS)
        offer(search)


@in_place
def run(search: Search, from_history: bool) -> None:
    """Go on from the fits offered so far, and leave the best as the present fit."""
    moves, scan, priors = search.moves, search.moves.scan, search.moves.priors
    fit, few, wide = scan.fit, scan.fit.frame.count < FEW_SAMPLES, min(search.width + 1, MOST_BRANCHES)
    while fit.effort < fit.budget:
        best, present = best_of(search, 0), -1
        rank, hint = search.ranks[best], np.inf
        if not search.judged[best]:
            restore(search, best, EVALUATE)
            verdict, present = judge(scan, priors, from_history), best
            search.judged[best], search.trusted[best], hint = True, verdict.trusted, verdict.leftover
        trusted = search.trusted[best] and not (few and rank and could_be_chance(search, best))
        k, branches = -1 if trusted else next_to_grow(search, 0, rank + 1, 1, 1), 1
        inward = k < 0 and not search.refined[best]
        if inward:
            faint = trusted and hint < DECISIVE * priors.anywhere * fit.noise  # then one try will tell
            k, branches, search.refined[best] = best, (1 if faint else wide) if hint else 0, True
        elif k < 0 and (few or not trusted):
            k = next_to_grow(search, rank, rank + (LOOKAHEAD - 1 if trusted else LOOKAHEAD), 1, 1)
        if k < 0 and not trusted:
            k, branches = next_to_grow(search, 0, rank + LOOKAHEAD, search.width, wide), wide
            inward = k >= 0 and search.ranks[k] == rank + 1
        if k < 0:
            break
        if k != present:
            restore(search, k, EVALUATE)
        tried, search.branches[k] = search.branches[k], max(branches, search.branches[k])
        propose(moves, inward, tried, branches)
        try_moves(search)
    best, some = best_of(search, 0), best_of(search, 1)
    if some >= 0 and not search.ranks[best]:  # against no source at all, several are one false alarm
        refund = (search.ranks[some] - 1) * math.log(ALARM_FREE / priors.false_alarm)
        best = some if search.costs[some] - refund < search.costs[best] else best
    restore(search, best, REPORT)


@in_place
def has_rival(search: Search) -> bool:
    """Whether the best fit could be chance, or one as good has no source within four standard deviations of
    one of its own.
    """
    fit = search.moves.scan.fit
    slope_variances(fit, search.variances)
    if not search.size:
        return False
    best, count, first_sight = (
        best_of(search, fit.rank),
        fit.frame.count,
        not search.moves.priors.history.count,
    )
    doubtful = first_sight and count < FEW_SAMPLES and fit.outliers > USUAL_OUTLIERS * count
    limit, found = search.costs[best] + CLOSE_CALL, doubtful and could_be_chance(search, best)
    for k in range(search.size):
        for a in range(fit.rank if search.ranks[k] == fit.rank and search.costs[k] < limit else 0):
            found |= distance_to(search, k, a) * fit.frame.line.beamwidth > 4 * np.sqrt(search.variances[a])
    return found
