"""Which columns of a table are samples, and which say when and where each was taken."""

import re
from collections.abc import Sequence

import numpy as np

from doa_stream.errors import InputError, option
from doa_stream.files.companions import are_times
from doa_stream.files.frames import ReadOptions, RealAs, counted
from doa_stream.files.numbering import FRAME_WORDS, numbers_in, slots_of, spread
from doa_stream.files.samples import BOTH_SIDES, from_real, no_carrier, real_only
from doa_stream.files.text.cells import decimal_mark, number
from doa_stream.files.text.column import Column
from doa_stream.files.text.pairs import looks_paired
from doa_stream.files.text.times import is_day, is_time_of_day
from doa_stream.files.variables import Values

_FEW_ROWS = 200


class Columns:
    """The columns of samples, of the time and of counters, with a note of each choice that was made."""

    def __init__(
        self, header: Sequence[str] | None, rows: Sequence[Sequence[str]], options: ReadOptions
    ) -> None:
        names = header or [""] * len(rows[0])
        columns = [Column(k, names[k], cells) for k, cells in enumerate(zip(*rows, strict=True))]
        self.notes: list[str] = []
        self.real_as: RealAs | None = None
        self.key = next((c for c in columns if c.names_sensors), None) or _unnamed_key(columns)
        """The column that says which sensor a row is of, if there is one."""
        data = [c for c in columns if c.role not in ("time", "counter", "text")]
        roles = {c.role for c in data}
        parts = roles >= {"real", "imaginary"} and options.real_as != "samples"
        self.sound = "complex" not in roles and not parts and options.means_sound()
        if "complex" in roles:
            samples = _with_words(_complex(data), columns)
        elif parts:
            samples, self.real_as = _parts(data), "halves"
        else:
            samples = _with_words(_real(data, self.sound or options.real_as == "samples"), columns)
        self.wordy = {c.index for c in samples if c.is_words}
        """The columns of samples in which a word stands for a missing one."""
        self.decimal = options.decimal or decimal_mark(
            [cell for c in samples if c.index not in self.wordy for cell in c.filled]
        )
        others = sorted(set(columns) - set(samples), key=lambda c: c.index)
        self.counters = [c.index for c in others if c.role == "counter" or (c.role != "time" and c.counts())]
        if not self.key and len(samples) <= (1 if "complex" in roles or self.sound else 2):
            self.key = next((c for c in others if c.is_words and _are_labels(c)), None)
        self._find_time(others)
        if self.sound and not (self.time or options.sample_rate or options.frame_rate):
            raise no_carrier(options)
        if "complex" not in roles and not parts:
            self.real_as = "samples" if self.sound else self._pairing(samples, options)
        self.samples = [c.index for c in samples]
        self.sensors = len(samples) // (2 if self.real_as in ("pairs", "halves") else 1)
        self._slots = None
        if len(options.positions or options.positions_m or ()) != self.sensors:
            self._slots = self._numbering(samples[:: 2 if self.real_as == "pairs" else 1][: self.sensors])
        for column in [c for c in samples if c.index in self.wordy][:12]:
            self.notes.append(f"{column} holds {column.filled[0].strip()!r:.30}, which is read as missing")
        key = self.key if self.sensors == 1 else None
        if unread := [str(c) for c in others if c not in (self.time, self._day, key)]:
            self.notes.append(f"not read as samples: {', '.join(unread[:12])}")

    def _find_time(self, others: list[Column]) -> None:
        named = [c for c in others if c.role == "time"]
        unnamed = [c for c in others if c.role != "time" and c.index not in self.counters]
        unnamed = sorted((c for c in unnamed if c.index < 2 or not c.words), key=Column.steps_by_one)
        self._day = next((c for c in named if c.filled and all(map(is_day, c.filled))), None)
        hours = next((c for c in named if c.filled and is_time_of_day(c.filled[0])), None)
        self._day = self._day if hours else None
        rising = (c for c in (*named, *unnamed) if c.rises())
        # In a table that goes sensor by sensor, the time starts again for each.
        self.time = hours if self._day else next(rising, named[0] if named and self.key else None)
        if self.time and all(self.time.clock(cell) is None for cell in self.time.filled):
            self.time = None
        if self.time:
            day = f", on the day in {self._day}" if self._day else ""
            self.notes.append(f"{self.time} is the time{self.time.clock.note}{day}")

    def seconds(self, cells: Sequence[str]) -> float | None:
        """A row's time."""
        seconds = self.time.clock(cells[self.time.index]) if self.time else None
        if seconds is None or not self._day:
            return seconds
        day, first = (self._day.clock(cell) for cell in (cells[self._day.index], self._day.filled[0]))
        return seconds if day is None or first is None else seconds % 86400 + day - first

    def _pairing(self, samples: list[Column], options: ReadOptions) -> RealAs:
        """How real columns with no telling names make complex samples."""
        width = counted(len(samples), "column")
        if not samples:
            raise InputError("it has no column of samples")
        if options.real_as == "samples":
            self.notes.append(BOTH_SIDES)
        elif options.real_as and len(samples) % 2:
            raise InputError(
                f"{option('real_as', options.real_as)} needs an even number of columns; it has {width}"
            )
        if options.real_as:
            return options.real_as
        if len(samples) % 2 or any(c.words for c in samples[1::2]):
            raise real_only(f"it has {width} of")
        rows = (
            [number(cell, self.decimal) for cell in row]
            for row in zip(*(c.cells for c in samples), strict=True)
        )
        values = np.array([row for row in rows if None not in row], complex).reshape(-1, len(samples)).real
        if len(samples) > 2 and not looks_paired(values):
            raise real_only(f"its {width} do not look like pairs, so they seem to hold")
        self.notes.append(
            f"no imaginary part is marked, so the {width} are read as (real, imaginary) pairs; "
            f"see {option('real_as')} if they are halves or real-only"
        )
        return "pairs"

    def _numbering(self, sensors: list[Column]) -> list[int] | None:
        """Each column's place in the array, if the header numbers them out of order or with gaps."""
        numbers = numbers_in([f"{c.words}{c.digits}" for c in sensors])
        slots = numbers and slots_of(numbers)
        if not slots or slots == list(range(len(slots))):
            return None
        self.sensors = max(slots) + 1
        self.notes.append("the sensors are placed by their numbers in the header, not by the columns' order")
        return slots

    def placed(self, values: Values) -> Values:
        """A frame, from the values of a row's `samples` columns."""
        if self.real_as:
            values = values.real if self.sound else from_real(values.real, self.real_as)
        return spread(values, self._slots, self.sensors) if self._slots else values


