"""A block: its usable channels, and what has been learnt about cleaning its rows."""

from dataclasses import dataclass, field

import numpy as np

from doa_stream.checking.block_health import Health
from doa_stream.conditioning.band import Band
from doa_stream.conditioning.block_samples import PIECE, parts_of, scaled, spread_rows, unit_of
from doa_stream.conditioning.kernels.moments import STRETCH, Moments, moments
from doa_stream.extraction.block_line import Line
from doa_stream.model import Array, Complexes, Floats, Impairment, Ints, Samples
from doa_stream.recovery.covariance import Expectation, Factors

FEWEST_ROWS = 16
"""A covariance needs this many whole rows, and two for each sensor, to be within 3 dB of its limit."""
MOST_SENSORS = 256
"""Beyond this, a covariance's eigenvectors take longer than a fit to the rows themselves."""
FEWEST_SEEN = 0.4
"""With a smaller share of the samples there, filling the gaps in would take hundreds of passes."""
SAFE_POWER = 1e30
"""Samples whose power is within this factor of 1 need no scaling."""
STILL = 1e-10
"""Of the block's power: a channel that varies less may be stuck."""
NOBODY: Ints = np.empty(0, np.int64)


@dataclass(slots=True, eq=False)
class Block:
    """The rows on the channels of `line`, and what has been learnt about cleaning them."""

    rows: Samples
    line: Line
    response: Complexes
    """Each channel's, from the calibration."""
    unit: float
    stuck: Ints
    gain: float
    """What the calibration's responses were divided by to give `response`."""
    factors: Factors | None = None
    robust: Expectation | None = None
    offset: Complexes | None = None
    mirror: Complexes | None = None
    impairments: list[Impairment] = field(default_factory=list)

    def cleaned(self, rows: Samples) -> Complexes:
        """Some of the rows in `unit`, with gaps and outliers filled in and no offset or image."""
        piece = scaled(rows, self.line.channels, self.unit)[0]
        if self.factors is not None:
            piece = self.factors.impute(piece).rows
        if self.offset is not None:
            piece -= self.offset
        if self.factors is None and np.isnan(piece.sum()):
            piece[np.isnan(piece)] = 0
        return piece if self.mirror is None else piece - self.mirror * piece.conj()

    def stretch(self, stride: int = 1) -> Floats:
        """The first rows, or every `stride`-th, filled in and transposed."""
        piece = scaled(self.rows[: STRETCH * stride : stride], self.line.channels, self.unit)[0]
        piece = np.nan_to_num(piece) if self.factors is None else self.factors.impute(piece).rows
        return np.ascontiguousarray(parts_of(piece).T)


class Channels:
    """Chooses each block's channels: those that the calibration keeps and are not absent or stuck."""

    def __init__(self, array: Array, correction: Complexes | None, health: Health, band: Band | None) -> None:
        self._array, self._health, self._share = array, health, 1.0 if band is None else band.high - band.low
        self._calibrated = np.ones(array.sensors, bool) if correction is None else np.isfinite(correction)
        self._all = np.flatnonzero(self._calibrated)
        self._gain = 1.0 if correction is None else float(np.median(1 / np.abs(correction[self._all])))
        self._correction = correction
        self._last: tuple[Line, Complexes] | None = None

    def usable(self, rows: Samples) -> tuple[Block, Moments | None, bool]:
        """The block; its moments, if it has no gaps; and whether it has rows enough for a covariance."""
        channels, count = self._all, len(rows) * self._share
        if _enough(count, len(channels)):
            plain = moments(parts_of(rows), channels, 1.0)
            if 1 / SAFE_POWER < plain.power < SAFE_POWER and plain.quietest > STILL:
                self._health.all_vary()
                return self._block(rows, channels, 1.0, NOBODY), plain, True
        there, stuck = self._health.usable(rows)
        channels = np.flatnonzero(there & ~stuck & self._calibrated)
        block = self._block(rows, channels, unit_of(rows), np.flatnonzero(stuck))
        if not _enough(count, len(channels)):
            return block, None, False
        seen = 1.0 * np.isfinite(spread_rows(rows, PIECE // 8 // len(channels) + 256).take(channels, axis=1))
        if seen.all() and (plain := moments(parts_of(rows), channels, 1 / block.unit)).power < SAFE_POWER:
            return block, plain, True
        live = seen[seen.any(axis=1)]
        pairs = live.T @ live  # each of which must have been seen together
        many = bool(pairs.all()) and live.mean() >= FEWEST_SEEN
        return block, None, bool(many and _enough(count * pairs.mean() / len(seen), len(channels)))

    def _block(self, rows: Samples, channels: Ints, unit: float, stuck: Ints) -> Block:
        last = self._last
        if last is None or not (last[0].channels is channels or np.array_equal(last[0].channels, channels)):
            response = np.ones(len(channels), complex)
            if self._correction is not None:
                response /= self._correction[channels] * self._gain
            last = self._last = (
                Line(self._array, self._all if len(channels) == len(self._all) else channels),
                response,
            )
        return Block(rows, *last, unit, stuck, self._gain)


def _enough(rows: float, sensors: int) -> bool:
    return 2 <= sensors <= MOST_SENSORS and rows >= max(2 * sensors, FEWEST_ROWS)
