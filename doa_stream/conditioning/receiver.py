"""What a receiver adds to its samples: offsets, IQ images and the harmonics of clipping."""

import math

import numpy as np

from doa_stream.checking.kernels.block_evidence import USUAL_ERROR, chance, stands_out
from doa_stream.conditioning.block import Block
from doa_stream.conditioning.block_samples import LOUD, medians
from doa_stream.conditioning.kernels.moments import ROUNDING, Moments
from doa_stream.estimation.measurement import Options
from doa_stream.explanation.block_patterns import Patterns
from doa_stream.explanation.block_sources import Sources
from doa_stream.explanation.block_waves import LENIENT, Search, one_by_one
from doa_stream.extraction.block_line import Line
from doa_stream.model import Complexes, Floats
from doa_stream.recovery.kernels.order import Subspace

PLANE = 0.75
"""The least share of a constant that waves must explain for it to be a static source."""
STILL = 100.0
"""A constant with this many times the power of anything that varies is judged by itself."""
WORST_IMAGE = 0.2
"""The largest image, in amplitude, that is put down to the mixer: 14 dB down, as from 3 dB or 22 degrees."""
HARMONICS = 0.15
"""The strongest harmonic over the signal, for each unit of the share clipped. A hard limiter's is 1/9."""
ROWS_FOR_OFFSET = 16
"""In fewer rows a constant is as likely a source that has not had time to change."""


def under_one_step(mean: Complexes, stretch: Floats) -> bool:
    """Whether the samples are quantised, and so coarsely that `mean` is only where their zero is."""
    gaps = np.diff(np.sort(stretch[:2, :256]))
    steps = gaps[gaps > 0]
    if not len(steps) or 2 * len(steps) > gaps.size:
        return False
    step = float(steps.min())
    return bool(
        np.abs(mean.view(float)).max() < step and np.abs(steps / step - np.rint(steps / step)).max() < 0.01
    )


def offset_in(
    mean: Complexes, varying: Subspace, rows: float, block: Block, options: Options
) -> Complexes | None:
    """The part of a constant that is the receiver's: not of the `varying` signals, and no wave of its own."""
    line, deviations = block.line, np.sqrt(varying.noise)
    weights = np.asarray(block.response / deviations, complex)[None]
    whitened, basis = mean / deviations, varying.vectors[: varying.rank]
    along = basis.conj() @ whitened
    rest, spare = whitened - along @ basis, line.size - varying.rank
    energy, inside = float(np.vdot(rest, rest).real), float(np.vdot(along, along).real)
    signals = np.maximum(varying.values[: varying.rank] - 1, 1e-6)
    blur = 1 + float(np.abs(along) ** 2 @ ((signals + 1) / signals**2))  # the basis has errors too
    if not stands_out(rows * energy / blur, spare):
        return None
    if not varying.rank:
        asked_for = options.sources is not None and _one_beam(rest, weights, line)
        return None if asked_for or is_waves(whitened, weights, rows, line, options) else mean
    if energy + inside > STILL * varying.values[0] and is_waves(whitened, weights, rows, line, options):
        return None
    whole = np.vdot(weights, weights).real
    room = np.maximum(whole - line.energies(basis * weights.conj()), 0.03 * whole)
    gain = min(float((line.energies(rest * weights.conj()) / room).max()), energy)
    if gain > PLANE * energy and chance(gain, energy - gain, spare - 1.5, 1, line.cells) < 3 * LENIENT:
        return None
    if PLANE * energy < (1 - PLANE) * inside:  # most of it is the mean of a slow signal
        return np.asarray(rest * deviations)
    return (
        None if spare > 4 and gain > energy / 3 and is_waves(whitened, weights, rows, line, options) else mean
    )


def _one_beam(pattern: Complexes, weights: Complexes, line: Line) -> bool:
    whole = np.vdot(weights, weights).real * np.vdot(pattern, pattern).real
    return bool(line.energies(pattern * weights.conj()).max() > PLANE * whole)


def is_waves(whitened: Complexes, weights: Complexes, rows: float, line: Line, options: Options) -> bool:
    """Whether waves explain a constant better than they would a random one, or as well as an array can."""
    patterns = Patterns(line, whitened[None] * math.sqrt(rows), weights, np.ones(1))
    waves, energy = one_by_one(patterns, 1), patterns.energy
    if patterns.split(waves).error < USUAL_ERROR / 2:
        return True
    if waves.misfit > (1 - 6 / line.size) * energy > 0.7 * energy:
        return False  # no beam holds more than a random constant's best would
    waves = Search(patterns, options, 1).explain(waves)
    luck = chance(energy - waves.misfit, waves.misfit, waves.freedom, len(waves.sines), line.cells)
    return waves.misfit < (1 - PLANE) * energy and luck < 2 * LENIENT


def mirror_gains(moments: Moments) -> Complexes | None:
    """The b that makes `x - b * conj(x)` likeliest to be circular; None if no mixer is that bad."""
    mirror = np.zeros(len(moments.mean), complex)
    for _ in range(4):
        precision = np.linalg.inv(without_image(moments, mirror).covariance)
        matrix = precision * moments.covariance
        mirror = np.linalg.solve(matrix, (precision * moments.pseudo).sum(axis=1) + mirror)
        if not np.abs(mirror).max() < 2 * WORST_IMAGE:
            return None
    return mirror if np.abs(mirror).mean() < WORST_IMAGE else None


def without_image(moments: Moments, mirror: Complexes) -> Moments:
    """The mean and covariance of `x - mirror * conj(x)`."""
    cross = moments.pseudo * mirror.conj()
    covariance = (
        moments.covariance - cross - cross.conj().T + np.outer(mirror, mirror.conj()) * moments.covariance.T
    )
    return moments._replace(mean=moments.mean - mirror * moments.mean.conj(), covariance=covariance)


def without_harmonics(sources: Sources, clipped: float, line: Line) -> Sources:
    """Without what clipping this share could have made. One inside a source's beam pulls its angle."""
    if not clipped:
        return sources
    sources = sources.only(sources.powers >= HARMONICS * clipped * sources.powers.max())
    return sources._replace(variances=sources.variances + (HARMONICS * clipped * line.beamwidth / 8) ** 2)


def steady_part_removed(samples: Complexes, block: Block, options: Options) -> Complexes:
    """A few rows without their constant, if that is asked for or it is the receiver's."""
    if not options.remove_dc and len(samples) < ROWS_FOR_OFFSET:
        return samples
    squares = np.abs(samples - medians(samples.real, 0) - 1j * medians(samples.imag, 0)) ** 2
    kept = (
        squares <= LOUD * np.maximum(medians(squares, 0), np.median(medians(squares, 0)))
        if len(samples) > 4
        else samples == samples
    )
    counts = np.maximum(kept.sum(axis=0), 1)
    mean = np.where(kept, samples, 0).sum(axis=0) / counts
    if not options.remove_dc:
        rows, line = float(np.mean(counts)), block.line
        varying = np.where(kept, samples - mean, 0)
        level = np.vdot(varying, varying).real / max(kept.sum() - line.size, 1) + ROUNDING
        weights = block.response[None]
        if rows < ROWS_FOR_OFFSET / 2 or not stands_out(float(counts @ np.abs(mean) ** 2) / level, line.size):
            return samples
        quantised = under_one_step(mean, np.nan_to_num(samples[:, :2].real.T))
        if not quantised and is_waves(mean / math.sqrt(level), weights, rows, line, options):
            return samples
        block.impairments.append("offset")
    block.offset = mean
    return np.asarray(samples - mean)
