"""A block's recovered signal, which is made only if somebody asks for it."""

import sys

import numpy as np
from numpy.typing import NDArray

from doa_stream.conditioning.band import Band
from doa_stream.conditioning.block import Block
from doa_stream.conditioning.block_samples import pieces
from doa_stream.explanation.block_subspace import Explanation
from doa_stream.explanation.kernels.block_fit import fit_waves
from doa_stream.model import Array, Complexes, Samples
from doa_stream.recovery.kernels.order import Subspace


def on_every_sensor(array: Array, found: Explanation) -> Complexes:
    """The waves' steering vectors on the whole array, of shape (waves, sensors)."""
    nothing, waves = np.zeros((1, array.sensors), complex), found.waves
    places, turn = array.places - array.aperture / 2, found.patterns.line.turn
    return fit_waves(
        nothing, nothing, np.ones(1), places, turn, waves.sines, waves.curvatures, 1.0, 0
    ).steering


def fitted_signal(array: Array, block: Block, found: Explanation) -> Samples:
    """The waves as they were fitted to each of a few rows."""
    return in_range(found.waves.gains @ on_every_sensor(array, found), block.unit / block.gain, 16)


def projected_signal(
    array: Array, block: Block, band: Band | None, found: Explanation, subspace: Subspace | None
) -> Samples:
    """The waves fitted to each row; but on the sound sensors of an inexact array, the signal subspace."""
    line, rank = block.line, len(found.patterns.values)
    response = block.response
    whiten = np.ones(line.size) if subspace is None else 1 / np.sqrt(subspace.noise)
    faults = [found.faults.get(k) for k in range(line.size)]
    signs = np.array([1 if fault is None else -1 if fault == "reversed" else 0 for fault in faults])
    into: NDArray[np.inexact] = (
        np.linalg.pinv(found.waves.steering * response * whiten * signs) * whiten[:, None]
    )
    out = on_every_sensor(array, found)
    if subspace is not None and found.misfit.excess:
        basis, sound = subspace.vectors[:rank], signs != 0
        out = basis / whiten @ into @ out
        out[:, line.channels[sound]] = (basis / whiten / response * signs)[:, sound]
        into = (basis.conj() * whiten).T
    signal, first = np.empty(block.rows.shape, block.rows.dtype), 0
    for piece in (
        map(block.cleaned, pieces(block.rows)) if band is None else band.filtered(block.rows, block.cleaned)
    ):
        signal[first : first + len(piece)] = in_range(
            piece @ into @ out, block.unit / block.gain, signal.itemsize
        )
        first += len(piece)
    return signal


def in_range(signal: Complexes, unit: float, itemsize: int) -> Complexes:
    """`signal * unit`, held within what its type can store."""
    largest = float(np.finfo(np.float32).max if itemsize == 8 else np.finfo(np.float64).max)
    with np.errstate(over="ignore"):
        return np.asarray((signal.view(float) * min(unit, sys.float_info.max)).clip(-largest, largest)).view(
            complex
        )
