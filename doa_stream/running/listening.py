"""Where a live run's frames come from: publishers of the wire format, GNU Radio, or a pipe of sound."""

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from doa_stream.errors import InputError, check_choice, check_integer, check_number, option
from doa_stream.files.options import SPEED_OF_SOUND
from doa_stream.files.output import check_apart
from doa_stream.limits import MAX_SENSORS
from doa_stream.model import Array, Snapshot
from doa_stream.running.settings import LENGTHS, Settings
from doa_stream.transport import SNAPSHOTS, Access, Subscriber
from doa_stream.transport.gnuradio import GnuRadioReader
from doa_stream.transport.inbox import Reader
from doa_stream.transport.pcm import PcmReader, PcmSource
from doa_stream.transport.pcm_formats import sample_type
from doa_stream.transport.subscriber import Notify
from doa_stream.transport.wire import SNAPSHOT, topic_of

IDLE_S = 0.05
"""The longest that a loop sleeps before it looks for a request to stop."""
_FASTEST_FRAMES = 20_000
"""A second. A frame of one row takes 50 microseconds at the least to estimate or record."""
_EXAMPLE_ROWS = 8192


@dataclass(frozen=True)
class Listening:
    """What to listen to. `input` is "wire", "gnuradio", or "pcm" for interleaved sound on `descriptor`.

    With `lossless` nothing is skipped, and the run ends with its publishers; a pipe is always so. The run
    also ends after `frames` frames. `dtype` is the type of bare PCM samples, by default int16.
    """

    connect: str | Sequence[str] = SNAPSHOTS
    streams: Sequence[str] = ()
    input: Literal["wire", "gnuradio", "pcm"] = "wire"
    sensors: int | None = None
    sample_rate: float | None = None
    lossless: bool = False
    frames: int | None = None
    dtype: str | None = None
    access: Access = field(default_factory=Access)
    descriptor: int = 0

    def __post_init__(self) -> None:
        check_choice(option("input"), self.input, ("wire", "gnuradio", "pcm"))
        for name in ("connect", "streams"):
            given = getattr(self, name)
            object.__setattr__(self, name, (given,) if isinstance(given, str) else tuple(given))
        if self.sensors is not None:
            check_integer(option("sensors"), self.sensors, 2, MAX_SENSORS)
        if self.sample_rate is not None:
            check_number(option("sample_rate"), self.sample_rate, 1e-6, 1e12)
        if self.frames is not None:
            check_integer(option("frames"), self.frames, 1, 10**18)
        for stream in self.streams:
            topic_of(SNAPSHOT, stream)
        kind = option("input", self.input)
        if self.dtype is not None and self.input != "pcm":
            raise InputError(f"{option('dtype')} goes with {option('input', 'pcm')}")
        if self.dtype is not None:
            sample_type(self.dtype)
        if self.input == "gnuradio" and self.sensors is None:
            raise InputError(f"{kind} needs {option('sensors')}: the sink does not say how many there are")
        if self.input == "gnuradio" and len(self.connect) > 1:
            raise InputError(f"{kind} takes one {option('connect')}; interleave the channels into one sink")
        if self.input == "pcm" and (self.connect != (SNAPSHOTS,) or len(self.streams) > 1):
            raise InputError(f"{kind} reads standard input: one stream, and no {option('connect')}")

    def check_output(self, path: Path | None, *inputs: Path) -> None:
        """Refuse an output that is one of `inputs`, a key file, or the file behind the pipe."""
        check_apart(path, *inputs, *self.access.files)
        if self.input != "pcm" or path is None or not path.is_file():
            return
        if os.path.samestat(path.stat(), os.fstat(self.descriptor)):
            raise InputError(f"{path} is the file being read; choose another name")

    @contextmanager
    def open(self, settings: Settings, notify: Notify, example: Snapshot | None = None) -> Iterator["Input"]:
        """Check the input against `settings`. A pipe is read from here on; sockets wait for `connect`."""
        settings = replace(settings, sample_rate=self.sample_rate or settings.sample_rate)
        if self.input == "wire":
            if not example:
                _check_wire(settings)
            yield Input(self, settings, Reader(self.sensors), example)
        elif self.input == "gnuradio":
            yield self._radio(settings, notify)
        else:
            if not any(getattr(settings, name) for name in LENGTHS):
                raise InputError(f"sound needs {option('spacing_m')} or {option('positions_m')}")
            with PcmSource(self.descriptor) as pipe:
                yield self._sound(settings, pipe, notify)

    def _radio(self, settings: Settings, notify: Notify) -> "Input":
        if not any(getattr(settings, name) for name in (*LENGTHS, "frequency", "wave_speed")):
            settings = replace(settings, spacing=0.5)  # so that chosen channels are evenly spaced too
        own, rate = Array(self.sensors or 0), settings.sample_rate
        rows = settings.rows(settings.geometry(own), rate)
        if rate and rate / rows > _FASTEST_FRAMES:
            notify(f"{rate / rows:.0f} frames a second are too many; give a larger {option('block')}")
        return Input(self, settings, GnuRadioReader(own, rows, rate, notify), _example(own, rows, rate))

    def _sound(self, settings: Settings, pipe: PcmSource, notify: Notify) -> "Input":
        kind, sensors, rate = sample_type(self.dtype or "int16"), self.sensors, settings.sample_rate
        if header := pipe.header():
            if sensors not in (None, header.channels):
                raise InputError(
                    f"the WAV header has {header.channels} channels, not {option('sensors', sensors)}"
                )
            if self.dtype and kind != header.sample_type:
                raise InputError(f"the WAV header names another type than {option('dtype', self.dtype)}")
            kind, sensors, rate = header.sample_type, header.channels, rate or header.sample_rate
        if sensors is None or rate is None:
            lacking = [
                option(name) for name, value in (("sensors", sensors), ("sample_rate", rate)) if not value
            ]
            raise InputError(f"samples with no WAV header need {' and '.join(lacking)}")
        if sensors < 2:
            raise InputError("standard input has one channel, which tells no direction")
        own = Array(sensors, wave_speed=SPEED_OF_SOUND)
        rows = settings.rows(settings.geometry(own), rate)
        reader = PcmReader(own, kind, rate, rows, self.streams[0] if self.streams else "default", notify)
        return Input(self, settings, reader, _example(own, rows, rate), pipe)


