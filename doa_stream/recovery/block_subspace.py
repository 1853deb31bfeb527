"""From a block of many rows to the subspace of its signals, with what the receiver added taken out."""

import math

import numpy as np
from scipy import fft

from doa_stream.checking.kernels.block_evidence import SAME, chance, is_peaked, stands_out
from doa_stream.conditioning import receiver
from doa_stream.conditioning.band import Band
from doa_stream.conditioning.block import Block
from doa_stream.conditioning.block_samples import parts_of, pooled
from doa_stream.conditioning.kernels.moments import (
    STRETCH,
    Moments,
    Survey,
    correlation_time,
    moments,
    survey,
)
from doa_stream.estimation.measurement import Options
from doa_stream.explanation.block_patterns import Patterns
from doa_stream.explanation.block_waves import LENIENT, one_by_one
from doa_stream.model import Complexes
from doa_stream.recovery.covariance import robust_covariance
from doa_stream.recovery.kernels.order import Subspace, decompose

SATURATED = 0.1
"""With more than this share on the rails, what looks like outliers is the clipped signal itself."""
FEWEST_ROWS = 8
"""The least that a block is worth. Narrower noise cannot be told from more carriers than sensors."""


class Covariance:
    """One block's moments, and how many independent rows stand behind them."""

    def __init__(
        self, block: Block, plain: Moments | None, options: Options, known_offset: Complexes | None
    ) -> None:
        """`plain` are the moments of the samples as they are, if there is no gap in them."""
        self.block, self.options, self.correlation = block, options, 1.0
        self._known_offset, self.crowded = known_offset, False
        """There are more carriers than the sensors can part, so what passes for noise is the weakest."""
        self._narrowing, clipped = 1.0, 0.0
        if plain is not None:
            self.moments, self.rows = plain, np.full(block.line.size, float(len(block.rows)))
            self.stretch = plain.stretch
            self.survey: Survey = survey(self.stretch, plain.mean, plain.covariance, plain.pseudo)
            peaked = is_peaked(plain.crest, len(block.rows) * block.line.size)
            if (
                options.outlier_rate == 0
                or self.survey.clipped > SATURATED
                or not (self.survey.heavy_tailed or peaked)
            ):
                return
            clipped = self.survey.clipped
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
        self.survey = self.survey._replace(clipped=max(self.survey.clipped, clipped))

    def subspace(self, band: Band | None) -> Subspace:
        """The signals' subspace, without offsets, images and harmonics, and within the band."""
        block, rows, n = self.block, len(self.block.rows), self.block.line.size
        if self.survey.clipped:
            block.impairments.append("clipping")
        removed = self.options.remove_dc or (band is not None and not band.has_zero)
        constant = not removed and stands_out(self.survey.constant * rows, n)
        if band is not None and not constant:
            block.offset = self.moments.mean if removed else None
            return self._in_band(band)
        found = self._counted(self.moments.covariance)
        if found.rank > 1 and stands_out(self.survey.improper * rows / self.correlation / 2, n * (n + 1) / 2):
            found = self._without_image(found, self.moments)
        block.offset = self.moments.mean if removed else self._offset(found) if constant else None
        if constant and band is None and block.offset is not self.moments.mean:
            found = self._with_constant(self.moments.mean - (0 if block.offset is None else block.offset))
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

    def whitened_rows(self, subspace: Subspace) -> Complexes:
        """The stretch, as rows in units of the noise."""
        return np.ascontiguousarray(self.stretch.T / np.sqrt(subspace.noise).repeat(2)).view(complex)

    def _decompose(self, covariance: Complexes) -> Subspace:
        rows = self.rows if self.correlation == 1 else self.rows / self.correlation
        return decompose(covariance, rows, receiver.HARMONICS * self.survey.clipped, self.options.false_alarm)

    def _counted(self, covariance: Complexes, whole: bool = True) -> Subspace:
        """Count as if the rows were independent, and then again if the noise shows that they are not."""
        self.correlation = 1.0
        found, stride = self._decompose(covariance), 1
        if not found.rank and not stands_out(self.survey.constant * self.rows[0], len(covariance)):
            return found
        rows = correlation_time(self.stretch, self.moments.mean, found.filters)
        # A correlation that lasts for much of the stretch is measured on a longer and sparser one.
        while whole and rows > STRETCH / 32 and 8 * stride * STRETCH <= 2 * len(self.block.rows):
            stride *= 8
            rows = correlation_time(self.block.stretch(stride), self.moments.mean, found.filters)
        self.correlation = max(min(rows * stride, self.rows[0] / FEWEST_ROWS), 1.0)
        if self.correlation == 1:
            return found
        again = self._decompose(covariance)
        self.crowded = found.rank == len(covariance) - 1 and self._has_carrier(again)
        return found if self.crowded else again

    def _offset(self, varying: Subspace) -> Complexes | None:
        block, mean, rows = self.block, self.moments.mean, self.worth(varying.rank)
        if not stands_out(self.survey.constant * rows, block.line.size):
            return mean  # filtered noise has a mean, which is neither an offset nor a source
        known = self._known_offset
        same = (
            known is not None and np.vdot(known - mean, known - mean).real < SAME * np.vdot(mean, mean).real
        )
        offset = (
            mean
            if same or receiver.under_one_step(mean, self.stretch)
            else receiver.offset_in(mean, varying, rows, block, self.options)
        )
        if offset is not None:
            block.impairments.append("offset")
        return offset

    def _with_constant(self, mean: Complexes) -> Subspace:
        """The subspace of what varies and of this constant, which is a static source."""
        whole = self.moments._replace(
            covariance=self.moments.covariance + np.outer(mean, mean.conj()),
            pseudo=self.moments.pseudo + np.outer(mean, mean),
        )
        if self.block.mirror is not None:
            return self._decompose(receiver.without_image(whole, self.block.mirror).covariance)
        return self._without_image(self._decompose(whole.covariance), whole)

    def _without_image(self, found: Subspace, whole: Moments) -> Subspace:
        """Balance I and Q, if that leaves fewer signals. A real-valued signal is not circular either."""
        if found.rank < 2 or (mirror := receiver.mirror_gains(whole)) is None:
            return found
        balanced = self._decompose(receiver.without_image(whole, mirror).covariance)
        if not 0 < balanced.rank < found.rank:
            return found
        self.block.mirror = mirror
        self.block.impairments.append("iq_image")
        return balanced

    def _has_carrier(self, found: Subspace) -> bool:
        """Whether the strongest frequency of the supposed noise is a plane wave of its own."""
        line, response = self.block.line, self.block.response
        spectrum = fft.fft(self.stretch[::2] + 1j * self.stretch[1::2] - self.moments.mean[:, None])
        outside = (np.abs(found.vectors[found.rank :].conj() / np.sqrt(found.noise) @ spectrum) ** 2).sum(
            axis=0
        )
        peak = spectrum[:, outside.argmax()]
        if 2 * outside.max() < np.abs(peak) ** 2 @ (1 / found.noise):
            return False
        patterns = Patterns(
            line,
            peak[None].copy(),
            response[None],
            np.ones(1),
        )
        waves = one_by_one(patterns, 1)
        return (
            chance(patterns.energy - waves.misfit, waves.misfit, waves.freedom, 1, line.cells) < LENIENT / 3
        )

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
