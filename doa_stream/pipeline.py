"""Snapshots in, reports out, for any number of streams. Files and live runs both go through here."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from doa_stream.errors import InputError, option
from doa_stream.model import Array, Estimate, Report, Snapshot
from doa_stream.running.gathering import Block, Gatherer
from doa_stream.running.settings import Settings

if TYPE_CHECKING:
    from doa_stream.estimation.processor import Processor
    from doa_stream.files.frames import Chunk

__all__ = ["COUNTERS", "MAX_STREAMS", "Pipeline", "Settings"]

MAX_STREAMS = 1024
COUNTERS = (
    "received", "processed", "skipped", "refused",
    "lost", "repeated", "reordered", "backward", "restarts", "resized",
)  # fmt: skip

# A frame further back than this, or a longer row of old frames, is a publisher that has started again.
_LATE_FRAMES, _LATE_IN_A_ROW = 64, 3
_AT_ONCE = 512
"""Frames in one call to the processor: enough to hide the call's cost, and few enough to hold and to stop."""


class Pipeline:
    """A processor for each stream, with blocks, restarts and counters.

    Every frame of a file is estimated. A `live` pipeline refuses frames that are repeated or overtaken.
    A report holds the snapshot as it was estimated: the channels chosen, the geometry given, the whole block.
    Each stream's track ids count from `first_track_id`.
    """

    def __init__(
        self, settings: Settings | None = None, *, live: bool = False, first_track_id: int = 1
    ) -> None:
        self._settings, self._live, self._first_track_id = settings or Settings(), live, first_track_id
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
        return self._stream(snapshot.stream).push(snapshot)

    def run_many(
        self, chunks: Iterable["Chunk"], all_cores: bool = True
    ) -> Iterator[tuple[str, Sequence[Estimate]]]:
        """The estimates that `run` gives for a file's frames, in lots, each with its stream's name.

        Frames that all start cold do not depend on each other, and so may be shared among `all_cores`.
        """
        failure, independent = None, all_cores and not self._settings.warm
        try:
            for chunk in chunks:
                name = chunk.first.stream
                yield from (
                    (name, lot) for lot in self._stream(name).push_many(chunk, independent) if len(lot)
                )
        except InputError as error:
            failure = error
        yield from ((report.snapshot.stream, [report.estimate]) for report in self.flush())
        if failure:
            raise failure

    def _stream(self, name: str) -> "_Stream":
        if name not in self._streams:
            if len(self._streams) == MAX_STREAMS:
                self.count("refused")
                raise InputError(
                    f"there are more than {MAX_STREAMS} streams; choose some with {option('streams')}"
                )
            self._streams[name] = _Stream(self._settings, self._live, self._first_track_id)
        return self._streams[name]

    def flush(self, stream: str | None = None) -> list[Report]:
        """The reports of the blocks that are not yet full, of one `stream` or of all."""
        chosen = (one for name, one in self._streams.items() if stream in (None, name))
        return [report for one in chosen for report in one.flush()]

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
    _processor: "Processor"
    _gatherer: Gatherer

    def __init__(self, settings: Settings, live: bool, first_track_id: int) -> None:
        self.counters = dict.fromkeys(COUNTERS, 0)
        self.unseen = 0
        """Frames since the last one that came but were never read. They explain a gap in seq."""
        self._settings, self._live, self._first_track_id = settings, live, first_track_id
        self._channels = None if settings.channels is None else np.array(settings.channels)
        self._geometry: tuple[Array, Array] | None = None
        """The last array that a frame described, and the one to assume for it."""
        self._kind: tuple[Array, float | None] | None = None
        """What the processor was made for: the array, and the rate if that matters."""
        self._last: Snapshot | None = None
        self._late = 0

    def push(self, snapshot: Snapshot) -> list[Report]:
        reports, snapshot = self._admit(snapshot)
        return reports + self._estimate(self._gatherer.add(snapshot))

    def push_many(self, chunk: "Chunk", independent: bool) -> Iterator[Sequence[Estimate]]:
        seq, time, counters = chunk.seq, chunk.time, self.counters
        rising = (self._last is None or self._last.seq < int(seq[0])) and (seq[:-1] < seq[1:]).all()
        if len(seq) == 1 or chunk.first.array.wave_speed or not rising:  # disorder may be a restart
            for snapshot in chunk.snapshots():
                yield [report.estimate for report in self.push(snapshot)]
            return
        reports, first = self._admit(chunk.first)
        yield [report.estimate for report in reports]
        counters["received"] += len(seq) - 1
        counters["lost"] = min(counters["lost"] + int(seq[-1]) - int(seq[0]) + 1 - len(seq), 2**63)
        counters["backward"] += int(np.count_nonzero(time[1:] < time[:-1]))
        self._last = replace(first, seq=int(seq[-1]), time=float(time[-1]))
        samples = chunk.samples if self._channels is None else chunk.samples.take(self._channels, axis=-1)
        step = _AT_ONCE * self._gatherer.rows
        for part in (slice(start, start + step) for start in range(0, len(seq), step)):
            if self._gatherer.rows > 1 or self._settings.band or self._settings.remove_dc:
                blocks = self._gatherer.add_rows(first, samples[part], seq[part], time[part])
                yield [report.estimate for report in self._estimate(blocks)]
            else:
                estimates = self._processor.process_many(
                    samples[part], independent, seq=seq[part], time=time[part]
                )
                counters["processed"] += len(estimates)
                yield estimates

    def flush(self) -> list[Report]:
        return self._estimate(self._gatherer.flush()) if self._kind else []

    def _admit(self, snapshot: Snapshot) -> tuple[list[Report], Snapshot]:
        """Count a frame and get ready for it. Gives the reports that it ends, and the frame as chosen."""
        counters, settings = self.counters, self._settings
        counters["received"] += 1
        order = "next" if self._last is None else self._order(snapshot, self._last)
        try:
            if order == "late" and self._live:
                raise InputError("the frame is repeated, or a later one has overtaken it")
            snapshot = self._chosen(snapshot)
            array, rate = snapshot.array, snapshot.sample_rate
            kind = array, rate if array.wave_speed or settings.band or settings.window else None
            if kind != self._kind:  # anything wrong shows here, while the stream is still as it was
                processor = settings.processor(array, self._first_track_id, sample_rate=rate)
                Gatherer(settings, snapshot)
        except InputError:
            counters["refused"] += 1
            self.unseen += order != "late"
            raise
        reports = []
        if kind != self._kind or order == "restart":
            reports = self.flush()
            if self._kind is None:
                self._processor = processor
            elif kind == self._kind:
                self._processor.reset()
            else:
                counters["resized"] += 1
                next_id = self._processor.next_track_id
                self._processor = settings.processor(array, next_id, sample_rate=rate)
            self._kind, self._gatherer = kind, Gatherer(settings, snapshot)
        if order != "late":
            self._last, self.unseen = snapshot, 0
        return reports, snapshot

    def _chosen(self, snapshot: Snapshot) -> Snapshot:
        """The frame with the channels, the geometry and the rate that the settings give."""
        own, rate = snapshot.array, self._settings.sample_rate or snapshot.sample_rate
        if self._geometry is None or (own is not self._geometry[0] and own != self._geometry[0]):
            self._geometry = own, self._settings.geometry(own)
        if self._channels is not None:
            samples = snapshot.samples.take(self._channels, axis=-1)
            return replace(
                snapshot, samples=samples, array=self._geometry[1], sample_rate=rate, truth_crb_deg=None
            )
        same = self._geometry[0] is self._geometry[1] and rate == snapshot.sample_rate
        return snapshot if same else replace(snapshot, array=self._geometry[1], sample_rate=rate)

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

    def _estimate(self, blocks: list[Block]) -> list[Report]:
        reports: list[Report] = []
        settings = self._settings
        for k, (snapshot, frames) in enumerate(blocks):
            if (settings.band or settings.remove_dc) and snapshot.samples.size == snapshot.array.sensors:
                self.counters["skipped"] += frames  # a row left over has no spectrum to choose from
                continue
            try:
                estimate = self._processor.process(snapshot.samples, seq=snapshot.seq, time=snapshot.time)
            except (ValueError, ArithmeticError, MemoryError) as error:
                self.counters["refused"] += sum(block.frames for block in blocks[k:])
                if isinstance(error, InputError) or not self._live:
                    raise
                self._processor.reset()  # one frame must not end an unattended run
                raise InputError(f"the estimator failed on it: {error!r:.100}") from error
            self.counters["processed"] += frames
            reports.append(Report(snapshot, estimate, self.counters.copy()))
        return reports
