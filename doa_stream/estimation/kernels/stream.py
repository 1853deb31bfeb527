"""The one compiled call: any number of snapshots in, their estimates out."""

import numpy as np

from doa_stream.checking.kernels.health import Health, note_samples, note_signal
from doa_stream.compiled import in_place, kernel
from doa_stream.estimation.kernels.snapshot import measure
from doa_stream.estimation.kernels.state import EXPLAINED, NOISE, UNIT, Findings, Solver
from doa_stream.explanation.kernels.source import SLOPE
from doa_stream.model import Complexes
from doa_stream.packed import HEAD, SOURCES
from doa_stream.recovery.kernels.algebra import polar, wrapped
from doa_stream.tracking.kernels.kalman import MISSED, RATE, SINE, Tracker, predict
from doa_stream.tracking.kernels.report import (
    BIAS_VARIANCE,
    LONGEST_RUN,
    VARIANCE,
    Reporter,
    confirmed,
    report,
)
from doa_stream.workspace import Workspace

BOTH, MEASURE, REPORT = range(3)
"""What a call does. Independent frames are measured on several threads, and then reported in order."""
LOT = 256
"""The most frames in one call."""


class Stream(Workspace):
    """What is carried from frame to frame whatever the start, and where the estimates are written."""

    def __init__(self, health: Health, reporter: Reporter) -> None:
        self.health, self.reporter, self.times = health, reporter, np.empty(LOT)
        self.figures, self.outliers = (
            np.empty(16 * LONGEST_RUN),
            np.empty(2 * health.line.sensors + 32 * LOT, np.int64),
        )
        self.ends = np.zeros((LOT + 1, 2), np.int64)
        """Where each frame's figures and outliers end, after a row of zeros."""
        super().__init__()


@in_place
def motion(tracker: Tracker, solver: Solver, slope: float) -> float:
    """How far the nearest track that the last frame measured has moved since, as a slope."""
    line, move, nearest = solver.frame.line, 0.0, np.inf
    for j in range(tracker.count):
        one = tracker.filters[j]
        step = one[RATE] * tracker.dt * line.endfire
        distance = abs(wrapped(one[SINE] * line.endfire - step - slope, solver.frame.period))
        if one[MISSED] == 0 and distance < min(nearest, 3 * line.beamwidth):
            move, nearest = step, distance
    return move


@in_place
def follow_tracks(solver: Solver, tracker: Tracker) -> None:
    """Move the last frame's sources and roots on to this frame's time."""
    history, hankel, line = solver.history, solver.hankel, solver.frame.line
    history.expectations = confirmed(tracker, line.endfire, history.expected)
    for a in range(history.count):
        history.sources[a, SLOPE] += motion(tracker, solver, history.sources[a, SLOPE])
    for a in range(hankel.rank):
        slope = np.arctan2(hankel.roots[a].imag, hankel.roots[a].real) * line.arm
        hankel.roots[a] *= polar(1.0, motion(tracker, solver, slope) / line.arm)


@in_place
def write_estimate(stream: Stream, found: Findings, slot: int, at: int) -> None:
    """Track what a slot of `found` holds, and write it as estimate number `at` of this call."""
    head, line, end = found.heads[slot], stream.health.line, stream.ends[at, 1]
    measures, out = found.measures[slot, : int(head[SOURCES])], stream.figures[stream.ends[at, 0] :]
    for k in range(HEAD):
        out[k] = head[k]
    for row in measures:
        row[BIAS_VARIANCE] = max(row[BIAS_VARIANCE], stream.health.persistence * row[VARIANCE])
    length = report(stream.reporter, measures, line.beamwidth / abs(line.endfire), out)
    for k in range(line.sensors):
        stream.outliers[end] = k
        end += found.rejected[slot, k]
    stream.ends[at + 1, 0], stream.ends[at + 1, 1] = stream.ends[at, 0] + length, end


@kernel
def run(
    solver: Solver,
    stream: Stream,
    found: Findings,
    frames: Complexes,
    signals: Complexes,
    first: int,
    last: int,
    task: int,
) -> int:
    """Do `task` for the frames from `first` to before `last`. Returns the frame at which it stopped.

    It stops early when the output is full, and after a frame at which a sensor's fault came or went.
    """
    health, tracker = stream.health, stream.reporter.tracker
    for k in range(first, last):
        slot, at = 0 if task == BOTH else k, k - first
        if task != MEASURE:
            note_samples(health, frames[k])
            predict(tracker, stream.times[k])
        if solver.warm and task == BOTH:
            follow_tracks(solver, tracker)
        if task != REPORT or health.changed:
            measure(solver, frames[k], health.polarity, found, slot, signals[k])
        if task == MEASURE:
            continue
        head = found.heads[slot]
        if head[UNIT]:
            note_signal(health, signals[k], head[UNIT], head[NOISE], head[EXPLAINED])
        write_estimate(stream, found, slot, at)
        full = stream.ends[at + 1, 0] + LONGEST_RUN > stream.figures.size
        if health.changed or full or stream.ends[at + 1, 1] + frames.shape[1] >= stream.outliers.size:
            return k + 1
    return last
