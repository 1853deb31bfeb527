"""Times as people and spreadsheets write them."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime
from typing import NamedTuple

from doa_stream.files.companions import SECONDS
from doa_stream.files.text.cells import MONTH_NAMED, is_date, number

_DAY = 86400.0
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_STAMP = re.compile(
    r"(?:(?P<date>(\d{1,4})([-/.])(\d\d?|[a-z]{3})\3(\d{1,4}))|(?P<days>\d{1,6}) days?)?[ t,]*"
    r"(?:(?P<clock>\d{1,4}:\d\d(?::\d\d)?)(?P<fraction>[.,]\d+)? *(?P<half>[ap]m)?)?(?: *(?:z|utc))?"
)
_EPOCH = date(1970, 1, 1).toordinal()
_SERIAL_EPOCH = 25569
"""A spreadsheet's number for 1 January 1970."""
_SERIALS = (30000, 60000)
"""A spreadsheet's numbers for the days from 1982 to 2064."""
_UNIX_TIMES = (1e9, 3e9)
"""The seconds since 1970 from 2001 to 2065."""
_BEFORE_MIDNIGHT = 3600
"""A time of day that is this many seconds earlier than the first is the next day's."""


class _Stamp(NamedTuple):
    days: tuple[int | None, int | None] | None
    """Since 1970: with the day written first, and with the month first. None if there is no date."""
    seconds: float


def _day(year: int, month: int, day: int) -> int | None:
    with suppress(ValueError):
        return date(year + 2000 * (year < 100), month, day).toordinal() - _EPOCH
    return None


def _stamp(cell: str) -> _Stamp | None:
    if re.match(r"\d{4}-", cell := cell.strip()):
        with suppress(ValueError, OverflowError):
            stamp = datetime.fromisoformat(cell)
            return _Stamp((0, 0), stamp.replace(tzinfo=stamp.tzinfo or UTC).timestamp())
    cell = MONTH_NAMED.sub(r"\1\3-\2-\4", cell)
    if not (cell and (match := _STAMP.fullmatch(cell.lower()))):
        return None
    parts = [int(part) for part in (match["clock"] or "0:0:0").split(":")]
    if len(parts) == 2:  # 12:30 is a time of day, and 12:30.5 a spreadsheet's minutes and seconds
        parts = [0, *parts] if match["fraction"] else [*parts, 0]
    hours = parts[0] % 12 + 12 * (match["half"] == "pm") if match["half"] else parts[0]
    seconds = 3600 * hours + 60 * parts[1] + parts[2] + float((match["fraction"] or "0").replace(",", "."))
    if not match["date"]:
        return _Stamp((int(match["days"]),) * 2 if match["days"] else None, seconds)
    named = match[4] in _MONTHS
    if not (named or match[4].isdigit()):
        return None
    first, middle, last = (
        int(match[2]),
        _MONTHS.index(match[4]) + 1 if named else int(match[4]),
        int(match[5]),
    )
    day = _day(first, middle, last) if len(match[2]) > 2 else _day(last, middle, first)
    other = day if len(match[2]) > 2 or named or match[3] == "." else _day(last, first, middle)
    return None if day is other is None else _Stamp((day, other), seconds)


class Clock:
    """Turns the cells of a column into seconds, in the way that its name and its first cells call for."""

    def __init__(self, words: Sequence[str], cells: Sequence[str]) -> None:
        self.note = ""
        """How the cells are read, where that was a choice."""
        self._scale, self._zero = 1.0, 0.0
        stamps = [stamp for cell in cells if is_date(cell) and (stamp := _stamp(cell))]
        self._first = stamps[0] if stamps else None
        self._orders = [k for k in (0, 1) if all(not s.days or s.days[k] is not None for s in stamps)]
        days = self._first and self._first.days
        self._unsure = bool(days and len(self._orders) == 2 and days[0] != days[1])
        if self._unsure:
            self.note = ", from the start of its first day, since day and month could be either way round"
        values = [value for cell in cells if not is_date(cell) and (value := self(cell)) is not None]
        if values:
            self._find_unit(words, values)

    def _find_unit(self, words: Sequence[str], values: list[float]) -> None:
        unit = next((SECONDS[word] for word in words if word in SECONDS), None)
        serial = _SERIALS[0] < min(values) and max(values) < _SERIALS[1]
        # Seconds are written to a microsecond or so, and a second is no round fraction of a day.
        fine = any(abs(value - round(value, 6)) > 1e-9 for value in values)
        if serial and (unit == _DAY or (not unit and (fine or {"date", "datetime"} & set(words)))):
            self._scale, self._zero = _DAY, _SERIAL_EPOCH
            self.note = ", as a spreadsheet's dates; name it 'time (s)' if it is in seconds"
        elif unit:
            self._scale = unit
        elif serial:
            self.note = ", in seconds; name it 'date' if it holds a spreadsheet's dates"
        else:
            for name in ("ms", "us", "ns"):
                if _UNIX_TIMES[0] < values[0] * SECONDS[name] < _UNIX_TIMES[1]:
                    self._scale, self.note = SECONDS[name], f", in {name} since 1970"

    def __call__(self, cell: str) -> float | None:
        if not is_date(cell):
            value = number(cell)
            if value is None or value.imag or not abs(value.real) < 1e30:
                return None
            seconds = (value.real - self._zero) * self._scale
            return round(seconds, 5) if self._zero else seconds  # a date's 15 digits resolve no more
        stamp, first = _stamp(cell), self._first
        if stamp is None:
            return None
        if stamp.days is None:
            return stamp.seconds + _DAY * bool(first and stamp.seconds < first.seconds - _BEFORE_MIDNIGHT)
        origins = first.days if self._unsure and first and first.days else (0, 0)
        days = [day - (origins[k] or 0) for k in self._orders if (day := stamp.days[k]) is not None]
        return _DAY * min(days, key=abs) + stamp.seconds if days else None


def is_day(cell: str) -> bool:
    """Whether a cell is a date with no time of day."""
    return is_date(cell) and ":" not in cell


def is_time_of_day(cell: str) -> bool:
    return bool(re.match(r" *\d\d?:\d\d", cell))
