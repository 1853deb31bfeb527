"""Steps 2 and 3 for a snapshot: HSNLD from a warm or a cold start, and the first sources from its roots."""

import numpy as np

from doa_stream.compiled import in_place
from doa_stream.estimation.kernels.state import Solver
from doa_stream.explanation.kernels.array_error import NEAR
from doa_stream.explanation.kernels.fitting import weigh_by_size
from doa_stream.explanation.kernels.history import is_rough
from doa_stream.explanation.kernels.resolution import OVERTIME
from doa_stream.explanation.kernels.shaping import gap, has_shapes
from doa_stream.explanation.kernels.source import SHAPED, SLOPE, copy_sources, set_source
from doa_stream.extraction.kernels.subspace import extract
from doa_stream.recovery.kernels.algebra import TINY, polar, power, wrapped
from doa_stream.recovery.kernels.descent import Schedule, descend
from doa_stream.recovery.kernels.rank import SPURIOUS, grow
from doa_stream.recovery.kernels.restart import GROWTH, fit_gains, hold_roots, restart

SAMPLES_A_ROOT = 3
"""A root and its gain take two complex samples. With fewer than three, too little is left to judge them
by."""
WARM_ITERATIONS, STAGE_ITERATIONS, UNREFINED_ITERATIONS = 3, 4, 30
"""Three from the last roots match a cold run. Four settle a new root. Unrefined angles need convergence."""
CROWD = 6
"""With this many separate waves from one periodogram, their sidelobes may have hidden more."""
STAGES = 3
"""Times that a cold start may raise the rank. Each reaches about 20 dB further down."""
SHARE = 0.15
"""Of a frame's budget, for one run of HSNLD."""
WORSE, ROUNDING_NOISE = 2.0, 1e-10
"""Over so many times the fit's noise power, plus this, HSNLD has lost a source or not caught up with one."""
BY_CHANCE = 4.0
"""Noise powers that HSNLD's further freedom takes from a white residual in one frame of twenty."""
AT_THE_NOISE, FINE_ENOUGH = 1.2, 0.01
"""HSNLD stops within this factor of the usual residual; or at this residual, if a fit is to sharpen it."""


