"""A block, and what has been learnt about cleaning its rows."""

from dataclasses import dataclass, field

import numpy as np

from doa_stream.conditioning.block_samples import parts_of, scaled
from doa_stream.conditioning.kernels.moments import stretch_of
from doa_stream.extraction.block_line import Line
from doa_stream.model import Complexes, Floats, Impairment, Samples
from doa_stream.recovery.covariance import Expectation, Factors

STRETCH = 1024
"""Consecutive rows that are looked at closely. They take in the block's largest sample."""


@dataclass(slots=True, eq=False)
class Block:
    """The rows on the channels of `line`, and what has been learnt about cleaning them."""

    rows: Samples
    line: Line
    response: Complexes | None
    unit: float
    gain: float = 1.0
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
        piece = np.nan_to_num(piece if self.offset is None else piece - self.offset, copy=False)
        return piece if self.mirror is None else piece - self.mirror * piece.conj()

    def stretch(self, first: int = 0, stride: int = 1) -> Floats:
        rows = self.rows[first : first + STRETCH * stride : stride]
        if self.factors is None:
            return stretch_of(parts_of(np.ascontiguousarray(rows)), self.line.channels, 1 / self.unit)
        filled = self.factors.impute(scaled(rows, self.line.channels, self.unit)[0]).rows
        return np.ascontiguousarray(parts_of(filled).T)
