"""Sharing the cells out among hypotheses, and finding the direction that most deserves a share."""

from typing import NamedTuple

import numpy as np

from doa_stream.compiled import in_place, inner, kernel
from doa_stream.conditioning.kernels.lanes import ONE, ZERO, Singles, dot, total
from doa_stream.model import Floats, Ints

EM_STEPS = 20
LEAST_SHARE = 1e-6
CANDIDATES = 4
"""Peaks that are tried for each source. One odd cell can raise the highest."""
RIVAL = 0.5
"""A second peak in a source's own cells is fitted too, if it has this part of the first's height."""


class Proposal(NamedTuple):
    point: int
    gain: float
    offsets: Floats
    """From each wave found to the best supported point that is too near to be another."""
    gains: Floats
    """What each of those points would add."""


@in_place
def fit_share(others: Singles, votes: Singles, weights: Singles, share: np.float32, steps: int) -> np.float32:
    """EM steps on the share of the `votes` in a mixture with the `others`."""
    whole = total(weights)
    for _ in range(steps):
        owned, rest = ZERO, ONE - share
        for cell in range(len(weights)):
            owned += weights[cell] * votes[cell] / (share * votes[cell] + rest * others[cell])
        share = min(max(share * owned / whole, np.float32(LEAST_SHARE)), np.float32(1 - LEAST_SHARE))
    return share


@in_place
def _gain(others: Singles, votes: Singles, weights: Singles) -> float:
    share, gain = fit_share(others, votes, weights, np.float32(0.1), EM_STEPS), 0.0
    for cell in range(len(weights)):
        gain += weights[cell] * np.log(ONE - share + share * votes[cell] / others[cell])
    return gain


@kernel
def gain_of(others: Singles, votes: Singles, weights: Singles) -> float:
    """The log-likelihood that these votes add, if the shares of the `others` keep their proportions."""
    return _gain(others, votes, weights)


@in_place
def _mix(rows: Singles, shares: Floats, left_out: int, mixed: Singles) -> None:
    whole = 0.0
    for k in range(len(rows)):
        whole += shares[k] * (k != left_out)
    for cell in range(len(mixed)):
        mixed[cell] = 0
    for k in range(len(rows)):
        share = np.float32(shares[k] * (k != left_out) / whole)
        for cell in range(len(mixed)):
            mixed[cell] += share * rows[k, cell]


@kernel
def fit_shares(rows: Singles, weights: Singles, shares: Floats, steps: int, left_out: int) -> Singles:
    """EM steps on the `shares` of (hypotheses, cells), in place.

    Gives each cell's likelihood under them, without the hypothesis `left_out` unless that is -1.
    """
    mixed, whole = np.empty(len(weights), np.float32), total(weights)
    for step in range(steps + 1):
        _mix(rows, shares, -1 if step < steps else left_out, mixed)
        if step < steps:
            for cell in range(len(mixed)):
                mixed[cell] = weights[cell] / mixed[cell]
            for k in range(len(rows)):
                shares[k] = max(shares[k] * dot(mixed, rows[k]) / whole, LEAST_SHARE)
    return mixed


@inner
def _support(votes: Singles, weights: Singles, likelihoods: Singles) -> Singles:
    """For each direction, the cells' mean vote over their likelihood so far. Above 1, a source helps."""
    support, whole = np.zeros(votes.shape[1], np.float32), total(weights)
    for cell in range(len(weights)):
        factor = weights[cell] / (whole * likelihoods[cell])
        for g in range(len(support)):
            support[g] += factor * votes[cell, g]
    return support


@inner
def _peaks(heights: Singles, least: float) -> Ints:
    """The highest local maxima above `least`, the ends included, highest first."""
    found, count, last = np.empty(CANDIDATES + 1, np.int64), 0, len(heights) - 1
    for g in range(last + 1):
        height = heights[g]
        if height > least and (g == 0 or height > heights[g - 1]) and (g == last or height >= heights[g + 1]):
            place = count
            while place and heights[found[place - 1]] < height:
                found[place], place = found[place - 1], place - 1
            found[place], count = g, min(count + 1, CANDIDATES)
    return found[:count]


@inner
def _gain_at(votes: Singles, point: int, others: Singles, weights: Singles) -> float:
    column = np.empty(len(votes), np.float32)
    for cell in range(len(votes)):
        column[cell] = votes[cell, point]
    return _gain(others, column, weights)


@kernel
def propose(
    votes: Singles, sines: Floats, weights: Singles, mixed: Singles, found: Floats, apart: float
) -> Proposal:
    """The point of `votes` (cells, points) that adds most to `mixed`, `apart` from the sines `found`."""
    support, offsets, gains = _support(votes, weights, mixed), np.zeros(len(found)), np.zeros(len(found))
    for k in range(len(found)):
        beside, highest = 0, ZERO
        for g in range(len(sines)):
            if abs(sines[g] - found[k]) < apart:
                beside, highest = g if support[g] > highest else beside, max(support[g], highest)
                support[g] = 0
        if highest > 1:
            offsets[k], gains[k] = abs(sines[beside] - found[k]), _gain_at(votes, beside, mixed, weights)
    best, most = 0, 0.0
    for point in _peaks(support, 1.0):
        gain = _gain_at(votes, point, mixed, weights)
        best, most = point if gain > most else best, max(gain, most)
    return Proposal(best, most, offsets, gains)


@kernel
def lobes(votes: Singles, weights: Singles, anywhere: Singles, owned: Singles) -> Ints:
    """The points that the cells which a wave has `owned` support nearly as well as their best."""
    likelihoods, highest = np.empty(len(weights), np.float32), 0.0
    for cell in range(len(weights)):
        likelihoods[cell] = anywhere[cell] / max(owned[cell], np.float32(1e-9))
    heights = _support(votes, weights, likelihoods)
    for g in range(len(heights)):
        highest = max(highest, heights[g])
    return _peaks(heights, RIVAL * highest)
