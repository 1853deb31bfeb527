"""Random numbers of the kinds that several effects need."""

import numpy as np
from numpy.random import Generator

from doa_stream.model import Complexes, Ints


def phasors(rng: Generator, size: int) -> Complexes:
    return np.asarray(np.exp(2j * np.pi * rng.random(size)))


def gaussian(rng: Generator, *shape: int) -> Complexes:
    """Circular complex Gaussian values of unit variance."""
    return rng.normal(0, np.sqrt(0.5), (*shape, 2)).view(np.complex128).reshape(shape)


def share_of(items: Ints, share: float, rng: Generator) -> Ints:
    """A random `share` of `items`. The count is rounded at random, so its mean is exact for small arrays."""
    return rng.choice(items, int(share * items.size + rng.random()), replace=False) if share else items[:0]
