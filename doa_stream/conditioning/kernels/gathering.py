"""Copying some of a block's channels, with everything that is no sample made a gap."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from doa_stream.compiled import kernel
from doa_stream.model import Bools, Complexes, Ints

HUGE = 1e20
"""Times the median size: a larger sample is an outlier, like an infinite one."""


@kernel
def gather(parts: NDArray[Any], channels: Ints, scale: float, out: Complexes, refused: Bools) -> None:
    """Fill `out` with these channels times `scale`, and mark those that had an infinite or a huge sample."""
    for t in range(len(parts)):
        silent = True
        for k in range(channels.size):
            real, imag = parts[t, 2 * channels[k]] * scale, parts[t, 2 * channels[k] + 1] * scale
            size = abs(real) + abs(imag)
            out[t, k], silent = complex(real, imag) if size < HUGE else np.nan, silent and size == 0
            refused[k] |= abs(real) >= HUGE or abs(imag) >= HUGE
        for k in range(channels.size if silent else 0):
            out[t, k] = np.nan
