"""How uncertain the steps are, and what follows for sources that lie close together."""

import math
from collections.abc import Sequence

import numpy as np

from doa_stream.estimation.fit import HARD_PASSES, Fit, Frame
from doa_stream.estimation.kernels.projection import POWER, VARIANCE

RESOLVED = 2.0
"""Two sources are resolved when their intervals of this many standard deviations do not meet."""
_BEYOND_DOUBT = 8.0


def variances(frame: Frame, fit: Fit, repeated: float = 0.0) -> list[float]:
    """Each step's variance, from the Jacobian. A `repeated` misfit does not average out in a block."""
    noise = fit.noise * fit.freedom / (fit.freedom - 1) if fit.freedom > 1.25 else 5 * fit.noise
    if repeated:
        noise += repeated / max(frame.observed - 1.5 * fit.rank - 1, 0.5)
    return [noise * one if noise * one < 10 else 10.0 for one in fit.table[VARIANCE].tolist()]


def crowding(frame: Frame, fit: Fit, spreads: Sequence[float]) -> list[tuple[float, int, int]]:
    """For each pair not separated beyond doubt: their summed deviations over their distance. Worst first."""
    steps, pairs = fit.steps.tolist(), []
    for a in range(1, len(steps)):
        for b in range(a):
            distance = abs(math.remainder(steps[a] - steps[b], frame.period))
            blur = math.sqrt(spreads[a]) + math.sqrt(spreads[b])
            if distance < _BEYOND_DOUBT * blur:
                pairs.append((blur / (distance + 1e-100), a, b))
    pairs.sort(reverse=True)
    return pairs


def widen(spreads: list[float], pairs: Sequence[tuple[float, int, int]]) -> None:
    """Allow for a close pair's being closer than it seems, which would make its errors larger."""
    for a in {index for _, *members in pairs for index in members}:
        worst = next(ratio for ratio, *members in pairs if a in members)
        spreads[a] = min(spreads[a] / (1 - 3 * min(worst, 1 / RESOLVED) ** 2) ** 2, 10.0)


def merge_unresolved(frame: Frame, fit: Fit, counted: bool) -> Fit:
    """Fit one source in place of each pair that the data cannot tell from a single, distorted wavefront.

    Such a pair has meaningless gains, often huge and opposite. Once there is one, other pairs within a
    beamwidth must be beyond doubt. If the sources were not `counted` but given, only hopeless pairs merge.
    """
    limit = 1 / RESOLVED
    while True:
        steps, spreads = fit.steps.tolist(), variances(frame, fit)
        loose = [
            (a, b)
            for ratio, a, b in crowding(frame, fit, spreads)
            if ratio > (limit if frame.apart(steps[a], steps[b]) < frame.beamwidth else 1 / RESOLVED)
            and (counted or min(spreads[a], spreads[b]) > frame.beamwidth**2)
        ]
        if not loose:
            return fit
        (a, b), limit, powers = loose[0], 0.0, fit.table[POWER]
        steps[b] += (
            math.remainder(steps[a] - steps[b], frame.period) * powers[a] / (powers[a] + powers[b] + 1e-100)
        )
        fit = frame.fit_fixed(np.delete(steps, a), fit.weights, HARD_PASSES)


def contradicts(frame: Frame, rival: Fit, fit: Fit) -> bool:
    """Whether `rival` has no source near one of `fit`'s."""
    return any(
        all(frame.apart(step, other) ** 2 > 16 * spread for other in rival.steps.tolist())
        for step, spread in zip(fit.steps.tolist(), variances(frame, fit), strict=True)
    )
