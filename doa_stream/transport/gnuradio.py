"""GNU Radio's ZMQ PUB sink: interleaved complex64, cut into messages at any sample."""

import secrets
import struct
import time

import numpy as np

from doa_stream.errors import InputError, check_integer, option
from doa_stream.limits import MAX_ROWS, MAX_SAMPLES
from doa_stream.model import Array, Snapshot
from doa_stream.transport.inbox import Arrival, Batch, Reader
from doa_stream.transport.subscriber import Notify, Parts
from doa_stream.transport.wire import stream_of

_SAMPLE = 8
_HEADER = struct.Struct("=HBQQ")
_TAGGED = _HEADER.pack(0x5FF0, 1, 0, 0)[:3]
_MAX_TAG_VALUES = 2**16

# GNU Radio's PMT serialisation, by type code: the bytes of a plain value, and of a uniform vector's item.
_PLAIN = {0x00: 0, 0x01: 0, 0x03: 4, 0x04: 8, 0x05: 16, 0x06: 0, 0x0B: 8, 0x0D: 8}
_UNIFORM = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)
_SYMBOL, _PAIRS, _SEQUENCES, _UNIFORM_VECTOR = 0x02, (0x07, 0x09), (0x08, 0x0C), 0x0A


class GnuRadioReader(Reader):
    """Makes frames of `rows` snapshots. The sink's key, if it has one, names the stream.

    Times come from `sample_rate`, or else from the clock. If the sink passes tags, each message says where
    it belongs, so the channels stay in order after a late start or a lost message.
    """

    kind = b""

    def __init__(
        self,
        array: Array,
        rows: int = 1,
        sample_rate: float | None = None,
        notify: Notify = lambda text: None,
    ) -> None:
        super().__init__(array.sensors)
        check_integer(option("block"), rows, 1, min(MAX_ROWS, MAX_SAMPLES // array.sensors))
        self._array, self._rows, self._rate, self._notify = array, rows, sample_rate, notify
        self._stream = "default"
        self._begin()

    def _begin(self) -> None:
        self._run, self._buffer = secrets.token_hex(4), bytearray()
        self._seq = self._taken = 0  # frames made; samples before the buffer
        self._origin: int | None = None
        self._started: float | None = None
        self._clock = 0.0
        self._item: int | None = None  # samples in one of the sink's items
        self._held: tuple[int, bytes] | None = None

    def read(self, parts: Parts) -> list[Batch]:
        if len(parts) > 2 or (len(parts) == 2 and parts[0].startswith(Reader.kind)):
            raise InputError(f"this is not a GNU Radio sink; leave out {option('input', 'gnuradio')}")
        self._stream = stream_of(b"", parts[0]) if len(parts) == 2 and parts[0] else "default"
        offset, data = _untagged(parts[-1])
        if offset is not None:
            return self._place(offset, data)
        if len(data) % (_SAMPLE * self._array.sensors):
            self._notify(
                "messages end in mid-snapshot, so a late start or a lost message would shift the channels: "
                f"check {option('sensors')}, and set the sink's vector length to it or turn on Pass Tags"
            )
        self._buffer += data
        return self._frames(self._rows)

    def finish(self) -> list[Batch]:
        batches = self._frames(self._rows)
        if rows := len(self._buffer) // (_SAMPLE * self._array.sensors):
            batches += self._frames(rows)
        self._begin()
        return batches

    def _place(self, offset: int, data: bytes) -> list[Batch]:
        """Offsets count items, whose size shows only in two messages that follow each other."""
        sensors, held = self._array.sensors, self._held
        if self._item is None:
            size, steps = (len(held[1]) // _SAMPLE, offset - held[0]) if held else (0, 0)
            if held and size and size in (steps, steps * sensors):
                self._item, self._held = size // steps, None
                return self._place(*held) + self._place(offset, data)
            self._held = offset, data
            if held:
                raise InputError(f"the sink's vector length must be 1 or {option('sensors')}")
            return []
        batches, start = [], offset * self._item
        due = None if self._origin is None else self._origin + self._taken + len(self._buffer) // _SAMPLE
        if due is not None and start < due:  # the flowgraph has started again
            return self.finish() + self._place(offset, data)
        if start != due:
            if len(data) // _SAMPLE <= -start % sensors:
                return []
            if rows := len(self._buffer) // (_SAMPLE * sensors):
                batches = self._frames(rows)
            data, start = data[-start % sensors * _SAMPLE :], start + -start % sensors
            self._origin = start if self._origin is None else self._origin
            self._seq += (start - self._origin - self._taken) // (sensors * self._rows)
            self._taken, self._buffer = start - self._origin, bytearray()
        self._buffer += data
        return batches + self._frames(self._rows)

    def _frames(self, rows: int) -> list[Batch]:
        array, stream, run, first = self._array, self._stream, self._run, self._seq
        size = rows * array.sensors
        count = len(self._buffer) // (_SAMPLE * size)
        if not count:
            return []
        shape = (count, rows, array.sensors) if rows > 1 else (count, array.sensors)
        block = np.frombuffer(self._buffer, np.complex64, count * size).reshape(shape)
        self._buffer = self._buffer[block.nbytes :]  # the frames keep the old buffer, and are not copied
        if self._rate:
            start, step = self._taken / array.sensors / self._rate, rows / self._rate
        else:
            self._started = self._started or time.monotonic()
            start, self._clock = self._clock, time.monotonic() - self._started
            step = (self._clock - start) / count
        self._seq, self._taken = first + count, self._taken + count * size

        def load(k: int) -> Arrival:
            return Arrival(
                Snapshot(block[k], array, first + k, start + k * step, stream, run, sample_rate=self._rate)
            )

        return [Batch(stream, range(count), load)]


def _untagged(message: bytes) -> tuple[int | None, bytes]:
    """The offset of a message's first item, if the sink passes tags, and its samples."""
    offset, at = None, 0
    if message.startswith(_TAGGED):
        try:
            offset, at = _past_tags(message)
        except (struct.error, LookupError):
            if len(message) % _SAMPLE:  # otherwise they are samples that happen to begin like a header
                raise InputError(
                    "its tags cannot be read; turn off the sink's Pass Tags (pass_tags)"
                ) from None
    if (len(message) - at) % _SAMPLE:
        raise InputError(
            f"{len(message) - at} bytes are not complex64 samples; set the sink's type to complex"
        )
    return offset, message[at:]


def _past_tags(message: bytes) -> tuple[int, int]:
    """A tag is an offset and three values. Nothing gives their length, so each has to be stepped over."""
    _, _, offset, tags = _HEADER.unpack_from(message)
    at, budget = _HEADER.size, _MAX_TAG_VALUES
    for _ in range(tags):
        at, values = at + 8, 3
        while values:
            code, at, values, budget = message[at], at + 1, values - 1, budget - 1
            if code == _SYMBOL:
                at += 2 + struct.unpack_from(">H", message, at)[0]
            elif code in _PAIRS:
                values += 2
            elif code in _SEQUENCES:
                values, at = values + struct.unpack_from(">I", message, at)[0], at + 4
            elif code == _UNIFORM_VECTOR:
                kind, count, padding = struct.unpack_from(">BIB", message, at)
                at += 6 + padding + count * _UNIFORM[kind & 0x7F]
            else:
                at += _PLAIN[code]
            if budget < 0 or at > len(message):
                raise IndexError("the tags do not end")
    return offset, at
