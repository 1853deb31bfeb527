"""What one column of a table holds, judged from its name and its first cells."""

import re
from collections.abc import Sequence
from functools import cached_property
from typing import Literal

import numpy as np

from doa_stream.files.numbering import FRAME_WORDS, SENSOR_WORDS
from doa_stream.files.text.cells import NAN, has_imaginary, is_date, is_missing, number
from doa_stream.files.text.header import IMAGINARY, REAL
from doa_stream.files.text.times import Clock
from doa_stream.files.variables import Values

_TIMES = {"t", "time", "times", "timestamp", "datetime", "date", "seconds", "elapsed"}
_NUMBERS = {"index", "idx", "row", "no", "nr", "num", "number", "id", "n", "k"}
_COUNTERS = {*_NUMBERS, *FRAME_WORDS, *SENSOR_WORDS}

Role = Literal["complex", "real", "imaginary", "number", "time", "counter", "text"]


class Column:
    def __init__(self, index: int, name: str, cells: Sequence[str]) -> None:
        self.index, self.name, self.cells = index, name.strip(), cells
        self.filled = [cell for cell in cells if not is_missing(cell)]
        # ch0_Re is ch, re; xReal is x, real.
        self.words = tuple(re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))
        self.digits = re.findall(r"\d{1,9}", name)
        self.role = self._role()

    def _role(self) -> Role:
        real, imaginary = REAL.intersection(self.words), IMAGINARY.intersection(self.words)
        timed = _TIMES.intersection(self.words[:2]) and not self.digits
        counted = _COUNTERS.intersection(self.words[:1]) and not self.digits
        marked = any(has_imaginary(cell) and number(cell) is not None for cell in self.filled)
        # NumPy writes a time beside complex samples as one of them.
        if marked and not ((timed or counted) and not np.nan_to_num(self.values.imag).any()):
            return "complex"
        if timed:
            return "time"
        if bool(real) != bool(imaginary):
            return "real" if real else "imaginary"
        if counted and (_NUMBERS.issuperset(self.words[1:]) or self.counts() or self.is_words):
            return "counter"
        if 2 * sum(map(is_date, self.filled)) > len(self.filled):
            return "time"
        return "text" if self.is_words else "number"

    def __str__(self) -> str:
        return f"column {self.index + 1}{f' ({self.name:.30})' if self.name else ''}"

    @cached_property
    def values(self) -> Values:
        """With NaN for a cell that is not a number."""
        return np.array([NAN if (value := number(cell)) is None else value for cell in self.cells])

    @cached_property
    def clock(self) -> Clock:
        return Clock(self.words, self.cells)

    @property
    def is_words(self) -> bool:
        """Whether it has cells, and none of them is or starts as a number."""
        return bool(self.filled) and not any(
            number(cell) is not None or re.match(r"\W*\d", cell) for cell in self.filled
        )

    @property
    def is_whole(self) -> bool:
        return bool(np.isfinite(self.values).all() and (self.values == self.values.real.round()).all())

    @property
    def names_sensors(self) -> bool:
        return self.role == "counter" and bool(self.words) and self.words[0] in SENSOR_WORDS

    def rises(self) -> bool:
        """Whether most of the cells are times, and those go up."""
        values = [value for cell in self.cells if (value := self.clock(cell)) is not None]
        rising = values == sorted(values) and (len(values) < 2 or values[0] < values[-1])
        return rising and 2 * len(values) > len(self.cells)

    def counts(self) -> bool:
        """Whether it is written in whole numbers that go up by one."""
        whole = [int(cell) for cell in self.cells if re.fullmatch(r" *\d{1,18} *", cell)]
        return bool(whole) and whole == list(range(whole[0], whole[0] + len(self.cells)))

    def steps_by_one(self) -> bool:
        """As `counts`, however the numbers are written."""
        return self.is_whole and bool((np.diff(self.values) == 1).all())
