"""What a fit's choice of outliers costs it in evidence."""

import math

from doa_stream.compiled import kernel
from doa_stream.model import Floats

OUTLIER_SPREAD = 30.0
"""An outlier's power is taken as log-uniform over this many factors of e."""


@kernel
def outlier_cost(residual: Floats, scores: Floats, weights: Floats, noise: float, outliers: int) -> float:
    """Minus the log-likelihood of the rejected samples and of where they are, at an unknown outlier rate."""
    count = scores.size
    total = math.log(outliers + 1.0) + math.lgamma(count + 1.0)
    total -= math.lgamma(outliers + 1.0) + math.lgamma(count - outliers + 1.0)
    prior = (outliers + 0.5) / (count - outliers + 0.5)
    either = 1.0
    for i in range(count):
        score = scores[i] / noise
        odds = prior * math.exp(min(score, 100.0)) / (OUTLIER_SPREAD * (score + 1))
        if not weights[i]:
            # The plain residual: a score shrinks with every source added, which would pay for false ones.
            size = residual[0, i] * residual[0, i] + residual[1, i] * residual[1, i]
            total += math.log(OUTLIER_SPREAD * (size + noise))
            odds = 1 / odds
        # A borderline sample could be on either side, and counting both keeps its side from mattering.
        either *= 1 + min(odds, 20.0)
        if either > 1e100:
            total, either = total - math.log(either), 1.0
    return total - math.log(either)
