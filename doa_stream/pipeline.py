"""Snapshots in, reports out, for any number of streams. Files and live runs both go through here."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from doa_stream.errors import InputError, check_integer
from doa_stream.limits import MAX_ROWS, MAX_SAMPLES
from doa_stream.model import Array, Complexes, Method, Report, Snapshot

if TYPE_CHECKING:
    from doa_stream.estimation.processor import Processor

__all__ = ["COUNTERS", "MAX_STREAMS", "Pipeline", "Settings"]

MAX_STREAMS = 1024
COUNTERS = (
    "received", "processed", "skipped", "refused",
    "lost", "repeated", "reordered", "backward", "restarts", "resized",
)  # fmt: skip

# A frame further back than this, or a longer row of old frames, is a publisher that has started again.
_LATE_FRAMES, _LATE_IN_A_ROW = 64, 3


@dataclass(frozen=True, eq=False)
class Settings:
    """The estimator's options. `spacing` and `phase_sign`, if given, override what the snapshots say."""

    sources: int | None = None
    method: Method = "esprit"
    refine: bool = True
    warm: bool = True
    outlier_rate: float | None = None
    calibration: Complexes | None = None
    threads: int = 1
    block: int = 1
    spacing: float | None = None
    phase_sign: int | None = None

    def __post_init__(self) -> None:
        check_integer("block", self.block, 1, MAX_ROWS)
        self.geometry(Array(2))

    def geometry(self, own: Array) -> Array:
        """The array to assume for snapshots that describe `own`."""
        spacing = own.spacing if self.spacing is None else self.spacing
        sign = own.phase_sign if self.phase_sign is None else self.phase_sign
        return own if (spacing, sign) == (own.spacing, own.phase_sign) else Array(own.sensors, spacing, sign)

    def processor(self, array: Array, first_track_id: int = 1) -> "Processor":
        """A processor with these options. The first one loads or compiles the kernels."""
        if self.calibration is not None and self.calibration.size != array.sensors:
            raise InputError(f"the calibration is for {self.calibration.size} sensors, not {array.sensors}")
        from doa_stream.estimation.processor import Processor

        return Processor(
            array,
            self.sources,
            method=self.method,
            refine=self.refine,
            warm=self.warm,
            outlier_rate=self.outlier_rate,
            calibration=self.calibration,
            threads=self.threads,
            first_track_id=first_track_id,
        )


class Pipeline:
    """A processor for each stream, with blocks, restarts and counters.

    Every frame of a file is estimated. A `live` pipeline refuses frames that are repeated or overtaken.
    """

    def __init__(self, settings: Settings | None = None, *, live: bool = False) -> None:
        self._settings, self._live = settings or Settings(), live
        self._streams: dict[str, _Stream] = {}
        self._strays: Counter[str] = Counter()

    def run(self, snapshots: Iterable[Snapshot]) -> Iterator[Report]:
        """Every report, a last partial block's too, even if `snapshots` ends in an `InputError`."""
        try:
            for snapshot in snapshots:
                yield from self.push(snapshot)
        except InputError:
            yield from self.flush()
            raise
        yield from self.flush()

    def push(self, snapshot: Snapshot) -> list[Report]:
        """The reports that this frame completes. A frame that raises `InputError` is counted as refused."""
        stream = self._streams.get(snapshot.stream)
        if stream is None:
            if len(self._streams) == MAX_STREAMS:
                self.count("refused")
                raise InputError(f"there are more than {MAX_STREAMS} streams; choose some with --stream")
            stream = self._streams[snapshot.stream] = _Stream(self._settings, self._live)
        return stream.push(snapshot)

    def flush(self) -> list[Report]:
        """The reports of the blocks that are not yet full."""
        return [report for stream in self._streams.values() for report in stream.flush()]

    def count(self, fate: str, stream: str | None = None, frames: int = 1) -> None:
        """Count frames that were received but never pushed: their `fate` is "skipped" or "refused"."""
        known = self._streams.get(stream or "")
        counters = known.counters if known else self._strays
        counters["received"] += frames
        counters[fate] += frames
        if known:
            known.unseen += frames

    @property
    def counters(self) -> dict[str, int]:
        """The totals over all streams. Once flushed, received = processed + skipped + refused."""
        parts = [self._strays, *(stream.counters for stream in self._streams.values())]
        return {name: sum(part[name] for part in parts) for name in COUNTERS}


