"""The patterns across the array that a block's sources must explain, and what counts as evidence."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from doa_stream.explanation.kernels.block_fit import Waves, fit_waves
from doa_stream.extraction.block_line import Line
from doa_stream.model import Complexes, Floats

STEPS = 30
NOTICEABLE = 0.02
"""A misfit that noise would exceed less often than this is put down to the array."""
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

    def next_wave(self, waves: Waves) -> tuple[float, float]:
        """The sine at which one more wave would lower the misfit most, and roughly by how much."""
        line, shared = self.line, len(self.weights) == 1
        typical = self.weights[0] if shared else np.sqrt(np.mean(np.abs(self.weights) ** 2, axis=0))
        whole = float(np.vdot(typical, typical).real)
        gains = line.energies(waves.residual * self.weights.conj())
        if len(waves.sines):
            basis = np.linalg.qr((waves.steering * typical).T)[0].T
            # Beside a wave already there only what it cannot take counts, down to a tenth of a beamwidth.
            gains /= np.maximum(whole - line.energies(basis * typical.conj()), 0.03 * whole) / whole
        best = int(gains.argmax())
        return float(line.beam_sines[best]), float(gains[best]) / (whole + 1e-300)

    def split(self, waves: Waves) -> Misfit:
        """Noise differs from row to row and averages out. The array's error is the same in every row."""
        misfit, freedom = waves.misfit, waves.freedom
        if not self.are_rows:
            expected = freedom * sum(self.floors.tolist()) / len(self.floors)
            if misfit <= expected or special.gammaincc(freedom, freedom * misfit / expected) > NOTICEABLE:
                return Misfit(1.0, 0.0, 0.0)
            return Misfit(1.0, misfit - expected, (misfit - expected) / (waves.exposure + 1e-300))
        misfit = max(misfit, PRECISION * self.energy, 1e-200)
        fitted = self.values - waves.residual
        sizes = (np.abs(fitted) ** 2).sum(axis=0)
        repeated = float((np.abs((waves.residual * fitted.conj()).sum(axis=0)) ** 2 / (sizes + 1e-200)).sum())
        used = np.count_nonzero(sizes) - 1.0 - len(waves.sines) / 2
        rest = freedom - used
        if (
            min(used, rest) < 1
            or special.betainc(rest, used, max(1 - repeated / misfit, 0)) > NOTICEABLE / 10
        ):
            return Misfit(misfit / max(freedom, 0.5), 0.0, 0.0)
        noise = max(misfit - repeated, PRECISION * self.energy) / rest
        excess = max(misfit - noise * freedom, 0.0)
        return Misfit(noise, excess, excess / (waves.exposure + 1e-300))


def chance(gain: float, misfit: float, freedom: float, patterns: float, cells: float) -> float:
    """How often a search of `cells` beamwidths gains this much from white misfit of unknown level.

    It is Rice's formula for the peaks of a beta process. `misfit` and `freedom` are what the gain leaves.
    """
    if freedom < 0.5 or gain * freedom <= misfit * patterns:
        return 1.0
    left = max(misfit / (misfit + gain), 1e-300)
    log = math.lgamma(freedom + patterns + 0.5) - math.lgamma(patterns) - math.lgamma(freedom + 0.5)
    log += (patterns - 0.5) * math.log1p(-left) + freedom * math.log(left)
    return math.exp(min(log + math.log(cells * math.sqrt(math.pi / 3)), 0.0))


def chance_in_noise(gain: float, patterns: float, cells: float) -> float:
    """The same if the level is known, for a gain in units of it."""
    if gain <= patterns:
        return 1.0
    log = (patterns - 0.5) * math.log(gain) - gain - math.lgamma(patterns)
    return math.exp(min(log + math.log(cells * math.sqrt(math.pi / 3)), 0.0))
