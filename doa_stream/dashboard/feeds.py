"""Where a dashboard's frames come from: a live stream, or a file under the user's control."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable

import numpy as np

from doa_stream.dashboard.history import History
from doa_stream.dashboard.spool import Spool
from doa_stream.errors import InputError
from doa_stream.model import Report

MAX_STREAMS = 64


class Feed:
    """A history for each stream. One is on show: the first to arrive, until the user picks another."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.histories: dict[str, History] = {}
        self.history: History | None = None
        self.done = False

    def advance(self, clock: float) -> None:
        """Catch up with the wall clock."""

    def next_stream(self, by: int = 1) -> None:
        if self.history:
            histories = list(self.histories.values())
            self.history = histories[(histories.index(self.history) + by) % len(histories)]

    def _add(self, report: Report, arrived: float | None) -> History:
        if history := self.histories.get(report.snapshot.stream):
            history.add(report, arrived)
        else:
            history = self.histories[report.snapshot.stream] = History(report, arrived)
        self.history = self.history or history
        return history


class Live(Feed):
    """`poll` gives the reports that are waiting, and never blocks. Done when a stream has `frames`."""

    def __init__(
        self, poll: Callable[[], Iterable[Report]], name: str, keep_s: float, frames: int | None
    ) -> None:
        super().__init__(name)
        self._poll, self._keep_s, self._frames = poll, keep_s, frames

    def advance(self, clock: float) -> None:
        for report in self._poll():
            if len(self.histories) == MAX_STREAMS and report.snapshot.stream not in self.histories:
                others = (name for name, history in self.histories.items() if history is not self.history)
                del self.histories[min(others, key=lambda name: self.histories[name].arrived or 0)]
            known = self.histories.get(report.snapshot.stream)
            if not (known and known.count == self._frames):
                self.done |= self._add(report, clock).count == self._frames
        for history in self.histories.values():
            history.forget(self._keep_s)


class Replay(Feed):
    """A whole file, with a position in it. One that has no times plays at 10 frames a second."""

    history: History

    def __init__(self, reports: Iterable[Report], name: str, speed: float | None = None) -> None:
        super().__init__(name)
        self._spools: dict[History, Spool] = defaultdict(Spool)
        for report in reports:
            self._spools[self._add(report, None)].append(report)
            if len(self.histories) > MAX_STREAMS:
                raise InputError(f"{name} has over {MAX_STREAMS} streams; choose some with --stream")
        if not self.histories:
            raise InputError(f"{name} has no frames to show")
        self.speed, self.paused = speed or (1.0 if self.history.timed else 10.0), False
        self._clock: float | None = None
        self.seek(0)

    def seek(self, frame: int) -> None:
        """Show a frame, counted from 0."""
        self._show(frame)
        self._time = self.history.now

    def step(self, frames: int) -> None:
        self.paused = True
        self.seek(self.position + frames)

    def toggle(self) -> None:
        """Pause or play; at the end, play from the start."""
        self.paused = not self.paused
        if not self.paused and self.position == self.history.count - 1:
            self.seek(0)

    def scale_speed(self, factor: float) -> None:
        self.speed = float(np.clip(self.speed * factor, 2**-10, 2**14))

    def next_stream(self, by: int = 1) -> None:
        super().next_stream(by)
        self.seek(self.history.frames.index(self._time))

    def advance(self, clock: float) -> None:
        elapsed, self._clock = 0 if self._clock is None else clock - self._clock, clock
        if not self.paused:
            self._time += elapsed * self.speed
            self._show(self.history.frames.index(math.nextafter(self._time, math.inf)) - 1)
            self.paused = self.position == self.history.count - 1

    def _show(self, frame: int) -> None:
        history = self.history
        self.position = min(max(frame, 0), history.count - 1)
        if history.now != (now := history.frames.rows["t"][self.position]):
            history.report, history.now = self._spools[history][self.position], now
