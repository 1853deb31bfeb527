"""Where a dashboard's frames come from: a live stream or a file, with a place in it that the user moves."""

import math
import sys
from collections.abc import Callable, Iterable

import numpy as np

from doa_stream.dashboard.history import History
from doa_stream.dashboard.layout import Layout
from doa_stream.dashboard.recording import Recording
from doa_stream.errors import InputError, option
from doa_stream.model import Report
from doa_stream.transport import ReportSubscriber

Source = Callable[[], Iterable[Report]] | ReportSubscriber

MAX_STREAMS = 64
_MOST_A_REDRAW = 64
_KEPT_A_WINDOW = 1000
"""Live frames to go back to, in each window's time: more than the waterfall has rows of pixels."""
_LIVE_BYTES = 2**28
"""For the frames that can be gone back to, of all streams together."""


class Feed:
    """A history for each stream. One is on show: the first to arrive, until the user picks another."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.histories: dict[str, History] = {}
        self.history: History | None = None
        self.done = self.paused = False
        self.subscriber: ReportSubscriber | None = None

    @property
    def length(self) -> int:
        """How many frames there are to choose from."""
        return len(self.history.kept.rows) if self.history else 0

    @property
    def position(self) -> int:
        """Which of them is on show, counted from 0."""
        return min(self.history.kept.index(self.history.now), self.length - 1) if self.history else 0

    def advance(self, clock: float) -> None:
        """Catch up with the wall clock."""

    def seek(self, position: int) -> None:
        if self.history:
            self.history.show(position)

    def pause(self) -> None:
        if self.history:
            self.history.hold()
            self.paused = True

    def step(self, frames: int) -> None:
        self.pause()
        self.seek(self.position + frames)

    def scroll(self, by: float) -> None:
        """Move along the stream's clock, by at least a frame."""
        self.pause()
        if self.history:
            self.step(self.history.kept.index(self.history.now + by) - self.position or int(np.sign(by)))

    def next_stream(self, by: int = 1) -> None:
        if self.history:
            histories = list(self.histories.values())
            self.history = histories[(histories.index(self.history) + by) % len(histories)]

    def ended(self, history: History) -> bool:
        """Whether the stream's source has said that there is no more."""
        return bool(self.subscriber and history.latest.snapshot.stream in self.subscriber.finished)

    def _add(self, report: Report, arrived: float | None, spacing_s: float = 0.0) -> History:
        if history := self.histories.get(report.snapshot.stream):
            history.add(report, arrived)
        else:
            history = self.histories[report.snapshot.stream] = History(report, arrived, spacing_s)
        self.history = self.history or history
        return history


class Live(Feed):
    """`poll` gives the reports that are waiting, and never blocks. Done when a stream has `frames`.

    Frames keep coming while it is paused. Those of the last `keep_s` can be gone back to, `spacing_s` apart.
    """

    def __init__(
        self, poll: Source, name: str, keep_s: float, frames: int | None, spacing_s: float = 0.0
    ) -> None:
        super().__init__(name)
        self._poll, self._keep_s, self._frames, self._spacing_s = poll, keep_s, frames, spacing_s
        self.subscriber = poll if isinstance(poll, ReportSubscriber) else None
        self.recording = Recording()

    @classmethod
    def for_layout(cls, poll: Source, name: str, layout: Layout, frames: int | None = None) -> "Live":
        return cls(poll, name, layout.window_s + layout.history_s, frames, layout.window_s / _KEPT_A_WINDOW)

    def advance(self, clock: float) -> None:
        if isinstance(self._poll, ReportSubscriber):
            every = self._frames or self.recording.running  # thinning would miscount, or leave frames out
            reports = self._poll.poll(sys.maxsize if every else _MOST_A_REDRAW)
        else:
            reports = list(self._poll())
        self.recording.write(reports)
        for report in reports:
            if len(self.histories) == MAX_STREAMS and report.snapshot.stream not in self.histories:
                others = (name for name, history in self.histories.items() if history is not self.history)
                del self.histories[min(others, key=lambda name: self.histories[name].arrived or 0)]
            known = self.histories.get(report.snapshot.stream)
            if not (known and known.count == self._frames):
                self.done |= self._add(report, clock, self._spacing_s).count == self._frames
        for history in self.histories.values():
            history.forget(self._keep_s, _LIVE_BYTES // len(self.histories))

    def seek(self, position: int) -> None:
        self.pause()
        super().seek(position)

    def resume(self) -> None:
        """Go back to the newest frame, and follow the stream."""
        self.paused = False
        if self.history:
            self.history.follow()

    def toggle(self) -> None:
        (self.resume if self.paused else self.pause)()

    def next_stream(self, by: int = 1) -> None:
        self.resume()
        super().next_stream(by)


class Replay(Feed):
    """A whole file, with a position in it. One that has no times plays at 10 frames a second."""

    history: History

    def __init__(self, reports: Iterable[Report], name: str, speed: float | None = None) -> None:
        super().__init__(name)
        for report in reports:
            self._add(report, None)
            if len(self.histories) > MAX_STREAMS:
                raise InputError(
                    f"{name} has over {MAX_STREAMS} streams; choose with {option('streams', ...)}"
                )
        if not self.histories:
            raise InputError(f"{name} has no frames to show")
        self.speed = speed or (1.0 if self.history.timed else 10.0)
        self._clock: float | None = None
        self.seek(0)

    def seek(self, position: int) -> None:
        super().seek(position)
        self._time = self.history.now

    def toggle(self) -> None:
        """Pause or play; at the end, play from the start."""
        self.paused = not self.paused
        if not self.paused and self.position == self.length - 1:
            self.seek(0)

    def scale_speed(self, factor: float) -> None:
        self.speed = float(np.clip(self.speed * factor, 2**-10, 2**14))

    def next_stream(self, by: int = 1) -> None:
        super().next_stream(by)
        self.seek(self.history.kept.index(self._time))

    def advance(self, clock: float) -> None:
        elapsed, self._clock = 0 if self._clock is None else clock - self._clock, clock
        if not self.paused:
            self._time += elapsed * self.speed
            self.history.show(self.history.kept.index(math.nextafter(self._time, math.inf)) - 1)
            self.paused = self.position == self.length - 1
