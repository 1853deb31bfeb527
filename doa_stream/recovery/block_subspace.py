"""From a block of many rows to the subspace of its signals, with what the receiver added taken out."""

import math

import numpy as np

from doa_stream.conditioning import receiver
from doa_stream.conditioning.band import Band
from doa_stream.conditioning.block import STRETCH, Block
from doa_stream.conditioning.block_samples import parts_of, pooled
from doa_stream.conditioning.kernels.moments import (
    Moments,
    Survey,
    correlation_time,
    moments,
    survey,
)
from doa_stream.estimation.measurement import Options
from doa_stream.model import Complexes
from doa_stream.recovery.covariance import robust_covariance
from doa_stream.recovery.kernels.order import Subspace, decompose

SATURATED = 0.1
"""With more than this share on the rails, what looks like outliers is the clipped signal itself."""
FEWEST_ROWS = 8
"""The least that a block is worth. Narrower noise cannot be told from more carriers than sensors."""


class Recovery:
    """One block's moments, and how many independent rows stand behind them."""

    def __init__(self, block: Block, plain: Moments | None, options: Options) -> None:
        """`plain` are the moments of the samples as they are, if there is no gap in them."""
        self.block, self.options, self.correlation = block, options, 1.0
        if plain is not None:
            self.moments, self.rows = plain, np.full(block.line.size, float(len(block.rows)))
            self.stretch = block.stretch(max(min(plain.loudest, len(block.rows) - STRETCH), 0))
            self.survey: Survey = survey(self.stretch, plain.mean, plain.covariance, plain.pseudo)
            # A Gaussian I or Q, with half of its channel's power, has one square this large in 10^4 blocks.
            peaked = plain.crest > math.log(1e4 * block.rows.size)
            if (
                options.outlier_rate == 0
                or self.survey.clipped > SATURATED
                or not (self.survey.heavy_tailed or peaked)
            ):
                return
        block.robust, block.factors = robust_covariance(
            block.rows, block.line, block.unit, block.response, options
        )
        self.moments, self.rows = (
            block.robust.moments,
            block.robust.informative_rows(len(block.factors.loadings)),
        )
        self.rows = np.maximum(self.rows, 2.0)
        self.stretch = block.stretch()
        self.survey = survey(self.stretch, self.moments.mean, self.moments.covariance, self.moments.pseudo)

    def subspace(self, band: Band | None) -> Subspace:
        """The signals' subspace, without offsets, images and harmonics, and within the band."""
        block, rows, n = self.block, len(self.block.rows), self.block.line.size
        if self.survey.clipped:
            block.impairments.append("clipping")
        removed = self.options.remove_dc or (band is not None and not band.has_zero)
        constant = not removed and receiver.stands_out(self.survey.constant * rows, n)
        if band is not None and not constant:
            block.offset = self.moments.mean if removed else None
            return self._in_band(band)
        found = self._counted(self.moments.covariance)
        if found.rank > 1 and receiver.stands_out(
            self.survey.improper * rows / self.correlation / 2, n * (n + 1) / 2
        ):
            found = self._without_image(found)
        if removed or (constant and self._is_offset(found)):
            block.offset = self.moments.mean
        elif constant and band is None:
            mean = (
                self.moments.mean
                if block.mirror is None
                else receiver.without_image(self.moments, block.mirror).mean
            )
            found = self._decompose(self.covariance + np.outer(mean, mean.conj()))
            if found.rank > 1 and block.mirror is None:
                found = self._without_image(found, np.outer(mean, mean.conj()), np.outer(mean, mean))
        return found if band is None else self._in_band(band)

    def worth(self, rank: int) -> float:
        """The independent, whole rows that the eigenvectors of this many signals are as good as."""
        robust = self.block.robust
        rows = (
            self.rows[0]
            if robust is None
            else math.sqrt(robust.informative_rows(rank + 1)[rank] * robust.rows)
        )
        return max(float(rows) * self._narrowing / self.correlation, 1.0)

    _narrowing = 1.0

    def _decompose(self, covariance: Complexes) -> Subspace:
        rows = self.rows if self.correlation == 1 else self.rows / self.correlation
        return decompose(covariance, rows, receiver.HARMONICS * self.survey.clipped, self.options.false_alarm)

    def _counted(self, covariance: Complexes, whole: bool = True) -> Subspace:
        """Count as if the rows were independent, and then again if the noise shows that they are not."""
        self.covariance, self.correlation = covariance, 1.0
        found, stride = self._decompose(covariance), 1
        if not found.rank and self.survey.constant * self.rows[0] < len(covariance) + 12:
            return found
        rows = correlation_time(self.stretch, self.moments.mean, found.filters)
        # A correlation that lasts for much of the stretch is measured on a longer and sparser one.
        while whole and rows > STRETCH / 32 and 8 * stride * STRETCH <= 2 * len(self.block.rows):
            stride *= 8
            rows = correlation_time(self.block.stretch(0, stride), self.moments.mean, found.filters)
        self.correlation = max(min(rows * stride, self.rows[0] / FEWEST_ROWS), 1.0)
        return found if self.correlation == 1 else self._decompose(covariance)

    def _is_offset(self, varying: Subspace) -> bool:
        block, mean, rows = self.block, self.moments.mean, self.worth(varying.rank)
        if not receiver.stands_out(self.survey.constant * rows, block.line.size):
            self.block.offset = mean  # filtered noise has a mean, which is neither an offset nor a source
            return True
        offset = receiver.under_one_step(mean, self.stretch) or receiver.is_offset(
            mean, varying, rows, block.line, block.response, self.options
        )
        if offset:
            block.impairments.append("offset")
        return offset

    def _without_image(
        self, found: Subspace, outer: Complexes | float = 0.0, plain: Complexes | float = 0.0
    ) -> Subspace:
        """Balance I and Q, if that leaves fewer signals. A real-valued signal is not circular either."""
        whole = self.moments._replace(
            covariance=self.moments.covariance + outer, pseudo=self.moments.pseudo + plain
        )
        if (mirror := receiver.mirror_gains(whole)) is None:
            return found
        covariance = receiver.without_image(whole, mirror).covariance
        if not 0 < (balanced := self._decompose(covariance)).rank < found.rank:
            return found
        self.block.mirror, self.covariance = mirror, covariance
        self.block.impairments.append("iq_image")
        return balanced

    def _in_band(self, band: Band) -> Subspace:
        block, channels, total = self.block, np.arange(self.block.line.size), 0.0
        parts: list[tuple[Moments, float]] = []
        for segment in band.segments(block.rows):
            rows, worth = band.narrowed(block.cleaned(segment))
            rows, total = np.ascontiguousarray(rows), total + worth
            parts = [(pooled([*parts, (moments(parts_of(rows), channels, 1.0), worth)]), total)]
        self._narrowing = 1.0 if block.robust is None else total / len(block.rows)
        self.moments, self.rows = parts[0][0], np.maximum(self.rows * total / len(block.rows), 2.0)
        self.stretch = np.ascontiguousarray(parts_of(rows[max(len(rows) - STRETCH, 0) // 2 :][:STRETCH]).T)
        mean, whole = self.moments.mean, self.survey
        self.survey = whole._replace(constant=0.0)
        return self._counted(self.moments.covariance + np.outer(mean, mean.conj()), whole=False)
