"""Writing MCAP recordings that outlive a crash."""

import os
import re
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Self

from doa_stream.errors import InputError, check_integer, option
from doa_stream.files.mcap import MAGIC
from doa_stream.files.mcap_log import McapLog, nanoseconds
from doa_stream.files.output import Writer, check_free, replacing
from doa_stream.model import Snapshot
from doa_stream.transport.wire import encode_snapshot

_FLUSH_SECONDS = 0.25


def parts_of(path: Path) -> list[Path]:
    """The files that the recording `path` was rotated into, in order."""
    pattern = re.compile(rf"{re.escape(path.stem)}\.(\d{{4,}}){re.escape(path.suffix)}")
    matches = (pattern.fullmatch(file.name) for file in path.parent.glob("*"))
    return [path.with_name(match[0]) for match in sorted(filter(None, matches), key=lambda m: int(m[1]))]


def check_recording(path: Path, force: bool = False, rotates: bool = False, append: bool = False) -> None:
    """Refuse a recording that would harm a file, or could not be written."""
    for old in (path, *(parts_of(path) if rotates else ())):
        if old.is_file() and not (force or append):
            choices = f"{option('force', True)} to overwrite it, or {option('append', True)} for a next part"
            raise InputError(f"{old} exists; pass {choices}")
        check_free(old, True)
    if append and path.is_file():
        with path.open("rb") as file:
            if not MAGIC.startswith(file.read(len(MAGIC))):
                raise InputError(f"cannot append to {path}: it is not an MCAP file")


class Recorder:
    """Appends wire messages to an MCAP file, which is never more than half a second behind.

    Past `rotate_bytes`, `run.mcap` becomes `run.0001.mcap` and the recording goes on in `run.0002.mcap`.
    With `append`, a recording that is already there goes on in its next part in the same way.
    """

    def __init__(
        self, path: str | Path, force: bool = False, rotate_bytes: int | None = None, append: bool = False
    ) -> None:
        self.path, self.count = Path(path), 0
        self.paths = [self.path]
        """The files written so far."""
        self._limit = None if rotate_bytes is None else check_integer("rotate_bytes", rotate_bytes, 1, 2**63)
        check_recording(self.path, force, bool(self._limit), append)
        earlier = parts_of(self.path) if self._limit or append else []
        self._number = int(earlier[-1].suffixes[-2][1:]) if earlier and append else 0
        with self._writing():
            if append and self.path.is_file() and not self.path.stat().st_size:
                self.path.unlink()  # it would be a part that cannot be read
            if append and self.path.is_file():
                self.path.rename(self._next_part())
            if self._number:
                self.paths = [self._next_part()]
            self._open("wb" if (force and not append) or self.path.is_char_device() else "xb")
            for old in () if append else earlier:
                old.unlink()

    def _open(self, mode: str) -> None:
        self._file: IO[bytes] = self.paths[-1].open(mode)
        self._log, self._size, self._due = McapLog(self._file), 0, 0.0
        self._file.flush()

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            with suppress(OSError, AttributeError):
                self._file.close()
            kept = "; what was written before can be replayed" if self.count else ""
            raise InputError(f"cannot write {self.paths[-1]}: {error.strerror}{kept}") from None

    def write(self, topic: bytes, payload: bytes) -> None:
        """Add one message."""
        with self._writing():
            if self._limit and self._size and self._size + len(payload) > self._limit:
                self._rotate()
            self._log.add(topic, payload, time.time_ns())
        self._size += len(payload) + 64  # its record, and its share of the indexes
        self.count += 1
        self._due = self._due or time.monotonic() + _FLUSH_SECONDS
        self.tick()

    def tick(self) -> None:
        """Flush if it is time. Call this at least every 100 ms while no message comes."""
        if self._due and time.monotonic() >= self._due:
            self._due = 0.0
            with self._writing():
                self._log.flush()

    def _rotate(self) -> None:
        self._log.finish()
        self._file.close()
        if not self._number:
            self.paths[0] = self.path.rename(self._next_part())
        self.paths.append(self._next_part())
        self._open("xb")

    def _next_part(self) -> Path:
        self._number += 1
        return self.path.with_name(f"{self.path.stem}.{self._number:04}{self.path.suffix}")

    def close(self) -> None:
        """Write the index and close the file."""
        if not self._file.closed:
            with self._writing(), self._file:
                self._log.finish()
                self._file.flush()
                if self.paths[-1].is_file():
                    os.fsync(self._file.fileno())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class SnapshotRecorder(Writer):
    """Writes snapshots as a recording would hold them, logged at their own times."""

    def __init__(self, path: Path, force: bool) -> None:
        super().__init__(path)
        check_free(path, force)
        self._stack = ExitStack()
        self._log = McapLog(self._stack.enter_context(replacing(path)))

    def write(self, snapshot: Snapshot) -> None:
        self._log.add(*encode_snapshot(snapshot), nanoseconds(snapshot.time))
        self.count += 1

    def close(self, keep: bool = True) -> None:
        with suppress(*() if keep else [InputError]), self._stack:
            if not (keep and self.count):
                raise InputError(f"there are no frames to write to {self.path}")
            self._log.finish()
