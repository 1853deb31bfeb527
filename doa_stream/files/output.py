"""Making files without harming the ones that are there."""

import math
import os
import secrets
import stat
import tempfile
from abc import ABC, abstractmethod
from array import array
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import TracebackType
from typing import IO, Any, Self

import numpy as np

from doa_stream.errors import InputError, option
from doa_stream.files.companions import RATE_ROWS, TRUTHS, even_rate
from doa_stream.files.frames import Chunk, Frames
from doa_stream.files.variables import Values
from doa_stream.model import Array, Floats, Snapshot


def check_free(path: Path, force: bool) -> None:
    """Refuse a path that cannot be written, or should not be."""
    if path.is_dir():
        raise InputError(f"{path} is a folder")
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {path.parent}")
    if path.is_file() and not force:
        raise InputError(f"{path} exists; pass {option('force', True)} to overwrite it")


def check_apart(out: str | Path | None, *inputs: Frames | str | Path | None) -> None:
    """Refuse an output that is one of the inputs, by any name, link or SigMF twin. No option overrides this.

    An opened input stands for every file behind it.
    """
    if out is None:
        return
    written = {_identity(path) for path in _with_twin(Path(out))} - {None}
    for source in filter(None, inputs):
        paths = (source.path, *source.paths) if isinstance(source, Frames) else _with_twin(Path(source))
        for path in paths:
            if _identity(path) in written:
                same = _identity(path) == _identity(Path(out))
                harm = "is the file being read" if same else f"would overwrite {path}, which is being read"
                raise InputError(f"{out} {harm}; choose another name")


def _with_twin(path: Path) -> list[Path]:
    """Either file of a SigMF pair stands for both."""
    pair = (".sigmf-meta", ".sigmf-data")
    return [path, *map(path.with_suffix, pair if path.suffix.lower() in pair else ())]


