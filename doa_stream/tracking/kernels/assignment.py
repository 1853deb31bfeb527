"""The optimal assignment of measurements to tracks, by shortest augmenting paths (Jonker and Volgenant)."""

import numpy as np

from doa_stream.compiled import in_place
from doa_stream.workspace import Workspace

UNASSIGNED = 1e6
"""The cost of leaving a row without a column, far above that of any pair within a gate."""


class Assignment(Workspace):
    """`costs` for up to so many rows and columns, and each row's column or -1 in `owners`."""

    def __init__(self, rows: int, columns: int) -> None:
        self.costs, self.owners = np.empty((rows, columns)), np.empty(rows, np.int64)
        size = rows + columns + 1
        self.row_prices, self.prices, self.distances = np.empty((3, size))
        self.holders, self.previous, self.visited = np.empty((3, size), np.int64)
        super().__init__()


@in_place
def assign(work: Assignment, rows: int, columns: int) -> None:
    """The most pairs at the least total cost. Infinite costs are forbidden."""
    root = columns + rows  # a spare column for each row, and one from which each path starts
    for j in range(root + 1):
        work.prices[j], work.row_prices[j], work.holders[j] = 0.0, 0.0, -1
    for row in range(rows):
        work.holders[root], column, work.owners[row] = row, root, -1
        for j in range(root + 1):
            work.distances[j], work.visited[j] = np.inf, 0
        while work.holders[column] >= 0:
            work.visited[column], holder, step, nearest = 1, work.holders[column], np.inf, root - 1
            for j in range(root):
                cost = work.costs[holder, j] if j < columns else UNASSIGNED
                reduced = cost - work.row_prices[holder] - work.prices[j]
                if not work.visited[j] and reduced < work.distances[j]:
                    work.distances[j], work.previous[j] = reduced, column
                if not work.visited[j] and work.distances[j] < step:
                    step, nearest = work.distances[j], j
            for j in range(root + 1):
                if work.visited[j]:
                    work.row_prices[work.holders[j]] += step
                    work.prices[j] -= step
                else:
                    work.distances[j] -= step
            column = nearest
        while column != root:
            work.holders[column], column = work.holders[work.previous[column]], work.previous[column]
    for j in range(columns):
        if work.holders[j] >= 0:
            work.owners[work.holders[j]] = j
