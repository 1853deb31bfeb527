"""Weighing fits with different sources and outliers against each other, at a stated false-alarm rate."""

import math
from collections.abc import Sequence
from functools import lru_cache

from doa_stream.estimation.fit import Fit, Frame
from doa_stream.estimation.kernels.mixture import outlier_cost
from doa_stream.estimation.kernels.projection import ENERGY, ROWS

NEARBY = 2.5
"""The size of the search, in beamwidths, for a source beside another or where a track expects one."""


@lru_cache(maxsize=4096)
def threshold(cells: float, rows: int, false_alarm: float) -> float:
    """The energy, in noise powers, that a scan of noise over `cells` beamwidths exceeds at this rate.

    Rice's formula for the upcrossings of a gamma process, solved by iteration.
    """
    level = math.log(cells * math.sqrt(math.pi / 3) / false_alarm) - math.lgamma(rows)
    energy = rows + math.log(cells / false_alarm) + 4 * math.sqrt(rows)
    for _ in range(20):
        energy -= (energy - (rows - 0.5) * math.log(energy) - level) / (1 - (rows - 0.5) / energy)
    return energy


def cost(frame: Frame, fit: Fit, false_alarm: float, expected: Sequence[float] = ()) -> float:
    """Minus the log of the fit's evidence: lower is better. Its sources must be in order of power.

    The noise level and the outlier rate are integrated out. A source pays for its parameters, plus a fee
    that makes a spurious one pay off with probability `false_alarm`.
    """
    table = fit.table.tolist()
    if fit.freedom < 1 or 0 in table[ROWS]:  # nothing left to judge it by, or a wave that the others span
        return math.inf
    total = fit.freedom * math.log(fit.noise * fit.freedom) - math.lgamma(fit.freedom)
    if frame.outlier_rate:
        total += outlier_cost(fit.stack[-1], fit.scores, fit.weights, fit.noise, fit.outliers)
    known = list(expected)
    for step, energy, used in zip(fit.steps.tolist(), table[ENERGY], table[ROWS], strict=True):
        rows = int(used)
        nearby = any(frame.apart(step, other) < frame.beamwidth / 2 for other in known)
        needed = threshold(min(NEARBY, frame.sensors) if nearby else frame.sensors, rows, false_alarm)
        total += needed + (rows + 0.5) * math.log(max(energy, rows * fit.noise) / needed)
        known.append(step)
    return total
