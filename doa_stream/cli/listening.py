"""What `process` and `record` share: where frames come from, and the status line."""

import time
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import wraps
from typing import Any

import click
import numpy as np

from doa_stream.cli.options import (
    COUNT,
    Command,
    Notices,
    Number,
    Table,
    add_options,
    connect_option,
    given_spacing,
    stream_option,
)
from doa_stream.errors import InputError
from doa_stream.limits import MAX_SENSORS
from doa_stream.model import Array
from doa_stream.transport import SNAPSHOTS, Access, Subscriber
from doa_stream.transport.gnuradio import GnuRadioReader
from doa_stream.transport.inbox import Reader

IDLE_S = 0.05
_ALWAYS_SHOWN = ("received", "processed", "recorded", "skipped", "refused")

_OPTIONS: Table = {
    "input": {
        "type": click.Choice(["wire", "gnuradio"]),
        "default": "wire",
        "help": "gnuradio: complex samples from a ZMQ PUB sink.  [default: wire]",
    },
    "sensors": {
        "type": Number(2, MAX_SENSORS),
        "metavar": "N",
        "help": "The array's size; GNU Radio needs it.",
    },
    "sample_rate": {"type": Number(1e-6, 1e12), "metavar": "HZ", "help": "GNU Radio's snapshots a second."},
    "lossless": {"is_flag": True, "help": "Skip nothing, and stop when a --lossless publisher ends."},
    "frames": {"type": COUNT, "metavar": "N", "help": "Stop after this many frames."},
    "status": {
        "type": Number(0.0, 1e9),
        "default": 10,
        "metavar": "SECONDS",
        "help": "Time between status lines; 0 gives only the last.  [default: 10]",
    },
}


@dataclass(frozen=True)
class Listening:
    """The options that say what to listen to."""

    connect: tuple[str, ...]
    streams: tuple[str, ...]
    input: str
    sensors: int | None
    sample_rate: float | None
    lossless: bool
    frames: int | None
    status: float

    def reader(self, block: int, phase_sign: int | None, notices: Notices) -> Reader:
        if self.input == "wire":
            if self.sample_rate:
                raise InputError("--sample-rate goes with --input gnuradio")
            return Reader(self.sensors)
        if self.sensors is None:
            raise InputError("--input gnuradio needs --sensors: the sink does not say how many there are")
        if len(self.connect) > 1:
            raise InputError("--input gnuradio takes one --connect; interleave the channels into one sink")
        array = Array(self.sensors, given_spacing() or 0.5, phase_sign or -1)
        return GnuRadioReader(array, block, self.sample_rate, notices)

    def subscriber(self, reader: Reader, access: Access, notices: Notices) -> Subscriber:
        return Subscriber(
            self.connect, reader.kind, self.streams, access, lossless=self.lossless, notify=notices
        )


def listening_options(command: Command) -> Command:
    """Passes `listening: Listening`."""

    @wraps(command)
    def wrapper(connect: tuple[str, ...], streams: tuple[str, ...], **values: Any) -> Any:
        listening = Listening(connect, streams, **{name: values.pop(name) for name in _OPTIONS})
        return command(listening=listening, **values)

    return connect_option(SNAPSHOTS)(stream_option(add_options(_OPTIONS, wrapper)))


class StatusLine:
    """The counters on standard error: every `period` seconds, and once more at the end."""

    def __init__(self, counters: Callable[[], Mapping[str, int]], period: float) -> None:
        self._counters, self._period = counters, period or float("inf")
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
        click.echo(", ".join(shown) + more, err=True)
