"""One stream's past, as flat tables that are cheap to add to and to plot."""

import math
from bisect import bisect_left
from collections import deque
from enum import IntEnum
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from doa_stream.model import Report, Status

Rows = NDArray[np.void]

STATUSES: tuple[Status, ...] = get_args(Status)
_TRENDS = ("rate", "latency", "iterations", "drops", "residual", "outliers", "noise")
_FRAME = np.dtype([("t", "f8"), ("status", "u1"), *((name, "f4") for name in _TRENDS)])
_POINT = np.dtype(
    {
        "names": ["t", "frame", "kind", "id", "angle", "std", "error"],
        "formats": ["f8", "i8", "u1", "i8", "f8", "f4", "f4"],
    }
)
_MOST_LIVE_ROWS = 500_000
UNTRACKED = -1


class Kind(IntEnum):
    MEASURED = 0
    ALIAS = 1
    TRUE = 2


class _Table:
    """Rows in order of time: added at the end, dropped from the front."""

    def __init__(self, dtype: np.dtype[np.void]) -> None:
        self._data: Rows = np.empty(256, dtype)
        self._start = self._stop = 0

    @property
    def rows(self) -> Rows:
        return self._data[self._start : self._stop]

    def extend(self, rows: list[tuple[Any, ...]]) -> None:
        if self._stop + len(rows) > len(self._data):
            kept = self.rows
            self._data = np.empty(2 * (len(kept) + len(rows)), kept.dtype)
            self._data[: len(kept)] = kept
            self._start, self._stop = 0, len(kept)
        self._data[self._stop : self._stop + len(rows)] = rows
        self._stop += len(rows)

    def index(self, t: float) -> int:
        """How many rows come before `t`. `searchsorted` would first copy the whole strided column."""
        return bisect_left(self.rows["t"], t)

    def between(self, low: float, high: float) -> Rows:
        return self.rows[self.index(low) : self.index(math.nextafter(high, math.inf))]

    def forget(self, before: float) -> None:
        self._start += max(self.index(before), len(self.rows) - _MOST_LIVE_ROWS)


class History:
    """Every frame's numbers, and the one `report` on show, whose time is `now`.

    The clock is the stream's own, but it only goes forward: where the stream's time stalls, runs back or
    starts again, it moves on by the last good step.
    """

    def __init__(self, first: Report, arrived: float | None = None) -> None:
        self.frames, self.points = _Table(_FRAME), _Table(_POINT)
        self.report, self.now = first, _within(first.estimate.time, 1e12)
        self.count = 0
        self.timed = False
        """Whether the times are seconds, and not just the frames' numbers."""
        self._step = 0.01
        self._recent: deque[tuple[float, int, int]] = deque()
        self._counts: tuple[float, int, int] | None = None
        self.add(first, arrived)

    def add(self, report: Report, arrived: float | None = None) -> None:
        """Take in a frame. `arrived` is the wall clock on a live stream, and None for a file."""
        estimate, truth = report.estimate, [_within(true, 90) for true in report.snapshot.truth_deg or ()]
        if self.count:
            step = estimate.time - self.report.estimate.time
            if 0 < step < 1e12 and report.snapshot.run == self.report.snapshot.run:
                self._step = step
            self.now = max(self.now + self._step, math.nextafter(self.now, math.inf))
        self.report, self.arrived = report, arrived
        self.timed |= estimate.time != estimate.seq
        rate, drops = self._rates(self.now if arrived is None else arrived)
        latency = math.nan if report.latency is None else 1e3 * report.latency
        noise = math.nan if estimate.noise_db is None else estimate.noise_db
        trends = (
            rate,
            latency,
            estimate.iterations,
            drops,
            100 * estimate.residual,
            estimate.outliers.size,
            noise,
        )
        self.frames.extend([(self.now, STATUSES.index(estimate.status), *(_within(x, 1e6) for x in trends))])

        ids = report.snapshot.truth_ids or range(len(truth))
        points = [(Kind.TRUE, i, angle, 0.0, 0.0) for i, angle in zip(ids, truth, strict=False)]
        measured = estimate.angles_deg.tolist(), estimate.std_deg.tolist(), estimate.track_ids
        for angle, std, track, aliases in zip(*measured, estimate.aliases_deg, strict=True):
            track = UNTRACKED if track is None else track
            angle, std, aliases = (
                _within(angle, 90),
                _within(std, 180),
                tuple(_within(a, 90) for a in aliases),
            )
            errors = (alias - true for true in truth for alias in aliases or (angle,))
            points.append((Kind.MEASURED, track, angle, std, min(errors, key=abs, default=math.nan)))
            points += [(Kind.ALIAS, track, alias, std, 0.0) for alias in other_aliases(angle, aliases)]
        self.points.extend([(self.now, self.count, *point) for point in points])
        self.count += 1

    def _rates(self, clock: float) -> tuple[float, float]:
        """Frames processed and dropped a second, over about the last second."""
        counts = clock, self.report.counters.get("processed", self.count), dropped(self.report)
        recent, last = self._recent, self._counts
        self._counts = counts
        if last and (counts[1] < last[1] or counts[2] < last[2]):  # the processor has restarted
            recent.clear()
        elif last and last[0] < clock and not (recent and last[0] - recent[-1][0] < 0.05):
            recent.append(last)  # frames arrive in batches, and only the last of each is on time
        while len(recent) > 2 and recent[1][0] <= recent[-1][0] - 1:
            recent.popleft()
        if not recent or (span := recent[-1][0] - recent[0][0]) < 0.5:
            return math.nan, math.nan
        return (recent[-1][1] - recent[0][1]) / span, (recent[-1][2] - recent[0][2]) / span

    @property
    def frame(self) -> np.void:
        """The row of the frame on show."""
        row: np.void = self.frames.rows[self.frames.index(self.now)]
        return row

    def silence(self, clock: float) -> float | None:
        """Seconds since the last frame, if that is too long for a live stream at this rate."""
        if self.arrived is None:
            return None
        rate = float(self.frame["rate"])
        return clock - self.arrived if clock - self.arrived > max(1, 3 / rate if rate > 0 else 0) else None

    def thinned(self, low: float, high: float, most: int) -> tuple[Rows, int]:
        """The points of at most `most` frames between two times, and the stride between those frames."""
        # A power of two over the frame's own number picks the same frames on every redraw: no flicker.
        stride = 1 << (max(len(self.frames.between(low, high)) - 1, 0) // most).bit_length()
        points = self.points.between(low, high)
        return points[points["frame"] & (stride - 1) == 0], stride

    def forget(self, seconds: float) -> None:
        """Drop what is older than `seconds`."""
        self.frames.forget(self.now - seconds)
        self.points.forget(self.now - seconds)


def _within(value: float, limit: float) -> float:
    """Another program may publish any number, and an axis cannot follow it everywhere. NaN stays."""
    return math.copysign(limit, value) if abs(value) > limit else value


def dropped(report: Report) -> int:
    """How many frames have not been processed since the processor started."""
    return sum(report.counters.get(name, 0) for name in ("skipped", "refused", "lost"))


def other_aliases(angle: float, aliases: tuple[float, ...]) -> list[float]:
    """A source's aliases, less the source itself."""
    return sorted(sorted(aliases, key=lambda alias: abs(alias - angle))[1:])
