"""A frame's usable samples, and a fit of plane waves to them."""

import math
from typing import NamedTuple

import numpy as np

from doa_stream.estimation.kernels.fitting import fit_waves
from doa_stream.estimation.kernels.projection import OWN_ENERGY
from doa_stream.estimation.kernels.scan import scan
from doa_stream.estimation.kernels.waves import gather
from doa_stream.model import Bools, Complexes, Floats, Ints
from doa_stream.recovery.spectral import hankel_shape

NOTHING: Floats = np.empty(0)
SOFT_PASSES, HARD_PASSES = 12, 30


class Fit(NamedTuple):
    """The result of `fit_waves`, in the frame's unit."""

    steps: Floats
    gains: Complexes
    table: Floats
    weights: Floats
    stack: Floats
    scores: Floats
    misfit: float
    noise: float
    freedom: float
    outliers: int
    total: float

    @property
    def rank(self) -> int:
        return len(self.steps)

    @property
    def weakest(self) -> float:
        """The least that the misfit would grow by if one source were left out."""
        return float(min(self.table[OWN_ENERGY].tolist()))


class Frame:
    """The samples of shape (rows, sensors) that are there, finite and not `barred`."""

    def __init__(
        self,
        samples: Complexes,
        shape: tuple[int, ...],
        seq: int,
        time: float,
        barred: Bools,
        outlier_rate: float | None,
        threads: int,
    ) -> None:
        self.shape, self.seq, self.time = shape, seq, time
        self.rows: int = samples.shape[0]
        self.sensors: int = samples.shape[1]
        self.indices, self.values, self.starts, self.unit, stride, self.observed, self.refused = gather(
            samples, barred
        )
        self.log_unit = 2 * math.log(self.unit)
        """Add this to the log of a fit's power to have it in the samples' own unit."""
        self.beamwidth = math.tau / self.sensors
        self.period = math.tau / stride
        """Steps that differ by this much give the same samples."""
        self.outlier_rate = -1.0 if outlier_rate is None else outlier_rate
        self.threads = threads
        self.capacity = self._capacity()

    def _capacity(self) -> int:
        """The most sources that these samples fix, with some left over to measure the noise."""
        if self.rows == 1:
            return max(min((len(self.indices) - 1) // 2, (self.sensors - 1) // 2), 0)
        counts = np.sort(np.diff(self.starts))
        return max(min(int(counts[self.rows // 2]) - 1, (len(self.indices) - 1) // (self.rows + 1)), 0)

    def fit(
        self,
        steps: Floats,
        weights: Floats = NOTHING,
        soft: int = SOFT_PASSES,
        hard: int = HARD_PASSES,
        usual: float = 0.0,
    ) -> Fit:
        """Fit waves from `steps`, with at most `soft` passes to find outliers and `hard` to converge."""
        return Fit._make(
            fit_waves(
                steps, weights, self.sensors, self.indices, self.values, self.starts,
                self.outlier_rate, soft, hard, usual,
            )
        )  # fmt: skip

    def fit_fixed(self, steps: Floats, weights: Floats, passes: int = 1) -> Fit:
        """Fit with `weights` as they are. One pass leaves the steps as they are too."""
        return Fit._make(
            fit_waves(
                steps, weights, self.sensors, self.indices, self.values, self.starts, 0.0, 0, passes, 0.0
            )
        )

    def scan(self, fit: Fit, density: int = 2) -> tuple[Floats, float, float]:
        """What one more wave would gain, at about `density` steps a beamwidth: see `scan`."""
        size = density * hankel_shape(self.sensors)[1]
        return scan(fit.steps, fit.stack, fit.weights, self.indices, self.starts, size, self.threads)

    def wrapped(self, steps: Floats) -> Floats:
        """The aliases of `steps` that are nearest to zero."""
        return steps - self.period * np.rint(steps / self.period)

    def distances(self, steps: Floats, others: Floats) -> Floats:
        return np.abs(self.wrapped(steps[:, None] - others))

    def row_of_sample(self) -> Ints:
        return np.repeat(np.arange(self.rows), np.diff(self.starts))

    def apart(self, one: float, other: float) -> float:
        """The distance between two steps, the short way round."""
        return abs(math.remainder(one - other, self.period))
