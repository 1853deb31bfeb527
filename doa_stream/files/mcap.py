"""Reading MCAP recordings, whole or not.

The mcap package parses chunks and statistics. Its readers stop at the first fault, so the walk from record
to record, and the search for the next sound chunk, are here.
"""

import re
import struct
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from io import BytesIO
from itertools import islice, pairwise
from pathlib import Path
from typing import IO, NamedTuple

from mcap.data_stream import ReadDataStream
from mcap.opcode import Opcode
from mcap.records import Chunk, Statistics

from doa_stream.errors import InputError, option
from doa_stream.files import frames
from doa_stream.files.arrays import tidy
from doa_stream.files.frames import Frames, ReadOptions, counted, extra, parsing
from doa_stream.model import Snapshot
from doa_stream.transport.wire import SNAPSHOT, decode_timed, stream_of

MAGIC = b"\x89MCAP0\r\n"
_MAX_RECORD = 2**28
_RECORD = struct.Struct("<BQ")
_MESSAGE_HEAD = struct.Struct("<HI16x")
_FOOTER = struct.Struct("<BQQQI8s")
_CHUNK_HEAD = 53  # the longest that a chunk record is before its contents
# A chunk's compression field, 37 bytes in: empty and followed by a length, or a name.
_COMPRESSION = re.compile(rb"(?=\0\0\0\0[^\0]|\0\0\0\0\0[^\0]|\0{6}[^\0]|\x04\0\0\0zstd|\x03\0\0\0lz4)")
_TOPIC = "snapshot/"


class Channel(NamedTuple):
    """The start of a channel's record. The rest is of no use here, so nothing in it can be at fault."""

    id: int
    topic: str


class Message(NamedTuple):
    channel_id: int
    sequence: int
    data: bytes


def _message(body: bytes) -> Message:
    channel, sequence = _MESSAGE_HEAD.unpack_from(body)
    return Message(channel, sequence, body[_MESSAGE_HEAD.size :])


def _channel(body: bytes) -> Channel:
    number, length = struct.unpack_from("<H2xI", body)
    (topic,) = struct.unpack_from(f"{length}s", body, 8)
    return Channel(number, topic.decode(errors="replace"))


def _stream(data: bytes) -> ReadDataStream:
    return ReadDataStream(BytesIO(data))


def _records(data: bytes) -> Iterator[tuple[int, bytes]]:
    """The whole records at the start of `data`."""
    at = 0
    while at + _RECORD.size <= len(data):
        opcode, length = _RECORD.unpack_from(data, at)
        at += _RECORD.size + length
        if at <= len(data):
            yield opcode, data[at - length : at]


def _is_chunk(head: bytes) -> bool:
    """Whether a record's lengths agree as a chunk's do. The opcode is outside the CRC, so is not trusted."""
    if len(head) < _CHUNK_HEAD:
        return False
    length, size, name = struct.unpack_from("<xQ16xQ4xI", head)
    if head[41 : 41 + name] not in (b"", b"zstd", b"lz4"):
        return False
    packed = int.from_bytes(head[41 + name : 49 + name], "little")
    return bool(0 < size <= _MAX_RECORD and length == 40 + name + packed and (name or packed == size))


def _contents(body: bytes, cut: bool) -> bytes:
    """A chunk's records. A cut chunk cannot be checked, but what is left of it is as it was written."""
    chunk = Chunk.read(_stream(body))
    data, size = chunk.data, min(chunk.uncompressed_size, _MAX_RECORD)
    if chunk.compression == "zstd":
        data = extra("zstandard", "this recording").ZstdDecompressor().stream_reader(data).read(size)
    elif chunk.compression == "lz4":
        data = extra("lz4.frame", "this recording", "lz4").LZ4FrameDecompressor().decompress(data, size)
    if not cut and (len(data) != size or chunk.uncompressed_crc not in (0, zlib.crc32(data))):
        raise ValueError("the chunk fails its CRC")
    return bytes(data)


