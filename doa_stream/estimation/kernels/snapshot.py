"""One snapshot, from its samples to its measurements: recover, then explain. See docs/method.md."""

import math

import numpy as np

from doa_stream.checking.kernels.search import begin, offer, run
from doa_stream.checking.kernels.verdict import (
    APART,
    DECISIVE,
    FEW_SAMPLES,
    closest,
    judge,
    prune,
    weakest,
)
from doa_stream.compiled import in_place
from doa_stream.conditioning.kernels.frame import gather, to_grid
from doa_stream.estimation.kernels.findings import (
    settle_aliases,
    write_measures,
    write_rejected,
    write_signal,
)
from doa_stream.estimation.kernels.state import (
    BUDGET,
    EXPLAINED,
    NOISE,
    SAMPLE_EFFORT,
    UNIT,
    Findings,
    Solver,
)
from doa_stream.estimation.kernels.status import COMPARABLE, assess, conclude
from doa_stream.estimation.kernels.subspace import (
    prefers_hankel,
    recover,
    start_from_history,
    start_from_roots,
)
from doa_stream.explanation.kernels.array_error import (
    measure_roughness,
    near_level,
    strongest,
)
from doa_stream.explanation.kernels.evidence import NEARBY, threshold
from doa_stream.explanation.kernels.fitting import (
    COMPARE,
    EVALUATE,
    NOISE_FLOOR,
    REPORT,
    fit_sources,
    weigh_by_size,
)
from doa_stream.explanation.kernels.history import (
    is_rough,
    log_noise,
    recall,
    remember,
)
from doa_stream.explanation.kernels.resolution import slope_variances
from doa_stream.explanation.kernels.shaping import has_shapes
from doa_stream.model import Complexes, Floats
from doa_stream.packed import (
    ITERATIONS,
    NOISE_DB,
    OBSERVED,
    PERIOD,
    RESIDUAL,
    STATUS,
    TOO_FEW_SENSORS,
    WARM,
)
from doa_stream.recovery.kernels.algebra import TINY, zero

REVIEW_EVERY = 256
"""Frames: the longest wait between two reviews. They follow each of the first four, then the wait doubles."""
IN_CACHE = 1024
"""Samples. Beyond, a fit of many sources outgrows the cache and slows, so more samples add no budget."""
MANY = 8
"""Sources. The budget then holds only a few fits."""
FIRST_FIT = 0.3
"""Of the budget. Candidates that take longer to fit are the parts of fewer sources, which a search finds."""


