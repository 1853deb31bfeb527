"""Where the sensors are, from a list or a file of their places."""

import os
import re
from pathlib import Path

import numpy as np

from doa_stream.errors import InputError
from doa_stream.files.companions import METRES
from doa_stream.files.npy import npy_variables
from doa_stream.files.numbering import SENSOR_WORDS
from doa_stream.files.options import check_places
from doa_stream.files.text.cells import decimal_mark, number, read_lines, split
from doa_stream.model import Floats

OFF_LINE = 0.02
"""Of the mean gap: a place may be this far off the line. At half a wavelength that is under 4 degrees."""
_INDEX_WORDS = {*SENSOR_WORDS, "index", "idx", "id", "no", "n", "k", "number"}
_PLACE_WORDS = {"x", "y", "z", "position", "positions", "pos", "place", "offset", "distance", *METRES}
_PANDAS = re.compile(r"[,;\t]0")
_MAX_BYTES = 2**26


def along_line(points: Floats) -> tuple[Floats, Floats]:
    """Each point's place along their common line, and its direction, in which the main coordinate rises."""
    if not (np.abs(points) < 1e100).all():
        raise InputError("the positions must be finite")
    offsets = points - points.mean(axis=0)
    direction = np.linalg.svd(offsets, full_matrices=False)[2][0]
    direction = direction * np.sign(direction[np.argmax(np.abs(direction).round(6))])
    along = offsets @ direction
    aside = np.linalg.norm(offsets - np.outer(along, direction), axis=1)
    if aside.max() > OFF_LINE * np.ptp(along) / max(len(np.unique(points, axis=0)) - 1, 1):
        raise InputError(
            f"the places are not on a line: channel {np.argmax(aside)} is {aside.max():.3g} away from the "
            "nearest one, and only line arrays can be used"
        )
    return points @ direction, direction


def load_positions(text: str | Path) -> tuple[float, ...]:
    """Each channel's place along a line, from a comma-separated list or from the file of that name.

    A file has one number a channel, or a row `x, y` or `x, y, z` a channel, and those must lie on a line.
    """
    path = Path(text)
    listed = isinstance(text, str) and not os.path.exists(text)  # noqa: PTH110, as a list may be too long a name
    try:
        points = _listed(str(text)) if listed else _saved(path)
        if points.shape[0] <= 3 < points.shape[1] or points.shape[0] == 1:
            points = points.T  # a row for each coordinate
        if points.shape[1] > 3:
            raise InputError(f"it has {points.shape[1]} numbers a row, not a place, or x, y and z")
        places = points[:, 0] if points.shape[1] == 1 else along_line(points)[0]
        check_places(places)
    except InputError as error:
        raise InputError(f"{text!s:.200}: {error}") from None
    except OSError as error:
        raise InputError(f"{text!s:.200}: {error.strerror or error}") from None
    return tuple(places.tolist())


def _listed(text: str) -> Floats:
    cells = re.split(r"\s*,\s*|\s+", text.strip().strip("[](),").strip())
    values = [number(cell, ".") for cell in cells]
    if any(value is None or value.imag for value in values):
        raise InputError("there is no such file, and it is not a list of numbers such as 0,0.5,1.5")
    return np.array([values], complex).real


def _saved(path: Path) -> Floats:
    if path.is_file() and path.stat().st_size > _MAX_BYTES:
        raise InputError(f"it is over the limit of {_MAX_BYTES} bytes")
    if path.suffix.lower() != ".npy":
        return _table(path)
    (variable,) = npy_variables(path).values()
    if variable.dtype.kind not in "iuf" or len(variable.shape) > 2:
        raise InputError(f"it holds {variable.dtype} of shape {variable.shape}, not real places")
    return np.atleast_2d(variable.load().astype(float))


def _table(path: Path) -> Floats:
    """The columns of places in a text file, in the order of the channels."""
    header, rows = _rows(path)
    header = header if rows[1:] else []
    width = len(rows[0][1])
    for at, cells in rows:
        if len(cells) != width:
            raise InputError(f"line {at} has {len(cells)} cells, but line {rows[0][0]} has {width}")
    words = [_words(name) for name in header or [""] * width]
    numeric = [k for k in range(width) if any(number(cells[k]) is not None and cells[k] for _, cells in rows)]
    named = [k for k in numeric if words[k] & _PLACE_WORDS]
    index = [
        k for k in numeric[:-1] if k not in named and header and (not header[k] or words[k] & _INDEX_WORDS)
    ]
    used = named or [k for k in numeric if k not in index]
    mark = decimal_mark([cells[k] for _, cells in rows for k in used if re.search("[.,]", cells[k])])
    points = np.array([[_value(at, cells[k], mark) for k in used] for at, cells in rows])
    if not used:
        raise InputError("it has no column of places")
    if not named and all(words[k] & _INDEX_WORDS for k in used) and (np.diff(points, axis=0) == 1).all():
        raise InputError("it numbers the channels, but has no column of places; head that column 'x'")
    if not header and _may_be_numbered(rows, points):
        raise InputError(
            "its first column counts the rows, so it may be x or the channel's number: "
            "add a header such as 'channel x' or 'x y'"
        )
    units = [next((METRES[word] for word in words[k] if word in METRES), None) for k in used]
    points *= [unit or next(filter(None, units), 1.0) for unit in units]  # in `x y (mm)`, it is for both
    points *= [[METRES.get(cells[-1].lower(), 1.0)] for _, cells in rows]
    order = [_value(at, cells[index[-1]], ".") for at, cells in rows] if index else range(len(rows))
    return np.asarray(points[np.argsort(order, kind="stable")])


