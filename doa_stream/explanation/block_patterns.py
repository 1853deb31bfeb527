"""The patterns across the array that a block's sources must explain, and what counts as evidence."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from doa_stream.checking.kernels.block_evidence import excess_of
from doa_stream.explanation.kernels.block_fit import STEPS, Waves, fit_waves
from doa_stream.extraction.block_line import Line
from doa_stream.model import Complexes, Floats

FEW_SENSORS, PEAKS = 16, 4
"""On an uneven line of up to this many sensors, this many of the beams' peaks are tried for each wave."""
REPEATED = 0.002
"""A misfit that repeats from row to row is put down to the array if noise would repeat so less often."""
PRECISION = 1e-13
"""Of the patterns' energy: a smaller misfit is rounding."""


class Misfit(NamedTuple):
    """A fit's misfit in its two parts."""

    noise: float
    """What to multiply the patterns' `floors` by for their noise powers."""
    excess: float
    """The energy that noise does not account for; 0 unless it is noticeable."""
    error: float
    """The mean square of the relative error in each sensor's response that would leave that excess."""


@dataclass(slots=True, eq=False)
class Patterns:
    """Either a covariance's signal eigenvectors, whose noise powers are `floors`, or else a block's rows.

    Each is a sum of waves times `weights`: one row for all the patterns, or one each. A weight of 0 is a gap.
    """

    line: Line
    values: Complexes
    weights: Complexes
    floors: Floats
    are_rows: bool = False

    def fit(self, sines: Floats, curvatures: Floats | None = None, steps: int = STEPS) -> Waves:
        line = self.line
        return fit_waves(
            self.values, self.weights, self.floors, line.places, line.turn, sines,
            np.zeros(len(sines)) if curvatures is None else curvatures, line.beamwidth / 3, steps,
        )  # fmt: skip

    def scaled(self, factors: Floats) -> "Patterns":
        """With each sensor's samples multiplied by 1, by -1, or by 0 to leave it out."""
        weights = self.weights * np.abs(factors)
        return Patterns(self.line, self.values * factors, weights, self.floors, self.are_rows)

    @property
    def energy(self) -> float:
        return float(np.vdot(self.values, self.values).real)

    @property
    def has_high_sidelobes(self) -> bool:
        """A few uneven sensors have, so that the highest beam need not be a source's."""
        return not self.line.uniform and self.line.size <= FEW_SENSORS

    def next_wave(self, waves: Waves) -> tuple[float, float]:
        """The sine at which one more wave would lower the misfit most, and roughly by how much."""
        gains = self._gains(waves)
        best = int(gains.argmax())
        return float(self.line.beam_sines[best]), float(gains[best])

    def extensions(self, waves: Waves) -> list[Waves]:
        """The fits with one more wave at each of the highest peaks, the best first."""
        gains = self._gains(waves)
        peaks = np.flatnonzero((gains >= np.roll(gains, 1)) & (gains >= np.roll(gains, -1)))
        sines = self.line.beam_sines[peaks[np.argsort(-gains[peaks])[:PEAKS]]]
        fits = [self.fit(np.append(waves.sines, sine), np.append(waves.curvatures, 0.0)) for sine in sines]
        return sorted(fits or [waves], key=lambda fit: fit.misfit)

    def without(self, waves: Waves, wave: int, steps: int = STEPS) -> Waves:
        return self.fit(np.delete(waves.sines, wave), np.delete(waves.curvatures, wave), steps)

    def _gains(self, waves: Waves) -> Floats:
        line, shared = self.line, len(self.weights) == 1
        typical = self.weights[0] if shared else np.sqrt(np.mean(np.abs(self.weights) ** 2, axis=0))
        whole = float(np.vdot(typical, typical).real)
        gains = line.energies(waves.residual * self.weights.conj())
        if len(waves.sines):
            basis = np.linalg.qr((waves.steering * typical).T)[0].T
            # Beside a wave already there only what it cannot take counts, down to a tenth of a beamwidth.
            gains /= np.maximum(whole - line.energies(basis * typical.conj()), 0.03 * whole) / whole
        return gains / (whole + 1e-300)

    def split(self, waves: Waves) -> Misfit:
        """Noise differs from row to row and averages out. The array's error is the same in every row."""
        misfit, freedom = waves.misfit, waves.freedom
        if not self.are_rows:
            excess = excess_of(misfit, freedom, sum(self.floors.tolist()) / len(self.floors))
            return Misfit(1.0, excess, excess / (waves.exposure + 1e-300))
        misfit = max(misfit, PRECISION * self.energy, 1e-200)
        fitted = self.values - waves.residual
        sizes = (np.abs(fitted) ** 2).sum(axis=0)
        repeated = float((np.abs((waves.residual * fitted.conj()).sum(axis=0)) ** 2 / (sizes + 1e-200)).sum())
        used = np.count_nonzero(sizes) - 1.0 - len(waves.sines) / 2
        rest = freedom - used
        if min(used, rest) < 1 or special.betainc(rest, used, max(1 - repeated / misfit, 0)) > REPEATED:
            return Misfit(misfit / max(freedom, 0.5), 0.0, 0.0)
        noise = max(misfit - repeated, PRECISION * self.energy) / rest
        excess = max(misfit - noise * freedom, 0.0)
        return Misfit(noise, excess, excess / (waves.exposure + 1e-300))

    def roots(self, waves: Waves, method: str) -> Floats:
        """What `method` makes of the patterns, with gaps filled from `waves`; nothing on an uneven line."""
        if not self.line.uniform or len(waves.sines) >= self.line.size:
            return np.empty(0)
        there = self.weights != 0
        filled = np.where(there, self.values / np.where(there, self.weights, 1), waves.gains @ waves.steering)
        return self.line.smoothed(filled, len(waves.sines), method)
