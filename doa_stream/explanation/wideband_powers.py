"""Sharing a window's power out among its sources and the rest."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from doa_stream.model import Floats
from doa_stream.recovery.wideband_cells import Cells

LOBE = np.array([1e-6, 1e-4, 0.01, 0.5, 1, 0.5, 0.01, 1e-4, 1e-6])
"""How far a peak's share speaks for the bins around it: as far as the taper spreads it."""


def source_powers(cells: Cells, matches: Sequence[NDArray[np.float32]], spectrum: Floats) -> Floats:
    """Each source's part of the `spectrum`, which is the power in each bin. A cell goes to its best match."""
    size, bins = len(cells.seconds), len(spectrum)
    owners = np.argmax(matches, axis=0)
    whole = np.convolve(np.bincount(cells.bins, cells.powers, bins), LOBE, "same") + 1e-60
    powers = []
    for k, match in enumerate(matches):
        # Noise alone matches by 1 / size.
        held = cells.powers * (owners == k) * (size * match - 1) / (size - 1)
        powers.append(np.convolve(np.bincount(cells.bins, held, bins), LOBE, "same") / whole @ spectrum)
    return np.maximum(powers, 1e-6 * spectrum.sum())
