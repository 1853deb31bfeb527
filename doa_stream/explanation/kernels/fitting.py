"""A robust fit of the sources: soft weights to find the outliers, then damped Gauss-Newton on the rest."""

import numpy as np

from doa_stream.compiled import in_place
from doa_stream.explanation.kernels.projection import Fit, linearise, newton_move, standardise
from doa_stream.explanation.kernels.shaping import reshape
from doa_stream.explanation.kernels.source import BULGE, COLUMNS, TAPER, copy_sources
from doa_stream.model import Floats
from doa_stream.recovery.kernels.algebra import power, select_with
from doa_stream.recovery.kernels.screening import geman_mcclure

NOISE_FLOOR = 1e-13
"""Of the median sample's power, so that single-precision rounding is not mistaken for signal."""
REJECTION = 7.0
"""A clean sample is rejected with probability exp(-7), times the odds of an outlier."""
FIRST_CUT = 9.0
"""Median squared residuals, at which soft weights become hard ones. Noise exceeds it once in 2^9 samples."""
FALLING = 0.7
"""The soft passes go on while each takes the median residual under this share of the last."""
EVALUATE, COMPARE, REPORT = np.inf, 0.2, 0.004
"""Tolerances, in noise powers still to gain: to take no step; to have the evidence to 0.2; and to have each
angle to a tenth of its standard deviation."""
NEARLY_CONVERGED = 10.0
"""Noise powers still to gain, under which no sample's residual will change by enough to change its side."""
REACH = 1.25
"""Radians at the end of the line: the longest step, about as far as a wave is linear in its phase."""
STEEPEST = 2.0
"""The largest taper or bulge, which is a factor of 7 in amplitude from the centre to an end."""
LAST_PASSES = 2
"""Those left to a fit once the budget has run out."""
SOFT_PASSES, HARD_PASSES, RECLASSIFICATIONS, RESHAPINGS = 12, 30, 8, 3
"""Limits against cycling. Nearly every fit stops by itself well before."""


