"""Row by row: reject what the other sensors contradict, and fill the gaps with what they predict.

A row is `mean + (z @ factors + noise) * deviations`, with z and the noise both of unit variance.
"""

from typing import NamedTuple

import numpy as np

from doa_stream.compiled import inner, kernel
from doa_stream.model import Bools, Complexes, Floats, Ints
from doa_stream.recovery.kernels.algebra import dot, power

FLAT = 1e-6
"""The precision of z in a burst, which may have any size."""
ONE_BY_ONE = 32
"""In a row of up to this many samples one outlier taints the rest, so only the worst goes at a time."""


class Imputed(NamedTuple):
    rows: Complexes
    kept: Bools
    by_row: Ints
    by_sensor: Ints
    """How many samples were seen, and in a second row how many were kept."""
    doubt: Complexes
    """The covariance of the filled values' errors, summed over the rows in use; empty unless asked for."""
    below_median: float
    """The share of the samples kept whose score is under ln 2: a half, if the noise is as given."""
    spread: float
    """The geometric mean of the rejected samples' scores; 1 if there are none."""


class _Row(NamedTuple):
    """Room for one row's regression."""

    posterior: Complexes
    z: Complexes
    fitted: Complexes
    leverage: Floats
    scores: Floats


@inner
def _posterior(factors: Complexes, kept: Bools, prior: float, room: _Row) -> None:
    """The covariance of z given the samples kept, and from it each sensor's variance of prediction."""
    (rank, n), matrix = factors.shape, room.posterior
    for a in range(rank):
        for b in range(rank):
            total = complex(prior * (a == b))
            for k in range(n):
                if kept[k]:
                    total += factors[a, k].conjugate() * factors[b, k]
            matrix[a, b] = total
    for a in range(rank):  # Gauss-Jordan in place, since an allocation a row would take most of the time
        scale = 1 / max(matrix[a, a].real, prior)
        matrix[a, a] = 1
        for c in range(rank):
            matrix[a, c] *= scale
        for b in range(rank):
            if b != a:
                multiple, matrix[b, a] = matrix[b, a], 0
                for c in range(rank):
                    matrix[b, c] -= multiple * matrix[a, c]
    for k in range(n):
        leverage = 0.0
        for a in range(rank):
            for b in range(rank):
                leverage += (factors[a, k] * matrix[a, b] * factors[b, k].conjugate()).real
        room.leverage[k] = leverage


@inner
def _score(row: Complexes, factors: Complexes, kept: Bools, room: _Row) -> float:
    """Each sample's squared error of prediction from the rest, over its variance. Returns the worst."""
    (rank, n), worst = factors.shape, 0.0
    for a in range(rank):
        room.z[a] = 0
    for b in range(rank):
        total = 0j
        for k in range(n):
            if kept[k]:
                total += factors[b, k].conjugate() * row[k]
        for a in range(rank):
            room.z[a] += room.posterior[a, b] * total
    for k in range(n):
        fitted = 0j
        for a in range(rank):
            fitted += factors[a, k] * room.z[a]
        variance = max(1 - room.leverage[k], 1e-9) if kept[k] else 1 + room.leverage[k]
        room.fitted[k], room.scores[k] = fitted, power(row[k] - fitted) / variance
        if kept[k]:
            worst = max(worst, room.scores[k])
    return worst


@inner
def _regress(row: Complexes, factors: Complexes, kept: Bools, prior: float, room: _Row) -> float:
    _posterior(factors, kept, prior, room)
    return _score(row, factors, kept, room)


@inner
def _reject(
    row: Complexes, factors: Complexes, kept: Bools, seen: int, worst: float, limit: float, room: _Row
) -> None:
    """Take the outliers out of `kept`, and leave the regression on the rest in `room`."""
    rank, left, prior = len(factors), seen, 1.0
    for attempt in range(3):
        # Unless one outlier explains it, the row may be a burst: large, but in the signal's subspace. It
        # is tried as that, whole or, if most of it had to go, with outliers of its own.
        prior, most_went, left = (FLAT if attempt == 1 else 1.0), 2 * left < seen, seen
        for k in range(row.size):
            kept[k] = row[k] == row[k]
        if attempt:
            worst = _regress(row, factors, kept, prior, room)
        while worst > limit and (attempt != 1 or (most_went and seen >= rank + 4)):
            cut = max(worst if seen <= ONE_BY_ONE else worst / 4, limit)
            for k in range(row.size):
                if kept[k] and room.scores[k] >= cut:
                    kept[k], left = False, left - 1
            worst = _regress(row, factors, kept, prior, room)
        ordinary = left == seen - 1 and dot(room.z, room.z).real < rank + limit / 2
        if worst <= limit and (attempt or ordinary or not rank or seen <= rank):
            break
    if left < seen - 1:
        for k in range(row.size):  # a sample may have gone only for another's fault
            kept[k] = (kept[k] or room.scores[k] < limit / 2) and 3 * left > seen
        _regress(row, factors, kept, prior, room)


@kernel
def impute(
    rows: Complexes, mean: Complexes, deviations: Floats, factors: Complexes, limit: float, with_doubt: bool
) -> Imputed:
    """Fill in `rows`, where NaN is a gap. A sample whose score is over `limit` is an outlier."""
    rank, n = factors.shape
    kept, filled = np.empty(rows.shape, np.bool_), np.empty(rows.shape, np.complex128)
    doubt = np.zeros((n * with_doubt, n * with_doubt), np.complex128)
    room = _Row(
        np.empty((rank, rank), np.complex128), np.empty(rank, np.complex128), np.empty(n, np.complex128),
        np.empty(n), np.empty(n),
    )  # fmt: skip
    row, good = np.empty(n, np.complex128), np.empty(n, np.bool_)
    by_row, by_sensor = np.zeros((2, len(rows)), np.int64), np.zeros((2, n), np.int64)
    whole, below, used, logs, lost = False, 0, 0, 0.0, 0
    for t in range(len(rows)):
        seen = 0
        for k in range(n):
            row[k] = (rows[t, k] - mean[k]) * (1 / deviations[k])
            good[k] = row[k] == row[k]
            seen += good[k]
        if not (whole and seen == n):  # whole rows share their posterior
            _posterior(factors, good, 1.0, room)
        whole = seen == n
        worst = _score(row, factors, good, room)
        if worst > limit:
            _reject(row, factors, good, seen, worst, limit, room)
            whole = False
            for k in range(n):
                if row[k] == row[k] and not good[k]:
                    logs, lost = logs + np.log(room.scores[k] + 1), lost + 1
        before = used
        for k in range(n):
            filled[t, k], kept[t, k] = (
                rows[t, k] if good[k] else room.fitted[k] * deviations[k] + mean[k],
                good[k],
            )
            by_sensor[0, k] += row[k] == row[k]
            by_sensor[1, k] += good[k]
            below, used = below + (good[k] & (room.scores[k] < np.log(2))), used + good[k]
        by_row[0, t], by_row[1, t] = seen, used - before
        for k in range(n if with_doubt and before < used < before + n else 0):
            if not good[k]:
                doubt[k, k] += 1
                for b in range(rank):
                    along = 0j
                    for a in range(rank):
                        along += factors[a, k] * room.posterior[a, b]
                    for j in range(n):
                        if not good[j]:
                            doubt[k, j] += along * factors[b, j].conjugate()
    return Imputed(filled, kept, by_row, by_sensor, doubt, below / max(used, 1), np.exp(logs / max(lost, 1)))
