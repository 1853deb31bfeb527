"""Telling outliers by the size of their residuals."""

import numpy as np

from doa_stream.compiled import in_place
from doa_stream.model import Floats
from doa_stream.recovery.kernels.algebra import TINY, power, select_with
from doa_stream.recovery.kernels.hankel import Hankel

STANDS_OUT = 13.0
"""Times the median squared residual. Gaussian noise exceeds it once in 2^13 samples."""
NEIGHBOURHOOD = 96
"""Samples whose median residual sets the local scale, which is then good to 15%."""
HALF_TRUSTED = 6.0
"""Geman-McClure's scale, in median squared residuals: two standard deviations of Gaussian noise."""


@in_place
def geman_mcclure(score: float) -> float:
    """The soft weight of a squared residual, given in medians."""
    root = HALF_TRUSTED / (HALF_TRUSTED + score)
    return root * root


@in_place
def relative_to_neighbours(scores: Floats, scratch: Floats) -> None:
    """Divide by a local median, so that the loud start of a decaying signal is not taken for outliers."""
    blocks = max(scores.size // NEIGHBOURHOOD, 1)
    for block in range(blocks):
        part = scores[block * scores.size // blocks : (block + 1) * scores.size // blocks]
        scale = 1 / (select_with(part, part.size // 2, scratch) + TINY)
        for i in range(part.size):
            part[i] *= scale


@in_place
def screen(hankel: Hankel, outliers: float, mercy: float, local: bool, weighted: bool) -> bool:
    """The paper's Gamma: keep all but the `outliers` largest residuals or, if negative, those that stand out.

    A residual is judged against its neighbours if `local`, and in the Hankel matrix's norm if `weighted`.
    A squared residual under `mercy` is always kept: a clean sample that the fit has yet to reach would be
    dropped, and then never be reached. Returns whether any sample is kept for that reason alone.
    """
    count, signal, indices, values = hankel.count, hankel.signal, hankel.indices, hankel.values
    scores, sizes = hankel.scores[:count], hankel.weights
    for i in range(count):
        t = np.uint64(indices[i])
        sizes[i] = hankel.trust[i] * power(signal[t] - values[i])
        scores[i] = sizes[i] / hankel.shares[t] if weighted else sizes[i]
    if outliers < 0 or local:
        relative_to_neighbours(scores, hankel.scratch)
    dropped = min(int(outliers + 0.5), count - 1)
    cut = STANDS_OUT if outliers < 0 else np.inf
    if dropped > 0:
        cut = select_with(scores, count - 1 - dropped, hankel.scratch)
    spared = False
    for i in range(count):
        hankel.kept[i] = (scores[i] <= cut) | (sizes[i] < mercy)
        spared |= (scores[i] > cut) & (scores[i] > STANDS_OUT) & (sizes[i] < mercy)
    return spared
