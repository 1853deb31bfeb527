"""Finding the table in a text file, and reading its rows."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from doa_stream.errors import InputError, option
from doa_stream.files.frames import ReadOptions, counted
from doa_stream.files.text.cells import has_imaginary, is_date, is_missing, number, numbers, read_lines, split
from doa_stream.files.text.columns import Columns
from doa_stream.files.text.header import header_of, is_numbers_header
from doa_stream.files.variables import Values
from doa_stream.limits import MAX_SENSORS

DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
HEAD_LINES, _HEAD_CHARACTERS = 300, 2**18
_COMMENT = re.compile(r'\s*(#(?!N/[ABD]|N[AV]\b|[A-Z/0]+[!?])|%|//|"?(?i:total|sum|mean|average)\b)')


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


def _if_raw() -> str:
    return f"for raw IQ pass {option('dtype', ...)} and {option('sensors', ...)}"


def _head(path: Path) -> list[tuple[int, str]]:
    head: list[tuple[int, str]] = []
    size = 0
    for at, line in read_lines(path):
        if "\0" in line and len(head) < 3:
            raise InputError(f"its format is unknown; {_if_raw()}")
        if line.strip():
            head.append((at, line))
            size += len(line)
        if len(head) == HEAD_LINES or (size > _HEAD_CHARACTERS and len(head) > 8):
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
    best = max(DELIMITERS, key=share)
    return "\t" if share(best) < 0.9 and alone > len(lines[-20:]) / 2 else best


class Table:
    """Where the rows are, and how to read one."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.path, head = path, _head(path)
        self.delimiter = _delimiter([line for _, line in head if not _COMMENT.match(line)])
        lines = [(at, split(re.sub(r"^[#%] *", "", line), self.delimiter)) for at, line in head]
        rows = [(at, split(line, self.delimiter)) for at, line in head if not _COMMENT.match(line)]
        rows = [(at, cells) for at, cells in rows if _is_row(cells)]
        if not rows:
            raise InputError(f"it holds no rows of numbers; {_if_raw()}")
        filled = [(at, cells) for at, cells in lines if "".join(cells).strip()]
        first = sum(at < rows[0][0] for at, _ in filled)
        near = [cells for _, cells in filled[max(first - 1, 0) : first + 2]]
        if len(rows) > 1 and is_numbers_header(rows[0][1], rows[1][1], near):
            del rows[0]
        self.first_line = rows[0][0]
        above = [cells for at, cells in filled if at < self.first_line]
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
        header = header_of(above, self.width)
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
                above.update([line] if len(above) < HEAD_LINES and line.strip() else [])
                continue
            if line in above or _COMMENT.match(line):
                continue
            cells = split(line, self.delimiter)
            if any(cell.strip() and number(cell) is not None for cell in cells) or line.strip() == '""':
                for earlier in waiting:
                    if "".join(earlier[1]).strip() or len(earlier[1]) == self.width == 2:
                        yield earlier
                    elif len(blanks) < HEAD_LINES:
                        blanks.append(earlier[0])
                waiting.clear()
                self.unended = 0 if line.endswith("\n") else at
                yield at, cells
            elif len(waiting) < HEAD_LINES:
                waiting.append((at, cells))

    def samples(self, at: int, cells: list[str]) -> Values:
        if len(cells) < self.least or "".join(cells[self.least :]).strip():
            kind = "short" if len(cells) < self.least else "long"
            raise InputError(f"line {at} is {kind}: it has {counted(len(cells), 'cell')}, not {self.least}")
        columns, last = self.columns, cells[-1]
        unfinished = at == self.unended and columns.samples[-1] == len(cells) - 1 and not columns.real_as
        if unfinished and not (has_imaginary(last) or is_missing(last)):
            raise InputError(f"line {at} is cut: it ends at {last.strip()!r:.40}, with no imaginary part")
        for k in columns.wordy:
            cells[k] = cells[k] if number(cells[k]) is not None else ""
        try:
            values = np.array(numbers([cells[k] for k in columns.samples], columns.decimal))
        except ValueError as error:
            raise InputError(f"line {at}: {str(error).strip()!r:.40} is not a number") from None
        if columns.real_as and np.any(np.nan_to_num(values.imag)):
            raise InputError(f"line {at} has complex numbers, and the lines above it have none")
        return columns.placed(values)
