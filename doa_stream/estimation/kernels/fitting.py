"""A robust fit of plane waves: soft weights to find the outliers, then damped Gauss-Newton on the rest."""

import numpy as np

from doa_stream.compiled import inner, kernel
from doa_stream.estimation.kernels.projection import (
    NOISE_SHARE,
    ROWS,
    VARIANCE,
    load,
    newton_move,
    normal_equations,
    project_out,
    standardise,
)
from doa_stream.model import Complexes, Floats, Ints
from doa_stream.recovery.kernels.algebra import inverse, power, select

NOISE_FLOOR = 1e-13  # of the median sample's power: single-precision rounding is not mistaken for signal
REJECTION = 7.0  # a clean sample is rejected with probability exp(-7) times the odds of an outlier
CONVERGED = 0.004  # of the noise power: a further step would move an angle by under a tenth of its error


@kernel
def soften(scores: Floats, weights: Floats) -> float:
    """Set Geman-McClure weights on the scale of the median score, and return that median."""
    median = select(scores, scores.size // 2) + NOISE_FLOOR
    for i in range(scores.size):
        root = 6 * median / (6 * median + scores[i])
        weights[i] = root * root
    return median


@inner
def classify(scores: Floats, weights: Floats, misfit: float, freedom: float, odds: float) -> bool:
    """Keep or reject each sample by a t test against the others. Returns whether any changed side."""
    level = REJECTION - np.log(odds)
    to_enter = misfit * np.expm1(level / freedom)
    to_leave = -misfit * np.expm1(-level / (freedom - 1)) if freedom > 2.5 else np.inf
    changed = False
    for i in range(scores.size):
        keep = scores[i] <= (to_leave if weights[i] else to_enter)
        changed |= keep != weights[i]
        weights[i] = keep
    return changed


@kernel
def fit_waves(
    start: Floats,
    start_weights: Floats,
    sensors: int,
    indices: Ints,
    values: Complexes,
    starts: Ints,
    outlier_rate: float,
    soft_passes: int,
    hard_passes: int,
    usual: float,
) -> tuple[Floats, Complexes, Floats, Floats, Floats, Floats, float, float, float, int, float]:
    """Fit waves from the steps `start`. Without `start_weights`, large samples begin with little weight.

    The soft passes end once the median residual stops falling, or is down to the `usual` noise power.
    `outlier_rate` is negative when unknown, and zero leaves the weights alone. Returns the steps, gains, a
    table of per-source figures, the 0/1 weights, the stack, the standardised squared residuals, the misfit,
    the noise power, its complex degrees of freedom, the count of outliers, and the kept samples' energy.
    """
    r, count = start.size, indices.size
    steps, move, best = np.empty(r), np.empty(r), np.empty(r)
    gains, table = np.empty((starts.size - 1, r), np.complex128), np.empty((6, r))
    stack, weights, scores = np.empty((2 * r + 1, 2, count)), np.empty(count), np.empty(count)
    for a in range(r):
        steps[a] = best[a] = start[a]
    for i in range(count):
        scores[i] = power(values[i])
        weights[i] = start_weights[i] if start_weights.size else 1.0
    if outlier_rate == 0:
        soft_passes = 0
    elif not start_weights.size:
        soften(scores, weights)

    reach, median, lowest, damping, rounds = 2.5 / sensors, np.inf, np.inf, 1e-12, 0
    matrix, pull = np.empty((r, r), np.complex128), np.empty(r)
    while True:
        load(steps, sensors, indices, values, stack)
        misfit = project_out(stack, starts, weights, gains, table)
        if soft_passes:
            normal_equations(stack, weights, matrix, pull)
            standardise(stack, weights, matrix, scores)
            previous, median = median, soften(scores, weights)
            soft_passes = soft_passes - 1 if 1.5 * usual < median < 0.7 * previous else 0
            for i in range(0 if soft_passes else count):
                weights[i] = scores[i] < 9 * median
            # Until the outliers are found, they would drag the steps of a tight cluster far away.
            if newton_move(matrix, pull, 1e-4, reach, move) > 0.25 * misfit or (not soft_passes):
                for a in range(r):
                    steps[a] = best[a] = steps[a] + move[a]
            continue

        hard_passes -= 1
        if misfit > lowest:  # the step went too far: go back, and take a shorter one unless time is up
            damping, reach = max(30 * damping, 1e-4), reach / 2
            newton_move(matrix, pull, damping, reach, move)
            for a in range(r):
                steps[a] = best[a] + (move[a] if hard_passes > 0 else 0.0)
            lowest = lowest if hard_passes > 0 else np.inf
            continue
        kept, freedom = 0.0, -r / 2
        for i in range(count):
            kept += weights[i]
        for a in range(r):
            best[a] = steps[a]
            freedom -= table[ROWS, a]
        freedom += kept
        noise = max(misfit / max(freedom, 0.5), NOISE_FLOOR)
        normal_equations(stack, weights, matrix, pull)
        lowest, damping = misfit, damping / 10 + 1e-13
        promise = newton_move(matrix, pull, damping, reach, move)
        if promise < 10 * noise or hard_passes <= 0:
            standardise(stack, weights, matrix, scores)
            if hard_passes <= 0:
                break
            rate = outlier_rate if outlier_rate > 0 else (count - kept + 0.5) / (count + 1)
            freedom = max(freedom, 0.5)
            if (
                outlier_rate
                and rounds < 8
                and classify(scores, weights, noise * freedom, freedom, rate / (1 - rate))
            ):
                lowest, rounds = np.inf, rounds + 1
            elif promise < CONVERGED * noise:
                break
        for a in range(r):
            steps[a] += move[a]

    # Noise in the fitted gains makes the Jacobian look more informative than it is.
    covariance, total = inverse(matrix, 1e-14), 0.0
    for a in range(r):
        share = min(noise * table[NOISE_SHARE, a] / (matrix[a, a].real + 1e-100), 0.8)
        table[VARIANCE, a] = abs(covariance[a, a].real) / 2 / ((1 - share) * (1 - share))
    for i in range(count):
        total += weights[i] * power(values[i])
    return steps, gains, table, weights, stack, scores, misfit, noise, freedom, count - int(kept), total
