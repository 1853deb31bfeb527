"""How uncertain the steps are, each and against each other."""

import math

import numpy as np

from doa_stream.compiled import kernel
from doa_stream.estimation.kernels.waves import wrapped
from doa_stream.model import Floats


@kernel
def uncertainty(
    steps: Floats, unit_variances: Floats, noise: float, period: float
) -> tuple[Floats, Floats, float]:
    """Each step's variance; each pair's summed deviations over their distance; and the worst of those."""
    variances, crowding, worst = np.empty(steps.size), np.zeros((steps.size, steps.size)), 0.0
    for a in range(steps.size):
        variance = noise * unit_variances[a]
        variances[a] = max(variance, 1e-28) if variance < 10 else 10.0
        for b in range(a):
            distance = abs(wrapped(steps[a] - steps[b], period)) + 1e-100
            crowding[a, b] = crowding[b, a] = (math.sqrt(variances[a]) + math.sqrt(variances[b])) / distance
            worst = max(worst, crowding[a, b])
    return variances, crowding, worst
