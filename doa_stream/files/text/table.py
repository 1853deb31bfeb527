"""A table's frames: a row for each frame, for each sensor, or for each sample."""

from array import array
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice, pairwise
from pathlib import Path

import numpy as np

from doa_stream.errors import InputError, option
from doa_stream.files.arrays import ArrayFrames
from doa_stream.files.companions import RATE_ROWS, even_rate
from doa_stream.files.frames import Frames, ReadOptions
from doa_stream.files.numbering import numbers_in, pivot, spread
from doa_stream.files.samples import ONE_CHANNEL, tidy
from doa_stream.files.text.cells import number
from doa_stream.files.text.rows import DELIMITERS, HEAD_LINES, Table
from doa_stream.files.variables import Values, sliced
from doa_stream.limits import MAX_SAMPLES, MAX_SENSORS
from doa_stream.model import Ints, Snapshot


def open_table(path: Path, options: ReadOptions) -> Frames:
    table = Table(path, options)
    columns, axis = table.columns, options.sensor_axis
    kind = f"text, split at {DELIMITERS[table.delimiter]}" if table.least > 1 else "text"
    keyed = columns.key is not None and len(set(columns.key.cells)) > 1
    wide_sound = columns.sound and not columns.time and table.count < columns.sensors
    frames: Frames
    if columns.sensors == 1:
        frames = _long_frames(table, options, kind) or _vector_frames(table, options, kind)
    elif axis in (1, -1) or (axis is None and not keyed and not wide_sound):
        frames = _RowFrames(path, options, kind, table)
    else:
        frames = _sensor_frames(table, options, kind)
    frames.notes += columns.notes
    if table.blanks and table.least > 1:
        frames.notes.append(f"blank rows are skipped, the first at line {table.blanks[0]}")
    return frames


def read_column(path: Path, options: ReadOptions) -> tuple[Values, float | None]:
    """The samples in a table of one channel, and their rate if it has even times."""
    table = Table(path, options)
    if table.columns.sensors != 1:
        raise InputError(f"it has {table.columns.sensors} columns of samples, and not one channel")
    return _whole(table)[:, 0], _rate(table)


def _rate(table: Table) -> float | None:
    rows = islice(table.lines([]), RATE_ROWS if table.columns.time else 0)
    return even_rate(
        np.array([table.columns.seconds(c) if len(c) >= table.least else None for _, c in rows], float)
    )


def _whole(table: Table) -> Values:
    """Every row at once."""
    if table.count * table.columns.sensors > MAX_SAMPLES:
        raise InputError(f"a table with a row for each sensor may hold {MAX_SAMPLES} samples at most")
    return np.array([table.samples(*row) for row in table.lines([])])


class _RowFrames(Frames):
    """A frame a row. A bad row is named and passed over."""

    def __init__(self, path: Path, options: ReadOptions, kind: str, table: Table) -> None:
        super().__init__(path, options, kind)
        self._table, self.count, columns = table, table.count, table.columns
        self.array = options.array(columns.sensors, sound=columns.sound)
        self._rate = options.frame_rate or options.sample_rate
        self.sample_rate = options.sample_rate or options.frame_rate or _rate(table)
        self.timed = bool(columns.time or self._rate)
        if columns.sound and not self.sample_rate:
            raise InputError(f"its times are not evenly spaced, and sound needs {option('sample_rate', ...)}")
        if table.count > 1 and (options.sensor_axis, options.sensors) == (None, None) and not columns.sound:
            self.notes.append(
                f"each row is read as a frame; pass {option('sensor_axis', 0)} if each is a sensor"
            )

    def _snapshots(self, start: int) -> Iterator[Snapshot]:
        table, clock = self._table, None if self._rate else self._table.columns.time
        for seq, (at, cells) in islice(enumerate(table.lines([])), start, None):
            try:
                samples = tidy(table.samples(at, cells), self.options.zeros_missing)
            except InputError as error:
                self.lose(str(error))
                continue
            time = table.columns.seconds(cells) if clock else seq / (self._rate or 1)
            if time is not None:
                yield Snapshot(samples, self.array, seq, time, sample_rate=self.sample_rate)
            elif clock:
                self.lose(f"line {at}: {cells[clock.index].strip()!r:.40} is not a time")


def _sensor_frames(table: Table, options: ReadOptions, kind: str) -> Frames:
    """A row for each sensor."""
    key, variables = table.columns.key, {"": sliced(_whole(table))}
    labels = [cells[key.index].strip() for _, cells in table.lines([])] if key else []
    if key and len(set(labels)) == len(labels):
        variables["sensor"] = sliced(np.array(_numbered(labels), float))
    elif options.sensor_axis is None and key:
        raise InputError(
            f"{key} names a sensor on several rows, but each row has {table.columns.sensors} samples: "
            f"keep one sample a row, or pass {option('sensor_axis', 1)} if each row is a frame"
        )
    axis = 0 if options.sensor_axis is None else options.sensor_axis
    frames = ArrayFrames(table.path, replace(options, sensor_axis=axis), kind, variables)
    if options.sensor_axis is None:
        frames.notes.append(
            f"each row is read as a sensor; pass {option('sensor_axis', 1)} if each is a frame"
        )
    return frames


