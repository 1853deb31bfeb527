"""Looking beneath the waves found for a steady source that is too weak to rule any cell."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from doa_stream.explanation.kernels.remainders import remainders
from doa_stream.explanation.kernels.wave_match import MATCH
from doa_stream.explanation.kernels.wavefronts import Wave
from doa_stream.explanation.wideband_mixture import Mixture
from doa_stream.extraction.wideband_votes import Grids
from doa_stream.model import Floats
from doa_stream.recovery.kernels.wideband_cells import Cells

SPARE_CHANNELS = 3
"""Beyond one for each wave. In fewer dimensions any remainder looks like some plane wave."""
RESOLVING = 1.5
"""Wavelengths of aperture. Below, taking a wave out takes most other directions with it."""
FEWEST_PAIRS = 64
"""Pairs of cells that show whether the remainder has a pattern, to within 0.04."""
PATTERN = 0.5
"""The remainders of two cells of a bin, and then a wave, must match by this much. A room's do not."""
FAINTEST = 3e-3
"""Of the cells' power: -25 dB, where an array's own errors begin."""
APART = 1.5
"""Beamwidths. A remainder nearer to a wave is that wave's own movement or spread."""


class Masked(NamedTuple):
    cells: Cells
    """The remainders."""
    wave: Wave
    share: float
    """Its part of the cells' power."""


def find_masked(cells: Cells, delays: Floats, sines: Sequence[float], chance: float) -> Masked | None:
    """The one plane wave, if any, that makes most of what is left when these waves are projected out."""
    size, width = len(cells.seconds), cells.width
    if size < len(delays) + SPARE_CHANNELS:
        return None
    first = int(cells.bins.searchsorted(math.ceil(min(RESOLVING / (width * cells.step), len(cells.hertz)))))
    left = remainders(cells.plain, cells.pitches, cells.bins, first, delays)
    if left.pairs < FEWEST_PAIRS or left.pattern < PATTERN:
        return None
    rest = cells._replace(
        values=left.units,
        plain=left.units,
        weights=cells.weights[first:],
        powers=cells.powers[first:] * left.shares,
        bins=cells.bins[first:],
        pitches=cells.pitches[first:],
        inverses=np.repeat(np.eye(size, dtype=np.float32)[..., None], len(cells.hertz), axis=2),
    )
    mixture = Mixture(rest, Grids(), 0.0)
    if not mixture.grow(chance):
        return None
    wave = mixture.sharpened()[0]
    share = float(rest.powers @ wave.match[MATCH]) / float(cells.powers[first:].sum())
    beams = min(abs(wave.sine - sine) for sine in sines) * width * cells.step * float(rest.bins[-1])
    clear = wave.match[MATCH].mean() > PATTERN and share > FAINTEST and beams > APART
    return Masked(rest, wave, share) if clear and not mixture.rivals[0] else None
