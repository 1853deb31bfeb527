"""Finding the table in a text file, and reading its rows as frames."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice, pairwise
from pathlib import Path

import numpy as np

from doa_stream.errors import InputError
from doa_stream.files.arrays import ArrayFrames, tidy
from doa_stream.files.frames import Frames, ReadOptions, counted
from doa_stream.files.text.cells import (
    NAN,
    has_imaginary,
    is_date,
    is_missing,
    number,
    numbers,
    read_lines,
    seconds,
    split,
)
from doa_stream.files.text.columns import Columns
from doa_stream.files.variables import Values, sliced
from doa_stream.limits import MAX_SAMPLES, MAX_SENSORS
from doa_stream.model import Snapshot

_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_HEAD_LINES, _HEAD_CHARACTERS = 300, 2**18
_COMMENT = re.compile(r'\s*(#(?!N/A|[A-Z/0]+[!?])|%|//|"?(?i:total|sum|mean|average)\b)')


def _kinds(cells: list[str]) -> tuple[int, int]:
    """How many of a line's first cells are numbers, and how many are other text."""
    filled = list(islice((cell for cell in cells if cell.strip(" -?")), 40))
    numeric = sum(number(cell) is not None for cell in filled)
    return numeric, len(filled) - numeric - sum(map(is_date, filled))


def _is_row(cells: list[str]) -> bool:
    """Whether a line is mostly numbers. Half will do if the rest are spoilt ones, which must be reported."""
    numeric, text = _kinds(cells)
    if numeric > text or any(
        has_imaginary(cell) and re.search(r"\d", cell) and number(cell) for cell in cells[:3]
    ):
        return True
    return numeric > 0 and all(re.search(r"\d[.,]\d|^#.*[!?]$", cell) for cell in cells)


def _head(path: Path) -> list[tuple[int, str]]:
    head: list[tuple[int, str]] = []
    size = 0
    for at, line in read_lines(path):
        if "\0" in line and len(head) < 3:
            raise InputError("its format is unknown; for raw IQ pass --dtype and --sensors")
        if line.strip():
            head.append((at, line))
            size += len(line)
        if len(head) == _HEAD_LINES or (size > _HEAD_CHARACTERS and len(head) > 8):
            break
    return head


def _delimiter(lines: list[str]) -> str:
    """The one that leaves the largest share of numbers. A single column is split by any."""

    def share(delimiter: str) -> float:
        rows = [row for line in lines[-20:] if len(row := split(line[:4000], delimiter)) > 1]
        kinds = [_kinds(row) for row in rows if _kinds(row)[0]]
        numeric = sum(kind[0] for kind in kinds)
        return numeric / (numeric + sum(kind[1] for kind in kinds)) if kinds else 0

    alone = sum(
        number(line) is not None and not re.search(r"\t|^[-+\d ]+,[-+\d ]+$", line) for line in lines[-20:]
    )
    best = max(_DELIMITERS, key=share)
    return "\t" if share(best) < 0.9 and alone > len(lines[-20:]) / 2 else best


