"""Frames with their estimates, saved or fresh, and true angles from elsewhere."""

import math
import os
import re
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import repeat, tee
from pathlib import Path
from typing import Any

from doa_stream.errors import InputError, check_number, option
from doa_stream.model import Snapshot
from doa_stream.pipeline import Pipeline, Settings
from doa_stream.records import to_record
from doa_stream.scoring.logs import Notify, read_log, text_lines
from doa_stream.scoring.matching import Record
from doa_stream.scoring.pairing import ByFrame, ByWindow, Pair, WindowTruth, pairing, rows_of


def with_estimates(
    snapshots: Iterable[Snapshot], path: Path, *, notify: Notify = lambda _: None
) -> Iterator[tuple[Snapshot, Record | None]]:
    """Each snapshot with the saved estimate that has its stream, seq and time, or None if it was skipped.

    An estimate of a window of time comes with that window's truth. `notify` is told of what is left out.
    """
    logs: dict[str | None, list[Record]] = defaultdict(list)
    for record in read_log(path, notify):
        logs[record.get("stream")].append(record)
    streams: dict[str, ByFrame | ByWindow] = {}
    unused = 0
    for snapshot in snapshots:
        if snapshot.stream not in streams:
            records = logs.get(snapshot.stream) or logs[None]
            streams[snapshot.stream], unused = pairing(records, snapshot), unused + len(records)
        for pair in streams[snapshot.stream].push(snapshot):
            unused -= pair[1] is not None
            yield pair
    for stream in streams.values():
        unused -= len(last := stream.flush())
        yield from last
    if unused:
        notify(f"{unused:,} estimates in {path} are of other frames or of a later run, and are left out")


def with_fresh_estimates(snapshots: Iterable[Snapshot], settings: Settings) -> Iterator[Pair]:
    """Run the estimator. A window has the truth of the rows in it, as it would have in `with_estimates`."""
    waiting: deque[tuple[Snapshot, int]] = deque()
    """The frames whose last so many rows are in no window yet."""

    def noted() -> Iterator[Snapshot]:
        for snapshot in snapshots:
            if snapshot.array.wave_speed or settings.window:
                waiting.append((snapshot, rows_of(snapshot)))
            yield snapshot

    for report in Pipeline(settings).run(noted()):
        truth, wanted = WindowTruth(), rows_of(report.snapshot)
        while wanted and waiting:
            frame, rows = waiting.popleft()
            truth.add(frame, taken := min(rows, wanted))
            wanted -= taken
            if rows > taken:
                waiting.appendleft((frame, rows - taken))
        yield truth.of(report.snapshot) if truth.first else report.snapshot, to_record(report.estimate)


def within(pairs: Iterable[Pair], sector: tuple[float, float]) -> Iterator[Pair]:
    """Only the true sources and the estimates in `sector`."""
    low, high = sector
    for snapshot, record in pairs:
        inside = [i for i, angle in enumerate(snapshot.truth_deg or ()) if low <= angle <= high]
        truths = {name: getattr(snapshot, name) for name in ("truth_deg", "truth_ids", "truth_crb_deg")}
        kept: dict[str, Any] = {
            name: values and tuple(values[i] for i in inside) for name, values in truths.items()
        }
        if record:
            record = {**record, "sources": [s for s in record["sources"] if low <= s["angle_deg"] <= high]}
        yield replace(snapshot, **kept), record


def with_truth_of_estimates(pairs: Iterable[Pair], truth: str) -> Iterator[Pair]:
    """As `with_truth`, but a line is for an estimate: a sound file has no frames for its user to count."""
    one, other = tee(pair for pair in pairs if pair[1] is not None)
    return zip(with_truth((s for s, _ in one), truth), (record for _, record in other), strict=True)


def with_truth(snapshots: Iterable[Snapshot], truth: str) -> Iterator[Snapshot]:
    """Put in true angles: "0,7" for every frame, or a text file with a line of angles for each frame."""
    from_file = os.path.exists(truth) or not re.fullmatch(r"[-+.,\deE\s]+", truth)  # noqa: PTH110
    lines = text_lines(Path(truth)) if from_file else repeat((0, truth))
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
            raise InputError(
                f"{f'{truth}, line {number}' if from_file else option('truth')}: {error}"
            ) from None
        yield replace(snapshot, truth_deg=angles, truth_ids=None, truth_crb_deg=None)
    if from_file and next(lines, None):
        raise InputError(f"{truth} has more lines than the recording's {frames} frames")
