"""Choosing each bin's background: the field of diffuse noise, and the part of it that is white."""

from typing import NamedTuple

import numpy as np

from doa_stream.compiled import inner, kernel
from doa_stream.conditioning.kernels.lanes import ONE, TWO, Singles
from doa_stream.model import Bools, Ints


class Backgrounds(NamedTuple):
    inverses: Singles
    """(channels, channels, bins), filled at [later, earlier] and on the diagonal."""
    kinds: Ints
    """Which of the choices each bin has, counted through the shares of each field in turn."""


@inner
def _traces(choices: Singles, covariance: Singles, channels: Ints, gains: Singles) -> Singles:
    """The trace of each choice times the equalised covariance, as (fields, shares, bins)."""
    fields, shares, size, _, bins = choices.shape
    traces, one = np.zeros((fields, shares, bins), np.float32), np.zeros(bins, np.float32)
    for m in range(size):
        for n in range(m + 1):
            pair, times = covariance[channels[m], channels[n]], TWO if n < m else ONE
            for f in range(bins):
                one[f] = times * pair[f] * gains[m, f] * gains[n, f]
            for field in range(fields):
                for share in range(shares):
                    for f in range(bins):
                        traces[field, share, f] += choices[field, share, m, n, f] * one[f]
    return traces


@kernel
def likeliest(
    choices: Singles, covariance: Singles, channels: Ints, gains: Singles, band: Bools
) -> Backgrounds:
    """The likelier field for the window, and the likeliest share for each bin with its two neighbours."""
    fields, shares, size, _, bins = choices.shape
    traces, best = _traces(choices, covariance, channels, gains), np.empty(fields * bins, np.int64)
    chosen, lowest = 0, np.inf
    for field in range(fields):
        cost = 0.0
        for f in range(bins):
            least, choice = np.inf, 0
            for share in range(shares):
                product = 1.0
                for near in range(max(f - 1, 0), min(f + 2, bins)):
                    product *= max(traces[field, share, near], 1e-30)
                least, choice = min(product, least), share if product < least else choice
            best[field * bins + f] = choice
            cost += band[f] * np.log(least)
        chosen, lowest = field if cost < lowest else chosen, min(cost, lowest)
    kinds, inverses = best[chosen * bins : (chosen + 1) * bins], np.empty((size, size, bins), np.float32)
    for m in range(size):
        for n in range(m + 1):
            for f in range(bins):
                inverses[m, n, f] = choices[chosen, np.uint64(kinds[f]), m, n, f]
    for f in range(bins):
        kinds[f] += chosen * shares
    return Backgrounds(inverses, kinds)
