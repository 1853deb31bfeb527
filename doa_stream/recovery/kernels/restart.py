"""The warm start: the last factor's roots, with a new gain for each.

A source's phase changes from frame to frame, so the last factor as it stands is a poor start. Its span is
still right. In the basis of the roots the matrix is diagonal, which leaves one gain a root to be found.
"""

import numpy as np

from doa_stream.compiled import in_place
from doa_stream.recovery.kernels.algebra import TINY, fill_wave, invert, polar, power, product, subtract
from doa_stream.recovery.kernels.hankel import Hankel
from doa_stream.recovery.kernels.screening import geman_mcclure, relative_to_neighbours

PASSES = 3
"""Of reweighted least squares. The first drops the large outliers, and each further one is 10 dB finer."""
GROWTH = 10.0
"""The log of the most that a root may grow or decay along the line when it is carried to the next frame. The
roots of a wave from a tenth of the far-field distance reach 8; held to 4, they leave twice the error."""
STEEPEST_DECAY = 600.0
"""The same for a signal that does decay: the most that double precision holds."""
RIDGE = 1e-9
"""Keeps the gains of two equal roots finite."""


@in_place
def hold_roots(hankel: Hankel, growth: float) -> None:
    """Limit each root's growth or decay along the whole signal to the factor `exp(growth)`."""
    limit = np.exp(growth / hankel.length)
    for a in range(hankel.rank):
        size = np.sqrt(power(hankel.roots[a]))
        hankel.roots[a] = hankel.roots[a] * (min(max(size, 1 / limit), limit) / size) if size > TINY else 1


@in_place
def set_row(hankel: Hankel, a: int, root: complex, gain: complex) -> None:
    """Make row `a` of the factor stand for the signal `gain * root ** t`."""
    hankel.roots[a], hankel.gains[a] = root, gain
    half = polar(np.sqrt(np.sqrt(power(gain))), np.arctan2(gain.imag, gain.real) / 2)
    fill_wave(root, half, hankel.factor[a])


@in_place
def fit_gains(hankel: Hankel, robust: bool) -> float:
    """Set `gains` and `energy` for the `roots`, and return the noise power that is left."""
    rank, count, stack, wave = hankel.rank, hankel.count, hankel.stack, hankel.linear[: hankel.length]
    weights, scores, pull = hankel.weights[:count], hankel.scores[:count], hankel.cross[0]
    data, residual = rank, rank + 1
    for a in range(rank):
        fill_wave(hankel.roots[a], 1 + 0j, wave)
        for i in range(count):
            value = wave[np.uint64(hankel.indices[i])]
            stack[a, 0, i], stack[a, 1, i] = value.real, value.imag
    for i in range(count):
        stack[data, 0, i] = stack[residual, 0, i] = hankel.values[i].real
        stack[data, 1, i] = stack[residual, 1, i] = hankel.values[i].imag
    for _ in range(PASSES if robust else 1):
        for i in range(count):
            scores[i] = hankel.trust[i] * power(complex(stack[residual, 0, i], stack[residual, 1, i]))
            stack[residual, 0, i], stack[residual, 1, i] = stack[data, 0, i], stack[data, 1, i]
        relative_to_neighbours(scores, hankel.scratch)
        for i in range(count):
            weights[i] = hankel.trust[i] * (geman_mcclure(scores[i]) if robust else 1.0)
        for a in range(rank):
            pull[a] = product(stack, data, a, weights)
            for b in range(a + 1):
                hankel.metric[a, b] = product(stack, b, a, weights)
                hankel.metric[b, a] = hankel.metric[a, b].conjugate()
        invert(hankel.metric, rank, RIDGE, hankel.inverse)
        for a in range(rank):
            gain = 0j
            for b in range(rank):
                gain += hankel.inverse[a, b] * pull[b]
            hankel.gains[a], hankel.energy[a] = gain, power(gain) / hankel.inverse[a, a].real
            subtract(stack, residual, gain, a, count)
    hankel.effort += PASSES * ((rank * (rank + 5) / 2 + 30) * (count + 40))
    return product(stack, residual, residual, weights).real / max(count - 2.0 * rank, 1.0)


@in_place
def restart(hankel: Hankel, robust: bool, least_rank: int) -> None:
    """Build the factor from `roots`. Above `least_rank`, a root that has died away is dropped."""
    noise, weakest = fit_gains(hankel, robust), 0
    for a in range(hankel.rank):
        weakest = a if hankel.energy[a] < hankel.energy[weakest] else weakest
    # Akaike's criterion: a root and its gain are two complex parameters.
    if hankel.rank > least_rank and hankel.energy[weakest] < 2 * 2 * noise:
        hankel.rank -= 1
        hankel.roots[weakest] = hankel.roots[hankel.rank]
        fit_gains(hankel, robust)
    for a in range(hankel.rank):
        set_row(hankel, a, hankel.roots[a], hankel.gains[a])
