"""The status that a snapshot's fit earns, and the angle to give when none is significant."""

import math

from doa_stream.checking.kernels.scan import SEEN, highest, scan_residual
from doa_stream.checking.kernels.search import has_rival
from doa_stream.checking.kernels.verdict import (
    FEW_SAMPLES,
    is_scrambled,
    leftover,
    weakest,
)
from doa_stream.compiled import in_place
from doa_stream.estimation.kernels.state import (
    Solver,
)
from doa_stream.explanation.kernels.array_error import (
    LARGEST_ERROR,
    STRONG,
    strongest,
)
from doa_stream.explanation.kernels.fitting import (
    REPORT,
    fit_sources,
)
from doa_stream.explanation.kernels.history import (
    SPREAD,
    fluctuates,
    log_noise,
    trait_of,
)
from doa_stream.explanation.kernels.resolution import resolve
from doa_stream.explanation.kernels.shaping import gap
from doa_stream.explanation.kernels.source import set_source
from doa_stream.packed import (
    NO_SIGNAL,
    OK,
    POOR_FIT,
    UNRESOLVED,
)

COMPARABLE = 0.25
"""What is left unexplained, over a source's energy, from which a fit is poor."""
MOST_OUTLIERS = 0.45
"""Of the samples: just short of the half at which they could as well be the signal."""
IDLE_AFTER = 3
"""Frames without a source, after which the samples' power is taken to be the noise's."""
STRONG_SIGNAL = 4.0
"""Times the last frames' noise power: samples this strong hold a signal, whatever it is."""


@in_place
def take_best_angle(solver: Solver) -> bool:
    """Fit the beamformer's peak if there is a signal, though no source is significant. Returns whether so.

    On a few sensors a wave with the array's errors on it cannot be told from noise at the false-alarm rate.
    """
    fit, history, frame = solver.fit, solver.history, solver.frame
    louder = log_noise(fit) > history.log_noise + math.log(STRONG_SIGNAL)
    idle = not history.count and history.steady >= IDLE_AFTER and not louder
    certain = (history.count > 0 and louder) or is_scrambled(fit) or frame.distinct == 2
    if not fit.total or not (certain or (frame.count < FEW_SAMPLES and not idle and not fit.outliers)):
        return False
    scan_residual(solver.scan, 0.0, False)
    peak = highest(solver.scan)
    if not certain and peak.fall * (1 + LARGEST_ERROR**2) < SEEN * fit.total:
        return False
    fit.rank = 1
    set_source(fit.sources[0], peak.slope, 0.0)
    fit_sources(fit, False, REPORT, False)
    return True


@in_place
def assess(solver: Solver, searched: bool) -> int:
    """The status before the fit's close pairs are looked at."""
    fit, priors, history = solver.fit, solver.priors, solver.history
    guessed = not fit.rank and take_best_angle(solver)
    if not fit.rank:
        return NO_SIGNAL
    unexplained = 0.0
    if searched:
        stopped_short = fit.rank == priors.most or fit.effort >= fit.budget
        unexplained = leftover(solver.scan, priors) if stopped_short else 0.0
        history.had_leftover = unexplained > 0
    incomplete = unexplained > COMPARABLE * (weakest(fit) if priors.given else strongest(fit))
    # Three evenly spaced sources can have an even sum by chance, so the last frame's need no new look.
    suspect = history.scrambled or searched or fit.rank != history.count
    history.scrambled = suspect and is_scrambled(fit)
    if incomplete or fit.outliers > MOST_OUTLIERS * fit.frame.count or history.scrambled:
        return POOR_FIT
    if guessed:
        return POOR_FIT if fit.misfit > LARGEST_ERROR**2 * fit.energy[0] else UNRESOLVED
    return UNRESOLVED if searched and has_rival(solver.search) else OK


@in_place
def conclude(solver: Solver, status: int) -> int:
    """Join the pairs that are not resolved, set the variances, and return the final status."""
    fit, priors, frame = solver.fit, solver.priors, solver.frame
    if fit.freedom < 2 and solver.history.frames:  # too little to go by: trust the stream
        fit.noise = max(fit.noise, math.exp(solver.history.log_noise - 2 * math.log(frame.unit)))
    resolved = resolve(fit, solver.history, priors.given, solver.variances, solver.scratch)
    for a in range(fit.rank):
        if gap(fit, a) > 1 and fluctuates(solver.history, fit, a):  # more than one signal
            solver.variances[a] += fit.tilt[a] ** 2 + trait_of(solver.history, fit, a, SPREAD)
            resolved &= fit.energy[a] < STRONG * strongest(fit)
    short = priors.given and fit.rank < priors.most
    return UNRESOLVED if status == OK and (short or not resolved) else status
