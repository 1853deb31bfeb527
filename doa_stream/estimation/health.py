"""Naming the sensors that stay bad."""

import numpy as np

from doa_stream.estimation.fit import Fit, Frame
from doa_stream.estimation.kernels.health import DEAD, STUCK, WRONG, note_residuals, note_samples
from doa_stream.model import Complexes, Fault, Ints

_NAMES: dict[Fault, int] = {"dead": DEAD, "stuck": STUCK, "wrong": WRONG}


class Health:
    """Watches every sensor. `barred` marks those that repeat one value, which no fit should use."""

    def __init__(self, sensors: int) -> None:
        self._last = np.full(sensors, np.nan, complex)
        self._record = np.zeros((3, sensors))
        self._faults = np.zeros(sensors, np.int64)
        self.barred = np.zeros(sensors, bool)
        self.faulty: dict[Fault, tuple[int, ...]] = {}

    def note_samples(self, samples: Complexes) -> None:
        if note_samples(samples, self._last, self._record, self._faults, self.barred):
            found = {name: np.flatnonzero(self._faults == code) for name, code in _NAMES.items()}
            self.faulty = {name: tuple(where.tolist()) for name, where in found.items() if where.size}

    def note_fit(self, frame: Frame, fit: Fit) -> Ints:
        """Returns the frame's outliers."""
        return note_residuals(
            frame.indices, fit.scores, fit.weights, fit.noise, frame.rows, self._record, frame.refused
        )
