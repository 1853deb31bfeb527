"""Estimates as JSON Lines, CSV or MCAP."""

import io
import json
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import IO, Any, TextIO

import orjson

from doa_stream.compass import bearing_deg, check_heading
from doa_stream.errors import InputError, option, printable
from doa_stream.files.appending import Remains, lines_left, rows_left
from doa_stream.files.estimate_schema import SCHEMA
from doa_stream.files.json_lines import json_lines
from doa_stream.files.mcap_log import McapLog, nanoseconds
from doa_stream.files.output import check_free
from doa_stream.model import Estimate
from doa_stream.records import to_record, to_records

Record = dict[str, Any]

_COLUMNS = (
    "seq", "time", "status", "angle_deg", "std_deg", "power_db", "track", "aliases_deg",
    "outliers", "observed", "iterations", "start", "residual", "noise_db", "dead", "stuck", "wrong", "stream",
)  # fmt: skip
"""Every table begins with these, in this order."""
_MORE_COLUMNS = ("range_wavelengths", "bearing_deg", "noisy", "reversed", "impairments")
_DELIMITERS = {".csv": ",", ".tsv": "\t"}
_NOT_ESTIMATES = (".npy", ".npz", ".mat", ".h5", ".hdf5", ".sigmf", ".sigmf-meta", ".sigmf-data")


class EstimateWriter:
    """One JSON object a line. With a `heading`, each source and track gains its compass bearing."""

    def __init__(self, file: TextIO, heading: float | None = None) -> None:
        self._file, self._heading = file, heading
        self._prepare: Callable[[], object] = lambda: None
        self._has_begun, self.count = False, 0
        """The estimates written so far."""
        self.next_track_id = 1
        """The first id that no track had in the file before it was opened."""
        self.notes: list[str] = []
        """What the user should be told of a file that is appended to."""

    def write(self, estimate: Estimate, stream: str | None = None) -> None:
        self._add([to_record(estimate)], stream)

    def write_many(self, estimates: Sequence[Estimate], stream: str | None = None) -> None:
        """As `write` for each, but faster. A processor's estimates are written as it made them."""
        if not len(estimates):
            return
        if type(self) is not EstimateWriter or self._heading is not None:
            return self._add(to_records(estimates), stream)
        self._begin()
        self._put_lines(json_lines(estimates), stream)
        self.count += len(estimates)

    def flush(self) -> None:
        self._file.flush()

    def _add(self, records: list[Record], stream: str | None) -> None:
        if self._heading is not None:
            for record in records:
                for direction in (*record["sources"], *record["tracks"]):
                    direction["bearing_deg"] = bearing_deg(direction["angle_deg"], self._heading)
        self._begin()
        self._put(records, stream)
        self.count += len(records)

    def _begin(self) -> None:
        """Change the file only when there is something to put in it."""
        if not self._has_begun:
            self._has_begun = True
            self._prepare()
            self._start()

    def _start(self) -> None:
        """Write what comes before the first estimate."""

    def _finish(self) -> None:
        """Write what comes after the last."""

    def _put(self, records: list[Record], stream: str | None) -> None:
        self._put_lines(list(map(orjson.dumps, records)), stream)

    def _put_lines(self, lines: list[bytes], stream: str | None) -> None:
        if stream is not None:  # in ASCII, which orjson does not do, so that no terminal obeys the name
            end = f',"stream":{json.dumps(stream)}}}'.encode()
            lines = [line[:-1] + end for line in lines]
        self._file.write(b"\n".join([*lines, b""]).decode())


class _TableWriter(EstimateWriter):
    """One row a source. A frame with no source gets one row, with those cells empty."""

    def __init__(self, file: TextIO, heading: float | None, delimiter: str, left: Remains) -> None:
        super().__init__(file, heading)
        self._delimiter, self._newline, self._is_new = delimiter, left.newline, not left.columns
        self._more = left.columns[len(_COLUMNS) :] if left.columns else _MORE_COLUMNS
        # A table with no column for a kind of fault still names the sensor, as `wrong`.
        self._also_wrong = [kind for kind in ("noisy", "reversed") if kind not in self._more]
        if lacking := [name for name in _MORE_COLUMNS if name not in self._more]:
            self.notes.append(f"the table keeps its columns, so it gets no {', '.join(lacking)}")

    def _start(self) -> None:
        if self._is_new:
            self._file.write(self._delimiter.join((*_COLUMNS, *self._more)) + self._newline)

    def _put(self, records: list[Record], stream: str | None) -> None:
        """orjson prints numbers several times as fast as `csv`, so the rows are made from its text.

        No cell but the stream's name can hold a comma, a quote or a bracket, and that is put in last.
        """
        rows, more = [], self._more
        for record in records:
            faulty = record["faulty"]
            words = {kind: _spaced(sensors) for kind, sensors in faulty.items()}
            if faulty and (others := [k for kind in self._also_wrong for k in faulty.get(kind, ())]):
                words["wrong"] = _spaced(sorted([*faulty.get("wrong", ()), *others]))
            if "impairments" in record:
                words["impairments"] = " ".join(record["impairments"])
            head = record["seq"], record["time"], record["status"]
            tail = (
                _spaced(record["outliers"]), record["observed"], record["iterations"], record["start"],
                record["residual"], record["noise_db"],
                words.get("dead"), words.get("stuck"), words.get("wrong"), "$",
            )  # fmt: skip
            for source in record["sources"] or [{}]:
                cell = (source | words if words else source).get
                own = cell("angle_deg"), cell("std_deg"), cell("power_db"), cell("track")
                rows.append((*head, *own, _spaced(cell("aliases_deg")), *tail, *map(cell, more)))
        text = orjson.dumps(rows)[2:-2].replace(b"],[", self._newline.encode()).replace(b"null", b"")
        text = text.translate(bytes.maketrans(b",", self._delimiter.encode()), b'"')
        self._file.write(
            text.decode().replace("$", _name_cell(stream or "", self._delimiter)) + self._newline
        )


