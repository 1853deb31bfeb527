"""GNU Radio's File Meta Sink: segments of samples, each after its header, or with those in a .hdr file."""

import struct
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import accumulate
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from doa_stream.errors import InputError, option
from doa_stream.files.arrays import ArrayFrames
from doa_stream.files.frames import ReadOptions
from doa_stream.files.raw import Kind, scaled
from doa_stream.files.variables import Variable, computed, sliced, stored

# A header is a dictionary in GNU Radio's serialization: a tag byte, then the value, big-endian.
_ENTRIES = (
    b"\x09\x07\x02",
    b"\x07\x07\x02",
)  # a list's next pair, whose key is a symbol; from 3.9, and before
_NUMBERS = {0x03: ">i", 0x04: ">d", 0x0B: ">Q", 0x0D: ">q"}
_TRUE, _FALSE, _TUPLE = 0x00, 0x01, 0x0C
_TYPES = {0: "i1", 1: "<i2", 2: "<i4", 3: "<i4", 4: "<i8", 5: "<f4", 6: "<f8"}
KIND = "GNU Radio File Meta Sink"
_HEADER_BYTES = 256
"""More than the fixed part of a header, which is 149 bytes. What follows that is not used."""


class _Header(NamedTuple):
    length: int
    size: int
    """Of the segment, in bytes. It is 0 until the segment is closed."""
    kind: Kind
    item: int
    rate: float
    seconds: int
    fraction: float


def _value(data: bytes, at: int) -> tuple[Any, int]:
    tag, at = data[at], at + 1
    if tag in (_TRUE, _FALSE):
        return tag == _TRUE, at
    if tag == _TUPLE:  # of two: whole seconds and their fraction
        first, at = _value(data, at + 4)
        second, at = _value(data, at)
        return (first, second), at
    return struct.unpack_from(_NUMBERS[tag], data, at)[0], at + struct.calcsize(_NUMBERS[tag])


def _header(data: bytes) -> _Header | None:
    fields, at = {}, 0
    with suppress(LookupError, TypeError, ValueError, OverflowError, struct.error):
        while data[at : at + 3] in _ENTRIES:
            end = at + 5 + int.from_bytes(data[at + 3 : at + 5], "big")
            name = data[at + 5 : end].decode()
            fields[name], at = _value(data, end)
        dtype = np.dtype(_TYPES[fields["type"]])
        seconds, fraction = fields["rx_time"]
        length, size, item = (int(fields[key]) for key in ("strt", "bytes", "size"))
        kind, rate = (dtype, 2 if fields["cplx"] else 1), float(fields["rx_rate"])
        header = _Header(length, size, kind, item, rate, int(seconds), float(fraction))
        whole = at < header.length < 2**40 and header.size >= 0 and header.item > 0
        return header if whole and 1e-12 < header.rate < 1e18 and abs(header.fraction) < 1e18 else None
    return None


def _header_file(path: Path) -> Path:
    return path.with_name(f"{path.name}.hdr")


def has_headers(path: Path, head: bytes) -> bool:
    """Whether a file starts with a header, or has its headers beside it."""
    if head[:3] in _ENTRIES and b"rx_rate" in head:
        return True
    with suppress(OSError), _header_file(path).open("rb") as file:
        return _header(file.read(_HEADER_BYTES)) is not None
    return False