def _are_labels(column: Column) -> bool:
    """Whether its cells are like `ch0`, `ch1`. The first rows of a melted table may all be `ch0`."""
    return bool(numbers_in(sorted(set(column.cells)))) or column.words == ("variable",)


def _unnamed_key(columns: list[Column]) -> Column | None:
    """The sensors' column in a table of one sample a row that does not name it, known by how it repeats.

    It and the frames' column stand first. They are given their roles here.
    """
    parts = [c for c in columns if c.role in ("real", "imaginary")]
    if parts:
        keys = [c for c in columns if c not in parts] if len(parts) == 2 else []
    elif columns[-1].role == "complex":
        keys = columns[:-1] if len(columns) <= 4 else []
    else:
        keys = columns[:-2] if len(columns) <= 4 else []
    if len(columns[0].cells) < 4 or any(c.role == "complex" and c.values.imag.any() for c in keys):
        return None
    for key in keys[::-1]:
        if key.role == "time" or set(key.words) & set(FRAME_WORDS) or key.digits or not key.is_whole:
            continue
        frames = [c for c in keys if c is not key]
        # A constant may be the first sensor of a table that goes on beyond the rows seen here.
        varies = len(set(key.cells)) > 1 or len(key.cells) > _FEW_ROWS
        if varies and (_cycles(key.values.real) or any(_nested(c, key) or _nested(key, c) for c in frames)):
            key.role = "counter"
            for column in frames:
                if column.role in ("number", "complex") and not column.words:
                    column.role = "counter" if column.is_whole else "time"
            return key
    return None


