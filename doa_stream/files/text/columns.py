"""What each column of a table holds, judged from its header and its first rows."""

import math
import re
from collections.abc import Sequence
from typing import Literal

import numpy as np

from doa_stream.errors import InputError
from doa_stream.files.arrays import BOTH_SIDES, from_real, real_only
from doa_stream.files.frames import ReadOptions, RealAs, counted
from doa_stream.files.text.cells import NAN, decimal_mark, has_imaginary, is_date, is_missing, number, seconds
from doa_stream.files.variables import Values

_UNITS = {"ms": 1e-3, "msec": 1e-3, "us": 1e-6, "\u03bcs": 1e-6, "ns": 1e-9}
_TIMES = {"t", "time", "timestamp", "datetime", "date", "seconds", "elapsed"}
_COUNTERS = {"index", "idx", "seq", "frame", "snapshot", "sample", "row", "no", "id", "n", "k"}
_COUNTERS |= {"sensor", "element", "channel", "antenna"}
_REAL, _IMAGINARY = {"real", "re", "i"}, {"imaginary", "imag", "im", "q"}

Role = Literal["complex", "real", "imaginary", "number", "time", "counter", "text"]


class _Column:
    def __init__(self, index: int, name: str, cells: Sequence[str]) -> None:
        self.index, self.name, self.cells = index, name.strip(), cells
        self.filled = [cell for cell in cells if not is_missing(cell)]
        # ch0_Re is ch, re; xReal is x, real.
        self.words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
        self.digits = re.findall(r"\d{1,9}", name)
        self.role = self._role()

    def _role(self) -> Role:
        real, imaginary = _REAL.intersection(self.words), _IMAGINARY.intersection(self.words)
        if any(has_imaginary(cell) and number(cell) is not None for cell in self.filled):
            return "complex"
        if _TIMES.intersection(self.words[:2]) and not self.digits:
            return "time"
        if bool(real) != bool(imaginary):
            return "real" if real else "imaginary"
        if _COUNTERS.intersection(self.words[:1]) and not self.digits:
            return "counter"
        if 2 * sum(map(is_date, self.filled)) > len(self.filled):
            return "time"
        numeric = (number(cell) is not None or re.match(r"\W*\d", cell) for cell in self.filled)
        return "number" if any(numeric) or not self.filled else "text"

    def __str__(self) -> str:
        return f"column {self.index + 1}{f' ({self.name:.30})' if self.name else ''}"

    def rises(self) -> bool:
        """Whether most of the cells are times, and those go up."""
        values = [value for cell in self.cells if (value := seconds(cell)) is not None]
        rising = values == sorted(values) and (len(values) < 2 or values[0] < values[-1])
        return rising and 2 * len(values) > len(self.cells)

    def counts(self) -> bool:
        """Whether it is written in whole numbers that go up by one."""
        whole = [int(cell) for cell in self.cells if re.fullmatch(r" *\d{1,18} *", cell)]
        return bool(whole) and whole == list(range(whole[0], whole[0] + len(self.cells)))