def _next_chunk(file: IO[bytes], at: int) -> int | None:
    while True:
        file.seek(at)
        window = file.read(2**20 + _CHUNK_HEAD)
        for match in _COMPRESSION.finditer(window, 37):
            if _is_chunk(window[match.start() - 37 : match.start() - 37 + _CHUNK_HEAD]):
                return at + match.start() - 37
        if len(window) <= 2**20:
            return None
        at += 2**20


def _read_record(file: IO[bytes], opcode: int, length: int, cut: bool) -> list[Channel | Message]:
    """The channels and messages in the record whose body comes next. Other records are passed over."""
    if opcode not in (Opcode.CHUNK, Opcode.CHANNEL, Opcode.MESSAGE):
        return []
    if length > _MAX_RECORD:
        raise ValueError("the record is over the limit")
    body = file.read(length)
    return [
        _channel(data) if kind == Opcode.CHANNEL else _message(data)
        for kind, data in (_records(_contents(body, cut)) if opcode == Opcode.CHUNK else [(opcode, body)])
        if kind in (Opcode.CHANNEL, Opcode.MESSAGE)
    ]


def _walk(file: IO[bytes], lose: Callable[[str], None]) -> Iterator[Channel | Message]:
    """The channels and messages that can be trusted, in the order they were written."""
    size = file.seek(0, 2)
    file.seek(max(size - len(MAGIC), len(MAGIC)))
    finished = file.read() == MAGIC
    at = sound = len(MAGIC)  # everything before `sound` has been dealt with
    while at + _RECORD.size <= size:
        file.seek(at)
        head = file.read(_CHUNK_HEAD)
        opcode, length = _RECORD.unpack_from(head)
        end, is_chunk = at + _RECORD.size + length, _is_chunk(head)
        if opcode == Opcode.DATA_END and 4 <= length < 16:
            return None if finished else lose("its index is cut off, but no frame is lost")
        found = None
        if is_chunk or (opcode and end <= size):
            file.seek(at + _RECORD.size)
            with suppress(InputError), parsing("MCAP"):
                cut = end > size and not finished
                found = _read_record(file, Opcode.CHUNK if is_chunk else opcode, length, cut)
        if found is not None:
            yield from found
            at, sound = end, end if found else sound
            continue
        # A wrong length may have carried us past good chunks, so search from the last sure place.
        resume = _next_chunk(file, at + 1 if is_chunk else sound)
        if resume is None and not finished and end > size:
            break
        lose(f"bytes {sound} to {resume or size} are damaged")
        if resume is None:
            return None
        at = sound = resume
    return lose(f"it is cut or unfinished: whatever followed byte {size} is lost")


def _summary(path: Path) -> tuple[dict[int, str], dict[int, int] | None]:
    """The topics and their message counts, from the index at the end if that is sound."""
    with path.open("rb") as file:
        footer = file.seek(max(file.seek(0, 2) - _FOOTER.size, 0))
        tail = file.read().ljust(_FOOTER.size)
        _, _, start, _, crc, magic = _FOOTER.unpack_from(tail)
        if magic != MAGIC or not max(footer - _MAX_RECORD, 0) < start <= footer:
            return {}, None
        file.seek(start)
        data = file.read(footer - start)
    topics, counts = {}, None
    try:
        with parsing("MCAP"):
            for opcode, body in _records(data) if crc in (0, zlib.crc32(data + tail[:25])) else ():
                if opcode == Opcode.CHANNEL:
                    channel = _channel(body)
                    topics[channel.id] = channel.topic
                elif opcode == Opcode.STATISTICS:
                    counts = Statistics.read(_stream(body)).channel_message_counts
    except InputError:
        return {}, None
    return topics, counts if topics and counts else None


