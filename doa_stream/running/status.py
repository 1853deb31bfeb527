"""What a live run says as it goes."""

import sys
import time
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from doa_stream.errors import printable
from doa_stream.transport.subscriber import Notify

_ALWAYS_SHOWN = ("received", "processed", "recorded", "skipped", "refused")


def say(text: str) -> None:
    """One line on standard error."""
    print(printable(text), file=sys.stderr, flush=True)


@dataclass(frozen=True)
class Messages:
    """Where a run's lines go. The counters come every `period` seconds, or with 0 only at the end."""

    progress: Notify = say
    """What the run is doing, and its counters."""
    findings: Notify = say
    """Faulty sensors and the like, each of which comes once."""
    refusals: Notify = say
    """Bad messages and frames, of which there may be a flood."""
    period: float = 10.0


class StatusLine:
    """The counters: every so often, and once more at the end."""

    def __init__(self, counters: Callable[[], Mapping[str, int]], messages: Messages) -> None:
        self._counters, self._say, self._period = counters, messages.progress, messages.period or float("inf")
        self._since, self._done = time.monotonic(), 0
        self.latencies: deque[float] = deque(maxlen=10_000)

    def tick(self, now: float) -> None:
        if now - self._since < self._period:
            return
        counters = self._counters()
        done = counters.get("processed", counters.get("recorded", 0))
        more = f"; {(done - self._done) / (now - self._since):.1f} frames/s"
        if self.latencies:
            median, tail = 1e3 * np.percentile(self.latencies, (50, 99))
            more += f", latency {median:.2f} ms (99%: {tail:.2f})"
        self.say(more)
        self._since, self._done = now, done
        self.latencies.clear()

    def say(self, more: str = "") -> None:
        shown = (f"{name} {n}" for name, n in self._counters().items() if n or name in _ALWAYS_SHOWN)
        self._say(", ".join(shown) + more)
