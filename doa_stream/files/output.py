"""Making files without harming the ones that are there."""

import os
import secrets
import stat
import tempfile
from abc import ABC, abstractmethod
from array import array
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import TracebackType
from typing import IO, Any, Self

import numpy as np

from doa_stream.errors import InputError, option
from doa_stream.files.companions import TRUTHS
from doa_stream.files.frames import Frames
from doa_stream.files.variables import Values
from doa_stream.model import Snapshot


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

    @abstractmethod
    def close(self, keep: bool = True) -> None:
        """Finish the file, or give it up."""

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self.close(keep=kind is None or (kind is KeyboardInterrupt and self.count > 0))


class ArrayWriter(Writer):
    """For formats that need the frame count first: gathers the samples on disk, and saves at the end."""

    def __init__(self, path: Path, force: bool) -> None:
        super().__init__(path)
        check_free(path, force)
        try:
            self.spool = tempfile.TemporaryFile(dir=path.parent)  # noqa: SIM115
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from None
        self.times, self._seqs = array("d"), array("Q")
        self._truths = {name: (array("d"), array("q")) for name in TRUTHS}

    @abstractmethod
    def save(self, file: IO[bytes]) -> None:
        """Write the format, from `spool` and `companions`."""

    def write(self, snapshot: Snapshot) -> None:
        if not self.count:
            self.first = snapshot
            self.dtype = np.dtype("<c8" if snapshot.samples.dtype == np.complex64 else "<c16")
        first = self.first
        if snapshot.stream != first.stream:
            raise InputError(
                f"{self.path} can hold one stream: pick one with {option('streams')}, or write .mcap"
            )
        if (snapshot.array, snapshot.samples.shape) != (first.array, first.samples.shape):
            raise InputError(f"the array changes at frame {snapshot.seq}, which only .mcap can hold")
        self.spool.write(np.ascontiguousarray(snapshot.samples, self.dtype).data)
        self.times.append(snapshot.time)
        self._seqs.append(snapshot.seq)
        for name, (values, lengths) in self._truths.items():
            truth = getattr(snapshot, name) or ()
            values.extend(truth)
            lengths.append(len(truth))
        self.count += 1

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.count, *self.first.samples.shape)

    def companions(self) -> dict[str, Values]:
        """Everything but the samples, under the names that the readers look for."""
        found: dict[str, Any] = {
            "spacing": np.array(self.first.array.spacing),
            "phase_sign": np.array(self.first.array.phase_sign),
            "time": np.array(self.times[: self.count]),
            "seq": np.array(self._seqs[: self.count]),
        }
        if np.array_equal(found["time"], found["seq"]):
            del found["time"]  # the source had none
        for name, (values, lengths) in self._truths.items():
            if getattr(self.first, name) is not None or values:
                counts = np.array(lengths[: self.count])
                filled = np.arange(max(counts.max(), 1)) < counts[:, None]
                found[name] = np.full(filled.shape, np.nan)
                found[name][filled] = values[: counts.sum()]
        return found

    def close(self, keep: bool = True) -> None:
        with self.spool:
            if not keep:
                return
            if not self.count:
                raise InputError(f"there are no frames to write to {self.path}")
            # Ctrl-C may have come in the middle of a frame.
            self.spool.truncate(self.count * self.first.samples.size * self.dtype.itemsize)
            self.spool.seek(0)
            with replacing(self.path) as file:
                self.save(file)
