"""The text that Octave's `save` writes: named variables of any shape, in cells and structures too."""

import math
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from doa_stream.errors import InputError
from doa_stream.files.frames import parsing
from doa_stream.files.text.cells import numbers, read_lines, split
from doa_stream.files.variables import Values, Variable, octave_range, sliced
from doa_stream.limits import MAX_SAMPLES

_KEYWORD = re.compile(r"[#%] *(name|type|rows|columns|ndims|length): *(.*?)\s*$")
_NUMERIC = re.compile(
    r"(global )?(float |u?int\d+ )?(complex )?(matrix|scalar)|(global )?bool( matrix)?|.*range"
)
_MAX_DEPTH = 8


class _Entry(NamedTuple):
    """What follows one `# name:` line."""

    keywords: dict[str, str]
    rows: list[Values]

    @property
    def shape(self) -> tuple[int, ...]:
        if "ndims" in self.keywords:
            return tuple(int(length.real) for length in self.rows[0])
        return int(self.keywords.get("rows", 1)), int(self.keywords.get("columns", 1))


def is_workspace(path: Path, head: bytes) -> bool:
    """Whether it is Octave's text, and holds more than one plain matrix, which can be read as any table."""
    if not re.search(rb"[#%] name: [^\r\n]*[\r\n]+[#%] type: ", head.replace(b"\0", b"")):
        return False
    keywords = (match for _, line in read_lines(path) if (match := _KEYWORD.match(line)))
    found = [match[1] for match in islice(keywords, 5)]
    return found != ["name", "type", "rows", "columns"] or path.suffix.lower() == ".mat"


def _entries(path: Path) -> Iterator[_Entry]:
    entry, total = None, 0
    for at, line in read_lines(path):
        keyword = _KEYWORD.match(line)
        if keyword and keyword[1] == "name":
            yield from [entry] if entry else []
            entry = _Entry({}, [])
        if entry and keyword:
            entry.keywords.setdefault(keyword[1], keyword[2])
        elif entry and line.strip() and line[0] not in "#%":
            kind = entry.keywords.get("type", "")
            if _NUMERIC.fullmatch(kind) or (kind.endswith(("cell", "struct")) and not entry.rows):
                try:
                    entry.rows.append(np.array(numbers(split(line, " "), ".")))
                except ValueError as error:
                    raise InputError(f"line {at}: {str(error)!r:.40} is not a number") from None
                if (total := total + entry.rows[-1].size) > MAX_SAMPLES:
                    raise InputError(f"Octave's text may hold {MAX_SAMPLES} numbers at most: use save -v7")
    yield from [entry] if entry else []


def octave_variables(path: Path) -> dict[str, Variable]:
    """The numeric arrays, with members named as in a .mat file: `c/1`, `s/2/iq`. They are held in memory."""
    entries = _entries(path)
    with parsing("Octave"):
        return dict(
            found for entry in entries for found in _variables(entry.keywords["name"], entry, entries)
        )


def _variables(name: str, entry: _Entry, rest: Iterator[_Entry]) -> Iterator[tuple[str, Variable]]:
    """The arrays of one entry. A cell's or a structure's members are the entries that come next."""
    kind = entry.keywords.get("type", "").removeprefix("global ")
    if name.count("/") > _MAX_DEPTH:
        return
    if kind == "cell":
        for k, cell in enumerate(islice(rest, math.prod(entry.shape)), 1):
            yield from _variables(f"{name}/{k}", cell, rest)
    elif kind == "scalar struct":
        for field in islice(rest, int(entry.keywords["length"])):
            yield from _variables(f"{name}/{field.keywords['name']}", field, rest)
    elif kind == "struct":  # each field is a cell, with an entry for each structure in the array
        for field in islice(rest, int(entry.keywords["length"])):
            count, key = math.prod(field.shape), field.keywords["name"]
            for k, cell in enumerate(islice(rest, count), 1):
                yield from _variables(f"{name}/{k}/{key}" if count > 1 else f"{name}/{key}", cell, rest)
    elif kind.endswith("range"):
        yield name, octave_range(*entry.rows[0].real[:3].tolist())
    elif _NUMERIC.fullmatch(kind):
        # With `ndims`, the first row is the shape and the values go down the columns.
        listed = "ndims" in entry.keywords
        values = np.concatenate([np.zeros(0, complex), *entry.rows[listed:]])
        if values.size != math.prod(entry.shape):
            raise InputError(f"the file is cut or damaged: {name:.60} {entry.shape} has {values.size} values")
        values = values if "complex" in kind else values.real
        values = values.astype(kind.split()[0]) if kind.startswith("uint") else values
        yield name, sliced(values.reshape(entry.shape, order="F" if listed else "C"))
