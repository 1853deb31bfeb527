"""A file's frames through the pipeline: in bulk for output, or one by one for a dashboard."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from doa_stream.errors import InputError, option
from doa_stream.files import EstimateWriter, Frames
from doa_stream.files.frames import Chunk
from doa_stream.model import Estimate, Report, Samples
from doa_stream.pipeline import Pipeline
from doa_stream.running.advice import Findings, block_hint, likely_cause, zeros_hint
from doa_stream.running.settings import Settings

_TIMES_COMPARED = 256
_EVEN = 1e-3
"""Of the step: rounding stays under this, and times of arrival by the clock do not."""


class Replay:
    """One pass over the first `limit` frames of a file, with hints through `say`.

    Sound has no frames that a user knows of, so there `limit` counts windows.
    `advance` is told how many frames are done. Call the frames' `check` afterwards, for any that were lost.
    """

    def __init__(
        self,
        frames: Frames,
        settings: Settings,
        say: Callable[[str], object],
        limit: int | None = None,
        *,
        all_cores: bool = True,
    ) -> None:
        if settings.needs_rate(frames.array) and not (settings.sample_rate or frames.sample_rate):
            settings = replace(settings, sample_rate=_rate_from_times(frames))
        self._frames, self._settings, self._say, self._all_cores = frames, settings, say, all_cores
        self._windows = limit if frames.array.wave_speed else None
        self._limit = None if self._windows else limit
        self.total = None if self._windows else frames.count and min(frames.count, limit or frames.count)
        """The number that `advance` will reach, if that is known."""
        self.statuses: Counter[str] = Counter()
        self._examples: dict[str, Estimate] = {}
        self._findings = Findings(say, frames.options.channels)
        self._rows = settings.rows(frames.array, frames.sample_rate, frames.rows)
        self._refuse_early()
        if hint := block_hint(frames, settings, self._rows):
            say(f"  {hint}")

    def _refuse_early(self) -> None:
        frames, settings = self._frames, self._settings
        needs = settings.needs_rate(frames.array)
        if needs and not (settings.sample_rate or frames.sample_rate):
            raise InputError(
                f"{needs} needs the sample rate, and {frames.path} has neither that nor even times: "
                f"give {option('sample_rate', ...)} or {option('frame_rate', ...)}"
            )
        if (settings.band or settings.remove_dc) and frames.rows == 1 and 1 in (frames.count, self._limit):
            asked = option("band" if settings.band else "remove_dc")
            raise InputError(f"{asked} needs a block of rows, and there is only one snapshot")

    def in_bulk(
        self, first_track_id: int = 1, advance: Callable[[int], object] = lambda _: None
    ) -> Iterator[tuple[str, Sequence[Estimate]]]:
        """The estimates in order, many at a time, each lot with its stream's name."""
        pipeline = Pipeline(self._settings, first_track_id=first_track_id)
        lots = pipeline.run_many(self._chunks(), self._all_cores)
        if self._windows:
            lots = islice(((stream, [one]) for stream, lot in lots for one in lot), self._windows)
        for stream, estimates in lots:
            self._note(estimates, stream)
            yield stream, estimates
            advance(pipeline.counters["processed"])

    def _chunks(self) -> Iterator[Chunk]:
        for number, chunk in enumerate(self._frames.chunks(self._limit, truth=False)):
            if not number:
                self._look_at(chunk.samples[: self._rows])
            yield chunk

    def reports(
        self, writer: EstimateWriter | None = None, advance: Callable[[int], object] = lambda _: None
    ) -> Iterator[Report]:
        """The same estimates, each with its samples and their truth, as they are written."""
        pipeline = Pipeline(self._settings, first_track_id=self._begin(writer) if writer else 1)
        reports = pipeline.run(islice(self._frames.read(), self._limit))
        for number, report in enumerate(islice(reports, self._windows)):
            if not number:
                self._look_at(report.snapshot.samples)
            self._note([report.estimate], report.snapshot.stream)
            if writer:
                writer.write(report.estimate, _label(report.snapshot.stream))
            yield report
            advance(report.counters["processed"])

    def write(self, writer: EstimateWriter, advance: Callable[[int], object] = lambda _: None) -> None:
        """Write every estimate."""
        for stream, estimates in self.in_bulk(self._begin(writer), advance):
            writer.write_many(estimates, _label(stream))

    def advice(self) -> str | None:
        """If most estimates were not ok: the likely cause, and the option to try."""
        total = self.statuses.total()
        if 2 * self.statuses["ok"] >= total:
            return None
        status = next(status for status, _ in self.statuses.most_common() if status != "ok")
        may_block = self._rows == self._frames.rows == 1 < total
        cause = likely_cause(self._examples[status], self._frames, self._settings, may_block)
        return f"most estimates are not ok: {cause}"

    def _begin(self, writer: EstimateWriter) -> int:
        """Say what was found in a file that is added to, and give the track id to go on from."""
        for note in writer.notes:
            self._say(note)
        return writer.next_track_id

    def _look_at(self, samples: Samples) -> None:
        if not self._frames.array.wave_speed and (hint := zeros_hint(samples)):
            self._say(f"  {hint}")

    def _note(self, estimates: Sequence[Estimate], stream: str) -> None:
        statuses, examples, findings = self.statuses, self._examples, self._findings
        for estimate in estimates:
            statuses[estimate.status] += 1
            examples[estimate.status] = estimate
            if estimate.faulty or estimate.impairments:
                findings.note(estimate, stream)


def _rate_from_times(frames: Frames) -> float | None:
    """The rate of a recording that states none, if its first frames are single rows at even times."""
    first = next(frames.chunks(_TIMES_COMPARED, truth=False), None) if frames.timed else None
    if first is None or len(first.time) < 2 or not (steps := np.diff(first.time)).min() > 0:
        return None
    return float(1 / steps.mean()) if np.ptp(steps) <= _EVEN * steps.mean() else None


def _label(stream: str) -> str | None:
    """A line of output names its stream, unless that is the default one."""
    return None if stream == "default" else stream
