"""Looking beneath the waves found for a steady source that is too weak to rule any cell."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from doa_stream.explanation.wavefronts import Wave
from doa_stream.explanation.wideband_mixture import Mixture
from doa_stream.model import Floats, Ints
from doa_stream.recovery.wideband_cells import Cells

SPARE_CHANNELS = 3
"""Beyond one for each wave. In fewer dimensions any remainder looks like some plane wave."""
RESOLVING = 1.5
"""Wavelengths of aperture. Below, taking a wave out takes most other directions with it."""
PROBES = 64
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


def find_masked(
    cells: Cells, delays: Sequence[Floats], sines: Sequence[float], chance: float
) -> Masked | None:
    """The one plane wave, if any, that makes most of what is left when these waves are projected out."""
    size, width = len(cells.seconds), float(cells.seconds.max() - cells.seconds.min())
    first = int(np.searchsorted(cells.bins, RESOLVING / (width * cells.step)))
    pairs = first + np.flatnonzero(cells.bins[first:-1] == cells.bins[first + 1 :])
    if size < len(delays) + SPARE_CHANNELS or len(pairs) < PROBES:
        return None
    pairs = pairs[:: len(pairs) // PROBES]
    probes = _remainders(cells, np.concatenate([pairs, pairs + 1]), delays)[0]
    if np.mean(np.abs(np.vecdot(probes[: len(pairs)], probes[len(pairs) :])) ** 2) < PATTERN:
        return None
    kept = np.arange(first, len(cells.bins))
    units, powers = _remainders(cells, kept, delays)
    white = np.tile(np.eye(size, dtype=np.float32), (len(cells.hertz), 1, 1))
    rest = cells._replace(
        values=units,
        plain=units,
        weights=cells.weights[kept],
        powers=powers,
        bins=cells.bins[kept],
        inverses=white,
    )
    mixture = Mixture(rest, 0.0)
    if not mixture.grow(chance):
        return None
    wave = mixture.sharpened()[0]
    share = float(powers @ wave.match.matches) / size / float(cells.powers[kept].sum())
    beams = min(abs(wave.sine - sine) for sine in sines) * width * cells.step * float(rest.bins[-1])
    clear = wave.match.matches.mean() > PATTERN and share > FAINTEST and beams > APART
    return Masked(rest, wave, share) if clear and not mixture.rivals[0] else None


def _remainders(
    cells: Cells, chosen: Ints, delays: Sequence[Floats]
) -> tuple[NDArray[np.complex64], NDArray[np.float32]]:
    """The chosen cells less the waves, by Gram-Schmidt: at unit length, and their squared lengths."""
    omegas = math.tau * cells.hertz[cells.bins[chosen], None]
    phases = [(omegas * one).astype(np.float32) for one in delays]
    waves = [np.cos(one) - np.complex64(1j) * np.sin(one) for one in phases]
    units: list[NDArray[np.complex64]] = []
    for rest in *waves, cells.plain[chosen]:
        for unit in units:
            rest -= unit * np.vecdot(unit, rest)[:, None]
        powers = np.vecdot(rest, rest).real + np.float32(1e-30)
        units.append(rest / np.sqrt(powers)[:, None])
    return units[-1], powers
