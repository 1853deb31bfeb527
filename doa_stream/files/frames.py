"""What every reader gives."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from importlib import import_module
from itertools import groupby, islice
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from doa_stream.errors import InputError
from doa_stream.files.options import SPEED_OF_LIGHT as SPEED_OF_LIGHT
from doa_stream.files.options import ReadOptions as ReadOptions
from doa_stream.files.options import RealAs as RealAs
from doa_stream.model import Array, Floats, Ints, Samples, Snapshot

T = TypeVar("T")

SLAB = 2**19
"""How many samples are read at once: 4 MB in single precision, which makes Python's share negligible."""
_GATHERED = 1024
"""The most frames in a chunk that is made of separate snapshots, each of which is an object in memory."""
_LOSSES_NAMED = 5


class Chunk(NamedTuple):
    """Consecutive frames of one stream, array and run. `samples`, `seq` and `time` have an entry a frame.

    `first` is the first frame, and stands for the others in all else. A frame of several rows, with true
    angles, or with a number too large for `seq`, is alone in its chunk.
    """

    samples: Samples
    seq: Ints
    time: Floats
    first: Snapshot

    @classmethod
    def of(cls, frames: Sequence[Snapshot]) -> "Chunk":
        samples = np.stack([frame.samples for frame in frames]) if frames[1:] else frames[0].samples[None]
        seq = np.array([min(frame.seq, 2**63 - 1) for frame in frames], np.int64)
        return cls(samples, seq, np.array([frame.time for frame in frames], float), frames[0])

    def part(self, start: int, stop: int) -> "Chunk":
        samples, seq, time = self.samples[start:stop], self.seq[start:stop], self.time[start:stop]
        first = replace(self.first, samples=samples[0].copy(), seq=int(seq[0]), time=float(time[0]))
        return Chunk(samples, seq, time, first)

    def snapshots(self) -> Iterator[Snapshot]:
        """The frames one by one. They are copies, or one that is kept would keep the whole chunk."""
        yield (first := self.first)
        shared = first.stream, first.run, None, None, None, first.sample_rate
        for k in range(1, len(self.seq)):
            yield Snapshot(self.samples[k].copy(), first.array, self.seq.item(k), self.time.item(k), *shared)


class Ambiguous(InputError):
    """The file can be read in several ways. Each of `choices` holds the options for one of them."""

    def __init__(self, message: str, choices: Sequence[Mapping[str, Any]] = ()) -> None:
        super().__init__(message)
        self.choices = choices