def _spaced(numbers: list[Any] | None) -> str | None:
    return orjson.dumps(numbers)[1:-1].decode().replace(",", " ") if numbers else None


@lru_cache(maxsize=256)
def _name_cell(stream: str, delimiter: str) -> str:
    name = printable(stream)
    name = f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name  # never a formula
    return '"{}"'.format(name.replace('"', '""')) if '"' in name or delimiter in name else name


class _McapWriter(EstimateWriter):
    """One JSON message an estimate, logged at its own time, on the topic `estimate/<stream>`."""

    def _start(self) -> None:
        self._log = McapLog(self._file.buffer, SCHEMA)

    def _put(self, records: list[Record], stream: str | None) -> None:
        topic = f"estimate/{stream or 'default'}".encode(errors="replace")
        for record in records:
            if record["noise_db"] is None:
                del record["noise_db"]
            for source in record["sources"]:
                if source["track"] is None:
                    del source["track"]
            if stream is not None:
                record["stream"] = orjson.Fragment(json.dumps(stream))
            self._log.add(topic, orjson.dumps(record), nanoseconds(record["time"]))

    def flush(self) -> None:
        if self.count:
            self._log.flush()

    def _finish(self) -> None:
        self._log.finish()


def check_estimates(path: str | Path | None, force: bool = False, append: bool = False) -> Path | None:
    """Refuse a name that `open_estimates` would. Returns the file, or None for standard output."""
    if path is None or str(path) == "-":
        if append:
            raise InputError(f"{option('append', True)} needs a file to add to")
        return None
    path = Path(path)
    suffix = path.suffix.lower()
    if suffix in _NOT_ESTIMATES:
        raise InputError(f"estimates are written as .jsonl, .csv, .tsv or .mcap, not {path.suffix}")
    if append and suffix == ".mcap":
        raise InputError(
            f"{option('append', True)} adds to .jsonl, .csv or .tsv; an MCAP file ends in its index"
        )
    if path.is_file() and not (force or append) and suffix != ".mcap":
        choices = f"{option('force', True)} to overwrite it, or {option('append', True)} to add to it"
        raise InputError(f"{path} exists; pass {choices}")
    check_free(path, force or append)
    return path


@contextmanager
def open_estimates(
    path: str | Path | None, force: bool = False, append: bool = False, heading: float | None = None
) -> Iterator[EstimateWriter]:
    """Write estimates to `path`: a table for .csv and .tsv, MCAP for .mcap, else JSON Lines.

    None is standard output. `append` continues a file, less any torn last line. `heading` is broadside's
    compass bearing. If an exception comes before the first estimate, `path` is left as it was.
    """
    heading = None if heading is None else check_heading(heading)
    if (path := check_estimates(path, force, append)) is None:
        try:
            yield EstimateWriter(sys.stdout, heading)
        finally:
            sys.stdout.flush()
        return
    suffix, left, is_new = path.suffix.lower(), Remains(), not os.path.lexists(path)
    delimiter = _DELIMITERS.get(suffix)
    if append and path.is_file():
        left = rows_left(path, delimiter, _COLUMNS) if delimiter else lines_left(path)
    writer: EstimateWriter | None = None
    try:
        with io.TextIOWrapper(path.open("ab"), "utf-8", newline="") as file:
            if delimiter:
                writer = _TableWriter(file, heading, delimiter, left)
            else:
                writer = (_McapWriter if suffix == ".mcap" else EstimateWriter)(file, heading)
            writer.next_track_id, writer._prepare = left.next_track_id, lambda: _cut(file.buffer, path, left)
            if left.torn:
                writer.notes.append(f"{path} ends in a torn line of {left.torn} bytes, which is dropped")
            try:
                yield writer
                writer._begin()
            finally:
                if writer._has_begun:
                    writer._finish()
    except BaseException:
        if is_new and not (writer and writer._has_begun):
            with suppress(OSError):
                path.unlink()
        raise


def _cut(file: IO[bytes], path: Path, left: Remains) -> None:
    """Leave only whole lines in the file. A pipe or a device has nothing to cut."""
    if path.is_file():
        file.truncate(left.whole)
        file.seek(left.whole)
    if not left.ended:
        file.write(left.newline.encode())
