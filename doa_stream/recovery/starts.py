"""Two more starts for `recover`: from an earlier factor, and at a rank taken from the data."""

import numpy as np

from doa_stream.model import Complexes
from doa_stream.recovery.kernels.calls import iterate, raise_rank, refit
from doa_stream.recovery.kernels.descent import Schedule
from doa_stream.recovery.kernels.hankel import Hankel
from doa_stream.recovery.kernels.restart import GROWTH, STEEPEST_DECAY

MOST_CHOSEN = 64
"""The highest rank that is chosen from the data. An iteration's time grows with its square."""
STAGE_ITERATIONS = 40
"""At one rank, before the residual is looked at again. Less, and a slow descent passes for a missing root."""


def load(hankel: Hankel, factor: Complexes) -> None:
    hankel.rank, hankel.factor[: len(factor)] = len(factor), factor


def warm_start(hankel: Hankel, factor: Complexes, schedule: Schedule) -> Complexes:
    """Whichever fits the new samples best: `factor` as it is, or its roots with new gains, held or free."""
    rank, look = len(factor), schedule._replace(most=0)
    roots = np.linalg.eigvals(np.linalg.lstsq(factor[:, :-1].T, factor[:, 1:].T)[0])
    starts, residuals = [], []
    for growth in (None, 0.0, GROWTH, STEEPEST_DECAY):
        load(hankel, factor)
        if growth is not None:
            # A root may decay as fast as it likes, but one that grew as fast would overflow.
            hankel.roots[:rank] = roots / np.maximum(np.abs(roots) * np.exp(-GROWTH / hankel.length), 1)
            refit(hankel, growth, schedule.outliers != 0)
        iterate(hankel, look)
        starts.append(hankel.factor[:rank].copy())
        residuals.append(hankel.residual)
    return starts[int(np.argmin(np.nan_to_num(residuals, nan=np.inf)))]


def chosen_start(hankel: Hankel, schedule: Schedule) -> Complexes:
    """Raise the rank in stages, for as long as the residual holds a significant direction."""
    iterate(hankel, schedule._replace(most=0))
    while hankel.residual > schedule.floor and raise_rank(hankel, len(hankel.factor), schedule.outliers != 0):
        budget = min(STAGE_ITERATIONS, schedule.most - hankel.iterations)
        iterate(hankel, schedule._replace(cold=True, most=budget))
    return hankel.factor[: hankel.rank].copy() if hankel.rank else np.zeros((1, hankel.side), complex)