class Frames(ABC):
    """A file's snapshots, read afresh and in bounded memory on every pass.

    Iterating yields every intact frame, and then raises `InputError` if any part of the file was lost.
    """

    array: Array
    """The geometry of the first frame."""
    count: int | None = None
    rows: int = 1
    timed: bool = False
    """Whether the times are seconds. Otherwise they are the frames' numbers."""
    stated: bool = False
    """Whether the file states its own spacing."""
    streams: tuple[str, ...] = ("default",)
    sample_rate: float | None = None
    """Rows a second, if that is known."""
    duration: float | None = None
    """The seconds of sound, if it is sound and that is known."""
    inputs: int | None = None
    """How many channels the file has, if `options.channels` has picked among them."""

    def __init__(self, path: Path, options: ReadOptions, kind: str) -> None:
        self.path, self.options, self.kind = path, options, kind
        self.paths: tuple[Path, ...] = (path,)
        """Every file that is read."""
        self.notes: list[str] = []
        """Each choice that was made in reading the file, and the option that changes it."""
        self._losses: list[str] = []
        self._loss_count = 0

    @abstractmethod
    def _snapshots(self, start: int) -> Iterator[Snapshot]:
        """The frames from number `start`. Calls `lose` where it can go on, and raises where it cannot."""

    def read(self, start: int = 0) -> Iterator[Snapshot]:
        """The intact frames from number `start`. Call `check` afterwards."""
        self._losses, self._loss_count = [], 0
        yield from self._noting(self._snapshots(start))

    def chunks(self, limit: int | None = None, start: int = 0, truth: bool = True) -> Iterator[Chunk]:
        """As `read`, but many frames at a time, and at most `limit` frames in all.

        Without `truth` the true angles are left out, so that the frames that have them can share chunks.
        """
        frames = islice(self.read(start), limit)
        for _, alike in groupby(frames if truth else map(_without_truth, frames), _kind):
            for first in alike:
                most = min(_GATHERED, SLAB // first.samples.size)
                yield Chunk.of([first, *islice(alike, max(most - 1, 0))])  # noqa: B031

    def _noting(self, items: Iterable[T]) -> Iterator[T]:
        try:
            yield from items
        except InputError as error:
            self.lose(str(error))

    def lose(self, what: str) -> None:
        """Note a part of the file that could not be read."""
        self._loss_count += 1
        if len(self._losses) < _LOSSES_NAMED:
            self._losses.append(what)

    def check(self) -> None:
        """Raise `InputError` if the last pass lost anything."""
        more = self._loss_count - len(self._losses)
        if self._losses:
            raise InputError(f"{self.path}: {'; '.join(self._losses)}{f'; and {more} more' if more else ''}")

    def __iter__(self) -> Iterator[Snapshot]:
        yield from self.read()
        self.check()

    @property
    def description(self) -> str:
        """One line that says how the file is read."""
        array, sound = self.array, self.array.wave_speed
        if sound:
            length = "" if self.duration is None else f"{self.duration:.6g} s of "
            content = f"{length}sound{f' at {self.sample_rate:.9g} Hz' if self.sample_rate else ''}"
        else:
            content = "an unknown number of frames" if self.count is None else counted(self.count, "frame")
            content += f" of {self.rows} rows" if self.rows > 1 else ""
        layout = (
            f"at positions over {array.aperture:.6g}" if array.positions else f"spacing {array.spacing:.6g}"
        )
        origin = (
            "" if self.options.places_sensors else " (from the file)" if self.stated else " (the default)"
        )
        return (
            f"{self.path} ({self.kind}): {content}, {array.sensors} sensors, "
            f"{layout} {'m' if sound else 'wavelengths'}{origin}, "
            f"{f'wave speed {sound:g} m/s, ' if sound else ''}phase sign {array.phase_sign:+d}"
        )


def _without_truth(frame: Snapshot) -> Snapshot:
    return Snapshot(
        frame.samples,
        frame.array,
        frame.seq,
        frame.time,
        frame.stream,
        frame.run,
        sample_rate=frame.sample_rate,
    )


def _kind(frame: Snapshot) -> object:
    """Equal for frames that can share a chunk."""
    truths = frame.truth_deg, frame.truth_ids, frame.truth_crb_deg
    if frame.samples.ndim > 1 or truths != (None,) * 3 or frame.seq >= 2**63:
        return object()
    return frame.stream, frame.run, frame.array, frame.sample_rate, frame.samples.dtype


class BulkFrames(Frames):
    """A file that is read a slab at a time, with no work in Python for each row."""

    @abstractmethod
    def _chunks(self, start: int, truth: bool = True) -> Iterator[Chunk]:
        """The frames from number `start`. Calls `lose` where it can go on, and raises where it cannot."""

    def _snapshots(self, start: int) -> Iterator[Snapshot]:
        for chunk in self._chunks(start):
            yield from chunk.snapshots()

    def chunks(self, limit: int | None = None, start: int = 0, truth: bool = True) -> Iterator[Chunk]:
        self._losses, self._loss_count = [], 0
        left = 2**63 if limit is None else limit
        for chunk in self._noting(self._chunks(start, truth)) if left else ():
            yield chunk if len(chunk.seq) <= left else chunk.part(0, left)
            if (left := left - len(chunk.seq)) <= 0:
                return

    def _chunked(self, samples: Samples, seq: Ints, time: Floats, array: Array) -> Iterator[Chunk]:
        """The chunks of a slab of shape (frames, rows, sensors)."""
        if samples.shape[1] == 1:
            first = Snapshot(samples[0, 0].copy(), array, seq.item(0), time.item(0))
            yield Chunk(samples[:, 0], seq, time, replace(first, sample_rate=self.sample_rate))
            return
        for frame, number, when in zip(samples, seq.tolist(), time.tolist(), strict=True):
            own = frame.copy() if len(samples) > 1 else frame
            yield Chunk.of([Snapshot(own, array, number, when, sample_rate=self.sample_rate)])


def counted(number: int, noun: str) -> str:
    """`1 frame`, `2 frames`."""
    return f"{number} {noun}{'' if number == 1 else 's'}"


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Turn whatever a format's library raises on a bad file into an `InputError`."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = " ".join(str(getattr(error, "message", None) or error).split()) or type(error).__name__
        raise InputError(f"not a readable {kind} file, so perhaps cut or damaged ({cause:.160})") from None


def extra(module: str, purpose: str, package: str | None = None) -> Any:
    """Import an optional library."""
    try:
        return import_module(module)
    except ImportError:
        raise InputError(f"{purpose} needs another package: pip install {package or module}") from None
