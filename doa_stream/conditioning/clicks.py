"""Making a window of sound fit to transform: no gaps, clicks or offsets, and at a safe scale."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from doa_stream.conditioning.kernels.clicks import bridge_gaps, normalise, remove_clicks
from doa_stream.model import Bools, Floats, Samples


class Cleaned(NamedTuple):
    sound: NDArray[np.float32]
    """(channels, rows), in multiples of `unit`."""
    unit: float
    missing: Bools | None
    """(channels, rows), or None if nothing was."""
    absent: Bools
    """The channels that have no more than half the rows of the fullest."""
    mended: Bools
    """The channels that had clicks or infinite samples."""


def clean(rows: Samples, gains: Floats | None, transit: int, declick: bool) -> Cleaned:
    """Clean (rows, channels), which is left unchanged. A wave crosses the array in `transit` samples."""
    if gains is not None:
        with np.errstate(all="ignore"):
            rows = rows * gains
    sound, unit, finite = normalise(rows if rows.flags.carray else rows.copy())
    missing, absent, mended = None, np.zeros(len(sound), bool), np.zeros(len(sound), bool)
    if not finite:
        missing = np.ascontiguousarray(~np.isfinite(rows).T)
        kept = (~missing).sum(axis=1)
        absent[:], mended[:] = kept <= kept.max() // 2, np.isinf(rows).any(axis=0)
        bridge_gaps(sound, missing)
    if declick:
        remove_clicks(sound, min(transit, len(rows)) + 1, mended)
    return Cleaned(sound, unit, missing, absent, mended)
