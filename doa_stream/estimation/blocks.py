"""A block of many rows, estimated jointly."""

import math

import numpy as np

from doa_stream.estimation.fit import NOTHING, Frame
from doa_stream.estimation.health import Health
from doa_stream.estimation.kernels.projection import POWER
from doa_stream.estimation.kernels.waves import synthesise
from doa_stream.estimation.measurement import Measurement, Options
from doa_stream.estimation.solver import Solver
from doa_stream.model import Array, Floats, Samples
from doa_stream.tracking.tracker import assign


class BlockEstimator:
    def __init__(self, array: Array, options: Options) -> None:
        self._array, self._options, self._health = array, options, Health(array.sensors)
        self._solver = Solver(options.sources, options.method, options.false_alarm)
        self._last = NOTHING

    def measure(self, samples: Samples, expected: Floats) -> Measurement:
        options, solver, scale = self._options, self._solver, self._array.endfire_step
        rows = np.asarray(samples, complex)
        self._health.note_samples(rows)
        if options.correction is not None:
            with np.errstate(all="ignore"):
                rows = np.where(np.isinf(rows), np.inf, rows * options.correction)
        frame = Frame(rows, rows.shape, 0, 0.0, self._health.barred, options.outlier_rate, options.threads)
        period, beamwidth = frame.period / abs(scale), frame.beamwidth / abs(scale)
        if frame.capacity < (options.sources or 1):
            return Measurement(
                "too_few_sensors", NOTHING, NOTHING, NOTHING, period, beamwidth, frame.refused.nonzero()[0],
                frame.observed, 1.0, None, np.zeros_like(rows), faulty=self._health.faulty,
            )  # fmt: skip
        known = (expected * scale).tolist()
        guess = solver.warm_start(frame, self._last) if options.warm else None
        solution = solver.descend_from(frame, guess) if guess else None
        if not (solution and solver.holds(frame, solution, lambda: known)):
            solution = solver.cold_start(frame, solution, known)
        solver.conclude(frame, solution)
        fit, unit_db = solution.fit, 20 * math.log10(frame.unit)
        steps = self._last = fit.steps
        if not options.refine:
            offsets = frame.wrapped(
                solution.unrefined[assign(frame.distances(steps, solution.unrefined))] - steps
            )
            steps, solution.variances = steps + offsets, solution.variances + offsets**2
        return Measurement(
            solution.status, steps / scale, solution.variances / scale**2,
            10 * np.log10(fit.table[POWER] / frame.rows + 1e-300) + unit_db, period, beamwidth,
            self._health.note_fit(frame, fit), frame.observed,
            math.sqrt(fit.misfit / fit.total) if fit.total else 0.0,
            10 * math.log10(fit.noise) + unit_db if fit.total else None,
            synthesise(fit.steps, fit.gains, frame.sensors, frame.unit),
            solution.iterations, solution.start, self._health.faulty,
        )  # fmt: skip
