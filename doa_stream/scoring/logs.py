"""Saved estimates, from JSON Lines, a table or MCAP."""

import codecs
import csv
import io
import json
import re
from collections.abc import Callable, Iterator
from itertools import chain, groupby
from pathlib import Path
from typing import Any

from doa_stream.errors import InputError, check_integer, check_number
from doa_stream.scoring.matching import Record

Notify = Callable[[str], object]

_MCAP = b"\x89MCAP"
_MALFORMED = (ValueError, TypeError, KeyError, AttributeError, RecursionError, OverflowError, csv.Error)


def read_log(path: Path, notify: Notify) -> Iterator[Record]:
    """The estimates in the file's order. A torn end, as a crash leaves, is passed over and `notify` told."""
    with path.open("rb") as file:
        if file.peek(len(_MCAP)).startswith(_MCAP):
            yield from _messages(file, path, notify)
            return
        lines = _numbered(file)
        first = next(lines, None)
        if first and not first[1].lstrip().startswith(("{", "[")):
            yield from _rows(first[1], lines, path, notify)
        elif first:
            yield from _objects(chain([first], lines), path, notify)


def text_lines(path: Path) -> Iterator[tuple[int, str]]:
    """Numbered lines, less blanks and comments."""
    with path.open("rb") as file:
        yield from ((number, line.strip()) for number, line in _numbered(file))


def _numbered(file: io.BufferedReader) -> Iterator[tuple[int, str]]:
    """A line keeps its end, so one without is the last, and may be torn. PowerShell's `>` writes UTF-16."""
    utf16 = file.peek(2).startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = io.TextIOWrapper(file, "utf-16" if utf16 else "utf-8-sig", errors="replace")
    return ((n, line) for n, line in enumerate(text, 1) if line.strip() and not line.lstrip().startswith("#"))


def _objects(lines: Iterator[tuple[int, str]], path: Path, notify: Notify) -> Iterator[Record]:
    for number, line in lines:
        try:
            yield _checked(json.loads(line))
        except _MALFORMED as error:
            if not (isinstance(error, json.JSONDecodeError) and line[0] == "{" and line[-1] != "\n"):
                raise _refusal(f"{path}, line {number}, is not an estimate in JSON", error) from None
            notify(f"{path} ends in a torn line, which is left out")


def _rows(header: str, lines: Iterator[tuple[int, str]], path: Path, notify: Notify) -> Iterator[Record]:
    """A table has a row for each source, and one with no angle for a frame that has none."""
    delimiter, number = max(",\t;", key=header.count), 1

    def cells(line: str) -> list[str]:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]

    def rows() -> Iterator[dict[str, str]]:
        nonlocal number
        names = cells(header.lower())
        if not {"seq", "angle_deg"} <= set(names):
            raise ValueError("it is neither JSON nor a table's headings, with seq and angle_deg among them")
        for number, line in lines:  # noqa: B007
            if len(row := cells(line)) == len(names):
                if any(row):
                    yield dict(zip(names, row, strict=True))
            elif line[-1] == "\n":
                raise ValueError(f"it has {len(row)} cells under {len(names)} headings")
            else:
                notify(f"{path} ends in a torn line, which is left out")

    def decimal(text: str) -> float:
        return float(text.replace(",", ".") if delimiter == ";" else text)

    def frame(row: dict[str, str]) -> dict[str, Any]:
        found: dict[str, Any] = {"seq": int(row["seq"]), "status": row.get("status", "ok")}
        if "time" in row:
            found["time"] = decimal(row["time"])
        if row.get("stream"):  # the quote keeps a spreadsheet from running a name as a formula
            found["stream"] = re.sub(r"^'(?=\s*[-=+@])", "", row["stream"])
        return found

    def source(row: dict[str, str]) -> dict[str, Any]:
        numbers = {key: decimal(row[key]) for key in ("angle_deg", "std_deg", "track") if row.get(key)}
        return {**numbers, "aliases_deg": list(map(decimal, row.get("aliases_deg", "").split()))}

    try:
        for shared, group in groupby(rows(), frame):
            yield _checked({**shared, "sources": [source(row) for row in group if row["angle_deg"]]})
    except _MALFORMED as error:
        raise _refusal(f"{path}, line {number}, is not an estimate", error) from None


def _messages(file: io.BufferedReader, path: Path, notify: Notify) -> Iterator[Record]:
    from mcap.records import Message
    from mcap.stream_reader import StreamReader

    payloads = []
    try:
        for item in StreamReader(file, validate_crcs=True).records:
            if isinstance(item, Message):
                payloads.append(item.data)
    except Exception:  # the library has no one error for a bad file
        notify(f"{path} is cut short or damaged after {len(payloads):,} estimates; the rest is left out")
    for number, payload in enumerate(payloads, 1):
        try:
            yield _checked(json.loads(payload))
        except _MALFORMED as error:
            raise _refusal(f"{path}, message {number}, is not an estimate in JSON", error) from None


def _refusal(what: str, error: Exception) -> InputError:
    return InputError(f"{what}: {f'it has no {error}' if isinstance(error, KeyError) else error}")


def _checked(record: Any) -> Record:
    """Only what scoring reads, so another estimator's output needs no more than that."""
    check_integer("seq", record["seq"], -(2**63), 2**64)
    kept = {key: kind(record[key]) for key, kind in (("stream", str), ("time", float)) if key in record}
    check_number("time", kept.get("time", 0))
    sources = []
    for source in record["sources"]:
        known = {key: source[key] for key in ("std_deg", "track") if source.get(key) is not None}
        known = {
            key: check_number(key, value)
            for key, value in {"angle_deg": source["angle_deg"], **known}.items()
        }
        sources.append(
            {**known, "aliases_deg": [check_number("an alias", a) for a in source.get("aliases_deg") or ()]}
        )
    return {**kept, "seq": record["seq"], "status": str(record.get("status", "ok")), "sources": sources}