class _Stream:
    def __init__(self, settings: Settings, live: bool) -> None:
        self.counters = dict.fromkeys(COUNTERS, 0)
        self.unseen = 0
        """Frames since the last one that came but were never read. They explain a gap in seq."""
        self._settings, self._live = settings, live
        self._processor: Processor | None = None
        self._last: Snapshot | None = None
        self._late = self._rows = 0
        self._block: list[Snapshot] = []

    def push(self, snapshot: Snapshot) -> list[Report]:
        counters, last, processor = self.counters, self._last, self._processor
        counters["received"] += 1
        array = self._settings.geometry(snapshot.array)
        if array is not snapshot.array:
            snapshot = replace(snapshot, array=array)
        order = "next" if last is None else self._order(snapshot, last)
        try:
            if order == "late" and self._live:
                raise InputError("the frame is repeated, or a later one has overtaken it")
            fresh = None if processor and processor.array == array else self._settings.processor(array)
        except InputError:
            counters["refused"] += 1
            self.unseen += order != "late"
            raise
        reports = self.flush() if fresh or order == "restart" else []
        if processor and fresh:
            counters["resized"] += 1
            self._processor = self._settings.processor(array, processor.next_track_id)
        elif processor and order == "restart":
            processor.reset()
        elif fresh:
            self._processor = fresh
        if order != "late":
            self._last, self.unseen = snapshot, 0

        rows = snapshot.samples.size // array.sensors
        if self._rows + rows > min(MAX_ROWS, MAX_SAMPLES // array.sensors):
            reports += self.flush()
        self._block.append(snapshot)
        self._rows += rows
        return reports + self.flush() if self._rows >= self._settings.block else reports

    def _order(self, snapshot: Snapshot, last: Snapshot) -> str:
        """Count how this frame follows the last: as the "next", as a "late" one, or after a "restart"."""
        counters, step = self.counters, snapshot.seq - last.seq
        old = step <= 0 and snapshot.time <= last.time
        self._late = self._late + 1 if old and step else 0
        if snapshot.run != last.run or (old and (step < -_LATE_FRAMES or self._late > _LATE_IN_A_ROW)):
            counters["restarts"] += 1
            self._late = 0
            return "restart"
        if step > 0:
            counters["lost"] = min(counters["lost"] + max(step - 1 - self.unseen, 0), 2**63)
            counters["backward"] += snapshot.time < last.time
        else:  # if its time is new, it is a counter that has wrapped or stuck, and the frame is good
            counters["reordered" if step else "repeated"] += 1
        return "late" if old else "next"

    def flush(self) -> list[Report]:
        block, self._block, self._rows = self._block, [], 0
        if not block or self._processor is None:
            return []
        snapshot = block[0] if len(block) == 1 else _joined(block)
        try:
            estimate = self._processor.process(snapshot.samples, seq=snapshot.seq, time=snapshot.time)
        except (ValueError, ArithmeticError, MemoryError) as error:
            self.counters["refused"] += len(block)
            if isinstance(error, InputError) or not self._live:
                raise
            self._processor.reset()  # one frame must not end an unattended run
            raise InputError(f"the estimator failed on it: {error!r:.100}") from error
        self.counters["processed"] += len(block)
        return [Report(snapshot, estimate, self.counters.copy())]


def _joined(block: list[Snapshot]) -> Snapshot:
    """One snapshot, with the first frame's seq and time, and the truth as it is on average."""
    first = replace(block[0], samples=np.vstack([frame.samples for frame in block]))
    sources = first.truth_ids, len(first.truth_deg or ()), len(first.truth_crb_deg or ())
    if any((f.truth_ids, len(f.truth_deg or ()), len(f.truth_crb_deg or ())) != sources for f in block):
        return replace(first, truth_crb_deg=None)
    with np.errstate(all="ignore"):
        truth = np.sum(np.array([frame.truth_deg or () for frame in block]) / len(block), axis=0)
        information = np.sum(np.array([frame.truth_crb_deg or () for frame in block]) ** -2.0, axis=0)
        return replace(
            first,
            truth_deg=first.truth_deg and tuple(truth.tolist()),
            truth_crb_deg=first.truth_crb_deg and tuple((information**-0.5).tolist()),
        )
