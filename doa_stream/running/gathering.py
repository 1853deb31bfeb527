"""Joining and cutting a stream's rows into the blocks that are estimated."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from doa_stream.limits import MAX_ROWS, MAX_SAMPLES
from doa_stream.model import Floats, Ints, Samples, Snapshot
from doa_stream.running.settings import Settings

_FIRST_BUFFER = 2**20  # samples; it doubles from there


class Block(NamedTuple):
    """Rows for one estimate, and the number of frames that end in them."""

    snapshot: Snapshot
    frames: int


class Gatherer:
    """Makes blocks of `rows` rows. A block has its first row's time, and the truth as it is on average.

    Sound, and frames under a `window`, are cut where a block ends; the blocks are then numbered one by one.
    Other frames are gathered whole, and a block has the first one's seq.
    """

    def __init__(self, settings: Settings, first: Snapshot) -> None:
        self._sensors = first.array.sensors
        self.rows = settings.rows(first.array, first.sample_rate, first.samples.size // self._sensors)
        self._windowed = settings.window is not None
        self._rate = settings.sample_rate or first.sample_rate or math.inf
        self._first: Snapshot | None = None
        self._buffer: Samples | None = None
        self._truth = _Truth(first)
        self._held = self._frames = 0
        self._seq: int | None = None

    def add(self, snapshot: Snapshot) -> list[Block]:
        """The blocks that this frame completes."""
        if self.rows == 1:
            return [Block(snapshot, 1)]
        rows = snapshot.samples.reshape(-1, self._sensors)
        if snapshot.array.wave_speed or (self._windowed and len(rows) > 1):
            return self._cut(snapshot, rows)
        blocks = self.flush() if self._held + len(rows) > min(MAX_ROWS, MAX_SAMPLES // self._sensors) else []
        self._hold(snapshot, rows, 1)
        return blocks + self.flush() if self._held >= self.rows else blocks

    def add_rows(self, first: Snapshot, samples: Samples, seq: Ints, time: Floats) -> list[Block]:
        """The blocks that these one-row frames complete. But for seq and time, they are like `first`."""
        blocks, start = [], 0
        while start < len(samples):
            rows = samples[start : start + self.rows - self._held]
            self._hold(
                replace(first, samples=rows, seq=int(seq[start]), time=float(time[start])), rows, len(rows)
            )
            blocks += self.flush() if self._held >= self.rows else []
            start += len(rows)
        return blocks

    def flush(self) -> list[Block]:
        """The block in hand, full or not."""
        first, buffer, held, frames = self._first, self._buffer, self._held, self._frames
        self._first, self._buffer, self._held, self._frames = None, None, 0, 0
        if first is None:
            return []
        return [
            Block(
                first if buffer is None else self._truth.mean(replace(first, samples=buffer[:held])), frames
            )
        ]

    def _cut(self, snapshot: Snapshot, rows: Samples) -> list[Block]:
        # Rows from before an outage do not belong with those after it.
        late = self._first and abs(snapshot.time - self._first.time - self._held / self._rate)
        blocks, start = self.flush() if late and late > self.rows / self._rate > 0 else [], 0
        while start < len(rows):
            piece = rows[start : start + self.rows - self._held]
            if self._first is None:
                self._seq = snapshot.seq if self._seq is None else self._seq + 1
            time, start = snapshot.time + start / self._rate, start + len(piece)
            wider = math.sqrt(len(rows) / len(piece))  # a piece has only its share of the frame's information
            bounds = snapshot.truth_crb_deg and tuple(wider * bound for bound in snapshot.truth_crb_deg)
            self._hold(
                replace(snapshot, samples=piece, seq=self._seq or 0, time=time, truth_crb_deg=bounds),
                piece,
                start == len(rows),
            )
            blocks += self.flush() if self._held >= self.rows else []
        return blocks

    def _hold(self, snapshot: Snapshot, rows: Samples, frames: int) -> None:
        """Add rows to the block. They are copied only if it has several pieces."""
        first, held, end = self._first, self._held, self._held + len(rows)
        if first is None:
            self._first, self._truth = snapshot, _Truth(snapshot)
        else:
            buffer = first.samples.reshape(-1, self._sensors) if self._buffer is None else self._buffer
            if end > len(buffer) or rows.itemsize > buffer.itemsize or rows.dtype.kind != buffer.dtype.kind:
                room = max(end, min(self.rows, max(2 * end, _FIRST_BUFFER // self._sensors)))
                buffer, old = np.empty((room, self._sensors), np.result_type(buffer, rows)), buffer
                buffer[:held] = old[:held]
            buffer[held:end], self._buffer = rows, buffer
        self._truth.add(snapshot, len(rows))
        self._held, self._frames = end, self._frames + frames


class _Truth:
    """The mean of a block's true angles, and their joint bound, while the sources stay the same."""

    def __init__(self, first: Snapshot) -> None:
        self._sources: object = _sources(first)
        self._angles = self._information = np.zeros(1)
        self._rows = 0

    def add(self, snapshot: Snapshot, rows: int) -> None:
        if _sources(snapshot) != self._sources:
            self._sources = None
        elif snapshot.truth_deg or snapshot.truth_crb_deg:
            with np.errstate(all="ignore"):
                self._rows += rows
                share = rows / self._rows
                self._angles = (1 - share) * self._angles + share * np.array(snapshot.truth_deg or ())
                self._information = self._information + np.array(snapshot.truth_crb_deg or (), float) ** -2.0

    def mean(self, block: Snapshot) -> Snapshot:
        if self._sources is None:
            return replace(block, truth_crb_deg=None)
        with np.errstate(all="ignore"):
            return replace(
                block,
                truth_deg=block.truth_deg and tuple(self._angles.tolist()),
                truth_crb_deg=block.truth_crb_deg and tuple((self._information**-0.5).tolist()),
            )


def _sources(snapshot: Snapshot) -> tuple[object, int, int]:
    return snapshot.truth_ids, len(snapshot.truth_deg or ()), len(snapshot.truth_crb_deg or ())
