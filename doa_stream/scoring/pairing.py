"""Which saved estimate belongs to which frames of one stream.

A log that was appended to may hold several runs with the same numbers and times. They are paired with the
recording's runs in order.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from statistics import median

import numpy as np

from doa_stream.model import Floats, Snapshot
from doa_stream.scoring.matching import Record

Pair = tuple[Snapshot, Record | None]

SAME_TIME_S = 1e-6
"""Times this close are one time, printed with fewer digits."""


def rows_of(snapshot: Snapshot) -> int:
    return snapshot.samples.size // snapshot.array.sensors


def pairing(records: Sequence[Record], first: Snapshot) -> "ByFrame | ByWindow":
    """By window for sound, and for other timed rows if the estimates were not numbered as the frames are."""
    if first.sample_rate and records and all("time" in record for record in records):
        rows = _window_s(records) * first.sample_rate
        if first.array.wave_speed or (math.isfinite(rows) and round(rows) != rows_of(first)):
            return ByWindow(records)
    return ByFrame(records)


class ByFrame:
    """An estimate belongs to the frame that has its seq and its time. The lines may be in any order."""

    def __init__(self, records: Sequence[Record]) -> None:
        self._runs = iter(_runs(records))
        self._last: Snapshot | None = None
        self._waiting: dict[int, list[Record]] = defaultdict(list)
        self._seen: set[tuple[int, float]] = set()

    def push(self, snapshot: Snapshot) -> list[Pair]:
        key = snapshot.seq, snapshot.time
        if self._last is None or snapshot.run != self._last.run or key in self._seen:
            self._begin_run()
        self._last = snapshot
        self._seen.add(key)
        waiting = self._waiting.get(snapshot.seq, [])
        for i, record in enumerate(waiting):
            if math.isclose(record.get("time", snapshot.time), snapshot.time, abs_tol=SAME_TIME_S):
                return [(snapshot, waiting.pop(i))]
        return [(snapshot, None)]

    def flush(self) -> list[Pair]:
        return []

    def _begin_run(self) -> None:
        """Runs that share no frame were not told apart in the log, so the last one serves on."""
        self._seen.clear()
        if run := next(self._runs, None):
            self._waiting.clear()
            for record in run:
                self._waiting[record["seq"]].append(record)


class ByWindow:
    """An estimate belongs to the rows from its own time on, for as long as a window is."""

    def __init__(self, records: Sequence[Record]) -> None:
        starts = [i for i in range(1, len(records)) if records[i]["time"] <= records[i - 1]["time"]]
        self._runs = (records[start:stop] for start, stop in pairwise([0, *starts, len(records)]))
        self._last: Snapshot | None = None
        self._windows: list[tuple[Record, float]] = []
        """The run's estimates that are still to come, each with its end, the next one last."""
        self._truth = WindowTruth()

    def push(self, snapshot: Snapshot) -> list[Pair]:
        last, rate, rows, pairs = self._last, snapshot.sample_rate or 0.0, rows_of(snapshot), []
        if last is None or snapshot.run != last.run or snapshot.time < last.time:
            pairs = self._begin_run()
        self._last, covered = snapshot, False
        while self._windows:
            record, end = self._windows[-1]
            start, stop = (np.rint((time - snapshot.time) * rate) for time in (record["time"], end))
            if (shared := min(stop, rows) - max(start, 0)) > 0:
                self._truth.add(snapshot, int(shared))
                covered = True
            if stop > rows:
                break
            pairs += self.flush()
            self._windows.pop()
        return pairs if covered else [*pairs, (snapshot, None)]

    def flush(self) -> list[Pair]:
        """The window in hand, if any of its rows were recorded."""
        truth, self._truth = self._truth, WindowTruth()
        if truth.first is None:
            return []
        record = self._windows[-1][0]
        return [(truth.of(replace(truth.first, seq=record["seq"], time=record["time"])), record)]

    def _begin_run(self) -> list[Pair]:
        pairs = self.flush()
        if run := next(self._runs, None):
            length, following = _window_s(run), [record["time"] for record in run[1:]]
            ends = zip(run, [*following, math.inf], strict=True)
            self._windows = [(record, min(record["time"] + length, end)) for record, end in ends][::-1]
        return pairs


class WindowTruth:
    """Every source that is on in any part of a window, at its mean angle over that part."""

    def __init__(self) -> None:
        self.first: Snapshot | None = None
        self._is_known = True
        self._sums: dict[int, Floats] = defaultdict(lambda: np.zeros(3))

    def add(self, frame: Snapshot, rows: int) -> None:
        """Take in `rows` of a frame's rows. Without ids, sources are known by their order."""
        self.first = self.first or frame
        self._is_known &= frame.truth_deg is not None
        for i, angle in enumerate(frame.truth_deg or ()):
            bound = frame.truth_crb_deg[i] if frame.truth_crb_deg else math.nan
            information = rows / rows_of(frame) / bound / bound if bound else math.nan
            self._sums[frame.truth_ids[i] if frame.truth_ids else i] += rows, rows * angle, information

    def of(self, window: Snapshot) -> Snapshot:
        """`window` with this truth."""
        if not self._is_known:
            return replace(window, truth_deg=None, truth_ids=None, truth_crb_deg=None)
        found = sorted((float(s[1] / s[0]), name, float(s[2])) for name, s in self._sums.items())
        has_ids = self.first is not None and self.first.truth_ids is not None
        return replace(
            window,
            truth_deg=tuple(angle for angle, _, _ in found),
            truth_ids=tuple(name for _, name, _ in found) if has_ids else None,
            truth_crb_deg=tuple(known**-0.5 if known else math.inf for _, _, known in found),
        )


def _window_s(records: Sequence[Record]) -> float:
    """The usual time from one seq to the next, which neither a skipped window nor an outage changes."""
    steps = [(b["time"] - a["time"], b["seq"] - a["seq"]) for a, b in pairwise(records)]
    return float(median([time / seq for time, seq in steps if time > 0 and seq > 0] or [math.inf]))


def _runs(records: Sequence[Record]) -> list[Sequence[Record]]:
    """A frame that comes twice shows a new run, which began where the numbers last went back."""
    starts, back = [0], 0
    seen: dict[tuple[int, float | None], int] = {}
    for i, record in enumerate(records):
        if i and record["seq"] <= records[i - 1]["seq"]:
            back = i
        if seen.get(key := (record["seq"], record.get("time")), -1) >= starts[-1]:
            starts.append(back)
        seen[key] = i
    return [records[start:stop] for start, stop in pairwise([*starts, len(records)])]
