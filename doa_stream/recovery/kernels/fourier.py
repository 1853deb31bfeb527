"""FFTs in place. A long row is folded into short ones, which fit the cache and can be shared among threads.

A folded row's spectrum is left in folded order: with m folds, frequency `k + m * j` is at `k * size / m + j`.
Products of spectra do not mind, and the inverse takes that order back.
"""

import numpy as np
from rocket_fft import c2c

from doa_stream.compiled import inner
from doa_stream.model import Complexes

_LONG = 2**15


@inner
def folds(size: int) -> int:
    """How many short rows one of `size` is folded into."""
    count = 256 if size >= _LONG else 1
    while size % count:
        count -= 1
    return count


@inner
def _turn(grid: Complexes, forward: bool) -> None:
    """Apply the twiddle factors between the two passes."""
    rows, count, width = grid.shape
    turns = np.empty(width, np.complex128)
    for k in range(1, count):
        angle = (-2 if forward else 2) * np.pi * k / (count * width)
        turns[0], known = 1, 1
        while known < width:  # doubling, so that rounding errors do not pile up
            shift, fresh = complex(np.cos(angle * known), np.sin(angle * known)), turns[known : 2 * known]
            for j in range(fresh.size):
                fresh[j] = turns[j] * shift
            known *= 2
        for a in range(rows):
            line = grid[a, k]
            for j in range(width):
                line[j] *= turns[j]


@inner
def transform(rows: Complexes, forward: bool, threads: int) -> None:
    """FFT each row in place, to or from folded order."""
    size = rows.shape[1]
    count, scale = folds(size), 1.0 if forward else 1.0 / size
    grid, axes = rows.reshape(len(rows), count, size // count), np.arange(1, 3)
    across, along = axes[:1], axes[1:]
    if count == 1:
        c2c(grid, grid, along, forward, scale, 1)
        return
    c2c(grid, grid, across if forward else along, forward, 1.0, threads)
    _turn(grid, forward)
    c2c(grid, grid, along if forward else across, forward, scale, threads)