class _Table:
    """Where the rows are, and how to read one."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.path, head = path, _head(path)
        self.delimiter = _delimiter([line for _, line in head if not _COMMENT.match(line)])
        lines = [(at, split(re.sub(r"^[#%] *", "", line), self.delimiter)) for at, line in head]
        rows = [(at, split(line, self.delimiter)) for at, line in head if not _COMMENT.match(line)]
        rows = [(at, cells) for at, cells in rows if _is_row(cells)]
        if not rows:
            raise InputError("it holds no rows of numbers; for raw IQ pass --dtype and --sensors")
        if len(rows) > 1 and _numbers_the_columns(rows[0][1], rows[1][1]):
            del rows[0]
        self.first_line = rows[0][0]
        above = [cells for at, cells in lines if at < self.first_line]
        widths = Counter(len(cells) for _, cells in rows)
        self.width = max(widths, key=lambda width: (widths[width], width))
        if self.width > 2 * MAX_SENSORS:
            raise InputError(f"its {self.width} columns are over the limit of {MAX_SENSORS} sensors")
        header = self._header(above)

        self.blanks: list[int] = []
        self.count = used = 0
        for _, cells in self.lines(self.blanks):
            self.count += 1
            used = max(used, next((k + 1 for k in range(len(cells))[::-1] if cells[k].strip()), 0))
        # A delimiter that ends every line does not add a sensor; two may be a dead sensor's pair of columns.
        named = bool(header and header[-1].strip())
        self.least = self.width - (0 < used < self.width and not named) * ((self.width - used) % 2)
        even = [cells[: self.least] for _, cells in rows if self.least <= len(cells) <= self.width]
        self.columns = Columns(header, even, options)
        if self.unended and self.columns.real_as:
            self.columns.notes.append(
                "the last line has no line ending: if the file was cut, so is its last value"
            )
        if self.least < self.width and self.columns.sensors > 1:
            self.columns.notes.append("the last column is empty throughout, and is not counted")

    def _header(self, above: list[list[str]]) -> list[str] | None:
        """The line above the rows that names the most columns."""
        # R leaves the index column out of the header; others leave out the delimiter that ends each row.
        fitting = [cells for cells in above if self.width - 1 <= len(cells) <= self.width]
        named = [cells for cells in fitting if 2 * sum(bool(cell.strip()) for cell in cells) >= self.width]
        header = max(named[::-1], key=lambda cells: len(set(cells)), default=None)
        if header is None or len(header) == self.width:
            return header
        _, cells = next(self.lines([]))
        return ["", *header] if cells[-1].strip() else [*header, ""]

    def lines(self, blanks: list[int]) -> Iterator[tuple[int, list[str]]]:
        """The rows, less comments, repeated headers and any text below the table."""
        waiting: list[tuple[int, list[str]]] = []
        above: set[str] = set()
        for at, line in read_lines(self.path):
            if at < self.first_line:
                above.update([line] if len(above) < _HEAD_LINES and line.strip() else [])
                continue
            if line in above or _COMMENT.match(line):
                continue
            cells = split(line, self.delimiter)
            if any(cell.strip() and number(cell) is not None for cell in cells) or line.strip() == '""':
                for earlier in waiting:
                    if "".join(earlier[1]).strip() or len(earlier[1]) == self.width == 2:
                        yield earlier
                    elif len(blanks) < _HEAD_LINES:
                        blanks.append(earlier[0])
                waiting.clear()
                self.unended = 0 if line.endswith("\n") else at
                yield at, cells
            elif len(waiting) < _HEAD_LINES:
                waiting.append((at, cells))

    def samples(self, at: int, cells: list[str]) -> Values:
        if len(cells) < self.least or "".join(cells[self.least :]).strip():
            kind = "short" if len(cells) < self.least else "long"
            raise InputError(f"line {at} is {kind}: it has {counted(len(cells), 'cell')}, not {self.least}")
        columns, last = self.columns, cells[-1]
        unfinished = at == self.unended and columns.samples[-1] == len(cells) - 1 and not columns.real_as
        if unfinished and not (has_imaginary(last) or is_missing(last)):
            raise InputError(f"line {at} is cut: it ends at {last.strip()!r:.40}, with no imaginary part")
        try:
            values = np.array(numbers([cells[k] for k in columns.samples], columns.decimal))
        except ValueError as error:
            raise InputError(f"line {at}: {str(error).strip()!r:.40} is not a number") from None
        if columns.real_as and np.any(np.nan_to_num(values.imag)):
            raise InputError(f"line {at} has complex numbers, and the lines above it have none")
        return columns.placed(values)

    def whole(self) -> Values:
        """Every row at once."""
        if self.count * self.columns.sensors > 4 * MAX_SAMPLES:
            raise InputError(f"a table with a row for each sensor may hold {4 * MAX_SAMPLES} samples at most")
        return np.array([self.samples(*row) for row in self.lines([])])

    def vector(self) -> Values:
        """A column of samples, put in place by the sensor numbers beside it if there are any."""
        values = self.whole()[:, 0]
        if not self.columns.counters:
            # In a single column an empty cell and a blank line look the same, unless every other line is one.
            if self.width == 1 and 0 < len(self.blanks) < min(self.count - 1, _HEAD_LINES):
                raise InputError(
                    f"line {self.blanks[0]} is blank: write NaN for a missing sensor, or delete it"
                )
            return values
        places = [(at, seconds(cells[self.columns.counters[-1]])) for at, cells in self.lines([])]
        for (_, before), (at, place) in pairwise(places):
            if (
                before is None
                or place is None
                or (place - before) % 1
                or not 0 < place - before < MAX_SENSORS
            ):
                raise InputError(f"line {at}: the sensor numbers must rise; several frames need a row each")
        slots = np.array([place or 0 for _, place in places])
        if np.ptp(slots) >= MAX_SENSORS:
            raise InputError(f"the sensor numbers span more than the limit of {MAX_SENSORS} sensors")
        placed = np.full(int(np.ptp(slots)) + 1, NAN)
        placed[(slots - slots[0]).astype(int)] = values
        return placed


def _numbers_the_columns(cells: list[str], below: list[str]) -> bool:
    """Whether a row is the header `0,1,2,...` that pandas writes."""
    names = [cell.strip() for cell in cells if cell.strip()]
    names = names[1:] if names and number(names[0]) is None else names
    counting = any(names == [str(k) for k in range(first, first + len(names))] for first in (0, 1))
    return counting and (len(names) > 3 or any(re.search(r"[.,ij]", cell) for cell in below))


class _RowFrames(Frames):
    """A frame a row. A bad row is named and passed over."""

    def __init__(self, path: Path, options: ReadOptions, kind: str, table: _Table) -> None:
        super().__init__(path, options, kind)
        self._table, self.count = table, table.count
        self.array = options.array(table.columns.sensors)
        self._time = None if options.frame_rate else table.columns.time
        self.timed = self._time is not None or options.frame_rate is not None
        if table.count > 1 and (options.sensor_axis, options.sensors) == (None, None):
            self.notes.append("each row is read as a frame; pass --sensor-axis 0 if each is a sensor")

    def _snapshots(self, start: int) -> Iterator[Snapshot]:
        table, columns = self._table, self._table.columns
        for seq, (at, cells) in islice(enumerate(table.lines([])), start, None):
            try:
                samples = tidy(table.samples(at, cells), self.options.zeros_missing)
            except InputError as error:
                self.lose(str(error))
                continue
            if self._time is None:
                yield Snapshot(samples, self.array, seq, seq / (self.options.frame_rate or 1))
            elif (time := seconds(cells[self._time])) is None:
                self.lose(f"line {at}: {cells[self._time].strip()!r:.40} is not a time")
            else:
                yield Snapshot(samples, self.array, seq, time * columns.time_unit)


def open_table(path: Path, options: ReadOptions) -> Frames:
    """A row for each frame; or a row for each sensor, in a single column or with `sensor_axis=0`."""
    table = _Table(path, options)
    kind = f"text, split at {_DELIMITERS[table.delimiter]}" if table.least > 1 else "text"
    frames: Frames
    if table.columns.sensors == 1:
        frames = ArrayFrames(path, options, kind, {"": sliced(table.vector())})
    elif options.sensor_axis in (None, 1, -1):
        frames = _RowFrames(path, options, kind, table)
    else:
        frames = ArrayFrames(path, options, kind, {"": sliced(table.whole())})
    frames.notes += table.columns.notes
    if table.blanks and table.least > 1:
        frames.notes.append(f"blank rows are skipped, the first at line {table.blanks[0]}")
    return frames
