"""Sound as a recorder pipes it: interleaved samples, bare or after a WAV header."""

import re
import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from doa_stream.errors import InputError, option
from doa_stream.model import Samples
from doa_stream.transport.pipes import Pipe

_NAME = re.compile(r"r?(s|i|int|u|uint|f|float)(8|16|24|32|64)?(_3)?_?(le|be)?")
_WAV = (b"RIFF", b"RF64", b"BW64")
_OTHER_HEADERS = {
    b"RIFX": "big-endian WAV", b"riff": "W64", b"fLaC": "FLAC", b"OggS": "Ogg", b"FORM": "AIFF",
    b".snd": "AU", b"caff": "CAF", b".SoX": "SoX",
}  # fmt: skip
_TRAILERS = (
    b"LIST", b"id3 ", b"ID3 ", b"cue ", b"bext", b"iXML", b"axml", b"_PMX", b"PEAK", b"JUNK", b"PAD ",
    b"smpl", b"fact", b"inst", b"acid", b"cart",
)  # fmt: skip
"""The chunks that may follow a WAV file's samples."""
_INTEGERS, _FLOATS, _EXTENSIBLE = 1, 3, 0xFFFE
_LONGEST_FORMAT = 40


class SampleType(NamedTuple):
    """`kind` is NumPy's i, u or f. A sample's `bits` are the low ones of its `size` bytes."""

    kind: str
    bits: int
    size: int
    order: str = "<"

    def decode(self, data: bytes | bytearray) -> Samples:
        """The values, where full scale is 1."""
        if self.kind == "f":
            return np.frombuffer(data, f"{self.order}f{self.size}").astype(f"f{self.size}")
        if self.size == 3:
            wide = np.zeros((len(data) // 3, 4), np.uint8)
            wide[:, :3] = np.frombuffer(data, np.uint8).reshape(-1, 3)[:, :: 1 if self.order == "<" else -1]
            return SampleType(self.kind, 24, 4).decode(wide.tobytes())
        words = np.frombuffer(data, f"{self.order}u{self.size}").astype(np.uint32) << (32 - self.bits)
        if self.kind == "u":
            words ^= 1 << 31
        values: Samples = words.view(np.int32).astype(np.float32) / 2**31
        return values


def sample_type(name: str) -> SampleType:
    """From NumPy's, ALSA's, SoX's or FFmpeg's name: int16, S16_LE, s16, s16le."""
    if match := _NAME.fullmatch(name.strip().lower()):
        kind = "i" if match[1] == "s" else match[1][0]
        bits = int(match[2] or 32 * (match[1] == "float"))
        if bits in ((32, 64) if kind == "f" else (8, 16, 24, 32)) and (bits == 24 or not match[3]):
            padded = bits == 24 and "_" in name and not match[3]  # only ALSA's S24_LE takes four bytes
            return SampleType(kind, bits, bits // 8 + padded, ">" if match[4] == "be" and bits > 8 else "<")
    raise InputError(
        f"{option('dtype')} must be a type such as int16, int24, int32, float32, uint8 or S24_3LE, "
        f"not {name!r:.40}"
    )


class Header(NamedTuple):
    """What a WAV header says."""

    sample_type: SampleType
    channels: int
    sample_rate: float


def read_header(pipe: Pipe) -> tuple[Header, int] | None:
    """Pass over a WAV header, if one comes next. Gives it, and the bytes of samples that it promises."""
    start = pipe.peek(12)
    if kind := _OTHER_HEADERS.get(start[:4]):
        raise InputError(f"standard input is {kind}; pipe raw samples or WAV, or give the file to `replay`")
    if start[:4] not in _WAV or start[8:] != b"WAVE":
        return None
    pipe.skip(12)
    header, long_size = None, 0
    while len(chunk := pipe.read(8)) == 8:
        name, size = struct.unpack("<4sI", chunk)
        if name == b"data":
            if header is None:
                raise InputError("the WAV header on standard input has no format before its samples")
            return header, long_size if size == 0xFFFFFFFF else size
        body = pipe.read(min(size, _LONGEST_FORMAT))
        pipe.skip(size + size % 2 - len(body))
        if name == b"fmt " and len(body) >= 16:
            header = _format(body)
        elif name == b"ds64":
            long_size = int.from_bytes(body[8:16], "little")
    raise InputError("standard input ends within its WAV header")


def _format(body: bytes) -> Header:
    code, channels, rate, _, row_bytes, bits = struct.unpack_from("<HHIIHH", body)
    is_plain = code != _EXTENSIBLE
    if not is_plain:
        code = int.from_bytes(body[24:26], "little")
    size, spare = divmod(row_bytes, channels or 1)
    if spare or not rate or size not in {_INTEGERS: (1, 2, 3, 4), _FLOATS: (4, 8)}.get(code, ()):
        raise InputError(
            f"the WAV on standard input is compressed or damaged (format {code}); pipe plain PCM"
        )
    kind = "f" if code == _FLOATS else "u" if size == 1 else "i"
    # WAV puts a short sample in the high bits, but arecord's S24_LE is as ALSA has it, under a plain header.
    is_alsa = is_plain and (kind, bits, size) == ("i", 24, 4)
    return Header(SampleType(kind, 24 if is_alsa else 8 * size, size), channels, float(rate))


def read_samples(pipe: Pipe, opening: tuple[Header, int] | None) -> Iterator[bytes]:
    """The bytes of the samples, given what `read_header` found.

    A writer to a pipe cannot go back to put the length in its header. Past the promised length, bytes are
    therefore still samples, unless they begin a trailing chunk or another WAV file.
    """
    while opening:
        header, promised = opening
        left = promised
        while left and (data := pipe.read_some(left)):
            left -= len(data)
            yield data
        after = pipe.peek(5)
        if promised % 2 and (after == b"\0" or after[1:] in (*_TRAILERS, *_WAV)):
            pipe.skip(1)
        while pipe.peek(4) in _TRAILERS:
            size = int.from_bytes(pipe.read(8)[4:], "little")
            pipe.skip(size + size % 2)
        opening = read_header(pipe) if pipe.peek(4) in _WAV else None
        if opening and opening[0] != header:
            raise InputError("a second WAV file on standard input has another format, rate or channel count")
    while data := pipe.read_some():
        yield data
