"""Optimal assignment of measurements to tracks."""

import math

import numpy as np
from scipy.optimize import linear_sum_assignment

_FORBIDDEN = 1e6


def assign(costs: list[list[float]]) -> list[int | None]:
    """Each row's column, for the most pairs at the least total cost. An infinite cost forbids a pair."""
    # Nearly always no two rows want the same column, and then nothing needs solving.
    cheapest: list[int | None] = []
    for row in costs:
        low = min(row) if row else math.inf
        column = row.index(low) if low < math.inf else None
        if column is not None and column in cheapest:
            return _assign_in_conflict(costs)
        cheapest.append(column)
    return cheapest


def _assign_in_conflict(costs: list[list[float]]) -> list[int | None]:
    columns: list[int | None] = [None] * len(costs)
    for row, column in zip(*linear_sum_assignment(np.minimum(costs, _FORBIDDEN)), strict=True):
        if costs[row][column] < math.inf:
            columns[row] = int(column)
    return columns
