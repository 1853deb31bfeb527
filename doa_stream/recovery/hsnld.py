"""`recover`: HSNLD on any one-dimensional signal with gaps and outliers.

The algorithm is by HanQin Cai, Longxiu Huang, Xiliang Lu and Juntao You, arXiv:2406.07409.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from doa_stream.errors import InputError, check_choice, check_integer, check_number, check_samples
from doa_stream.limits import MAX_THREADS
from doa_stream.model import Complexes, Floats, Ints
from doa_stream.recovery.kernels.descent import STANDS_OUT, descend, relative_to_neighbours
from doa_stream.recovery.spectral import (
    hankel_shape,
    incoherence_bound,
    reseeded,
    spectral_start,
    symmetric_factor,
)

HUGE = 1e30
"""Samples this many times the median are clipped, so that their squares stay finite."""


@dataclass(frozen=True, eq=False)
class Recovery:
    """What `recover` found."""

    signal: Complexes
    outliers: Ints
    """Indices of the samples judged corrupted."""
    factors: tuple[Complexes, Complexes]
    """`L, R`, each of shape (n // 2 + 1, rank), with the Hankel matrix `L @ R.conj().T`."""
    iterations: int
    converged: bool
    """The residual reached `tolerance` or stopped falling, as it does at a noise floor."""
    residual: float
    """The relative misfit on the samples kept, in the Hankel matrix's norm."""


def recover(
    samples: ArrayLike,
    rank: int,
    outlier_rate: float | None = None,
    *,
    start: tuple[ArrayLike, ArrayLike] | None = None,
    recipe: Literal["fast", "paper"] = "fast",
    project: bool = False,
    tolerance: float = 1e-6,
    max_iterations: int = 1000,
    threads: int = 1,
) -> Recovery:
    """Recover a sum of `rank` exponentials, damped or not, from samples with gaps (NaN) and outliers.

    `outlier_rate` is the corrupted share of the observed samples; None drops whichever stand out. `start`
    takes the `factors` of an earlier result. The `"paper"` recipe is Algorithm 1 as printed, with a step of
    0.5; `"fast"` adds momentum and an exact line search, and judges each residual against its neighbours.
    `project` turns on the paper's incoherence projection.
    """
    data = check_samples("samples", samples)
    if data.ndim != 1 or data.size < 3:
        raise InputError(f"samples must be one-dimensional with at least 3 values, not of shape {data.shape}")
    rank = check_integer(f"rank, for {data.size} samples,", rank, 1, (data.size - 1) // 2)
    paper = check_choice("recipe", recipe, ("fast", "paper")) == "paper"
    tolerance = check_number("tolerance", tolerance, 0, 1)
    max_iterations = check_integer("max_iterations", max_iterations, 0, 10**9)
    threads = check_integer("threads", threads, 1, MAX_THREADS)
    indices = np.flatnonzero(np.isfinite(data))
    if indices.size < 2 * rank:
        raise InputError(f"rank {rank} needs at least {2 * rank} observed samples, not {indices.size}")
    outliers = -1.0
    if outlier_rate is not None:
        outliers = check_number("outlier_rate", outlier_rate, 0, 0.5) * indices.size

    values, scale = _normalised(data[indices])
    side, size = hankel_shape(data.size)
    if start is None:
        factor = spectral_start(indices, values, data.size, rank, outliers, paper, threads)
    else:
        factor = _given_start(start, (side, rank)) / np.sqrt(scale)
    bound = incoherence_bound(factor) if project else np.inf

    def run(factor: Complexes, cold: bool, budget: int) -> tuple[Complexes, Floats, int, float, bool]:
        return descend(
            factor, indices, values, size, outliers, cold, tolerance, (0, budget), bound, paper, threads
        )

    signal, kept, iterations, residual, converged = run(factor, start is None, max_iterations)
    stalled = converged and residual > tolerance and start is None and not paper
    if stalled and (retry := reseeded(factor, residual, indices.size)) is not None:
        outcome = run(retry, True, max_iterations - iterations)
        iterations += outcome[2]
        if outcome[3] < 0.5 * residual:
            factor, (signal, kept, _, residual, converged) = retry, outcome

    # The schedule always drops a few clean samples too. Name only those that really differ.
    misfit = np.abs(signal[indices] - values) ** 2
    scores = misfit.copy()
    relative_to_neighbours(scores)
    corrupted = np.isinf(data)
    corrupted[indices] = (kept == 0) & (scores > STANDS_OUT) & (misfit > (100 * tolerance) ** 2)
    left = factor.T * np.sqrt(scale)
    return Recovery(
        signal[: data.size] * scale, np.flatnonzero(corrupted), (left, left.conj()),
        iterations, converged, residual,
    )  # fmt: skip


def _normalised(values: Complexes) -> tuple[Complexes, float]:
    parts = np.abs(values.view(float))
    scale = float(np.median(parts[parts > 0])) if parts.any() else 1.0
    return (np.clip(values.view(float), -HUGE * scale, HUGE * scale) / scale).view(complex), scale


def _given_start(start: tuple[ArrayLike, ArrayLike], shape: tuple[int, int]) -> Complexes:
    pair = check_samples("start", start)
    if pair.shape != (2, *shape) or not np.isfinite(pair).all():
        raise InputError(f"start must be two finite factors of shape {shape}, not of shape {pair.shape}")
    return symmetric_factor(pair[0], pair[1])
