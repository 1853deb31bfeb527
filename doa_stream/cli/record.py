"""`doa-stream record`: a live stream into an MCAP file."""

import re
import time
from pathlib import Path

import click

from doa_stream.cli.listening import IDLE_S, Listening, StatusLine, listening_options
from doa_stream.cli.options import (
    ESTIMATOR,
    PATH,
    Notices,
    access_options,
    force_option,
    geometry_options,
    given_spacing,
)
from doa_stream.cli.signals import stop_requests
from doa_stream.errors import InputError
from doa_stream.files import Recorder
from doa_stream.model import Snapshot
from doa_stream.pipeline import MAX_STREAMS
from doa_stream.transport import Access, encode_snapshot
from doa_stream.transport.inbox import Inbox


def _size(text: str) -> int:
    match = re.fullmatch(r"(\d{1,15}(?:\.\d+)?) *(?:([kmgt])(i)?)?b?", text.strip().lower())
    size = float(match[1]) * (1024 if match[3] else 1000) ** " kmgt".index(match[2] or " ") if match else 0
    if size < 1:
        raise click.BadParameter(f"{text!r:.60} is not a size, such as 500MB or 2GiB")
    return int(size)


@click.command()
@click.argument("file", type=PATH)
@listening_options
@click.option("--rotate", type=_size, metavar="SIZE", help="Start a new file at this size, such as 500MB.")
@force_option
@click.option("--block", **{**ESTIMATOR["block"], "help": "GNU Radio's snapshots in one frame."})
@geometry_options
@access_options(connects=True)
def command(
    file: Path, listening: Listening, rotate: int | None, force: bool, block: int, access: Access
) -> None:
    """Save a live stream as FILE.mcap, until Ctrl-C."""
    notices, phase_sign = Notices(), click.get_current_context().params["phase_sign"]
    if file.suffix.lower() != ".mcap":
        raise InputError(f"a recording is a .mcap file, not {file}; `convert` makes other formats from one")
    if listening.input == "wire" and (block > 1 or phase_sign or given_spacing()):
        raise InputError("messages are recorded as they come; give --block and the geometry to `replay`")
    reader, tally = listening.reader(block, phase_sign, notices), _Tally()
    status = StatusLine(lambda: tally.counters, listening.status)
    with (
        stop_requests() as stop,
        listening.subscriber(reader, access, notices) as subscriber,
        Recorder(file, force, rotate) as recorder,
    ):
        notices(f"listening to {', '.join(subscriber.addresses)}; recording to {file}")
        inbox = Inbox(subscriber, reader, tally.count, notices)
        while not (recorder.count == listening.frames or inbox.done):
            if stop:
                inbox.close()
            if not (arrival := inbox.take()):
                recorder.tick()
                inbox.wait(IDLE_S)
            elif tally.admit(arrival.snapshot):
                recorder.write(*arrival.message or encode_snapshot(arrival.snapshot))
            else:
                notices(f"refused a frame: there are more than {MAX_STREAMS} streams")
            status.tick(time.monotonic())
    status.say()


class _Tally:
    """The recorder's counters."""

    def __init__(self) -> None:
        self.counters = dict.fromkeys(("received", "recorded", "refused", "lost"), 0)
        self._last: dict[str, tuple[str | None, int]] = {}

    def count(self, fate: str, stream: str | None = None, frames: int = 1) -> None:
        self.counters["received"] += frames
        self.counters[fate] += frames

    def admit(self, snapshot: Snapshot) -> bool:
        if snapshot.stream not in self._last and len(self._last) == MAX_STREAMS:
            self.count("refused")
            return False
        run, seq = self._last.get(snapshot.stream, (snapshot.run, snapshot.seq))
        self.counters["lost"] += max(snapshot.seq - seq - 1, 0) if run == snapshot.run else 0
        self._last[snapshot.stream] = snapshot.run, snapshot.seq
        self.count("recorded")
        return True
