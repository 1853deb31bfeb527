"""A live input into an MCAP recording."""

import os
import threading
import time
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from doa_stream.errors import InputError, check_integer, option
from doa_stream.files.recorder import Recorder, check_recording, parts_of
from doa_stream.model import Array, Snapshot
from doa_stream.pipeline import MAX_STREAMS, Settings
from doa_stream.running.listening import IDLE_S, Listening, name_of
from doa_stream.running.settings import LENGTHS
from doa_stream.running.status import Messages, StatusLine
from doa_stream.stopping import stop_requests
from doa_stream.transport import encode_snapshot
from doa_stream.transport.inbox import Inbox
from doa_stream.transport.wire import check_frame_size

__all__ = ["record"]

SOUND_FRAME_S = 0.1
"""Short enough that a recorder which is killed loses under half a second, as it does of other input."""


def record(
    listening: Listening,
    path: str | Path,
    settings: Settings | None = None,
    *,
    force: bool = False,
    append: bool = False,
    rotate_bytes: int | None = None,
    messages: Messages | None = None,
    stop: threading.Event | None = None,
) -> dict[str, int]:
    """Record a live input until it ends, `stop` is set, or Ctrl-C is pressed. Returns the counters.

    Wire messages are kept as they come. Other input takes its geometry, channels and `block` from `settings`.
    No file is made or changed until the first frame has come.
    """
    path, settings = Path(path), settings or Settings()
    messages, stop = messages or Messages(), stop or threading.Event()
    _check(listening, path, settings)
    check_recording(path, force, rotate_bytes is not None, append)
    if rotate_bytes is not None:
        check_integer("rotate_bytes", rotate_bytes, 1, 2**63)
    if listening.input == "pcm" and settings.block == 1:
        settings = replace(settings, window=SOUND_FRAME_S)
    tally, recorder = _Tally(), None
    status = StatusLine(lambda: tally.counters, messages)
    with ExitStack() as stack:
        given = stack.enter_context(listening.open(settings, messages.refusals))
        array = given.settings.geometry(given.example.array) if given.example else None
        if array:
            check_frame_size(settings.block, array.sensors, 8)
        requests = stack.enter_context(stop_requests())
        source = given.connect(stack, messages.refusals)
        messages.progress(f"listening to {name_of(source)}; recording to {path}")
        inbox = Inbox(source, given.reader, tally.count, messages.refusals)
        while not (tally.counters["recorded"] == listening.frames or inbox.done):
            if requests or stop.is_set():
                (given.pipe or inbox).close()
            if not (arrival := inbox.take()):
                if recorder:
                    recorder.tick()
                inbox.wait(IDLE_S)
            elif tally.admit(arrival.snapshot):
                recorder = recorder or stack.enter_context(Recorder(path, force, rotate_bytes, append))
                recorder.write(
                    *arrival.message or encode_snapshot(_placed(arrival.snapshot, array, settings))
                )
            else:
                messages.refusals(f"refused a frame: there are more than {MAX_STREAMS} streams")
            status.tick(time.monotonic())
    status.say()
    if not recorder:
        messages.findings(f"no frame came, so {path} was not written")
    elif recorder.paths != [path]:
        messages.progress(f"the last part is {recorder.paths[-1]}")
    if given.pipe:
        given.pipe.check()
    return tally.counters


def _check(listening: Listening, path: Path, settings: Settings) -> None:
    if path.suffix.lower() != ".mcap":
        raise InputError(f"a recording is a .mcap file, not {path}; `convert` makes other formats from one")
    shaping = (*LENGTHS, "phase_sign", "frequency", "wave_speed", "channels")
    if listening.input == "wire" and (settings.block > 1 or any(getattr(settings, n) for n in shaping)):
        raise InputError(
            f"messages are recorded as they come; give {option('block')} and the geometry to `replay`"
        )
    for file in (path, *parts_of(path)):
        listening.check_output(file)
    if path.parent.is_dir() and not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"cannot write {path}: Permission denied")


def _placed(snapshot: Snapshot, array: Array | None, settings: Settings) -> Snapshot:
    samples = snapshot.samples.take(settings.channels, axis=-1) if settings.channels else snapshot.samples
    return replace(snapshot, samples=samples, array=array or snapshot.array)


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