def _identity(path: Path) -> object:
    """Equal for all names of one file, even if it is yet to be made. None for a terminal or a pipe."""
    try:
        status = path.stat()
    except (OSError, ValueError):
        return os.path.normcase(os.path.realpath(str(path).replace("\0", "")))
    return (status.st_dev, status.st_ino or path.resolve()) if stat.S_ISREG(status.st_mode) else None


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A file that takes the name `path` only once it is whole."""
    draft = path.with_name(f".{path.name:.100}.{secrets.token_hex(4)}.part")
    try:
        with draft.open("x+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        draft.unlink(missing_ok=True)


class Writer(ABC):
    """Writes snapshots to a file. Use it as a context manager; Ctrl-C keeps what was written."""

    def __init__(self, path: Path) -> None:
        self.path, self.count = path, 0
        self.notes: list[str] = []
        """What the format could not hold."""

    @abstractmethod
    def write(self, snapshot: Snapshot) -> None:
        """Add one frame."""

    def write_chunk(self, chunk: Chunk) -> None:
        """Add many frames."""
        for snapshot in chunk.snapshots():
            self.write(snapshot)

    @abstractmethod
    def close(self, keep: bool = True) -> None:
        """Finish the file, or give it up."""

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self.close(keep=kind is None or (kind is KeyboardInterrupt and self.count > 0))


def stated_geometry(array: Array) -> dict[str, Any]:
    """What a spacing in wavelengths cannot say of an array, under the names that the readers look for."""
    lengths = {"positions": list(array.positions)} if array.positions else {"spacing": array.spacing}
    if array.wave_speed:
        return {**{f"{name}_m": value for name, value in lengths.items()}, "wave_speed": array.wave_speed}
    return lengths if array.positions else {}


class ArrayWriter(Writer):
    """For formats that need the frame count first: gathers the samples on disk, and saves at the end.

    Blocks of sound are joined into one series of rows, unless they come with true angles.
    """

    def __init__(self, path: Path, force: bool) -> None:
        super().__init__(path)
        check_free(path, force)
        self._stack = ExitStack()
        try:
            self.spool, self._times, self._seqs = (
                self._stack.enter_context(tempfile.TemporaryFile(dir=path.parent))  # noqa: SIM115
                for _ in range(3)
            )
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from None
        self._truths = {name: (array("d"), array("q")) for name in TRUTHS}
        self._length = 0
        self.timed = False
        """Whether the times say more than the frames' numbers do, or for a series, than its rate does."""

    @abstractmethod
    def save(self, file: IO[bytes]) -> None:
        """Write the format, from `spool` and `companions`."""

    def begin(self, first: Snapshot) -> None:
        """Take the layout from the first frame, or refuse it."""
        sound, single = first.array.wave_speed, first.samples.dtype in (np.complex64, np.float32)
        if sound and not first.sample_rate:
            raise InputError(f"cannot write {self.path}: a snapshot of sound needs its sample_rate")
        self.first, self._series = first, bool(sound) and first.truth_deg is None
        self.dtype = np.dtype(("<f4" if single else "<f8") if sound else ("<c8" if single else "<c16"))
        self._frame = (first.array.sensors,) if self._series else first.samples.shape
        self.rows = math.prod(self._frame[:-1])

    def write(self, snapshot: Snapshot) -> None:
        seq = np.array([snapshot.seq], np.uint64).view(np.int64)
        self.write_chunk(Chunk(snapshot.samples[None], seq, np.array([snapshot.time], float), snapshot))

    def write_chunk(self, chunk: Chunk) -> None:
        snapshot, (samples, seq, time, _) = chunk.first, chunk
        if not self.count:
            self.begin(snapshot)
        first = self.first
        if snapshot.stream != first.stream:
            raise InputError(
                f"{self.path} can hold one stream: pick one with {option('streams')}, or write .mcap"
            )
        if self._series:
            samples = samples.reshape(-1, samples.shape[-1])
        resampled = first.array.wave_speed and snapshot.sample_rate != first.sample_rate
        if (snapshot.array, samples.shape[1:]) != (first.array, self._frame) or resampled:
            raise InputError(f"the array changes at frame {snapshot.seq}, which only .mcap can hold")
        if self._series and first.sample_rate:
            seq = self._length + np.arange(len(samples))
            time = (time[:, None] + np.arange(len(samples) // len(time)) / first.sample_rate).ravel()
            self.timed |= bool((np.abs(time * first.sample_rate - seq) > 0.5).any())
        else:
            self.timed |= bool((time != seq).any())
            for name, (values, lengths) in self._truths.items():
                if (truth := getattr(snapshot, name)) is not None:
                    lengths.extend([0] * (self._length - len(lengths)) + [len(truth)])
                    values.extend(truth)
        for file, column in zip(
            self._spools, (np.ascontiguousarray(samples, self.dtype), time, seq), strict=True
        ):
            file.write(np.ascontiguousarray(column).data)
        self.count, self._length = self.count + len(chunk.seq), self._length + len(samples)

    @property
    def _spools(self) -> tuple[IO[bytes], ...]:
        return self.spool, self._times, self._seqs

    @property
    def shape(self) -> tuple[int, ...]:
        return (self._length, *self._frame)

    @property
    def times(self) -> Floats:
        return np.memmap(self._times, np.float64, "r", shape=self._length)

    def companions(self) -> dict[str, Values]:
        """Everything but the samples, under the names that the readers look for."""
        own, rate = self.first.array, self.first.sample_rate
        found: dict[str, Any] = {"spacing": np.array(own.spacing), "phase_sign": np.array(own.phase_sign)}
        if geometry := stated_geometry(own):
            # A reader of uniform arrays alone stops at this spacing or, if given another, at this mask.
            found |= {"spacing": np.array(np.nan), "mask": np.zeros(0, bool)}
            found |= {name: np.array(value) for name, value in geometry.items()}
        if self.timed:
            found["time"] = self.times
        if not self._series:
            found["seq"] = np.memmap(self._seqs, np.uint64, "r", shape=self._length)
        if rate and not (self.timed and self.rows == 1 and even_rate(self.times[:RATE_ROWS]) == rate):
            found["sample_rate"] = np.array(rate)
        for name, (values, lengths) in self._truths.items():
            if getattr(self.first, name) is not None or values:
                counts = np.zeros(self._length, int)
                counts[: len(lengths)] = lengths[: self._length]
                filled = np.arange(max(counts.max(), 1)) < counts[:, None]
                found[name] = np.full(filled.shape, np.nan)
                found[name][filled] = values[: counts.sum()]
        return found

    def close(self, keep: bool = True) -> None:
        with self._stack:
            if not keep:
                return
            if not self.count:
                raise InputError(f"there are no frames to write to {self.path}")
            # Ctrl-C may have come in the middle of a frame.
            self.spool.truncate(math.prod(self.shape) * self.dtype.itemsize)
            for file in self._spools:
                file.flush()
                file.seek(0)
            self.finish()

    def finish(self) -> None:
        """Make the file from what has been gathered."""
        with replacing(self.path) as file:
            self.save(file)
