"""What scoring needs beside the recording: saved estimates, and true angles from elsewhere."""

import codecs
import io
import json
import math
import re
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import repeat
from pathlib import Path
from typing import Any

from doa_stream.errors import InputError, check_integer, check_number
from doa_stream.model import Snapshot
from doa_stream.scoring.matching import Record


def with_estimates(snapshots: Iterable[Snapshot], path: Path) -> Iterator[tuple[Snapshot, Record | None]]:
    """Each snapshot with the JSON line that has its stream, seq and time, or None if it was skipped."""
    waiting: dict[tuple[str | None, int], deque[Record]] = defaultdict(deque)
    for number, line in _lines(path):
        try:
            record = _checked(json.loads(line))
        except (ValueError, TypeError, KeyError, AttributeError, RecursionError, OverflowError) as error:
            cause = f"it has no {error}" if isinstance(error, KeyError) else error
            raise InputError(f"{path}, line {number}, is not an estimate in JSON: {cause}") from None
        waiting[record.get("stream"), record["seq"]].append(record)
    for snapshot in snapshots:
        records = waiting.get((snapshot.stream, snapshot.seq)) or waiting.get((None, snapshot.seq))
        found = records and math.isclose(records[0].get("time", snapshot.time), snapshot.time, abs_tol=1e-6)
        yield snapshot, records.popleft() if records and found else None


def with_truth(snapshots: Iterable[Snapshot], truth: str) -> Iterator[Snapshot]:
    """Put in true angles: "0,7" for every frame, or a text file with a line of angles for each frame."""
    from_file = Path(truth).exists() or not re.fullmatch(r"[-+.,\deE\s]+", truth)
    lines = _lines(Path(truth)) if from_file else repeat((0, truth))
    frames = 0
    for frames, snapshot in enumerate(snapshots, 1):
        number, line = next(lines, (0, ""))
        if not line:
            raise InputError(f"{truth} has angles for {frames - 1} frames, but the recording has more")
        try:
            values = map(float, re.findall(r"[^,\s]+", line))
            angles = tuple(
                check_number("an angle", value, -90, 90) for value in values if not math.isnan(value)
            )
        except ValueError as error:
            raise InputError(f"{f'{truth}, line {number}' if from_file else '--truth'}: {error}") from None
        yield replace(snapshot, truth_deg=angles, truth_ids=None, truth_crb_deg=None)
    if from_file and next(lines, None):
        raise InputError(f"{truth} has more lines than the recording's {frames} frames")


def _lines(path: Path) -> Iterator[tuple[int, str]]:
    """Numbered lines, less blanks and comments. PowerShell's `>` writes UTF-16."""
    with path.open("rb") as file:
        utf16 = file.peek(2).startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = io.TextIOWrapper(file, "utf-16" if utf16 else "utf-8-sig", errors="replace")
        for number, line in enumerate(map(str.strip, text), 1):
            if line and not line.startswith("#"):
                yield number, line


def _checked(record: Any) -> Record:
    """Only what scoring reads, so another estimator's output needs no more than that."""
    check_integer("seq", record["seq"], -(2**63), 2**64)
    kept = {key: kind(record[key]) for key, kind in (("stream", str), ("time", float)) if key in record}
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
