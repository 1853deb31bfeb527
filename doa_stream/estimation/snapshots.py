"""Single snapshots: the Python side of the compiled call."""

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from doa_stream.checking.kernels.health import Health
from doa_stream.conditioning.kernels.frame import Line
from doa_stream.estimation.kernels.state import Findings, Solver
from doa_stream.estimation.kernels.stream import BOTH, LOT, MEASURE, REPORT, Stream, run
from doa_stream.estimation.measurement import Options
from doa_stream.model import Array, Complexes, Estimate, Fault
from doa_stream.packed import Estimates, packed
from doa_stream.tracking.kernels.report import Reporter

SHARE = 8
"""Independent frames that a thread takes at a time: a millisecond's work, so that all finish together."""


class SnapshotEstimator:
    """Keeps the buffers, and turns what the kernel writes into estimates."""

    def __init__(self, array: Array, options: Options, reporter: Reporter) -> None:
        self._options, self._centre = options, (reporter.low + reporter.high) / 2
        self._line = Line(array, options.correction)
        self._solver = Solver(self._line, options, self._centre)
        self._stream = Stream(Health(self._line), reporter)
        self._found = Findings(1, array.sensors, len(self._solver.fit.sources))
        self._faulty: dict[Fault, tuple[int, ...]] = {}

    def clear(self) -> None:
        self._solver.clear()
        self._stream.health.clear()
        self._faulty = {}

    def estimate(self, samples: Complexes, seq: int, time: float) -> Estimate:
        stream, signal = self._stream, np.empty(samples.shape, complex)
        stream.times[0] = time
        run(self._solver, stream, self._found, samples.reshape(1, -1), signal.reshape(1, -1), 0, 1, BOTH)
        if stream.health.changed:
            self._note_faults()
        figures, outliers = stream.ends[1].tolist()
        estimate = packed(
            seq, time, stream.figures[:figures].copy(), stream.outliers[:outliers].copy(), self._faulty.copy()
        )
        estimate.signal = signal
        return estimate

    def estimate_many(
        self, frames: Complexes, seq: Sequence[int], time: Sequence[float], independent: bool
    ) -> Estimates:
        estimates, stream = Estimates(seq, time, np.empty_like(frames)), self._stream
        solver, found, crew = self._solver, self._found, None
        if independent:
            self._solver.clear()
            crew = _Crew(self._line, self._options, self._centre, stream, len(frames))
            solver, found = crew.solvers[0], crew.found
        for start in range(0, len(frames), LOT):
            lot, signals = frames[start : start + LOT], estimates.signals[start : start + LOT]
            stream.times[: len(lot)], first, stale = time[start : start + LOT], 0, True
            while first < len(lot):
                if crew and stale:  # at the start, and when a sensor has since been barred or mended
                    crew.measure(lot, signals, first)
                last = run(solver, stream, found, lot, signals, first, len(lot), REPORT if crew else BOTH)
                estimates.add(stream.figures, stream.outliers, stream.ends[: last - first + 1], self._faulty)
                stale, first = stream.health.changed, last
                if stale:
                    self._note_faults()
                    estimates[start + last - 1].faulty = self._faulty.copy()
        return estimates

    def _note_faults(self) -> None:
        self._stream.health.changed, self._faulty = False, self._stream.health.faulty()


class _Crew:
    """A cold solver for each core, and room for what they find in a lot of frames."""

    def __init__(self, line: Line, options: Options, centre: float, stream: Stream, frames: int) -> None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        self.solvers = [Solver(line, options, centre) for _ in range(min(cores, frames // SHARE + 1))]
        for solver in self.solvers:
            solver.warm = False
        self.found = Findings(min(frames, LOT), line.sensors, len(self.solvers[0].fit.sources))
        self._stream = stream

    def measure(self, frames: Complexes, signals: Complexes, first: int) -> None:
        starts = iter(range(first, len(frames), SHARE))

        def work(solver: Solver) -> None:
            for start in starts:
                last = min(start + SHARE, len(frames))
                run(solver, self._stream, self.found, frames, signals, start, last, MEASURE)

        with ThreadPoolExecutor(len(self.solvers)) as pool:
            list(pool.map(work, self.solvers))