def _rows(path: Path) -> tuple[list[str], list[tuple[int, list[str]]]]:
    """The names of the columns, if there are any, and the numbered rows of cells."""
    above, stray, lines = list[str](), "", list[tuple[int, str]]()
    for at, whole in read_lines(path):
        if "\0" in whole:
            raise InputError("it is not a text file")
        line = re.sub(r"[\[\]]|(?:#(?!N/A|[A-Z/0]+[!?])|%|//).*", "", whole).strip(" \n")
        prose = _is_title(line, lines)
        if any(_is_number(cell) for cell in re.split(r'[\s,;|"]+', line)) and not prose:
            if stray:  # words below the last row are a footer, but among the rows they stand for a place
                raise InputError(stray)
            lines.append((at, line))
        elif re.match(r"\W*\d|#", line) and not prose:
            raise InputError(f"line {at}: {line!r:.40} is not a number")
        elif not lines:
            above = [*above[-2:], re.sub(r" +(?:in +|(?=[(\[]))", "_", whole.strip(" #%\n"))]
        elif line.strip(",;\t "):
            stray = stray or f"line {at}: {line!r:.40} is not a number"
    if not lines:
        raise InputError("it holds no numbers")
    telling = [
        line for line in above if _words(line) & (_PLACE_WORDS | _INDEX_WORDS) or _PANDAS.fullmatch(line)
    ]
    delimiter = _delimiter(next(iter(telling[-1:]), ""), [line for _, line in lines])
    rows = [(at, [cell.strip() for cell in split(line.rstrip(",;\t "), delimiter)]) for at, line in lines]
    width = len(rows[0][1])
    # R leaves the index out of the header. A line of units below the names is joined to them.
    names = [split(line.rstrip(",;\t "), delimiter) for line in telling]
    if width == 1 and all(line.endswith((",", ";")) for _, line in lines):  # the other columns are empty
        names = [re.split("[,;]", line)[:1] for line in telling]
    names = [
        [""] * (width - len(cells)) + cells for cells in names if width - (width > 2) <= len(cells) <= width
    ]
    return [" ".join(cells).strip() for cells in zip(*names, strict=True)], rows


def _words(text: str) -> set[str]:
    return set(re.findall("[a-z]+", text.lower()))


def _is_number(cell: str) -> bool:
    return bool(cell.strip("-?.")) and cell.lower() not in ("i", "j") and number(cell) is not None


def _is_title(line: str, before: list[tuple[int, str]]) -> bool:
    """Whether a line with a number in it is prose, or the header `,0` that pandas gives one column."""
    words = re.search(r"[^\W\d_]{2,}:? +[^\W\d_]{2,}|\d +[^\W\d_]{3,}", line)
    return bool(words) or (not before and bool(_PANDAS.fullmatch(line)))


def _delimiter(header: str, lines: list[str]) -> str:
    """A comma is the last choice but for blanks, since it may be a decimal mark."""
    first = lines[0].rstrip(",;\t ")
    if found := next((mark for mark in "\t;|" if mark in first), None):
        return found
    if "," not in first or re.search(r"\d,\d+ +[-+]?\d", first):
        return " "
    bare = [re.fullmatch(r"[-+]?\d+(?:,(\d+))?", line) for line in lines]
    if len(lines) == 1 or not all(bare) or "," in header:
        return ","
    # Each line is like 1,5: one number with a decimal comma, or a whole x and y.
    seconds = [match[1] or "" for match in bare if match]
    if header or any(not digits or re.match(r"0\d", digits) for digits in seconds):
        return "\t"
    if len(set(seconds)) > 1:
        raise InputError(
            f"{lines[-1]!r:.40} may have a decimal comma, or be x and y, and those must be on a line: "
            "write decimal points, or add a header 'x,y'"
        )
    return ","


def _value(at: int, cell: str, mark: str) -> float:
    value = number(cell, mark)
    if value is None or value.imag or not np.isfinite(value):
        raise InputError(f"line {at}: {cell!r:.40} is not a finite real number")
    return value.real


def _may_be_numbered(rows: list[tuple[int, list[str]]], points: Floats) -> bool:
    """Whether the first column is written as 0, 1, 2 or 1, 2, 3, beside fractions that vary."""
    counts = all(cells[0].isdigit() for _, cells in rows) and (np.diff(points[:, 0]) == 1).all()
    others = points[:, 1:]
    return bool(
        counts and len(rows) > 2 and points[0, 0] < 2 and (others % 1).any() and np.ptp(others, axis=0).any()
    )
