"""From bytes to cells, and from cells to numbers."""

import codecs
import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from doa_stream.errors import InputError, on_command_line, option

MISSING = {
    "", "nan", "na", "n/a", "n.a.", "<na>", "nat", "null", "<null>", "\\n", "nil", "none", "missing",
    "<missing>", "undefined", "masked", "indeterminate", "-", "--", "---", "?", ".",
    "#n/a", "#n/a n/a", "#na", "#nv", "#n/d", "#n/b",  # a spreadsheet's, in several languages
}  # fmt: skip
NAN = complex("nan+nanj")
MAX_LINE = 2**26
_MAX_CELL = 200

# Bytes that are not UTF-8 arrive as surrogates. In a number they can only be a dash or a hard space.
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u2212\u2013\u2014\udc96\udc97", "-")
    | dict.fromkeys("\udca0", " ")
    | dict.fromkeys("\u201c\u201d", '"')
    | dict.fromkeys("\ufeff\u200b\u200e\u200f\x1a")
)
_DIGITS = r"[\d.,]{1,60}(?:[eE][+-]?\d{1,4})?"
_SPACED_SIGN = re.compile(rf"(?<=[\d.NnFfA]) {{0,20}}([+-]) {{0,20}}(?=(?:{_DIGITS}|NaN|nan|NA|Inf)[ij])")
# As Octave and R write it, and C on Windows.
_NOT_A_NUMBER = r"nan\((?:ind|snan)\)|1\.#(?:qnan|snan|ind)\d{0,20}|(?<![a-z])na(?![a-hk-z])"
_PART = rf"([+-]?(?:{_NOT_A_NUMBER}|nan|inf|[\d.]{{1,60}}(?:e[+-]?\d+)?))"
_TUPLE = re.compile(rf"\( {{0,20}}{_PART} {{0,20}}, {{0,20}}{_PART} {{0,20}}\)", re.IGNORECASE)
_UNIT_FIRST = re.compile(r"(?<=[+-])[ij]([\d.].*)")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,]\d{3}){1,6}")
MONTH_NAMED = re.compile(
    r"(?:(\d\d?)\.? )?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.? "
    r"(?:(\d\d?),? )?(\d{4})\b",
    re.IGNORECASE,
)
_DATE = re.compile(r"\d{1,4}([-/.])(?:\d\d?|[A-Za-z]{3})\1\d{1,4}(?![\d.eEij])|\d\d?:\d\d|\d{1,6} days? ")


def _encoding(head: bytes) -> str:
    for mark, name in ((codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32")):
        if head.startswith(mark):
            return name
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    for first, name in ((0, "utf-16-be"), (1, "utf-16-le")):
        if head[first::2].count(0) > 0.4 * len(head) and 0 not in head[1 - first :: 2]:
            return name
    return "utf-8"


def read_lines(path: Path) -> Iterator[tuple[int, str]]:
    """The numbered lines. A legacy code page needs no guess, since numbers are ASCII in all of them."""
    with path.open("rb") as binary:
        encoding = _encoding(binary.read(4096))
    errors = "surrogateescape" if encoding == "utf-8" else "replace"
    with path.open(encoding=encoding, errors=errors) as file:
        for number, line in enumerate(iter(partial(file.readline, MAX_LINE), ""), 1):
            if len(line) == MAX_LINE:
                raise InputError(f"line {number} is over the limit of {MAX_LINE} characters")
            plain = line.isascii() and "\x1a" not in line
            yield number, line if plain else unicodedata.normalize("NFKC", line).translate(_TYPOGRAPHY)


def split(line: str, delimiter: str) -> list[str]:
    """A line's cells. The delimiter " " is any run of blanks."""
    line = line.rstrip("\n")
    if "(" in line and "j" not in line:
        line = _TUPLE.sub(r"\1+\2j", line)  # as C++ prints a complex number
    if delimiter == " ":
        line = " ".join(_SPACED_SIGN.sub(r"\1", line).split())
    if '"' in line:
        with suppress(csv.Error):
            return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return line.split(delimiter)


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in MISSING


def is_date(cell: str) -> bool:
    return bool(_DATE.match(cell := cell.strip()) or MONTH_NAMED.match(cell))


def has_imaginary(cell: str) -> bool:
    """Whether a number is written with an imaginary part."""
    return not is_missing(cell) and bool(re.search("[ij]", re.sub("in[fd]", "", cell.lower())))


def number(cell: str, decimal: str | None = None) -> complex | None:
    """A cell's value, NaN if it is missing, or None if it is not a number.

    The mark that is not `decimal` may group thousands. With no `decimal`, either is a decimal mark.
    """
    if len(cell := cell.strip()) > _MAX_CELL or "_" in cell:
        return None
    if (text := cell.lower().strip("'=\"")) in MISSING:
        return NAN
    text = re.sub(_NOT_A_NUMBER, "nan", text)
    if decimal is None and "." in text and "," in text:
        decimal = "." if text.rfind(".") > text.rfind(",") else ","
    grouping = {".": ",", ",": ".", None: ""}[decimal]
    text = re.sub(rf"(?<=\d)[{grouping} '](?=\d{{3}}(?!\d))", "", text)
    if (grouping and grouping in text) or ("(" in text and not has_imaginary(text)):
        return None  # to an accountant, (1.5) is negative
    text = re.sub(r" *([-+*()]) *| +(?=[ij])", r"\1", text).strip("()[]").replace("*", "").replace("+-", "-")
    text = re.sub(r"im?$", "j", _UNIT_FIRST.sub(r"\1j", text).replace(",", "."))
    try:
        return complex(text) if cell not in ("I", "J") else None
    except ValueError:
        return None


def numbers(cells: Sequence[str], decimal: str) -> list[complex]:
    """The values of a row. Raises `ValueError` with the first cell that is not a number."""
    row = "\n".join(cells)
    odd = "_" in row or ("," if decimal == "." else ".") in row or row.count("(") > row.count("j)")
    if not odd:
        with suppress(ValueError):  # most rows need no more than this
            plain = row.replace(",", ".").replace("i", "j").replace(" + ", "+").replace(" - ", "-")
            return [complex(cell or "nan") for cell in plain.split("\n")]
    values = [number(cell, decimal) for cell in cells]
    if None in values:
        raise ValueError(cells[values.index(None)])
    return [value for value in values if value is not None]


def decimal_mark(cells: Sequence[str]) -> str:
    """The decimal mark of these numbers. `1,234` alone could have either."""
    marked = [cell.strip() for cell in cells if "." in cell or "," in cell]
    sure = Counter(re.findall("[.,]", cell)[-1] for cell in marked if not _GROUPED.fullmatch(cell))
    if sure:
        return str(sure.most_common(1)[0][0])
    marks = set(re.findall("[.,]", "".join(marked)))
    if len(marks) == 2 or (marks and any(re.fullmatch(r" *[+-]?[1-9]\d* *", cell) for cell in cells)):
        mark = "," if on_command_line() else "','"
        raise InputError(
            f"the mark in {marked[0]!r} may be decimal or group thousands: "
            f"pass {option('decimal', '.')} or {mark}"
        )
    return marks.pop() if marks else "."
