"""One MCAP file that is being written."""

from collections import Counter
from typing import IO, Any, NamedTuple

from mcap.writer import CompressionType, Writer

from doa_stream.errors import InputError

# Damage costs a whole chunk, and each chunk costs about 500 bytes of index until its file is closed.
_CHUNK_MESSAGES = 32
_CHUNK_BYTES = 2**18
_MAX_CHANNELS = 2**16 - 1


class JsonSchema(NamedTuple):
    name: str
    text: bytes


def nanoseconds(seconds: float) -> int:
    """A time as MCAP holds it, which cannot be negative."""
    return int(min(max(seconds * 1e9, 0), 2**63))


class McapLog:
    """Messages in msgpack, or in JSON with a `schema`. Uncompressed, so that a cut chunk can be read."""

    def __init__(self, file: IO[bytes], schema: JsonSchema | None = None) -> None:
        self._file = file
        self._writer: Any = Writer(file, chunk_size=_CHUNK_BYTES, compression=CompressionType.NONE)
        self._writer.start()
        self._encoding = "json" if schema else "msgpack"
        self._schema = self._writer.register_schema(schema.name, "jsonschema", schema.text) if schema else 0
        self._channels: dict[bytes, int] = {}
        self._sent: Counter[bytes] = Counter()
        self._messages = 0

    def add(self, topic: bytes, payload: bytes, time_ns: int) -> None:
        if topic not in self._channels:
            if len(self._channels) == _MAX_CHANNELS:
                raise InputError(f"an MCAP file holds at most {_MAX_CHANNELS} streams")
            name = topic.decode(errors="replace")
            self._channels[topic] = self._writer.register_channel(name, self._encoding, self._schema)
        self._sent[topic] += 1
        self._messages += 1
        self._writer.add_message(self._channels[topic], time_ns, payload, time_ns, self._sent[topic] % 2**32)
        if self._messages % _CHUNK_MESSAGES == 0:
            self.flush()

    def flush(self) -> None:
        """End the chunk, and hand it to the operating system."""
        if hasattr(self._writer, "flush"):
            self._writer.flush()
        else:  # mcap 1.3 and 1.4 have the same two steps, under private names
            self._writer._Writer__finalize_chunk()
            self._writer._Writer__flush()
            self._file.flush()

    def finish(self) -> None:
        """Write the index."""
        self._writer.finish()
