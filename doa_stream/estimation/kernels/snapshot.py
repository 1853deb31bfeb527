"""One snapshot, from its samples to its measurements: recover, then explain."""

import math

import numpy as np

from doa_stream.checking.kernels.scan import highest, scan_residual
from doa_stream.checking.kernels.search import begin, has_rival, offer, run
from doa_stream.checking.kernels.verdict import (
    APART,
    FEW_SAMPLES,
    closest,
    is_scrambled,
    judge,
    leftover,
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
from doa_stream.estimation.kernels.subspace import (
    FINE_ENOUGH,
    STAGES,
    hankel_noise,
    raise_rank,
    recover,
    roots_from_sources,
    start_from_history,
    start_from_roots,
)
from doa_stream.explanation.kernels.array_error import (
    LARGEST_ERROR,
    STRONG,
    measure_roughness,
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
    FORGETTING,
    fluctuates,
    log_noise,
    recall,
    remember,
)
from doa_stream.explanation.kernels.resolution import resolve
from doa_stream.explanation.kernels.shaping import gap
from doa_stream.explanation.kernels.source import SHAPED, set_source
from doa_stream.model import Complexes, Floats
from doa_stream.packed import (
    ITERATIONS,
    NO_SIGNAL,
    NOISE_DB,
    OBSERVED,
    OK,
    PERIOD,
    POOR_FIT,
    RESIDUAL,
    STATUS,
    TOO_FEW_SENSORS,
    UNRESOLVED,
    WARM,
)
from doa_stream.recovery.kernels.algebra import TINY, zero

REVIEW_EVERY = 256
"""Frames: the longest wait between two reviews. They follow each of the first four, then the wait doubles."""
FIRST_FIT = 0.2
"""Of the budget. Candidates that take longer to fit are the parts of fewer sources, which a search finds."""
COMPARABLE = 0.25
"""What is left unexplained, over the weakest source's energy, from which a fit is poor."""
MOST_OUTLIERS = 0.45
IDLE_AFTER = 3
"""Frames without a source, after which the samples' power is taken to be the noise's."""
STRONG_SIGNAL = 4.0
"""Times the last frames' noise power: samples this strong hold a signal, whatever it is."""
WORSE = 2.0
"""Times the fit's noise power: HSNLD has then lost a source, or has not caught up with one."""


@in_place
def set_priors(solver: Solver) -> bool:
    """Returns whether there are samples enough: 2r + 1 for r sources, or 2 if there is said to be one."""
    frame, priors = solver.frame, solver.priors
    capacity = max((frame.distinct - 1) // 2, int(frame.distinct == 2 and priors.given))
    priors.capacity = min(capacity, priors.most, len(solver.fit.sources))
    if priors.cells != frame.cells:
        priors.cells, priors.anywhere = frame.cells, threshold(frame.cells, priors.false_alarm)
        priors.nearby = threshold(min(NEARBY, frame.cells), priors.false_alarm)
    return capacity >= (priors.most if priors.given else 1)


@in_place
def is_due(frames: int) -> bool:
    """Whether a fit that has stood for so many frames, and could be a false minimum, is reviewed."""
    return frames < 4 or (frames & (frames - 1) == 0 or frames % REVIEW_EVERY == 0)


@in_place
def has_shapes(solver: Solver) -> bool:
    shaped = False
    for a in range(solver.fit.rank):
        shaped |= solver.fit.sources[a, SHAPED] != 0
    return shaped


@in_place
def explain(solver: Solver) -> bool:
    """Steps 2 to 5: leave the frame's best fit. Returns whether that took a search."""
    fit, history, priors, search = solver.fit, solver.history, solver.priors, solver.search
    streaming, few = solver.warm and history.frames > 0, solver.frame.count < FEW_SAMPLES
    warm = streaming and 0 < history.count <= priors.capacity
    begin(search)
    while True:
        solver.started_warm = warm and solver.hankel.rank > 0
        if solver.frame.line.on_grid:
            recover(solver, solver.started_warm)
        if warm:
            start_from_history(solver)
        else:
            start_from_roots(solver)
        settled = solver.started_warm and solver.hankel.rank > 0 and solver.hankel.converged
        fit.budget = min(fit.effort + FIRST_FIT * fit.allowance, fit.allowance)
        fit_sources(fit, not settled, REPORT, True)
        converged, fit.budget = fit.effort < fit.budget, fit.allowance
        doubtful = has_shapes(solver) or history.roughness > FORGETTING / 2
        if doubtful or not warm:
            measure_roughness(fit)
        verdict = judge(solver.scan, priors, streaming)
        tolerated = history.had_leftover and verdict.leftover < COMPARABLE * weakest(fit)
        complete = converged and (not verdict.leftover or (tolerated and fit.rank == priors.most))
        review = (
            (few or doubtful or closest(fit) < APART) and is_due(history.steady) and fit.noise > NOISE_FLOOR
        )
        as_before = streaming and fit.rank == history.count and not search.size
        if (
            verdict.sound
            and verdict.trusted
            and complete
            and (not review if as_before else not (few or search.size))
        ):
            history.had_leftover = verdict.leftover > 0
            return False
        if fit.effort >= fit.allowance and not search.size:  # so many sources that no other fit can be tried
            return True
        offer(search)
        if verdict.trusted or not warm or fit.effort > 2 * FIRST_FIT * fit.allowance:
            break
        warm = False
    fit.rank = 0
    weigh_by_size(fit)
    fit_sources(fit, True, COMPARE, True)
    offer(search)
    run(search, streaming and not review)
    return True


@in_place
def take_best_angle(solver: Solver) -> bool:
    """Where no source is significant and yet there is a signal, fit the beamformer's peak. Returns whether
    so.

    On a few sensors a wave with the array's errors on it cannot be told from noise at the false-alarm rate.
    """
    fit, history, frame = solver.fit, solver.history, solver.frame
    strong = (
        solver.warm and history.count > 0 and log_noise(fit) > history.log_noise + math.log(STRONG_SIGNAL)
    )
    strong = strong or is_scrambled(fit) or (frame.distinct == 2 and fit.total > 0)
    idle = (
        solver.warm
        and not history.count
        and history.steady >= IDLE_AFTER
        and log_noise(fit) < history.log_noise + math.log(STRONG_SIGNAL)
    )
    if not (strong or (frame.count < FEW_SAMPLES and fit.total and not idle)):
        return False
    scan_residual(solver.scan, 0.0, False)
    peak = highest(solver.scan)
    if not (
        strong or (peak.fall * (1 + LARGEST_ERROR**2) > solver.scan.loss * fit.total and not fit.outliers)
    ):
        return False
    fit.rank = 1
    set_source(fit.sources[0], peak.slope, 0.0)
    fit_sources(fit, False, REPORT, False)
    return True


@in_place
def assess(solver: Solver, searched: bool) -> int:
    """The status that the fit earns before its close pairs are looked at."""
    fit, priors = solver.fit, solver.priors
    guessed = not fit.rank and take_best_angle(solver)
    if not fit.rank:
        return NO_SIGNAL
    unexplained = 0.0
    if searched and (fit.rank == priors.most or fit.effort >= fit.budget):
        unexplained = leftover(solver.scan, priors)
    solver.history.had_leftover = unexplained > 0 if searched else solver.history.had_leftover
    reference = weakest(fit) if priors.given else strongest(fit)
    if (
        unexplained > COMPARABLE * reference
        or fit.outliers > MOST_OUTLIERS * fit.frame.count
        or is_scrambled(fit)
    ):
        return POOR_FIT
    if guessed:
        return POOR_FIT if fit.misfit > LARGEST_ERROR**2 * fit.energy[0] else UNRESOLVED
    return UNRESOLVED if searched and has_rival(solver.search) else OK


@in_place
def prefers_hankel(solver: Solver) -> bool:
    """Whether the signal is HSNLD's, or the fit explains the samples as well. Readies HSNLD for the next
    frame.
    """
    fit, hankel = solver.fit, solver.hankel
    affordable = solver.frame.line.on_grid and hankel.rank < len(hankel.factor) // 2 + 1
    if not solver.started_warm and (fit.rough_gain or has_shapes(solver)) and affordable:
        if hankel.rank < fit.rank:
            roots_from_sources(solver)
            recover(solver, True)
        raise_rank(solver, max(math.sqrt(fit.misfit / (fit.total + TINY)) / 2, FINE_ENOUGH), STAGES)
    noise, kept = hankel_noise(solver), solver.frame.count - fit.outliers
    # Akaike's final prediction error, which HSNLD must lower by more than chance does.
    theirs, ours = noise * (kept + 2 * hankel.rank), fit.noise * (2 * kept - fit.freedom)
    better = fit.rank > 0 and theirs * (1 if fit.rough_gain else 1 + 4 / max(fit.freedom, 1.0)) < ours
    plain = not (better or has_shapes(solver) or fit.rough_gain)
    if hankel.rank < fit.rank or (plain and (hankel.rank > fit.rank or noise > WORSE * fit.noise + 1e-10)):
        roots_from_sources(solver)
        better = False
        if not solver.refine and hankel.rank:
            recover(solver, True)
    solver.sharpened = not better
    return better or (not solver.refine and hankel.rank > 0 and fit.rank > 0)


@in_place
def conclude(solver: Solver, status: int) -> int:
    """Join the pairs that are not resolved, set the variances, and return the final status."""
    fit, priors, frame = solver.fit, solver.priors, solver.frame
    if fit.freedom < 2 and solver.warm:  # too little to go by: trust the stream
        fit.noise = max(fit.noise, math.exp(solver.history.log_noise - 2 * math.log(frame.unit)))
    resolved = resolve(fit, priors.given, solver.variances, solver.scratch)
    for a in range(fit.rank):
        if gap(fit, a) > 1 and fluctuates(solver.history, fit, a):  # more than one signal
            solver.variances[a] += fit.tilt[a] ** 2
            resolved &= fit.energy[a] < STRONG * strongest(fit)
    short = priors.given and fit.rank < priors.most
    return UNRESOLVED if status == OK and (short or not resolved) else status


@in_place
def measure(
    solver: Solver, samples: Complexes, polarity: Floats, found: Findings, slot: int, signal: Complexes
) -> None:
    """Steps 1 to 5, into a slot of `found` and into `signal`."""
    frame, fit, hankel, history, head = (
        solver.frame,
        solver.fit,
        solver.hankel,
        solver.history,
        found.heads[slot],
    )
    gather(frame, samples, polarity)
    to_grid(frame, hankel)
    zero(head)
    head[OBSERVED], head[PERIOD] = frame.observed, frame.period / abs(frame.line.endfire)
    fit.effort, hankel.iterations = 0.0, 0
    fit.budget = fit.allowance = BUDGET * (
        solver.fixed_effort + SAMPLE_EFFORT * min(frame.count, frame.line.sensors / 2)
    )
    if not set_priors(solver):
        head[STATUS], head[RESIDUAL], head[NOISE_DB], history.count = TOO_FEW_SENSORS, 1.0, np.nan, 0
        head[PERIOD] *= frame.stride
        zero(signal)
        write_rejected(solver, samples, frame.scales[: frame.count], found.rejected[slot])
        return

    searched = explain(solver)
    status = assess(solver, searched)
    if settle_aliases(solver):
        fit_sources(fit, False, EVALUATE, False)
        measure_roughness(fit)
    from_hankel = prefers_hankel(solver)
    write_signal(solver, from_hankel, signal)
    kept = hankel.kept if from_hankel else fit.weights
    write_rejected(solver, samples, kept[: frame.count], found.rejected[slot])
    head[ITERATIONS], head[RESIDUAL] = hankel.iterations, math.sqrt(fit.misfit / (fit.total + TINY))
    head[NOISE_DB] = log_noise(fit) * 10 / math.log(10) if fit.total else np.nan
    head[UNIT], head[NOISE], head[EXPLAINED] = frame.unit, fit.noise, 1 - head[RESIDUAL] ** 2

    same = fit.rank == history.count
    for a in range(fit.rank):
        same &= recall(history, fit, a) >= 0
    head[WARM] = same and fit.rank > 0
    if solver.warm:
        remember(history, fit, not same)
    head[STATUS] = conclude(solver, status)
    write_measures(solver, head, found.measures[slot])
