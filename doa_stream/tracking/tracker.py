"""Following sources from frame to frame."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from doa_stream.model import Floats, Ints
from doa_stream.tracking.kernels.kalman import (
    AGILITY,
    COLUMNS,
    CROSS,
    ID,
    RATE,
    RATE_VAR,
    STEP,
    associate,
    predict,
    update,
)

_FORBIDDEN = 1e6


class Tracker:
    """Predict, associate, update."""

    def __init__(self, sensors: float, endfire_step: float, next_id: int, hold: float | None = None) -> None:
        self.sensors, self._scale, self._hold = sensors, abs(endfire_step), -1.0 if hold is None else hold
        self._time: float | None = None
        self._dt, self._timed = 1.0, False
        self.filters: Floats = np.empty((0, COLUMNS))
        self.next_id = next_id
        self.hides_a_source = False
        """Whether one of the last measurements stands for two sources, going by earlier frames."""

    def predict(self, time: float) -> Floats:
        """Advance to `time`, and return where the last frame's sources should be.

        If time has not moved on, the last time step is used again.
        """
        if self._time is not None and 1e-30 < time - self._time < 1e30:
            self._dt = time - self._time
            if not self._timed:  # only now is it known how long a frame is
                self._timed = True
                self.filters[:, [RATE, CROSS, RATE_VAR, AGILITY]] /= self._dt ** np.array([1, 1, 2, 3])
        self._time = time
        return predict(self.filters, self._dt, self._scale)

    def expected(self) -> list[float]:
        """The steps of the confirmed tracks."""
        return [one[STEP] for one in self.filters.tolist() if one[ID] >= 0]

    def update(self, steps: Floats, variances: Floats, period: float) -> Ints:
        """Take in one frame's measurements, and return the index of each one's filter."""
        costs, owners, clash = associate(self.filters, steps, variances, period, self._scale)
        if clash:
            owners = assign(costs)
        self.filters, self.next_id, self.hides_a_source = update(
            self.filters,
            owners,
            steps,
            variances,
            period,
            self._dt,
            self._scale,
            float(self.sensors),
            self.next_id,
            self._hold,
        )
        return owners


def assign(costs: Floats) -> Ints:
    """Each row's column or -1, for the most pairs at the least total cost. Infinite costs are forbidden."""
    rows, columns = linear_sum_assignment(np.minimum(costs, _FORBIDDEN))
    owners = np.full(len(costs), -1, np.int64)
    owners[rows] = np.where(np.isfinite(costs[rows, columns]), columns, -1)
    return owners
