"""Estimates as JSON Lines or CSV."""

import csv
import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

import orjson

from doa_stream.errors import InputError, printable
from doa_stream.files.output import check_free
from doa_stream.model import Estimate
from doa_stream.records import to_record

_SOURCE = ("angle_deg", "std_deg", "power_db", "track", "aliases_deg")
_FRAME = ("outliers", "observed", "iterations", "start", "residual", "noise_db")
_FAULTS = ("dead", "stuck", "wrong")
_NOT_ESTIMATES = (".npy", ".npz", ".mat", ".mcap", ".h5", ".hdf5", ".sigmf", ".sigmf-meta", ".sigmf-data")


class EstimateWriter:
    """One JSON object a line."""

    def __init__(self, file: TextIO) -> None:
        self._file = file

    def write(self, estimate: Estimate, stream: str | None = None) -> None:
        record = to_record(estimate)
        if stream is not None:  # in ASCII, which orjson does not do, so that no terminal obeys the name
            record["stream"] = orjson.Fragment(json.dumps(stream))
        self._file.write(orjson.dumps(record, option=orjson.OPT_APPEND_NEWLINE).decode())

    def flush(self) -> None:
        self._file.flush()


class _TableWriter(EstimateWriter):
    """One row a source. A frame with no source gets one row, with those cells empty."""

    def __init__(self, file: TextIO, delimiter: str) -> None:
        super().__init__(file)
        self._table = csv.writer(file, delimiter=delimiter, lineterminator="\n")
        self._table.writerow(("seq", "time", "status", *_SOURCE, *_FRAME, *_FAULTS, "stream"))

    def write(self, estimate: Estimate, stream: str | None = None) -> None:
        record = to_record(estimate)
        name = printable(stream or "")
        name = f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name  # never a formula
        frame = [*(record[key] for key in _FRAME), *(record["faulty"].get(key) for key in _FAULTS), name]
        for source in record["sources"] or [{}]:
            row = (estimate.seq, estimate.time, estimate.status, *map(source.get, _SOURCE), *frame)
            self._table.writerow(" ".join(map(str, cell)) if isinstance(cell, list) else cell for cell in row)


@contextmanager
def open_estimates(path: str | Path | None, force: bool = False) -> Iterator[EstimateWriter]:
    """Write estimates to `path`: a table for .csv and .tsv, else JSON Lines. None is standard output."""
    if path is None or str(path) == "-":
        try:
            yield EstimateWriter(sys.stdout)
        finally:
            sys.stdout.flush()
        return
    path = Path(path)
    if path.suffix.lower() in _NOT_ESTIMATES:
        raise InputError(f"estimates are written as .jsonl, .csv or .tsv, not {path.suffix}")
    check_free(path, force)
    delimiter = {".csv": ",", ".tsv": "\t"}.get(path.suffix.lower())
    with path.open("w", encoding="utf-8", newline="") as file:
        yield _TableWriter(file, delimiter) if delimiter else EstimateWriter(file)
