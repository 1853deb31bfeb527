"""FFTs in place. A long row is folded into short ones, which fit the cache and can be shared among threads.

A folded row's spectrum is left in folded order: with m folds, frequency `k + m * j` is at `k * size / m + j`.
Products of spectra do not mind, and the inverse takes that order back.
"""

import math

import numpy as np
from rocket_fft import c2c
from scipy.fft import next_fast_len

from doa_stream.compiled import in_place
from doa_stream.model import Complexes
from doa_stream.recovery.kernels.algebra import fill_wave, polar
from doa_stream.workspace import Workspace

LONG = 2**15
"""From this length a row and its twiddle factors outgrow a core's second-level cache."""
MOST_FOLDS = 256


class Fourier(Workspace):
    """Transforms of the first fast length from `least`."""

    def __init__(self, least: int, threads: int, fold: bool = True) -> None:
        self.size, self.threads = int(next_fast_len(least)), threads
        most = MOST_FOLDS if fold and self.size >= LONG else 1
        self.folds = next(count for count in range(most, 0, -1) if not self.size % count)
        self.effort = 0.6 * self.size * math.log2(self.size) + 1000
        """The time of one row, in units of one sample in an inner product. Measured, like all efforts."""
        self.across, self.along = np.array([1]), np.array([2])
        self.turns = np.empty(self.size // self.folds, complex)
        super().__init__()


@in_place
def transform(fourier: Fourier, rows: Complexes, forward: bool) -> None:
    """FFT each row in place, to or from folded order."""
    size, folds, turns = fourier.size, fourier.folds, fourier.turns
    grid = rows.reshape(len(rows), folds, turns.size)
    if folds > 1:
        c2c(grid, grid, fourier.across if forward else fourier.along, forward, 1.0, fourier.threads)
    for k in range(1, folds):
        fill_wave(polar(1.0, (-2 if forward else 2) * np.pi * k / size), 1 + 0j, turns)
        for a in range(len(rows)):
            for j in range(turns.size):
                grid[a, k, j] *= turns[j]
    axis = fourier.along if forward or folds == 1 else fourier.across
    c2c(grid, grid, axis, forward, 1.0 if forward else 1.0 / size, fourier.threads if folds > 1 else 1)