class Input(NamedTuple):
    """An input that has been checked. `example` is a made-up frame like its own, where those are known."""

    listening: Listening
    settings: Settings
    reader: Reader
    example: Snapshot | None = None
    pipe: PcmSource | None = None

    def connect(self, stack: ExitStack, notify: Notify) -> Subscriber | PcmSource:
        """The source of messages, which is closed with `stack`."""
        given = self.listening
        if self.pipe:
            return self.pipe
        subscriber = Subscriber(
            given.connect,
            self.reader.kind,
            given.streams,
            given.access,
            lossless=given.lossless,
            notify=notify,
            marks=given.input == "wire",
        )
        return stack.enter_context(subscriber)


def name_of(source: Subscriber | PcmSource) -> str:
    return ", ".join(source.addresses) if isinstance(source, Subscriber) else "standard input"


def _check_wire(settings: Settings) -> None:
    """Refuse now what would have no effect, or would have every frame refused."""
    if settings.sample_rate and not (settings.band or settings.window):
        inputs = f"{option('input', 'gnuradio')} or pcm"
        raise InputError(
            f"{option('sample_rate')} goes with {inputs}, or with {option('band')} or {option('window')}"
        )
    metres = next((name for name in ("spacing_m", "positions_m") if getattr(settings, name)), None)
    if metres and not (settings.frequency or settings.wave_speed):
        raise InputError(f"{option(metres)} needs {option('frequency')}, or for sound {option('wave_speed')}")
    if settings.frequency and not metres:
        raise InputError(f"{option('frequency')} needs {option('spacing_m')} or {option('positions_m')}")


def _example(array: Array, rows: int, sample_rate: float | None) -> Snapshot:
    """A source of noise at broadside."""
    rng, rows = np.random.default_rng(0), min(rows, _EXAMPLE_ROWS)
    source = rng.standard_normal((rows, 1, 2), np.float32)
    parts = source + rng.standard_normal((rows, array.sensors, 2), np.float32) / 10
    samples = parts[..., 0].copy() if array.wave_speed else parts.view(np.complex64)[..., 0]
    return Snapshot(samples, array, sample_rate=sample_rate)
