"""The estimate for a block or a window of sound: its measurement, tracked and in the user's units."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from doa_stream.estimation.measurement import Estimator
from doa_stream.limits import MAX_SOURCES
from doa_stream.model import Estimate, Samples
from doa_stream.packed import MIRRORED, STATUSES, packed
from doa_stream.tracking.kernels.kalman import MOST_TRACKS
from doa_stream.tracking.kernels.report import (
    BIAS_VARIANCE,
    DISTANCE,
    LEVEL_DB,
    LONGEST_RUN,
    MEASURED_SINE,
    MEASURES,
    VARIANCE,
    Reporter,
    expect,
    report_measures,
)

NO_ALIASES = 1e3
"""A period, in sine, that stands for none."""


class Tracked:
    """An estimator of whole blocks, followed by step 6."""

    def __init__(self, estimator: Estimator, reporter: Reporter) -> None:
        self._estimator, self._reporter = estimator, reporter
        self._expected, self._figures = np.empty(MOST_TRACKS), np.zeros(LONGEST_RUN)
        self._measures = np.empty((MAX_SOURCES, MEASURES))

    def estimate(self, samples: Samples, seq: int, time: float) -> Estimate:
        expected = self._expected[: expect(self._reporter.tracker, time, self._expected)]
        found = self._estimator.measure(samples.reshape(-1, samples.shape[-1]), expected)
        self._figures[:MIRRORED] = (
            STATUSES.index(found.status), found.start == "warm", found.iterations, found.observed,
            found.residual, math.nan if found.noise_db is None else found.noise_db,
            min(found.period, NO_ALIASES),
        )  # fmt: skip
        measures = self._measures[: len(found.sines)]
        if len(measures):
            measures[:, MEASURED_SINE], measures[:, VARIANCE] = found.sines, found.variances
            measures[:, LEVEL_DB], measures[:, DISTANCE] = found.power_db, found.ranges
            measures[:, BIAS_VARIANCE] = found.bias_variances
        length = report_measures(self._reporter, measures, float(found.beamwidth), self._figures)
        estimate = packed(
            seq, time, self._figures[:length].copy(), found.outliers, dict(found.faulty), found.impairments
        )
        if callable(found.signal):
            estimate.maker = partial(_shaped, found.signal, samples.shape)
        else:
            estimate.signal = found.signal.reshape(samples.shape)
        return estimate


def _shaped(make: Callable[[], Samples], shape: tuple[int, ...]) -> Samples:
    return make().reshape(shape)
