"""Every step after the moments, in one call, for a block that has nothing unusual about it.

At a thousand rows, going back to Python between the steps would take as long as the steps do. This takes no
decisions of its own: wherever the steps would branch, it gives up, and they are run one by one.
"""

from typing import NamedTuple

import numpy as np

from doa_stream.checking.kernels.block_evidence import (
    NOISY,
    SAME,
    allowance,
    excess_of,
    is_ordinary,
    is_peaked,
    reach,
    stands_out,
)
from doa_stream.compiled import kernel
from doa_stream.conditioning.kernels.moments import STRETCH, correlation_time, survey
from doa_stream.explanation.kernels.block_subspace import esprit, fit_subspace
from doa_stream.model import Complexes, Floats, Ints
from doa_stream.recovery.kernels.algebra import dot, power, select
from doa_stream.recovery.kernels.order import decompose

UNUSUAL = -1


class Ordinary(NamedTuple):
    sources: int
    """How many, or `UNUSUAL`."""
    noise: float
    """The median sensor's power."""
    residual: float
    has_offset: bool


@kernel
def ordinary_block(
    stretch: Floats, mean: Complexes, covariance: Complexes, pseudo: Complexes, crest: float, rows: int,
    offset: Complexes, response: Complexes, places: Floats, pairs: Ints, beams: Complexes,
    settings: tuple[float, float, float, float, float], out: Floats,
) -> Ordinary:  # fmt: skip
    """`settings` are the line's turn, period, beamwidth and cells, and the false-alarm rate.

    `offset` is the last block's, or zeros. `out` gets rows of sines, variances, powers and biases.
    """
    (turn, period, beamwidth, cells, false_alarm), n = settings, mean.size
    unusual, seen, moved = Ordinary(UNUSUAL, 0.0, 0.0, False), survey(stretch, mean, covariance, pseudo), 0.0
    for k in range(n):
        moved += power(mean[k] - offset[k])
    has_offset = stands_out(seen.constant * rows, n)
    if (
        seen.heavy_tailed
        or seen.clipped
        or is_peaked(crest, rows * n)
        or (has_offset and moved >= SAME * dot(mean, mean).real)
    ):
        return unusual

    worth, correlation = np.empty(n), 1.0
    for first in (True, False):
        for k in range(n):
            worth[k] = rows / correlation
        found = decompose(covariance, worth, 0.0, false_alarm)
        if first and found.rank:
            correlation = correlation_time(stretch, mean, found.filters)
        if correlation == 1:
            break
    rank, noise, weights, total = (
        found.rank,
        select(found.noise, (n - 1) // 2),
        np.empty((1, n), np.complex128),
        0.0,
    )
    for k in range(n):
        weights[0, k], total = response[k] * (1 / np.sqrt(found.noise[k])), total + found.values[k]
        if found.noise[k] > NOISY * noise:
            return unusual
    improper = rank > 1 and stands_out(seen.improper * worth[0] / 2, n * (n + 1) / 2)
    if correlation > min(rows, STRETCH) / 32 or improper:
        return unusual
    if not rank:
        return Ordinary(0, noise, 1.0, has_offset)

    vectors = found.vectors[:rank]
    sines = esprit(vectors, weights[0], pairs)
    for i in range(rank):
        sines[i] *= period / turn
    fit = fit_subspace(
        found.values,
        vectors,
        weights,
        worth[0],
        -1.0,
        sines,
        np.zeros(rank),
        places,
        turn,
        beamwidth / 3,
        beams,
    )
    waves, floor, inside, energy = fit.waves, 0.0, 0.0, 0.0
    for j in range(rank):
        floor, inside = floor + fit.floors[j] / rank, inside + found.values[j]
        energy += dot(fit.values[j], fit.values[j]).real
    error = excess_of(waves.misfit, waves.freedom, floor) / (waves.exposure + 1e-300)
    if error and not is_ordinary(error, fit.worst, fit.next_gain, waves.misfit, waves.freedom, rank, cells):
        return unusual

    widening, allowed = allowance(
        error, -1.0, waves.quadrature / (waves.misfit + 1e-300), waves.freedom, rank, n
    )
    for i in range(rank):
        out[0, i], out[2, i] = waves.sines[i], 0.0
        out[3, i] = allowed * waves.error_variances[i]
        out[1, i] = widening * waves.noise_variances[i] + out[3, i]
        for j in range(rank):
            out[2, i] += power(waves.gains[j, i]) * fit.amplitudes[j] ** 2
        if not (abs(out[0, i]) < 1 and 0 < out[1, i] < beamwidth**2):
            return unusual
        for j in range(i):
            apart = abs(out[0, i] - out[0, j] - period * np.rint((out[0, i] - out[0, j]) / period))
            near = reach(max(abs(out[0, i]), abs(out[0, j])), beamwidth) * beamwidth
            if apart < near or apart**2 < 64 * max(out[1, i], out[1, j]):
                return unusual
    inside *= 1 - waves.misfit / energy if error else 1.0
    return Ordinary(rank, noise, np.sqrt(max(1 - inside / total, 0.0)), has_offset)
