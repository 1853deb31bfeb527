"""Whether a WAV file is as long as its header says. libsndfile reads the shorter of the two in silence."""

import struct
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from doa_stream.files.raw import iq_variable
from doa_stream.files.variables import Values, Variable, stored

_MAX_CHUNKS = 1000
_OPEN_ENDED = 0x7FFFF000
"""A recorder that writes to a pipe cannot know the length, and states this much or more."""
_TYPES = {"PCM_U8": "u1", "PCM_16": "<i2", "PCM_32": "<i4", "FLOAT": "<f4", "DOUBLE": "<f8"}


class Extent(NamedTuple):
    """Of the samples in a WAV, RF64, W64 or AIFF file, in bytes."""

    offset: int = 0
    missing: int = 0
    unfinished: bool = False
    """Whether they go on past their stated end, as when a recorder is killed before it mends the header."""


def extent_of(path: Path) -> Extent:
    with path.open("rb") as file, suppress(struct.error):
        size, head = path.stat().st_size, file.read(40)
        if head[:4] not in (b"RIFF", b"RIFX", b"RF64", b"BW64", b"riff", b"FORM"):
            return Extent()
        wide = head[:4] == b"riff"  # W64: names are 16 bytes, and a chunk's length counts its own header
        little = head[:4] not in (b"RIFX", b"FORM")
        layout, at = struct.Struct("<4s12xQ" if wide else "<4sI" if little else ">4sI"), 40 if wide else 12
        for _ in range(_MAX_CHUNKS):
            file.seek(min(at, size))
            name, length = layout.unpack(file.read(layout.size))
            at, length = at + layout.size, max(length - layout.size * wide, 0)
            if name == b"data" and head[12:16] == b"ds64":
                (length,) = struct.unpack_from("<Q", head, 28)
            elif name == b"data" and not wide and length >= max(_OPEN_ENDED, size):
                return Extent(at)
            end = at + length + -length % (8 if wide else 2)
            if name in (b"data", b"SSND"):
                file.seek(min(end, size))
                after = file.read(layout.size)
                more = len(after) == layout.size and not _starts_chunk(layout.unpack(after), size - end)
                return Extent(at, max(at + length - size, 0), little and more and _outruns(head, size))
            at = end
    return Extent()


def _starts_chunk(header: tuple[bytes, int], room: int) -> bool:
    name, length = header
    return name[:3] in (b"ID3", b"TAG") or (name.replace(b" ", b"").isalnum() and length <= room)


def _outruns(head: bytes, size: int) -> bool:
    """Whether the file is longer than its first chunk, which should be all of it, or that has no length."""
    layout, at = ("<Q", 16) if head[:4] == b"riff" else ("<Q", 20) if head[12:16] == b"ds64" else ("<I", 4)
    return not size - 8 <= struct.unpack_from(layout, head, at)[0] <= size


def to_the_end(path: Path, offset: int, channels: int, subtype: str) -> Variable | None:
    """All that follows `offset`, as (rows, channels). None unless libsndfile's `subtype` is plain samples."""
    room = (path.stat().st_size - offset) // channels
    if subtype == "PCM_24":
        codes = stored(lambda _: path.open("rb"), offset, (room // 3, channels, 3), np.dtype("u1"))
        return codes.mapped(_from_24_bits, codes.shape[:2], np.float32)
    if subtype not in _TYPES:
        return None
    dtype = np.dtype(_TYPES[subtype])
    return iq_variable(path, offset, (room // dtype.itemsize, channels), (dtype, 1))


def _from_24_bits(codes: Values) -> Values:
    widened = np.pad(codes, ((0, 0), (0, 0), (1, 0))).view("<i4")[..., 0]
    return np.asarray(widened / 2**31, np.float32)