class MetaFile:
    """The segments' bytes as one stream. `faults` says what could not be read."""

    def __init__(self, path: Path) -> None:
        self.path = path.with_suffix("") if path.suffix == ".hdr" and path.with_suffix("").is_file() else path
        with self.path.open("rb") as file:
            inline = file.read(3) in _ENTRIES and not _header_file(self.path).is_file()
        self.paths = (self.path,) if inline else (self.path, _header_file(self.path))
        self.faults: list[str] = []
        self._segments = list(self._walk(inline))
        if not self._segments:
            raise InputError("it starts as GNU Radio's File Meta Sink does, but the header is cut or damaged")
        self.first = self._segments[0][1]
        self._starts = [0, *accumulate(header.size for _, header in self._segments)]
        self._sample = self.first.kind[0].itemsize * self.first.kind[1]
        self.vector, spare = divmod(self.first.item, self._sample)
        """The samples in an item."""
        if spare:
            raise InputError(f"its header is wrong: items of {self.first.item} bytes are not whole samples")

    def _walk(self, inline: bool) -> Iterator[tuple[int, _Header]]:
        """Where each segment's samples start, and its header with the size that is really there."""
        at = offset = 0
        size, form = self.path.stat().st_size, None
        with self.paths[-1].open("rb") as file:
            header = _header(file.read(_HEADER_BYTES))
            while header and (form := form or (header.kind, header.item)) == (header.kind, header.item):
                offset = at + header.length if inline else offset
                at += header.length + header.size * inline
                file.seek(min(at, 2**42))
                following, left = _header(file.read(_HEADER_BYTES)), max(size - offset, 0)
                if header.size > left:
                    self.faults.append(f"the file is cut: its last segment lacks {header.size - left} bytes")
                # A flowgraph that is killed leaves its last segment's size unwritten.
                kept = min(header.size, left) if header.size or following else left
                yield offset, header._replace(size=kept)
                offset, header = offset + kept, following
        if offset < size:
            self.faults.append(f"the header for byte {offset} on is damaged, so the rest is lost")

    @contextmanager
    def _open(self, _: bool) -> Iterator[Any]:
        with self.path.open("rb") as file:
            yield _Joined(file, self._starts, [offset for offset, _ in self._segments])

    def samples(self, channels: int) -> Variable:
        """Of shape (frames, channels)."""
        frames, spare = divmod(self._starts[-1], channels * self._sample)
        if not frames:
            raise InputError("it holds no whole frame")
        if spare and not self.faults:
            self.faults.append(
                f"it ends {spare} bytes into a frame: it is cut, or {option('sensors')} is wrong"
            )
        dtype, parts = self.first.kind
        components = stored(self._open, 0, (frames, channels, parts), dtype)
        return components.mapped(scaled, (frames, channels), complex if parts == 2 else float)

    def times(self, frames: int, channels: int) -> Variable:
        """Each frame's seconds from the first. A segment starts at its own time, so an overflow is a gap."""
        first, headers = self.first, [header for _, header in self._segments]
        begun = np.array([h.seconds - first.seconds + (h.fraction - first.fraction) for h in headers])
        speeds, starts = np.array([h.rate * h.item for h in headers]), np.array(self._starts[:-1])

        def at(frame: Any) -> Any:
            byte = frame * (channels * self._sample)
            segment = np.searchsorted(starts, byte, "right") - 1
            return begun[segment] + (byte - starts[segment]) / speeds[segment]

        return computed(frames, at)


class _Joined:
    """Reads pieces of a file as if nothing lay between them."""

    def __init__(self, file: IO[bytes], starts: list[int], offsets: list[int]) -> None:
        self._file, self._starts, self._offsets, self._at = file, starts, offsets, 0

    def seek(self, at: int) -> None:
        self._at = at

    def read(self, size: int) -> bytes:
        pieces, end = [], min(self._at + size, self._starts[-1])
        while self._at < end:
            k = bisect_right(self._starts, self._at) - 1
            self._file.seek(self._offsets[k] + self._at - self._starts[k])
            pieces.append(self._file.read(min(end, self._starts[k + 1]) - self._at))
            self._at += len(pieces[-1]) or size
        return b"".join(pieces)


class MetaFrames(ArrayFrames):
    """An item is a frame. If it is a single sample, `sensors` counts the interleaved channels."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        file = MetaFile(path)
        channels = file.vector if file.vector > 1 else options.sensors
        if channels is None:
            raise InputError(
                f"its items are single samples: pass {option('sensors', ...)} if channels are interleaved; "
                "for one file a channel, name them all"
            )
        samples, rate = file.samples(channels), file.first.rate * file.vector / channels
        stated = {"time": file.times(samples.shape[0], channels), "sample_rate": sliced(np.array(rate))}
        super().__init__(path, options, KIND, {"": samples, **stated}, interleaved=True, faults=file.faults)
        self.paths = file.paths
        if file.vector == 1 and not (options.sample_rate or options.frame_rate):
            self.notes.append(
                f"its rate counts the samples of all channels, so each has {rate:.9g} a second; "
                f"see {option('sample_rate')}"
            )
