"""`recover`: HSNLD on any one-dimensional signal with gaps and outliers.

The algorithm is by HanQin Cai, Longxiu Huang, Xiliang Lu and Juntao You, arXiv:2406.07409.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from doa_stream.errors import InputError, check_choice, check_integer, check_number, check_samples
from doa_stream.limits import MAX_THREADS
from doa_stream.model import Complexes, Ints
from doa_stream.recovery.kernels.calls import iterate, standing_out
from doa_stream.recovery.kernels.descent import Schedule
from doa_stream.recovery.kernels.hankel import Hankel
from doa_stream.recovery.spectral import (
    block_size,
    incoherence_bound,
    reseeded,
    spectral_start,
    symmetric_factor,
)
from doa_stream.recovery.starts import MOST_CHOSEN, chosen_start, load, warm_start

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
    rank: int | None = None,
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

    With no `rank`, that of `start` is kept, or else one is chosen. `outlier_rate` is the corrupted share of
    the observed samples; None drops whichever stand out. `start` takes the `factors` of an earlier result,
    whose exponentials may since have changed their gains and phases. The `"paper"` recipe is Algorithm 1 as
    printed, with a step of 0.5; `"fast"` adds momentum and an exact line search, and judges each residual
    against its neighbours. `project` turns on the paper's incoherence projection.
    """
    data = check_samples("samples", samples)
    if data.ndim != 1 or data.size < 3:
        raise InputError(f"samples must be one-dimensional with at least 3 values, not of shape {data.shape}")
    given = None if start is None else check_samples("start", start)
    if rank is None and given is not None:
        rank = given.shape[-1] if given.ndim == 3 else 1
    if rank is not None:
        rank = check_integer(f"rank, for {data.size} samples,", rank, 1, (data.size - 1) // 2)
    paper = check_choice("recipe", recipe, ("fast", "paper")) == "paper"
    tolerance = check_number("tolerance", tolerance, 0, 1)
    max_iterations = check_integer("max_iterations", max_iterations, 0, 10**9)
    threads = check_integer("threads", threads, 1, MAX_THREADS)
    indices = np.flatnonzero(np.isfinite(data))
    if indices.size < 2 * (least := rank or 1):
        raise InputError(f"rank {least} needs at least {2 * least} observed samples, not {indices.size}")
    outliers = -1.0
    if outlier_rate is not None:
        outliers = check_number("outlier_rate", outlier_rate, 0, 0.5) * indices.size

    values, scale = _normalised(data[indices])
    room = (
        block_size(rank, data.size)
        if rank
        else max(min(MOST_CHOSEN, indices.size // 3, (data.size - 1) // 2), 1)
    )
    hankel = Hankel(data.size, indices.size, room, threads)
    hankel.count, hankel.indices[:], hankel.values[:] = indices.size, indices, values
    schedule = Schedule(
        outliers, given is None and rank is not None, tolerance, 0, max_iterations, np.inf, paper
    )
    if rank is None:
        factor = chosen_start(hankel, schedule._replace(paper=False))
    elif given is None:
        factor = spectral_start(hankel, rank, outliers, paper)
    else:
        factor = _given_start(given, (hankel.side, rank)) / np.sqrt(scale)
        factor = factor if paper else warm_start(hankel, factor, schedule)
    schedule = schedule._replace(bound=incoherence_bound(factor) if project else np.inf)

    def run(factor: Complexes) -> Recovery:
        load(hankel, factor)
        iterate(hankel, schedule._replace(most=max_iterations - hankel.iterations))
        # The schedule always drops a few clean samples too. Name only those that really differ.
        corrupted = np.isinf(data)
        standing_out(hankel, (100 * tolerance) ** 2)
        corrupted[indices] = hankel.scores > 0
        left = hankel.factor[: hankel.rank].T * np.sqrt(scale)
        return Recovery(
            hankel.signal[: data.size] * complex(scale), np.flatnonzero(corrupted), (left, left.conj()),
            hankel.iterations, hankel.converged, hankel.residual,
        )  # fmt: skip

    result = run(factor)
    stalled = result.converged and result.residual > tolerance and schedule.cold and not paper
    if (
        stalled
        and (retry := reseeded(hankel.factor[: hankel.rank], result.residual, indices.size)) is not None
    ):
        second = run(retry)
        return (
            second if second.residual < result.residual / 2 else replace(result, iterations=second.iterations)
        )
    return result


def _normalised(values: Complexes) -> tuple[Complexes, float]:
    parts = np.abs(values.view(float))
    scale = float(np.median(parts[parts > 0])) if parts.any() else 1.0
    return (np.clip(values.view(float), -HUGE * scale, HUGE * scale) / scale).view(complex), scale


def _given_start(pair: Complexes, shape: tuple[int, int]) -> Complexes:
    if pair.shape != (2, *shape) or not np.isfinite(pair).all():
        raise InputError(f"start must be two finite factors of shape {shape}, not of shape {pair.shape}")
    return symmetric_factor(pair[0], pair[1])
