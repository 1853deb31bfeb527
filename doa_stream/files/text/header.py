"""The names of a table's columns, from the one or more lines above its rows."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise

from doa_stream.files.companions import SECONDS
from doa_stream.files.text.cells import has_imaginary, is_missing, number

REAL, IMAGINARY = {"real", "re", "i"}, {"imaginary", "imag", "im", "q"}
_KEY_COLUMNS = 3
"""The most columns of indices and times that are looked for beside a header's numbers."""

Cells = Sequence[str]


def _is_part(cell: str) -> bool:
    return cell.strip().lower() in REAL | IMAGINARY


def _names_parts(cells: Cells) -> bool:
    """Whether a line is like `re,im,re,im`, which says nothing of whose parts they are."""
    return sum(map(_is_part, cells)) >= max(len(cells) - _KEY_COLUMNS, 4)


def is_numbers_header(cells: Cells, below: Cells, neighbours: Sequence[Cells]) -> bool:
    """Whether a line of numbers names the columns, as pandas's `0,1,2` does. `below` is the next one."""
    names = [cell.strip() for cell in cells if cell.strip()]
    while names and number(names[0]) is None and len(cells) - len(names) < _KEY_COLUMNS:
        names = names[1:]
    whole = all(re.fullmatch("[0-9]{1,9}", name) for name in names)
    if whole and any(map(_names_parts, neighbours)):  # 0,0,1,1, or 0,,1, from merged cells
        repeats = set(Counter(names).values())
        if repeats == {2} or (repeats == {1} and 2 * len(names) <= len(cells)):
            return True
    if any(names == [str(k) for k in range(first, first + len(names))] for first in (0, 1)):
        return len(names) > 3 or any(re.search(r"[.,ij]", cell) for cell in below)
    values = [None if has_imaginary(name) else number(name) for name in names]
    if len(values) < 3 or None in values:
        return False
    rising = all(a is not None and b is not None and a.real < b.real for a, b in pairwise(values))
    unlike = any(has_imaginary(cell) and number(cell) is not None for cell in below)
    return (rising and unlike) or (
        whole and len(set(names)) == len(names) and _fractions(below) and len(names) > 3
    )


def _fractions(cells: Cells) -> bool:
    """Whether all of a line's cells but its keys are written with a fraction or are missing."""
    return sum(bool(re.search(r"[.,]\d", cell)) for cell in cells) >= max(len(cells) - _KEY_COLUMNS, 3)


def header_of(above: Sequence[Cells], width: int) -> list[str] | None:
    """The names in the line that tells the columns apart best, with what the lines beside it add."""
    # R leaves the index column out of the header; others leave out the delimiter that ends each row.
    fitting = [cells for cells in above if width - 1 <= len(cells) <= width]
    named = [cells for cells in fitting if 2 * sum(bool(cell.strip()) for cell in cells) >= max(width - 1, 1)]
    if not named:
        return None
    parts = next((cells for cells in named[::-1] if _names_parts(cells)), None)
    others = [cells for cells in named if cells is not parts]
    best = max(others[::-1], key=lambda cells: len(set(cells)), default=None)
    names = _joined(best, parts) if parts and best else list(parts or best or ())
    for cells in fitting[-2:]:
        if len(cells) == len(names) and cells is not best and cells is not parts:
            _add(names, cells, last=cells is above[-1])
    return names


def _joined(labels: Cells, parts: Cells) -> list[str]:
    """Names from two lines, such as `0,0,1,1` and `re,im,re,im`. A merged cell's label holds to its right."""
    labels = [*labels, ""][: len(parts)]
    labels = [label.strip() for label in labels]
    held: Iterator[str] = accumulate(labels, _or_before)
    names = []
    for label, kept, part in zip(labels, held, parts, strict=True):
        # With a word in both lines, an index's column holds the names of the two levels, not its own.
        levels = label and part.strip() and not _is_unit(part)
        names.append(f"{kept} {part}" if _is_part(part) else "" if levels else f"{label} {part}".strip())
    return names


def _or_before(before: str, label: str) -> str:
    return label or before


def _is_unit(cell: str) -> bool:
    return cell.strip(" ()[]").lower() in SECONDS


def _add(names: list[str], cells: Cells, last: bool) -> None:
    """Take in a line of units, or the line in which pandas names the index."""
    filled = [k for k, cell in enumerate(cells) if not is_missing(cell)]
    for k in filled:
        if _is_unit(cells[k]):
            names[k] += f" {cells[k]}"
        elif (
            last
            and filled[-1] < _KEY_COLUMNS
            and 2 * len(filled) < len(cells)
            and not re.search(r"\d", names[k])
        ):
            names[k] = cells[k]
