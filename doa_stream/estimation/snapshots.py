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
from doa_stream.packed import packed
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
    ) -> list[Estimate]:
        estimates: list[Estimate] = []
        solver, found, crew = self._solver, self._found, None
        if independent:
            self._solver.clear()
            crew = _Crew(self._line, self._options, self._centre, self._stream, len(frames))
            solver, found = crew.solvers[0], crew.found
        for start in range(0, len(frames), LOT):
            lot, first = frames[start : start + LOT], 0
            signals, self._stream.times[: len(lot)] = np.empty_like(lot), time[start : start + LOT]
            stale = True
            while first < len(lot):
                if crew and stale:
                    crew.measure(lot, signals, first)
                last = run(
                    solver, self._stream, found, lot, signals, first, len(lot), REPORT if crew else BOTH
                )
                stale, first = self._stream.health.changed, last
                self._collect(estimates, seq, time, signals[len(estimates) - start : last])
        return estimates

    def _collect(
        self, estimates: list[Estimate], seq: Sequence[int], time: Sequence[float], signals: Complexes
    ) -> None:
        stream, ends = self._stream, self._stream.ends[: len(signals) + 1].tolist()
        figures, outliers = stream.figures[: ends[-1][0]].copy(), stream.outliers[: ends[-1][1]].copy()
        for k, signal, (a, b), (c, d) in zip(
            range(len(estimates), len(seq)), signals, ends, ends[1:], strict=False
        ):
            estimate = packed(seq[k], time[k], figures[a:c], outliers[b:d], self._faulty.copy())
            estimate.signal = signal
            estimates.append(estimate)
        if stream.health.changed:
            self._note_faults()
            estimates[-1].faulty = self._faulty.copy()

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
