"""Taking up a file of estimates where an earlier run left it, perhaps in mid-line."""

import codecs
import re
from collections.abc import Sequence
from pathlib import Path
from typing import IO, NamedTuple

import orjson

from doa_stream.errors import InputError

_PIECE = 2**22
_LINE_START = b'{"seq"'
_JSON_IDS = re.compile(rb'"(?:id|track)": ?(\d{1,15})\b')


class Remains(NamedTuple):
    """What an earlier run left."""

    whole: int = 0
    """The bytes to keep."""
    torn: int = 0
    """The bytes after those: part of a line."""
    ended: bool = True
    """Whether what is kept ends with a line break."""
    next_track_id: int = 1
    columns: tuple[str, ...] = ()
    newline: str = "\n"


def lines_left(path: Path) -> Remains:
    """Look through a JSON Lines file."""
    with path.open("rb") as file:
        first = _first_line(file)
        if not (_is_estimate(first) or (not first.endswith(b"\n") and _begins(first, _LINE_START))):
            raise InputError(f"cannot append to {path}: its first line is not an estimate in JSON")
        size, last, highest = _scan(file, _JSON_IDS)
    if _is_estimate(last):
        return Remains(size, 0, False, highest + 1)
    return Remains(size - len(last), len(last), True, highest + 1)


def rows_left(path: Path, delimiter: str, leading: Sequence[str]) -> Remains:
    """Look through a table, whose header must begin with the columns `leading`."""
    mark = delimiter.encode()
    with path.open("rb") as file:
        first = _first_line(file)
        columns = tuple(name.strip('"') for name in first.decode(errors="replace").rstrip().split(delimiter))
        if not first.endswith(b"\n") and _begins(first, mark.join(map(str.encode, leading))):
            return Remains(0, file.seek(0, 2))
        if columns[: len(leading)] != tuple(leading):
            start = delimiter.join(leading[:4])
            raise InputError(f"cannot append to {path}: its header is not that of estimates, {start!r}...")
        ids = re.compile(rb'\n(?:[^%b\n]*+%b){%d}"?(\d{1,15})\b' % (mark, mark, leading.index("track")))
        size, last, highest = _scan(file, ids)
    # Only an empty last cell is known not to have been cut short.
    torn = 0 if last.count(mark) == len(columns) - 1 and last.endswith(mark) else len(last)
    newline = "\r\n" if first.endswith(b"\r\n") else "\n"
    return Remains(size - torn, torn, bool(torn) or not last, highest + 1, columns, newline)


def _first_line(file: IO[bytes]) -> bytes:
    line = file.readline(16 * _PIECE).removeprefix(codecs.BOM_UTF8)
    if line.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        raise InputError(f"cannot append to {file.name}: it is in UTF-16; save it as UTF-8")
    if b"\r" in line.rstrip():  # the whole file would pass for one torn line
        raise InputError(f"cannot append to {file.name}: its lines end in a carriage return alone")
    return line


def _begins(line: bytes, start: bytes) -> bool:
    """Whether `line` may be the beginning of one that starts with `start`. A power cut can leave zeros."""
    return start.startswith(line.rstrip(b"\0")[: len(start)])


def _is_estimate(line: bytes) -> bool:
    try:
        record = orjson.loads(line.removeprefix(codecs.BOM_UTF8))
    except orjson.JSONDecodeError:
        return False
    return isinstance(record, dict) and "seq" in record and "sources" in record


def _scan(file: IO[bytes], ids: re.Pattern[bytes]) -> tuple[int, bytes, int]:
    """The file's size, what follows its last line break, and its highest track id.

    All of it is read, since the last lines may hold only old tracks, or none.
    """
    file.seek(0)
    last, highest = b"", 0
    while piece := file.read(_PIECE) + file.readline():
        highest = max([highest, *map(int, set(ids.findall(b"\n" + piece)))])
        last = piece[piece.rfind(b"\n") + 1 :]
    return file.tell(), last, highest
