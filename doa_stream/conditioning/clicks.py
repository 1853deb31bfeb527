"""Making a window of sound fit to transform: no gaps, clicks or offsets, and at a safe scale."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from doa_stream.conditioning.kernels.clicks import bridge_gaps, normalise, remove_clicks
from doa_stream.model import Bools, Floats, Samples

SMALLEST = 1e-300
"""Samples below this have no finite reciprocal to scale them by, and are silence."""
PROBES = 63
"""Rows that the offset and the scale are taken from."""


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
    with np.errstate(all="ignore"):
        samples = np.require(rows if gains is None else rows * gains, requirements=["C", "W", "A"])
        missing, (absent, mended) = None, np.zeros((2, rows.shape[1]), bool)
        if not np.isfinite(samples).all():
            missing, mended = np.ascontiguousarray(~np.isfinite(samples).T), np.isinf(samples).any(axis=0)
            samples, kept = np.where(missing.T, np.nan, samples), (~missing).sum(axis=1)
            absent = kept <= kept.max() // 2
        probes = np.sort(samples[:: max(1, len(rows) // PROBES) | 1], axis=0).astype(float)
        offsets = probes[np.isfinite(probes).sum(axis=0) // 2, np.arange(len(absent))]
        offsets[np.isnan(offsets)] = 0
        sizes = np.abs(probes)
        sizes = np.sort(sizes[sizes > 0])
        unit = float(sizes[len(sizes) // 2] if sizes.size else np.abs(np.nan_to_num(samples)).max())
    unit = unit if unit > SMALLEST else 1.0
    sound = normalise(samples, offsets, unit)
    if missing is not None:
        bridge_gaps(sound, missing)
    if declick:
        mended |= remove_clicks(sound, min(transit, len(rows)) + 1) > 0
    return Cleaned(sound, unit, missing, absent, mended)
