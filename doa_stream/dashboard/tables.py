"""Rows in order of time, cheap to add to and to plot."""

import math
from bisect import bisect_left
from typing import Any

import numpy as np
from numpy.typing import NDArray

Rows = NDArray[np.void]


class Table:
    """Rows with a time `t`: added at the end, dropped from the front."""

    def __init__(self, dtype: np.dtype[np.void]) -> None:
        self._data: Rows = np.empty(256, dtype)
        self._start = self._stop = 0

    @property
    def rows(self) -> Rows:
        return self._data[self._start : self._stop]

    def extend(self, rows: list[tuple[Any, ...]]) -> None:
        if self._stop + len(rows) > len(self._data):
            kept = self.rows
            self._data = np.empty(2 * (len(kept) + len(rows)), kept.dtype)
            self._data[: len(kept)] = kept
            self._start, self._stop = 0, len(kept)
        self._data[self._stop : self._stop + len(rows)] = rows
        self._stop += len(rows)

    def index(self, t: float) -> int:
        """How many rows come before `t`. `searchsorted` would first copy the whole strided column."""
        return bisect_left(self.rows["t"], t)

    def between(self, low: float, high: float, beyond: int = 0) -> Rows:
        """The rows from one time to another, and `beyond` more at each end."""
        first, last = self.index(low), self.index(math.nextafter(high, math.inf))
        return self.rows[max(first - beyond, 0) : last + beyond]

    def drop(self, count: int) -> None:
        self._start += count