@in_place
def soften(fit: Fit) -> float:
    """Set soft weights on the scale of the median score, and return that median."""
    count = fit.frame.count
    median = select_with(fit.scores[:count], count // 2, fit.frame.scratch) + NOISE_FLOOR
    for i in range(count):
        fit.weights[i] = geman_mcclure(fit.scores[i] / median) if fit.outlier_rate else 1.0
    fit.effort += 16 * count
    return median


@in_place
def weigh_by_size(fit: Fit) -> None:
    """The weights to start from when nothing is known: large samples count for little."""
    for i in range(fit.frame.count):
        fit.scores[i] = power(fit.frame.values[i]) / max(fit.frame.scales[i] ** 2, 1.0)
    soften(fit)


@in_place
def advance(fit: Fit, share: float) -> None:
    """Set the sources to `best` plus this share of `move`."""
    for a in range(fit.rank):
        source = fit.sources[a]
        for column in range(fit.first[a + 1] - fit.first[a]):
            source[column] = fit.best[a, column] + share * fit.move[fit.first[a] + column]
        source[TAPER] = min(max(source[TAPER], -STEEPEST), STEEPEST)
        source[BULGE] = min(max(source[BULGE], -STEEPEST), STEEPEST)


@in_place
def sort_sources(fit: Fit) -> bool:
    """Put the strongest first. Returns whether any moved."""
    moved = False
    for a in range(1, fit.rank):
        for b in range(a, 0, -1):
            if fit.energy[b] > fit.energy[b - 1]:
                fit.energy[b], fit.energy[b - 1], moved = fit.energy[b - 1], fit.energy[b], True
                for k in range(COLUMNS):
                    fit.sources[b, k], fit.sources[b - 1, k] = fit.sources[b - 1, k], fit.sources[b, k]
    return moved


@in_place
def find_outliers(fit: Fit) -> None:
    """Reweight and step until the median residual stops falling, and then make the weights 0 or 1."""
    median = np.inf
    for passes_left in range(SOFT_PASSES - 1, -1, -1):
        linearise(fit)
        standardise(fit)
        previous, median = median, soften(fit)
        done = not (NOISE_FLOOR * 2 < median < FALLING * previous and passes_left and fit.effort < fit.budget)
        # Until the outliers are found, they would drag a tight cluster far away for a small gain.
        if newton_move(fit, 1e-4, REACH) > fit.misfit / 4 or done:
            copy_sources(fit.sources, fit.rank, fit.best)
            advance(fit, 1.0)
        if done:
            break
    sort_sources(fit)
    for i in range(fit.frame.count):
        fit.weights[i] = fit.scores[i] < FIRST_CUT * median


@in_place
def reclassify(fit: Fit) -> bool:
    """Keep or reject each sample by a t test against the others. Returns whether any changed side."""
    count, freedom = fit.frame.count, max(fit.freedom, 0.5)
    rate = fit.outlier_rate if fit.outlier_rate > 0 else (fit.outliers + 0.5) / (count + 1)
    level, misfit = REJECTION - np.log(rate / (1 - rate)), fit.noise * freedom
    to_enter = misfit * np.expm1(level / freedom)
    to_leave = -misfit * np.expm1(-level / (freedom - 1)) if freedom > 2.5 else np.inf
    changed = False
    for i in range(count):
        keep = fit.scores[i] <= (to_leave if fit.weights[i] else to_enter)
        changed |= keep != fit.weights[i]
        fit.weights[i] = keep
    return changed


@in_place
def measure_noise(fit: Fit) -> None:
    kept = total = 0.0
    for i in range(fit.frame.count):
        kept += fit.weights[i]
        total += fit.weights[i] * power(fit.frame.values[i])
    fit.total, fit.outliers = total, fit.frame.count - int(kept)
    fit.freedom = kept - fit.rank - fit.unknowns / 2
    fit.noise = max(fit.misfit / max(fit.freedom, 0.5), NOISE_FLOOR)


@in_place
def tapers(sources: Floats, rank: int) -> float:
    total = 0.0
    for a in range(rank):
        total += sources[a, TAPER] ** 2 + sources[a, BULGE] ** 2
    return total


@in_place
def converge(fit: Fit, tolerance: float, judge_samples: bool) -> None:
    """Levenberg-Marquardt on the samples kept."""
    reach, lowest, damping, rounds, passes = REACH, np.inf, 1e-12, 0, HARD_PASSES
    while True:
        linearise(fit)
        passes = (
            min(passes - 1, HARD_PASSES if fit.effort < fit.budget else LAST_PASSES)
            if tolerance < EVALUATE
            else 0
        )
        if (
            fit.misfit + fit.ridge * (tapers(fit.sources, fit.rank) - tapers(fit.best, fit.rank)) > lowest
        ):  # the step went too far: go back, and take a shorter one unless time is up
            copy_sources(fit.best, fit.rank, fit.sources)
            linearise(fit)
            damping, reach = max(30 * damping, 1e-4), reach / 2
        else:
            damping = damping / 10 + 1e-13
        copy_sources(fit.sources, fit.rank, fit.best)
        measure_noise(fit)
        lowest, promise = fit.misfit, newton_move(fit, damping, reach) / fit.noise
        judged = judge_samples and promise < NEARLY_CONVERGED and rounds < RECLASSIFICATIONS
        if judged or passes <= 0 or promise < tolerance:
            standardise(fit)
        if passes > 0 and judged and reclassify(fit):
            lowest, rounds = np.inf, rounds + 1
        elif passes <= 0 or promise < tolerance:
            return
        advance(fit, 1.0)


@in_place
def fit_sources(fit: Fit, soft: bool, tolerance: float, free: bool) -> None:
    """Refine the sources from where they are, and from the present weights, `soft` or else 0 or 1.

    Only a `free` fit changes its outliers, and which of its sources have a shape.
    """
    robust = free and fit.outlier_rate != 0
    if soft and robust:
        find_outliers(fit)
    for rounds_left in range(RESHAPINGS, -1, -1):
        converge(fit, tolerance, robust)
        if not reshape(fit, free and rounds_left > 0 and fit.effort < fit.budget):
            break
    fit.near_energy = fit.near_cells = fit.rough_gain = 0.0
