"""One stream's past: every frame's numbers as flat tables, and frames to go back to."""

import math
from collections import deque
from enum import IntEnum
from typing import NamedTuple, get_args

import numpy as np

from doa_stream.dashboard.evidence import Evidence
from doa_stream.dashboard.spool import Shelf, Spool
from doa_stream.dashboard.tables import Rows, Table
from doa_stream.model import Floats, Report, Status

STATUSES: tuple[Status, ...] = get_args(Status)
_TRENDS = ("rate", "latency", "iterations", "drops", "residual", "outliers", "noise")
_FRAME = np.dtype([("t", "f8"), ("step", "f4"), ("status", "u1"), *((name, "f4") for name in _TRENDS)])
_POINT = np.dtype(
    {
        "names": ["t", "frame", "kind", "id", "angle", "std", "error", "power"],
        "formats": ["f8", "i8", "u1", "i8", "f8", "f4", "f4", "f4"],
    }
)
_MOST_LIVE_ROWS = 500_000
UNTRACKED = -1
UNTIMED_PACE = 25
"""Frames that stand for a second on a live stream with no times."""
OUTAGE_STEPS = 4
"""A wait of more frame times than this is an outage. Jitter and a few dropped frames stay below it."""


class Kind(IntEnum):
    MEASURED = 0
    ALIAS = 1
    TRUE = 2


class Traits(NamedTuple):
    """What a stream has had so far, which decides the panels and their keys. None is ever taken back."""

    live: bool = False
    several: bool = False
    """More than one frame; a live stream always will."""
    timed: bool = False
    """Times in seconds, and not just the frames' numbers."""
    truth: bool = False
    aliases: bool = False
    latency: bool = False
    noise: bool = False
    blocks: bool = False
    sound: bool = False
    statuses: frozenset[Status] = frozenset()