@in_place
def most_roots(solver: Solver) -> int:
    hankel = solver.hankel
    most = min(max(solver.frame.distinct // SAMPLES_A_ROOT, solver.history.count), len(hankel.factor))
    return min(most, (hankel.length - 1) // 2) if solver.recovers else 0


@in_place
def iterate(solver: Solver, cold: bool, floor: float, most: int) -> None:
    """HSNLD, for `most` iterations if those cost no more than its share of the budget."""
    hankel, rank = solver.hankel, solver.hankel.rank
    each = (4 * rank + 6) * hankel.fourier.effort + 10 * rank * rank * hankel.side
    most = min(most if solver.refine else UNREFINED_ITERATIONS, int(SHARE * solver.fit.budget / each) + 1)
    outliers = -1.0 if solver.fit.outlier_rate else 0.0
    descend(hankel, Schedule(outliers, cold, floor if solver.refine else 0.0, 1, most, np.inf, False))
    if not hankel.residual < 2:
        hankel.rank = 0


@in_place
def raise_rank(solver: Solver, floor: float, stages: int, spurious: float) -> None:
    """Add directions to the factor, and settle them, for as long as its residual asks for more."""
    hankel, robust = solver.hankel, solver.fit.outlier_rate != 0
    for _ in range(stages):
        first = hankel.rank == 0
        if hankel.residual <= floor or hankel.effort > SHARE * solver.fit.budget:
            break
        if not grow(hankel, most_roots(solver), spurious, robust):
            break
        iterate(solver, first, floor, STAGE_ITERATIONS)
    extract(hankel, solver.music, solver.steps)
    solver.fit.effort, hankel.effort = solver.fit.effort + hankel.effort, 0.0


@in_place
def lone_roots(solver: Solver) -> int:
    """How many roots have no other beside them, as the parts of a curved wave would."""
    hankel, lone = solver.hankel, 0
    for a in range(hankel.rank):
        near = 0
        for b in range(hankel.rank):
            near += (
                abs(wrapped(solver.steps[a] - solver.steps[b], 2 * np.pi)) * hankel.length < NEAR * 2 * np.pi
            )
        lone += near == 1
    return lone


@in_place
def recover(solver: Solver, warm: bool) -> None:
    """Run HSNLD, from the roots that it has if `warm`, and extract its roots."""
    hankel, floor = solver.hankel, FINE_ENOUGH
    if warm:
        hold_roots(hankel, GROWTH)
        restart(hankel, solver.fit.outlier_rate != 0, solver.history.count)
        if solver.sharpened and not is_rough(solver.history):
            floor = max(AT_THE_NOISE * np.exp(solver.history.log_share / 2), floor)
    else:
        hankel.rank = 0
    iterate(solver, False, floor, WARM_ITERATIONS)
    # A cold start's roots become candidates, and a false one would cost a search.
    raise_rank(solver, floor, 1, SPURIOUS if warm else SPURIOUS / 10)
    if not warm and lone_roots(solver) >= CROWD:
        raise_rank(solver, floor, 1, SPURIOUS / 10)


@in_place
def nearest_root(solver: Solver, slope: float) -> int:
    """The index of the root whose slope is nearest, or -1 if there is none."""
    found, nearest = -1, np.inf
    for b in range(solver.hankel.rank):
        distance = abs(wrapped(solver.steps[b] * solver.frame.line.arm - slope, solver.frame.period))
        found, nearest = (b, distance) if distance < nearest else (found, nearest)
    return found


@in_place
def start_from_history(solver: Solver) -> None:
    """Set the fit to the last frame's sources, the plain ones moved to their roots, with HSNLD's outliers."""
    fit, hankel, line = solver.fit, solver.hankel, solver.frame.line
    fit.rank = solver.history.count
    copy_sources(solver.history.sources, fit.rank, fit.sources)
    for a in range(fit.rank if hankel.rank == fit.rank else 0):
        source = fit.sources[a]
        offset = wrapped(
            solver.steps[nearest_root(solver, source[SLOPE])] * line.arm - source[SLOPE], fit.frame.period
        )
        if not source[SHAPED] and gap(fit, a) > 1 and abs(offset) < line.beamwidth / 2:
            source[SLOPE] += offset
    take_outliers(solver)


@in_place
def start_from_roots(solver: Solver) -> None:
    """Set the fit to a plane wave for each root, the strongest first, with HSNLD's outliers."""
    fit, hankel, line = solver.fit, solver.hankel, solver.frame.line
    fit.rank = 0
    if hankel.rank:
        hold_roots(hankel, GROWTH)
        fit_gains(hankel, fit.outlier_rate != 0)
    for _ in range(min(hankel.rank, solver.priors.capacity)):
        best = 0
        for b in range(hankel.rank):
            best = b if hankel.energy[b] > hankel.energy[best] else best
        slope, hankel.energy[best] = wrapped(solver.steps[best] * line.arm, fit.frame.period), -1.0
        set_source(fit.sources[fit.rank], slope, 0.0)
        fit.rank += abs(slope) <= line.steepest
    take_outliers(solver)


@in_place
def take_outliers(solver: Solver) -> None:
    if not solver.hankel.rank:
        weigh_by_size(solver.fit)
    for i in range(solver.frame.count if solver.hankel.rank else 0):
        solver.fit.weights[i] = solver.hankel.kept[i]


@in_place
def roots_from_sources(solver: Solver) -> None:
    """Start HSNLD again from the fit, where that has found what it had not."""
    hankel = solver.hankel
    hankel.rank = min(solver.fit.rank, (hankel.length - 1) // 2) if solver.recovers else 0
    for a in range(hankel.rank):
        hankel.roots[a] = polar(1.0, solver.fit.sources[a, SLOPE] / solver.frame.line.arm)


@in_place
def hankel_noise(solver: Solver) -> float:
    """The noise power that HSNLD's signal leaves on the samples that the fit kept."""
    hankel, fit, frame, misfit = solver.hankel, solver.fit, solver.frame, 0.0
    freedom = frame.count - fit.outliers - 2 * hankel.rank
    if not hankel.rank or freedom < 1:
        return np.inf
    for i in range(frame.count):
        error = hankel.values[i] - hankel.signal[np.uint64(hankel.indices[i])]
        misfit += fit.weights[i] * frame.scales[i] ** 2 * power(error)
    return misfit / freedom


@in_place
def prefers_hankel(solver: Solver) -> bool:
    """Whether the signal is HSNLD's, or the fit explains the samples as well. Also readies the roots."""
    fit, hankel = solver.fit, solver.hankel
    imperfect = fit.rough_gain > 0 or has_shapes(fit)
    if imperfect and solver.recovers and not solver.started_warm and fit.effort < OVERTIME * fit.allowance:
        if hankel.rank < fit.rank:
            roots_from_sources(solver)
            recover(solver, True)
        raise_rank(solver, max(np.sqrt(fit.misfit / (fit.total + TINY)) / 2, FINE_ENOUGH), STAGES, SPURIOUS)
    noise, kept = hankel_noise(solver), solver.frame.count - fit.outliers
    # Akaike's final prediction error. On a white residual HSNLD must lower it by more than chance does.
    theirs, ours = noise * (kept + 2 * hankel.rank), fit.noise * (2 * kept - fit.freedom)
    better = fit.rank > 0 and theirs * (1 if fit.rough_gain else 1 + BY_CHANCE / max(fit.freedom, 1.0)) < ours
    astray = hankel.rank > fit.rank or noise > WORSE * fit.noise + ROUNDING_NOISE
    if hankel.rank < fit.rank or (astray and not (better or imperfect)):
        roots_from_sources(solver)
        better = False
        if not solver.refine and hankel.rank:
            recover(solver, True)
    solver.sharpened = not better
    return better or (not solver.refine and hankel.rank > 0 and fit.rank > 0)