class McapFrames(Frames):
    """The snapshots in a recording, or in the parts of a rotated one."""

    stated = True
    _with_truth = True

    def __init__(self, path: Path, options: ReadOptions, parts: list[Path]) -> None:
        super().__init__(path, options, "MCAP" if parts == [path] else f"MCAP, {len(parts)} parts")
        self._parts, self.paths = parts, tuple(parts)
        summaries = [_summary(part) for part in parts]
        self._topics = [topics for topics, _ in summaries]
        self._counts = [
            counts and sum(counts.get(k, 0) for k, topic in topics.items() if self._wanted(topic))
            for topics, counts in summaries
        ]
        known = [count for count in self._counts if isinstance(count, int)]
        self.count = sum(known) if len(known) == len(parts) else None
        names = sorted({topic for topics in self._topics for topic in topics.values()})
        opening = list(islice(self.read(), 2))
        if not opening:
            cause = "; ".join(self._losses) or f"its topics are {', '.join(names) or 'none':.200}"
            raise InputError(f"it holds no snapshot{' of that stream' * bool(options.streams)}: {cause}")
        first = opening[0]
        self.sample_rate = first.sample_rate
        self.timed = bool(first.array.wave_speed) or any(one.time != one.seq for one in opening)
        self.array, self.rows = first.array, first.samples.size // first.array.sensors
        self.streams = tuple(t.removeprefix(_TOPIC) for t in names if self._wanted(t)) or (first.stream,)
        if len(self.streams) > 1:
            self.notes.append(
                f"it holds the streams {', '.join(self.streams):.200}; {option('streams')} picks among them"
            )
        for name in sorted(set(options.streams) - set(self.streams)) if self.count else ():
            self.notes.append(f"it has no stream {name}")

    def chunks(self, limit: int | None = None, start: int = 0, truth: bool = True) -> Iterator[frames.Chunk]:
        self._with_truth = truth  # so that it is not even decoded
        try:
            yield from super().chunks(limit, start)
        finally:
            self._with_truth = True

    def _wanted(self, topic: str) -> bool:
        chosen = self.options.streams
        return topic.startswith(_TOPIC) and (not chosen or topic.removeprefix(_TOPIC) in chosen)

    def _messages(self) -> Iterator[tuple[str, bytes]]:
        total = 0
        numbers = [int(part.suffixes[-2][1:]) for part in self._parts if part != self.path]
        for before, number in pairwise(numbers):
            if number > before + 1:
                self.lose(f"part {before + 1} is missing")
        for part, indexed, expected in zip(self._parts, self._topics, self._counts, strict=True):
            topics, before = dict(indexed), total
            where = "" if part == self.path else f"{part.name}: "
            last: Counter[int] = Counter()
            gaps, losses = 0, self._loss_count

            def lose(what: str) -> None:
                self.lose(f"{where}{what} (after {counted(total, 'good frame')})")  # noqa: B023

            with part.open("rb") as file:
                for record in _walk(file, lose):
                    if isinstance(record, Channel):
                        topics.setdefault(record.id, record.topic)
                        continue
                    # The record that names a channel may have been in a damaged chunk.
                    topic = topics.get(record.channel_id, f"{_TOPIC}channel-{record.channel_id}")
                    if self._wanted(topic):
                        gaps += max(record.sequence - last[record.channel_id] - 1, 0)
                        last[record.channel_id] = record.sequence
                        total += 1
                        yield topic, record.data
            if isinstance(expected, int) and expected > total - before:
                self.lose(f"{where}{expected - (total - before)} of {expected} frames are lost")
            elif gaps and expected is None and self._loss_count > losses:
                self.lose(f"{where}at least {gaps} frames are lost")

    def _snapshots(self, start: int) -> Iterator[Snapshot]:
        truth, self._with_truth = self._with_truth, True  # for this pass alone
        options, plain = self.options, ReadOptions(streams=self.options.streams)
        applied, is_plain = lru_cache(maxsize=16)(options.applied_to), options == plain
        for k, (topic, payload) in enumerate(self._messages()):
            if k < start:
                continue
            try:
                snapshot = decode_timed(stream_of(SNAPSHOT, topic.encode()), payload, truth)[0]
            except InputError as error:
                self.lose(f"message {k} is refused: {error}")
                continue
            if not is_plain:
                snapshot = replace(
                    snapshot,
                    samples=tidy(snapshot.samples, options.zeros_missing),
                    array=applied(snapshot.array),
                    sample_rate=options.sample_rate or snapshot.sample_rate,
                    time=snapshot.seq / options.frame_rate if options.frame_rate else snapshot.time,
                )
            yield snapshot
