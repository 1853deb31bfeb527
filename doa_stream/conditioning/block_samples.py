"""Reading a block in pieces, at a size whose squares neither overflow nor vanish."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from doa_stream.conditioning.kernels.gathering import gather
from doa_stream.conditioning.kernels.moments import Moments
from doa_stream.model import Bools, Complexes, Floats, Ints, Samples

PIECE = 2**16
"""Samples held at a time, so that a long block needs no copy of itself."""
LOUD = 13.0
"""Times a median power: 9 mean powers, which a Gaussian sample exceeds once in 8000."""


def parts_of(rows: Samples) -> NDArray[Any]:
    """The block as real numbers, without a copy."""
    return rows.view(np.float32 if rows.itemsize == 8 else np.float64)


def spread_rows(rows: Samples, count: int) -> Samples:
    """At most `count` rows from all over the block, at no fixed period that a pulse train could share."""
    if len(rows) <= count:
        return rows
    places = np.arange(count)
    return np.asarray(rows[((places + places**2 * 0.618034 % 1) * len(rows) / count).astype(int)])


def unit_of(rows: Samples) -> float:
    """The median size of a sample, roughly."""
    sizes = np.abs(parts_of(spread_rows(rows, max(PIECE // 8 // rows.shape[1], 2))))
    sizes = sizes[(sizes > 0) & (sizes < np.inf)]
    return max(float(np.partition(sizes, len(sizes) // 2)[len(sizes) // 2]), 1e-300) if len(sizes) else 1.0


def scaled(rows: Samples, channels: Ints, unit: float) -> tuple[Complexes, Bools]:
    """These channels in units of `unit`, and which had samples infinite or huge. Those become gaps.

    So does a row of nothing but zeros, which is what a receiver writes for a packet that it lost.
    """
    piece, refused = np.empty((len(rows), len(channels)), complex), np.zeros(len(channels), bool)
    gather(parts_of(np.ascontiguousarray(rows)), channels, 1 / unit, piece, refused)
    return piece, refused


def pieces(rows: Samples) -> Iterator[Samples]:
    step = max(PIECE // 2 // rows.shape[1], 1)
    return (rows[first : first + step] for first in range(0, len(rows), step))


def medians(values: Floats, axis: int) -> Floats:
    """The lower median of what is not NaN; 0 where there is nothing."""
    middle = np.maximum((values == values).sum(axis=axis, keepdims=True) - 1, 0) // 2
    found = np.take_along_axis(np.sort(values, axis=axis), middle, axis).squeeze(axis)
    return np.where(found == found, found, 0.0)


def pooled(parts: list[tuple[Moments, float]]) -> Moments:
    """The moments of several stretches together, given each one's moments and weight."""
    if len(parts) == 1:
        return parts[0][0]
    total = sum(weight for _, weight in parts)
    mean = sum(part.mean * (weight / total) for part, weight in parts) + np.zeros(1, complex)
    covariance, pseudo, power = np.zeros_like(parts[0][0].covariance), np.zeros_like(parts[0][0].pseudo), 0.0
    for part, weight in parts:
        shift = part.mean - mean
        covariance += (part.covariance + np.outer(shift, shift.conj())) * (weight / total)
        pseudo += (part.pseudo + np.outer(shift, shift)) * (weight / total)
        power += part.power * weight / total
    return parts[0][0]._replace(mean=mean, covariance=covariance, pseudo=pseudo, power=power)
