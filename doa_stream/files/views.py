"""A file's frames in another form: rows of sound joined into blocks, or some of the channels."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache, partial
from itertools import islice, pairwise

import numpy as np

from doa_stream.errors import option
from doa_stream.files.frames import SLAB, BulkFrames, Chunk, Frames
from doa_stream.model import Snapshot

SOUND_ROWS = 4096
"""In a block of sound: a quarter of a second at 16 kHz, so that a paced replay flows."""


class _View(Frames):
    def __init__(self, whole: Frames) -> None:
        vars(self).update(vars(whole))
        self.timed, self.stated, self._whole = whole.timed, whole.stated, whole

    def check(self) -> None:
        self._whole.check()
        super().check()


class SoundBlocks(_View):
    """Consecutive rows of real samples, as blocks that are numbered from 0. A gap in time ends a block."""

    def __init__(self, rows: Frames) -> None:
        super().__init__(rows)
        assert rows.sample_rate, "a reader takes samples as sound only at a known rate"
        self._period = 1 / rows.sample_rate
        self.duration = rows.count and rows.count * rows.rows * self._period
        self.count, self.timed = None, True
        if rows.rows == 1:
            self.rows = max(min(SOUND_ROWS, SLAB // rows.array.sensors), 1)

    def _snapshots(self, start: int) -> Iterator[Snapshot]:
        for seq, block in islice(enumerate(self._blocks()), start, None):
            yield replace(block, seq=seq) if self._whole.rows == 1 else block

    def _blocks(self) -> Iterator[Snapshot]:
        for chunk in self._whole.chunks():
            if chunk.samples.ndim > 2:
                yield chunk.first
                continue
            # Times that were rounded to a step stray by up to one step.
            gaps = np.flatnonzero(np.abs(np.diff(chunk.time) - self._period) > 0.9 * self._period) + 1
            for first, end in pairwise([0, *gaps.tolist(), len(chunk.time)]):
                for at in range(first, end, self.rows):
                    samples = chunk.samples[at : min(at + self.rows, end)].copy()
                    yield replace(chunk.first, samples=samples, time=chunk.time.item(at))


class SomeChannels(_View, BulkFrames):
    """The channels that `options.channels` names, in that order."""

    def __init__(self, whole: Frames) -> None:
        super().__init__(whole)
        options = self.options
        self._picked = lru_cache(maxsize=64)(partial(options.picked, stated=whole.stated))
        self.array, self.inputs = self._picked(whole.array), whole.array.sensors
        note = f"{self.array.sensors} of its {self.inputs} channels are taken"
        if options.takes_evenly(whole.stated) and np.ptp(np.diff(sorted(options.taken(self.inputs)))):
            places = option("positions_m" if options.spacing_m else "positions", ...)
            note += f", as evenly spaced; if those left out are gaps in the line, pass {places}"
        self.notes = [*whole.notes, note]

    def _chunks(self, start: int, truth: bool = True) -> Iterator[Chunk]:
        return map(self._pick, self._whole.chunks(None, start, truth))

    def _snapshots(self, start: int) -> Iterator[Snapshot]:
        if isinstance(self._whole, BulkFrames):
            return super()._snapshots(start)
        return (self._pick(Chunk.of([frame])).first for frame in self._whole.read(start))

    def chunks(self, limit: int | None = None, start: int = 0, truth: bool = True) -> Iterator[Chunk]:
        self._losses, self._loss_count = [], 0
        return self._noting(map(self._pick, self._whole.chunks(limit, start, truth)))

    def _pick(self, chunk: Chunk) -> Chunk:
        array = self._picked(chunk.first.array)
        samples = chunk.samples.take(self.options.channels or (), axis=-1)
        first = replace(chunk.first, samples=samples[0].copy(), array=array, truth_crb_deg=None)
        return Chunk(samples, chunk.seq, chunk.time, first)