class History:
    """Every frame's numbers, and the one frame on show, whose time is `now`: the newest, unless `held`.

    The clock is the stream's own, but it only goes forward: where the stream's time stalls, runs back or
    starts again, it moves on by the wait for that frame, or else by the last good step.

    A file's frames are all kept. A live stream's are kept `spacing_s` apart, and where the status changes.
    """

    def __init__(self, first: Report, arrived: float | None = None, spacing_s: float = 0.0) -> None:
        self.frames, self.points, self.kept = Table(_FRAME), Table(_POINT), Table(np.dtype([("t", "f8")]))
        self.store = Spool() if arrived is None else Shelf()
        self.latest, self.arrived, self.traits = first, arrived, Traits()
        self.now = self.end = _within(first.estimate.time, 1e12)
        self.count, self.held = 0, False
        self._shown: Evidence | None = None
        self._step, self._spacing, self._kept_at = 0.01, spacing_s, -math.inf
        self._recent: deque[tuple[float, int, int]] = deque()
        self._counts: tuple[float, int, int] | None = None
        self.add(first, arrived)

    @property
    def evidence(self) -> Evidence:
        """The frame on show."""
        self._shown = self._shown or Evidence.of(self.latest)
        return self._shown

    @property
    def report(self) -> Report:
        return self.evidence.report

    @property
    def frame(self) -> np.void:
        """The row of the frame on show."""
        row: np.void = self.frames.rows[self.frames.index(self.now)]
        return row

    @property
    def timed(self) -> bool:
        """A first frame at time 0 does not yet tell, and a live stream then has the benefit of the doubt."""
        return self.traits.timed or (self.count == 1 and self.arrived is not None)

    @property
    def pace(self) -> float:
        """How much of the clock stands for a second."""
        return 1 if self.timed else UNTIMED_PACE

    def add(self, report: Report, arrived: float | None = None) -> None:
        """Take in a frame. `arrived` is the wall clock on a live stream, and None for a file."""
        estimate, changed = report.estimate, report.estimate.status != self.latest.estimate.status
        step = self._move_on(report, arrived) if self.count else math.nan
        self.latest, self.arrived = report, arrived
        self._note_traits()
        rate, drops = self._rates(self.end if arrived is None else arrived)
        latency = math.nan if report.latency is None else 1e3 * report.latency
        noise = math.nan if estimate.noise_db is None else estimate.noise_db
        residual, outliers = 100 * estimate.residual, estimate.outliers.size
        trends = (
            _within(x, 1e6) for x in (rate, latency, estimate.iterations, drops, residual, outliers, noise)
        )
        self.frames.extend([(self.end, step, STATUSES.index(estimate.status), *trends)])
        self.points.extend([(self.end, self.count, *point) for point in _points(report)])
        self.count += 1
        if not self.held:
            self.follow()
        if changed or self.end - self._kept_at >= self._spacing * self.pace:
            self._keep()

    def show(self, position: int) -> None:
        """Hold one of the kept frames on show, counted from the oldest."""
        position = min(max(position, 0), len(self.kept.rows) - 1)
        if (now := float(self.kept.rows["t"][position])) != self.now:
            self.now, self._shown = now, self.store[self.store.first + position]
        self.held = True

    def hold(self) -> None:
        """Keep the frame on show there, while more come."""
        if not self.held and self._kept_at != self.end:
            self._keep()
        self.held = True

    def follow(self) -> None:
        self.held, self.now, self._shown = False, self.end, None

    def _keep(self) -> None:
        self.store.append(Evidence.of(self.latest) if self.held else self.evidence)
        self.kept.extend([(self.end,)])
        self._kept_at = self.end

    def _move_on(self, report: Report, arrived: float | None) -> float:
        """Advance the clock. Returns the time for each frame processed meanwhile; infinite at a restart."""
        last, waited = self.latest, (arrived or 0) - (self.arrived or 0)
        step, restarted = report.estimate.time - last.estimate.time, report.snapshot.run != last.snapshot.run
        if 0 < step < 1e12 and not restarted:
            self._step = step
        else:
            restarted, step = restarted or step != 0, max(self._step, waited * self.pace)
        self.end = max(self.end + step, math.nextafter(self.end, math.inf))
        frames = report.counters.get("processed", 0) - last.counters.get("processed", 0)
        return math.inf if restarted else step / max(frames, 1)

    def _note_traits(self) -> None:
        was, snapshot, estimate = self.traits, self.latest.snapshot, self.latest.estimate
        self.traits = Traits(
            self.arrived is not None,
            self.count > 0 or self.arrived is not None,
            was.timed or estimate.time != estimate.seq or snapshot.array.wave_speed is not None,
            was.truth or snapshot.truth_deg is not None,
            was.aliases or any(estimate.aliases_deg),
            was.latency or self.latest.latency is not None,
            was.noise or estimate.noise_db is not None,
            was.blocks or snapshot.samples.size > snapshot.array.sensors,
            was.sound or snapshot.array.wave_speed is not None,
            was.statuses if estimate.status in was.statuses else was.statuses | {estimate.status},
        )

    def _rates(self, clock: float) -> tuple[float, float]:
        """Frames processed and dropped a second, over about the last second."""
        counts = clock, self.latest.counters.get("processed", self.count), dropped(self.latest)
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

    def silence(self, clock: float) -> float | None:
        """Seconds since the last frame, if that is too long for a live stream at this rate."""
        if self.arrived is None:
            return None
        rate = float(self.frames.rows["rate"][-1])
        return clock - self.arrived if clock - self.arrived > max(1, 3 / rate if rate > 0 else 0) else None

    @property
    def interval(self) -> float:
        """The usual time from one row of `frames` to the next."""
        times = self.frames.rows["t"]
        stride = len(times) // 64 + 1
        return _middle(times[1::stride] - times[:-1:stride]) if len(times) > 1 else self._step

    def outages(self, low: float, high: float) -> Floats:
        """The times of the frames before and after each restart, and each outage wide enough to see."""
        frames, steps = self.frames.between(low, high, 1), self.frames.rows["step"][1:]
        if len(frames) < 2:
            return np.empty((0, 2))
        waits, usual = np.diff(frames["t"]), _middle(steps[:: len(steps) // 64 + 1])
        # Where frames were processed but did not come here, a fast stream was thinned, or messages were lost.
        lost = waits > max(OUTAGE_STEPS * self.interval, self.pace)
        wide = ((frames["step"][1:] > OUTAGE_STEPS * usual) | lost) & (waits > (high - low) / 100)
        before = np.flatnonzero(wide | np.isinf(frames["step"][1:]))
        return np.column_stack([frames["t"][before], frames["t"][before + 1]])

    def thinned(self, low: float, high: float, most: int) -> tuple[Rows, int]:
        """The points of at most `most` frames between two times, and the stride between those frames."""
        # A power of two over the frame's own number picks the same frames on every redraw: no flicker.
        stride = 1 << (max(len(self.frames.between(low, high)) - 1, 0) // most).bit_length()
        points = self.points.between(low, high)
        return points[points["frame"] & (stride - 1) == 0], stride

    def forget(self, seconds: float, most_bytes: int) -> None:
        """Drop what is over `seconds` before the frame on show, and what there is no room for."""
        before = self.now - seconds * self.pace
        for table in (self.frames, self.points):
            table.drop(max(table.index(before), len(table.rows) - _MOST_LIVE_ROWS))
        if isinstance(store := self.store, Shelf):
            first = store.first
            store.forget(first + self.kept.index(self.frames.rows["t"][0]), most_bytes)
            self.kept.drop(store.first - first)


def _points(report: Report) -> list[tuple[float, ...]]:
    estimate, truth = report.estimate, [_within(true, 90) for true in report.snapshot.truth_deg or ()]
    ids = report.snapshot.truth_ids or range(len(truth))
    points: list[tuple[float, ...]] = [(Kind.TRUE, i, a, 0, 0, 0) for i, a in zip(ids, truth, strict=False)]
    measured = estimate.angles_deg.tolist(), estimate.std_deg.tolist(), estimate.power_db.tolist()
    for angle, std, power, owner, others in zip(
        *measured, estimate.track_ids, estimate.aliases_deg, strict=True
    ):
        track, aliases = UNTRACKED if owner is None else owner, tuple(_within(alias, 90) for alias in others)
        angle, std, power = _within(angle, 90), _within(std, 180), _within(power, 1e4)
        errors = (alias - true for true in truth for alias in aliases or (angle,))
        points.append((Kind.MEASURED, track, angle, std, min(errors, key=abs, default=math.nan), power))
        points += [(Kind.ALIAS, track, alias, std, 0, power) for alias in other_aliases(angle, aliases)]
    return points


def _middle(values: Floats) -> float:
    """The lower median, so that one of two waits can be an outage."""
    return float(np.sort(values)[(len(values) - 1) // 2])


def _within(value: float, limit: float) -> float:
    """Another program may publish any number, and an axis cannot follow it everywhere. NaN stays."""
    return math.copysign(limit, value) if abs(value) > limit else value


def dropped(report: Report) -> int:
    """How many frames have not been processed since the processor started."""
    return sum(report.counters.get(name, 0) for name in ("skipped", "refused", "lost"))


def other_aliases(angle: float, aliases: tuple[float, ...]) -> list[float]:
    """A source's aliases, less the source itself."""
    return sorted(sorted(aliases, key=lambda alias: abs(alias - angle))[1:])
