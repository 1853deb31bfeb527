"""Making a window of sound fit to transform: no gaps, clicks or offsets, and at a safe scale."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from doa_stream.conditioning.kernels.clicks import bridge_gaps, remove_clicks
from doa_stream.model import Bools, Floats, Samples

HEADROOM = 1e9
"""Samples are clipped this far above their median size, so that their powers stay finite."""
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
        samples = np.array(rows.T, order="C") if gains is None else np.ascontiguousarray((rows * gains).T)
        missing, mended = None, np.zeros(len(samples), bool)
        if not np.isfinite(samples.sum()):
            missing, mended = ~np.isfinite(samples), np.isinf(samples).any(axis=1)
            samples[missing] = np.nan
        probes = np.sort(samples[:, :: max(1, len(rows) // PROBES) | 1], axis=1)
        seen = np.isfinite(probes).sum(axis=1)
        samples -= np.nan_to_num(probes[np.arange(len(samples)), seen // 2])[:, None]
        sizes = np.sort(np.abs(probes[np.isfinite(probes) & (probes != 0)]))
        unit = float(sizes[len(sizes) // 2] if sizes.size else np.abs(np.nan_to_num(samples)).max()) or 1.0
        samples /= unit
        sound = samples.clip(-HEADROOM, HEADROOM, out=samples).astype(np.float32, copy=False)
    absent = np.zeros(len(sound), bool)
    if missing is not None:
        kept = (~missing).sum(axis=1)
        absent = kept <= kept.max() // 2
        bridge_gaps(sound, missing)
    if declick:
        mended |= remove_clicks(sound, transit + 1) > 0
    return Cleaned(sound, unit, missing, absent, mended)
