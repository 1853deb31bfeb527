"""Covariances of samples with gaps: of a block, of one snapshot by smoothing, and of sound by frequency."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from doa_stream.errors import InputError
from doa_stream.model import Array, Bools, Complexes, Floats

_LONGEST_SUBARRAY = 512
"""Its eigenvectors take a fifth of a second."""
_GROUP_TURNS = 0.02
"""A group of frequencies spans at most this many turns of phase across the array. Steering it as one
frequency then loses (pi * turns)^2 / 6 of its power, which is 0.003 dB."""


def pairwise(rows: Complexes, seen: Bools) -> Complexes:
    """Each pair of sensors averaged over the rows that have both; NaN if none has. Gaps in `rows` are 0."""
    weights = seen.astype(float)
    counts = weights.T @ weights
    return np.where(counts > 0, rows.T @ rows.conj() / np.maximum(counts, 1), np.nan)


def smoothed(rows: Complexes, seen: Bools, array: Array, least: int) -> Complexes:
    """The covariance of a uniform subarray, slid along the line's grid and reversed.

    Its length is at least `least`, and otherwise leaves four looks for each of its sensors, so that Capon's
    peaks are only about 1 dB low. It is then cut at the first distance that no two sensors span.
    """
    assert array.grid is not None
    points = int(array.grid.max()) + 1
    length = min(max(min(len(rows) * (points + 1) // (len(rows) + 2), _LONGEST_SUBARRAY), least), points)
    sums, counts = np.zeros((length, length), complex), np.zeros((length, length))
    for row, there in zip(rows, seen, strict=True):
        line, present = np.zeros(points, complex), np.zeros(points)
        line[array.grid[there]], present[array.grid[there]] = row[there], 1
        for first in range(0, points - length + 1, 8 * length):
            looks, weights = (sliding_window_view(x, length)[first:][: 8 * length] for x in (line, present))
            sums += looks.T @ looks.conj()
            counts += weights.T @ np.ascontiguousarray(weights)
    sums, counts = sums + sums[::-1, ::-1].conj(), counts + counts[::-1, ::-1]
    # A pair that no look holds takes the mean of the pairs that are as far apart.
    lags = np.subtract.outer(np.arange(length), np.arange(length)) + length - 1
    by_lag = np.zeros(2 * length - 1, complex)
    np.add.at(by_lag, lags, sums)
    pairs = np.bincount(lags.ravel(), counts.ravel())
    covariance = np.where(counts > 0, sums / np.maximum(counts, 1), (by_lag / np.maximum(pairs, 1))[lags])
    spanned = int(np.append(pairs[length - 1 :], 0).argmin())
    return covariance[:spanned, :spanned]


def by_frequency(
    rows: Floats, array: Array, sample_rate: float, band: tuple[float, float] | None, least: int = 1
) -> tuple[Floats, Complexes]:
    """Sound's FFT in groups of at least `least` neighbouring bins, which are the looks at one frequency.

    Returns each group's centre of power in hertz, and the bins as (groups, looks, channels), scaled so that
    their powers add up to the mean square. A constant has no direction and is left out.
    """
    assert array.wave_speed is not None
    hertz, bins = np.fft.rfftfreq(len(rows), 1 / sample_rate), np.fft.rfft(rows, axis=0) / len(rows)
    bins[1 : (len(rows) + 1) // 2] *= np.sqrt(2)  # for the negative frequencies
    low, high = band or (0, np.inf)
    wanted = (hertz > 0) & (low <= hertz) & (hertz <= high)
    if not wanted.any():
        within = f" from {low:g} to {high:g} Hz" if band else ""
        raise InputError(f"{len(rows)} rows of sound at {sample_rate:g} Hz hold no frequency{within}")
    hertz, bins = hertz[wanted], bins[wanted]
    widest = _GROUP_TURNS * array.wave_speed / array.aperture * len(rows) / sample_rate
    looks = min(max(int(widest), least), hertz.size)
    spare = -hertz.size % looks
    groups = np.pad(bins, ((0, spare), (0, 0))).reshape(-1, looks, array.sensors)
    powers = (groups.real**2 + groups.imag**2).sum(axis=2) + 1e-300
    return np.average(np.pad(hertz, (0, spare), "edge").reshape(-1, looks), 1, powers), groups


def condensed(rows: Complexes) -> Complexes:
    """At most as many rows as sensors, with the same sum of outer products. Leading axes are kept."""
    if rows.shape[-2] <= rows.shape[-1]:
        return rows
    values, vectors = np.linalg.eigh(rows.mT @ rows.conj())
    return np.asarray(np.sqrt(values.clip(0))[..., None] * vectors.mT)