@in_place
def prepare(solver: Solver) -> bool:
    """Set the frame's budget and thresholds. Returns whether there are samples enough.

    That is 2r + 1 for r sources, or 2 if there is said to be one.
    """
    frame, fit, priors = solver.frame, solver.fit, solver.priors
    warm_frame = solver.fixed_effort + SAMPLE_EFFORT * min(frame.count, frame.line.sensors / 2, IN_CACHE)
    fit.budget = fit.allowance = BUDGET * warm_frame
    fit.effort, solver.hankel.iterations = 0.0, 0
    capacity = max((frame.distinct - 1) // 2, int(frame.distinct == 2 and priors.given))
    priors.capacity = min(capacity, priors.most, len(fit.sources))
    if priors.cells != frame.cells:
        priors.cells, priors.anywhere = frame.cells, threshold(frame.cells, priors.false_alarm)
        priors.nearby = threshold(min(NEARBY, frame.cells), priors.false_alarm)
    return capacity >= (priors.most if priors.given else 1)


@in_place
def recover_and_fit(solver: Solver, warm: bool) -> bool:
    """Steps 2 to 4, from the last frame if `warm`. Returns whether the fit converged."""
    fit, hankel = solver.fit, solver.hankel
    solver.started_warm = warm and hankel.rank > 0
    if solver.recovers:
        recover(solver, solver.started_warm)
    if warm:
        start_from_history(solver)
    else:
        start_from_roots(solver)
    outliers_known = solver.started_warm and hankel.rank > 0 and hankel.converged
    fit.budget = min(fit.effort + FIRST_FIT * fit.allowance, fit.allowance)
    fit_sources(fit, not outliers_known, REPORT, True)
    if (
        fit.rank >= MANY
        and strongest(fit) > DECISIVE * solver.priors.anywhere * fit.noise
        and prune(fit, solver.priors)
    ):
        fit_sources(fit, False, REPORT, True)
    converged, fit.budget = fit.effort < fit.budget, fit.allowance
    if not warm or has_shapes(fit) or is_rough(solver.history):
        measure_roughness(fit)
    return converged


@in_place
def needs_review(solver: Solver) -> bool:
    """Whether a fit that could be a false minimum has stood long enough to be searched from anyway."""
    fit, frames = solver.fit, solver.history.steady
    due = frames < 4 or frames & (frames - 1) == 0 or frames % REVIEW_EVERY == 0
    doubtful = (
        fit.frame.count < FEW_SAMPLES or closest(fit) < APART or has_shapes(fit) or is_rough(solver.history)
    )
    return due and doubtful and fit.noise > NOISE_FLOOR


@in_place
def explain(solver: Solver) -> bool:
    """Steps 2 to 5: leave the frame's best fit. Returns whether it failed its check."""
    fit, history, priors, search = solver.fit, solver.history, solver.priors, solver.search
    streaming, warm = history.frames > 0, 0 < history.count <= priors.capacity
    begin(search)
    while True:
        converged = recover_and_fit(solver, warm)
        verdict, review = judge(solver.scan, priors, streaming), needs_review(solver)
        # With no room for it, a weak source that the last search found too need not be looked for again.
        known = (
            history.had_leftover and fit.rank == priors.most and verdict.leftover < COMPARABLE * weakest(fit)
        )
        passes = converged and verdict.sound and verdict.trusted and (known or not verdict.leftover)
        exempt = not review if streaming and fit.rank == history.count else fit.frame.count >= FEW_SAMPLES
        if passes and exempt and not search.size:
            history.had_leftover = verdict.leftover > 0
            return False
        if not (solver.searches and (fit.effort < fit.allowance or search.size)):
            return True
        offer(search)
        if verdict.trusted or not warm or fit.effort > 2 * FIRST_FIT * fit.allowance:
            break
        warm = False  # the scene has changed
    if review or not (verdict.trusted and verdict.sound and search.size):
        fit.rank = 0
        weigh_by_size(fit)
        fit_sources(fit, True, COMPARE, True)
        offer(search)
    run(search, streaming and not review)
    return True


@in_place
def has_same_sources(solver: Solver) -> bool:
    same = solver.fit.rank == solver.history.count
    for a in range(solver.fit.rank):
        same &= recall(solver.history, solver.fit, a) >= 0
    return same


@in_place
def measure(
    solver: Solver, samples: Complexes, polarity: Floats, found: Findings, slot: int, signal: Complexes
) -> None:
    """Steps 1 to 5, into a slot of `found` and into `signal`."""
    frame, fit, hankel, head = solver.frame, solver.fit, solver.hankel, found.heads[slot]
    gather(frame, samples, polarity)
    to_grid(frame, hankel)
    zero(head)
    head[OBSERVED], head[PERIOD] = frame.observed, frame.period / abs(frame.line.endfire)
    if not prepare(solver):
        head[STATUS], head[RESIDUAL], head[NOISE_DB] = TOO_FEW_SENSORS, 1.0, np.nan
        head[PERIOD] *= frame.stride
        zero(signal)
        write_rejected(solver, samples, frame.scales[: frame.count], found.rejected[slot])
        return

    status = assess(solver, explain(solver))
    if settle_aliases(solver):
        fit_sources(fit, False, EVALUATE, False)
        measure_roughness(fit)
    from_hankel = prefers_hankel(solver)
    write_signal(solver, from_hankel, signal)
    write_rejected(
        solver, samples, (hankel.kept if from_hankel else fit.weights)[: frame.count], found.rejected[slot]
    )
    head[ITERATIONS], head[RESIDUAL] = hankel.iterations, math.sqrt(fit.misfit / (fit.total + TINY))
    head[NOISE_DB] = log_noise(fit) * 10 / math.log(10) if fit.total else np.nan
    head[UNIT], head[NOISE], head[EXPLAINED] = frame.unit, near_level(fit), 1 - head[RESIDUAL] ** 2

    same = has_same_sources(solver)
    head[WARM] = same and fit.rank > 0
    if solver.warm:
        slope_variances(fit, solver.variances)
        remember(solver.history, fit, solver.variances, not same)
    head[STATUS] = conclude(solver, status)
    write_measures(solver, head, found.measures[slot])