def _cycles(values: Values) -> bool:
    """Whether the values count up by one, and then do so again and again."""
    period = int(np.argmax(values[1:] == values[0])) + 1
    return 1 < period <= len(values) // 2 and np.array_equal(
        values - values[0], np.arange(len(values)) % period
    )


def _nested(slow: Column, fast: Column) -> bool:
    """Whether one column goes up in runs of equal values, and the other goes up within each run."""
    outer, inner = (np.diff(np.array([c.clock(cell) for cell in c.cells], float)) for c in (slow, fast))
    within = outer == 0
    return bool((outer >= 0).all() and 2 * within.sum() > max(outer.size, 7) and (inner[within] > 0).all())


def _complex(data: list[Column]) -> list[Column]:
    """A sensor's column may be written with no imaginary part, so go by its name, place and values."""
    sure = [c for c in data if c.role == "complex"]
    if signals := [c for c in sure if not _is_clock(c, sure)]:
        sure = sure[sure.index(signals[0]) : sure.index(signals[-1]) + 1]
    stems, first, last = {c.words for c in sure}, sure[0].index, sure[-1].index

    def is_sensor(column: Column) -> bool:
        alike = column.words in stems
        if column.index < first and column.rises():
            # In a single row, the 1 that starts a steering vector is not an index.
            value, beside = (abs(number(c.filled[0]) or 0) for c in (column, sure[0]))
            return len(column.cells) == 1 and alike and beside / 10 < value < beside * 10
        if column.index > last and _is_clock(column, sure):
            return False
        # Where the sensors share one name, a column with another is something else.
        stranger = len(stems) == 1 and len(sure) > 1 and column.words and not alike
        return alike or (not stranger and (not column.filled or first <= column.index <= last))

    return [c for c in data if is_sensor(c)]


def _is_clock(column: Column, sensors: list[Column]) -> bool:
    """Whether it holds times or an index, and is not numbered as the sensors are."""
    namesake = column.words and column.digits and sum(c.words == column.words for c in sensors) > 1
    real = all(not (number(cell) or 0).imag for cell in column.cells[:3])
    return real and not namesake and are_times(column.values)


def _parts(data: list[Column]) -> list[Column]:
    """The columns named as real parts, and then those named as imaginary parts."""
    real, imaginary = ([c for c in data if c.role == role] for role in ("real", "imaginary"))
    if len(real) != len(imaginary):
        raise InputError(f"the header names {len(real)} real columns but {len(imaginary)} imaginary ones")
    numbered = {tuple(c.digits): c for c in imaginary}
    if len(numbered) == len(real) and set(numbered) == {tuple(c.digits) for c in real}:
        imaginary = [numbered[tuple(c.digits)] for c in real]
    return real + imaginary


def _real(data: list[Column], singly: bool) -> list[Column]:
    """Real columns less any unnamed indices and times. They are samples `singly`, or else in pairs."""
    if len(data) > 2 and (singly or len(data) % 2) and not data[0].rises() and _is_clock(data[-1], data):
        return data[:-1]
    if len(data) < 3 or not data[0].rises():
        return data
    rows = len(data[0].cells)
    indexed = rows > 2 and data[0].steps_by_one()
    if singly:
        return data[(indexed or rows > 7) + (indexed and rows > 7 and are_times(data[1].values)) :]
    return data[1 if len(data) % 2 else indexed * (1 + data[1].rises()) :]


def _with_words(samples: list[Column], columns: list[Column]) -> list[Column]:
    """Add the sensors that have only words, such as `dead`: they are named as the others, or among them."""
    if not samples:
        return samples
    stems = {c.words for c in samples}

    def is_sensor(column: Column) -> bool:
        among = samples[0].index < column.index < samples[-1].index
        failed = all(re.fullmatch(r" *#[A-Z/0]+[!?] *", cell) for cell in column.filled)
        numbered = bool(column.digits and samples[0].digits)
        return (column.words in stems and (among or failed or numbered)) or (among and len(stems) > 1)

    chosen = set(samples)
    return [c for c in columns if c in chosen or (c.role == "text" and is_sensor(c))]