def _numbered(labels: list[str]) -> list[int]:
    """The whole numbers that labels are or contain, or else their order."""
    values = np.array([np.nan if (value := number(label)) is None else value for label in labels], complex)
    if (np.abs(values) < 2**53).all() and (values == values.real.round()).all():
        return [int(value) for value in values.real]
    return numbers_in(labels) or list(range(len(labels)))


def _vector_frames(table: Table, options: ReadOptions, kind: str) -> Frames:
    """A column of samples is one frame, put in place by the sensor numbers beside it if there are any."""
    columns, values = table.columns, _whole(table)[:, 0]
    labels = [cells[columns.key.index].strip() for _, cells in table.lines([])] if columns.key else []
    keyed = len(set(labels)) > 1
    timed = columns.time and columns.time.role == "time" and columns.time.rises()
    if (timed or (columns.key and columns.key.names_sensors)) and not keyed and options.sensor_axis is None:
        raise InputError(
            f"{ONE_CHANNEL}: pass {option('sensor_axis', 0)} if each row is a sensor; "
            "for one file a channel, name them all"
        )
    if keyed:
        values = _in_place(values, np.array(_numbered(labels)))
    elif counters := [k for k in columns.counters if not columns.key or k != columns.key.index]:
        places = [(at, number(cells[counters[-1]])) for at, cells in table.lines([])]
        for (_, before), (at, place) in pairwise(places):
            step = np.nan if before is None or place is None else (place - before).real
            if step % 1 or not 0 < step < MAX_SENSORS:
                raise InputError(f"line {at}: the sensor numbers must rise; several frames need a row each")
        values = _in_place(values, np.nan_to_num([(place or 0).real for _, place in places]))
    # In a single column an empty cell and a blank line look the same, unless every other line is one.
    elif table.width == 1 and 0 < len(table.blanks) < min(table.count - 1, HEAD_LINES):
        raise InputError(f"line {table.blanks[0]} is blank: write NaN for a missing sensor, or delete it")
    return ArrayFrames(table.path, options, kind, {"": sliced(values)})


def _in_place(values: Values, numbers: Values) -> Values:
    if np.ptp(numbers) >= MAX_SENSORS:
        raise InputError(f"the sensor numbers span more than the limit of {MAX_SENSORS} sensors")
    return spread(values, (numbers - numbers.min()).astype(np.int64), int(np.ptp(numbers)) + 1)


def _long_frames(table: Table, options: ReadOptions, kind: str) -> Frames | None:
    """One sample a row, with its sensor, its frame or both. None if the rows are not of several frames."""
    columns, key = table.columns, table.columns.key
    counters = [k for k in columns.counters if not key or k != key.index]
    if not (key or columns.time or counters):
        return None
    if table.count > MAX_SAMPLES:
        raise InputError(f"a table with one sample a row may hold {MAX_SAMPLES} samples at most")
    labels: dict[str, int] = {}
    parts, codes, stamps, faults = array("d"), array("q"), array("d"), list[str]()
    for at, cells in table.lines([]):
        try:
            value = complex(table.samples(at, cells)[0])
            stamps.extend(_stamps(table, counters, at, cells))
        except InputError as error:
            if not key:
                raise
            faults += [str(error)][: len(faults) < HEAD_LINES]
            continue
        parts.extend((value.real, value.imag))
        codes.append(labels.setdefault(cells[key.index].strip(), len(labels)) if key else 0)
    if not codes:
        raise InputError(faults[0])
    keys = list(np.reshape(stamps, (len(codes), -1)).T)
    sensors = np.array(_numbered(list(labels)))[codes] if key else _places_in_runs(keys)
    if sensors is None or np.unique(sensors).size in (1, len(codes)):
        return None
    values = np.frombuffer(parts, complex)
    samples, firsts = pivot(values.real if columns.sound else values, sensors, keys)
    variables = {"": sliced(samples), **({"time": sliced(keys[0][firsts])} if columns.time else {})}
    frames = ArrayFrames(table.path, options, kind, variables, interleaved=True, faults=faults)
    by = f"the sensors in {key}" if key else "the runs of equal times or numbers"
    frames.notes.append(f"it has one sample a row, and is gathered into frames by {by}")
    return frames


def _stamps(table: Table, counters: list[int], at: int, cells: list[str]) -> list[float]:
    """A row's time, if the table has one, and its counters."""
    columns = table.columns
    if columns.key and not cells[columns.key.index].strip():
        raise InputError(f"line {at} names no sensor")
    stamps = [(number(cells[k]) or 0).real for k in counters]
    if columns.time:
        if (seconds := columns.seconds(cells)) is None:
            raise InputError(f"line {at}: {cells[columns.time.index].strip()!r:.40} is not a time")
        stamps.insert(0, seconds)
    return stamps


def _places_in_runs(keys: list[Values]) -> Ints | None:
    """Where no column names the sensor: each row's place in its run of one time or frame number."""
    for key in keys:
        lengths = np.diff(np.flatnonzero(np.r_[True, key[1:] != key[:-1], True]))
        if 1 < lengths.size < key.size:
            if np.ptp(lengths):
                raise InputError("its frames have unequal numbers of rows, and no column names the sensors")
            return np.arange(key.size) % int(lengths[0])
    return None