class Columns:
    """The columns of samples, of the time and of counters, with a note of each choice that was made."""

    def __init__(
        self, header: Sequence[str] | None, rows: Sequence[Sequence[str]], options: ReadOptions
    ) -> None:
        names = header or [""] * len(rows[0])
        columns = [_Column(k, names[k], cells) for k, cells in enumerate(zip(*rows, strict=True))]
        self.notes: list[str] = []
        self.real_as: RealAs | None = None
        data = [c for c in columns if c.role not in ("time", "counter", "text")]
        roles = {c.role for c in data}
        if "complex" in roles:
            samples = _complex(data)
        elif roles >= {"real", "imaginary"} and options.real_as != "samples":
            samples, self.real_as = _parts(data), "halves"
        else:
            samples = data[_leading(data, options) :]
        self.decimal = options.decimal or decimal_mark([cell for c in samples for cell in c.filled])
        if "complex" not in roles and not self.real_as:
            self.real_as = self._pairing(samples, options)
        self.samples = [c.index for c in samples]
        self.sensors = len(samples) // (2 if self.real_as in ("pairs", "halves") else 1)
        self._slots = self._numbering(samples[:: 2 if self.real_as == "pairs" else 1][: self.sensors])

        others = sorted(set(columns) - set(samples), key=lambda c: c.index)
        self.counters = [c.index for c in others if c.role == "counter" or (c.role != "time" and c.counts())]
        times = [c for c in others if c.role == "time" or (c.index < 2 and c.index not in self.counters)]
        time = next((c for c in sorted(times, key=lambda c: c.role != "time") if c.rises()), None)
        self.time = time.index if time else None
        self.time_unit = next((_UNITS[w] for w in time.words if w in _UNITS), 1.0) if time else 1.0
        if time:
            self.notes.append(f"{time} is the time")
        if unread := [str(c) for c in others if c is not time]:
            self.notes.append(f"not read as samples: {', '.join(unread[:12])}")

    def _pairing(self, samples: list[_Column], options: ReadOptions) -> RealAs:
        """How real columns with no telling names make complex samples."""
        width = counted(len(samples), "column")
        if not samples:
            raise InputError("it has no column of samples")
        if options.real_as == "samples":
            self.notes.append(BOTH_SIDES)
        elif options.real_as and len(samples) % 2:
            raise InputError(f"--real-as {options.real_as} needs an even number of columns; it has {width}")
        if options.real_as:
            return options.real_as
        if len(samples) % 2 or any(c.words for c in samples[1::2]):
            raise real_only(f"it has {width} of")
        rows = (
            [number(cell, self.decimal) for cell in row]
            for row in zip(*(c.cells for c in samples), strict=True)
        )
        values = np.array([row for row in rows if None not in row], complex).reshape(-1, len(samples)).real
        if len(samples) > 2 and not _looks_paired(values):
            raise real_only(f"its {width} do not look like pairs, so they seem to hold")
        self.notes.append(
            f"no imaginary part is marked, so the {width} are read as (real, imaginary) pairs; "
            "see --real-as if they are halves or real-only"
        )
        return "pairs"

    def _numbering(self, sensors: list[_Column]) -> list[int] | None:
        """Each column's place in the array, if the header numbers them out of order or with gaps."""
        if any(len(c.digits) != 1 or c.words != sensors[0].words for c in sensors):
            return None
        labels = [int(c.digits[0]) for c in sensors]
        first = min(labels)
        step = math.gcd(*(label - first for label in labels)) or 1
        slots = [(label - first) // step for label in labels]
        if slots == list(range(len(slots))) or len(set(slots)) < len(slots) or max(slots) > 8 * len(slots):
            return None
        self.sensors = max(slots) + 1
        self.notes.append("the sensors are placed by their numbers in the header, not by the columns' order")
        return slots

    def placed(self, values: Values) -> Values:
        """A frame, from the values of a row's `samples` columns."""
        values = from_real(values.real, self.real_as) if self.real_as else values
        if self._slots is None:
            return values
        frame = np.full(self.sensors, NAN)
        frame[self._slots] = values
        return frame


def _complex(data: list[_Column]) -> list[_Column]:
    """A sensor's column may be written with no imaginary part, so go by its name, place and values."""
    sure = [c for c in data if c.role == "complex"]
    stems = {tuple(c.words) for c in sure}

    def is_sensor(column: _Column) -> bool:
        if column.index < sure[0].index and column.rises():
            # In a single row, the 1 that starts a steering vector is not an index.
            value, beside = (abs(number(c.filled[0]) or 0) for c in (column, sure[0]))
            return (
                len(column.cells) == 1 and tuple(column.words) in stems and beside / 10 < value < beside * 10
            )
        return (
            tuple(column.words) in stems
            or not column.filled
            or sure[0].index <= column.index <= sure[-1].index
        )

    return [c for c in data if is_sensor(c)]


def _parts(data: list[_Column]) -> list[_Column]:
    """The columns named as real parts, and then those named as imaginary parts."""
    real, imaginary = ([c for c in data if c.role == role] for role in ("real", "imaginary"))
    if len(real) != len(imaginary):
        raise InputError(f"the header names {len(real)} real columns but {len(imaginary)} imaginary ones")
    numbered = {tuple(c.digits): c for c in imaginary}
    if len(numbered) == len(real) and set(numbered) == {tuple(c.digits) for c in real}:
        imaginary = [numbered[tuple(c.digits)] for c in real]
    return real + imaginary


def _leading(data: list[_Column], options: ReadOptions) -> int:
    """How many unnamed index and time columns stand in front of real numbers."""
    if len(data) < 3 or not data[0].rises():
        return 0
    rows = len(data[0].cells)
    indexed = data[0].counts() and rows > 2
    if options.real_as == "samples":
        return int(indexed or rows > 7)
    return 1 if len(data) % 2 else indexed * (1 + data[1].rises())


def _looks_paired(rows: Values) -> bool:
    """Whether nothing speaks clearly against (real, imaginary) pairs: neither the gaps nor the spectrum."""
    gaps = np.isnan(rows)
    whole, split = (gaps[:, ::2] & gaps[:, 1::2]).sum(), (gaps[:, ::2] ^ gaps[:, 1::2]).sum()
    if whole + split > 3:
        return bool(whole > split)
    rival = max(_sharpness(rows, "halves"), _sharpness(rows, "samples"))
    # Near broadside the readings are much alike, so a rival must win by a margin.
    return not rival > _sharpness(rows, "pairs") + 0.3 + 1 / math.sqrt(rows.size + 1)


def _sharpness(rows: Values, real_as: RealAs) -> float:
    """Minus the log of the spectral flatness, with the numbers read this way.

    A wrong reading splits each source into two or more lines, which makes the spectrum flatter.
    """
    samples = np.nan_to_num(from_real(rows, real_as), posinf=0, neginf=0)
    sensors = samples.shape[1]
    with np.errstate(all="ignore"):
        spectra = np.abs(np.fft.fft(samples * np.hanning(sensors + 2)[1:-1], 4 * sensors)) ** 2
        power = np.nansum(spectra / spectra.mean(axis=1, keepdims=True), axis=0)
        return float(-np.log(power / power.mean() + 1e-3).mean())
