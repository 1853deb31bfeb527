"""Optimal assignment of measurements to tracks."""

import math

import numpy as np

_FORBIDDEN = 1e6


def assign(costs: list[list[float]]) -> list[int | None]:
    """Each row's column, for the most pairs at the least total cost. An infinite cost forbids a pair."""
    cheapest = [row.index(low) if (low := min(row, default=math.inf)) < math.inf else None for row in costs]
    taken = [column for column in cheapest if column is not None]
    if len(set(taken)) == len(taken):
        return cheapest
    from scipy.optimize import linear_sum_assignment  # slow to import, and only a conflict needs it

    columns: list[int | None] = [None] * len(costs)
    for row, column in zip(*linear_sum_assignment(np.minimum(costs, _FORBIDDEN)), strict=True):
        if costs[row][column] < math.inf:
            columns[row] = int(column)
    return columns
