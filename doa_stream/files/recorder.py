"""Writing MCAP recordings that outlive a crash."""

import os
import re
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any, Self

from mcap.writer import CompressionType
from mcap.writer import Writer as McapWriter

from doa_stream.errors import InputError, check_integer
from doa_stream.files.output import Writer, check_free, replacing
from doa_stream.model import Snapshot
from doa_stream.transport.wire import encode_snapshot

# Damage costs a whole chunk, and each chunk costs about 500 bytes of index until its file is closed.
_CHUNK_MESSAGES = 32
_CHUNK_BYTES = 2**18
_FLUSH_SECONDS = 0.25
_MAX_CHANNELS = 2**16 - 1


def parts_of(path: Path) -> list[Path]:
    """The files that the recording `path` was rotated into, in order."""
    pattern = re.compile(rf"{re.escape(path.stem)}\.(\d{{4,}}){re.escape(path.suffix)}")
    matches = (pattern.fullmatch(file.name) for file in path.parent.glob("*"))
    return [path.with_name(match[0]) for match in sorted(filter(None, matches), key=lambda m: int(m[1]))]


class _Log:
    """One MCAP file. Samples are mostly noise, so its chunks are not compressed."""

    def __init__(self, file: IO[bytes]) -> None:
        self.writer: Any = McapWriter(file, chunk_size=_CHUNK_BYTES, compression=CompressionType.NONE)
        self.writer.start()
        self.channels: dict[bytes, int] = {}
        self._sent: Counter[bytes] = Counter()
        self._messages = 0

    def add(self, topic: bytes, payload: bytes, nanoseconds: int) -> None:
        if topic not in self.channels:
            if len(self.channels) == _MAX_CHANNELS:
                raise InputError(f"an MCAP file holds at most {_MAX_CHANNELS} streams")
            self.channels[topic] = self.writer.register_channel(topic.decode(errors="replace"), "msgpack", 0)
        self._sent[topic] += 1
        self._messages += 1
        sequence = self._sent[topic] % 2**32
        self.writer.add_message(self.channels[topic], nanoseconds, payload, nanoseconds, sequence)
        if self._messages % _CHUNK_MESSAGES == 0:
            self.writer.flush()


class Recorder:
    """Appends wire messages to an MCAP file, which is never more than half a second behind.

    Past `rotate_bytes`, `run.mcap` becomes `run.0001.mcap` and the recording goes on in `run.0002.mcap`.
    """

    def __init__(self, path: str | Path, force: bool = False, rotate_bytes: int | None = None) -> None:
        self.path, self.count = Path(path), 0
        self.paths = [self.path]
        """The files written so far."""
        self._limit = None if rotate_bytes is None else check_integer("rotate_bytes", rotate_bytes, 1, 2**63)
        stale = parts_of(self.path) if self._limit else []
        for old in (self.path, *stale):
            check_free(old, force)
        with self._writing():
            self._open("wb" if force or self.path.is_char_device() else "xb")
            for old in stale:
                old.unlink()

    def _open(self, mode: str) -> None:
        self._file: IO[bytes] = self.paths[-1].open(mode)
        self._log, self._size, self._due = _Log(self._file), 0, 0.0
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
                self._log.writer.flush()

    def _rotate(self) -> None:
        self._log.writer.finish()
        self._file.close()
        if len(self.paths) == 1:
            self.paths[0] = self.path.rename(self._part(1))
        self.paths.append(self._part(len(self.paths) + 1))
        self._open("xb")

    def _part(self, number: int) -> Path:
        return self.path.with_name(f"{self.path.stem}.{number:04}{self.path.suffix}")

    def close(self) -> None:
        """Write the index and close the file."""
        if not self._file.closed:
            with self._writing(), self._file:
                self._log.writer.finish()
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
        self._log = _Log(self._stack.enter_context(replacing(path)))

    def write(self, snapshot: Snapshot) -> None:
        self._log.add(*encode_snapshot(snapshot), int(min(max(snapshot.time * 1e9, 0), 2**63)))
        self.count += 1

    def close(self, keep: bool = True) -> None:
        with suppress(*() if keep else [InputError]), self._stack:
            if not (keep and self.count):
                raise InputError(f"there are no frames to write to {self.path}")
            self._log.writer.finish()
