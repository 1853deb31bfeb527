"""Writing down what a snapshot's final fit says: its signal, its outliers, and its sources' figures."""

import math
from typing import NamedTuple

import numpy as np

from doa_stream.compiled import in_place
from doa_stream.conditioning.kernels.frame import is_there
from doa_stream.estimation.kernels.state import Solver
from doa_stream.estimation.kernels.subspace import nearest_root
from doa_stream.explanation.kernels.array_error import NEAR, STRONG, near_level
from doa_stream.explanation.kernels.history import (
    FOLLOWING,
    FOLLOWS,
    MIRRORING,
    is_part,
    may_be_ghost_of,
    trait_of,
)
from doa_stream.explanation.kernels.resolution import UNDER_THE_BEAM
from doa_stream.explanation.kernels.shaping import separation
from doa_stream.explanation.kernels.source import CURVE, SHAPED, SLOPE, nearness, sample_wave
from doa_stream.model import Bools, Complexes, Floats
from doa_stream.packed import MIRRORED, SOURCES
from doa_stream.recovery.kernels.algebra import TINY, wrapped, zero
from doa_stream.tracking.kernels.report import BIAS_VARIANCE, DISTANCE, LEVEL_DB, MEASURED_SINE, VARIANCE

SPECTRAL_LINE = 2.0
"""Times the threshold. A rough array's error has lines, from its repeated parts, up to this far over its
mean."""
GHOST = 10 ** (-15 / 10)
"""The strongest follower that is put down to the array. One stronger or further away is multipath."""
MEASURABLE = 3.5
"""Standard deviations of curvature from which a range is given. It is then good to 30%."""


@in_place
def settle_aliases(solver: Solver) -> bool:
    """Move each source to its alias at a track, or else nearest to the centre. Returns whether any moved."""
    fit, history, moved = solver.fit, solver.history, False
    for a in range(fit.rank):
        slope, anchor, nearest = fit.sources[a, SLOPE], solver.centre, fit.frame.line.beamwidth
        for expected in history.expected[: history.expectations]:
            distance = abs(wrapped(slope - expected, fit.frame.period))
            anchor, nearest = (expected, distance) if distance < nearest else (anchor, nearest)
        if abs(slope - anchor) > fit.frame.period / 2 and not fit.sources[a, SHAPED]:
            fit.sources[a, SLOPE], moved = anchor + wrapped(slope - anchor, fit.frame.period), True
    return moved


@in_place
def write_signal(solver: Solver, from_hankel: bool, signal: Complexes) -> None:
    """The signal on every channel, in the calibrated samples' own unit."""
    fit, line, unit = solver.fit, solver.frame.line, solver.frame.unit
    wave, total = fit.stack[fit.spare], fit.stack[fit.spare + 1]
    zero(total[0])
    zero(total[1])
    for a in range(0 if from_hankel else fit.rank):
        sample_wave(fit.sources[a], line.endfire, line.places, wave)
        real, imag = fit.gains[a].real, fit.gains[a].imag
        for k in range(line.sensors):
            total[0, k] += real * wave[0, k] - imag * wave[1, k]
            total[1, k] += real * wave[1, k] + imag * wave[0, k]
    for k in range(line.sensors):
        value = solver.hankel.signal[line.indices[k]] if from_hankel else complex(total[0, k], total[1, k])
        signal[np.uint64(line.channels[k])] = complex(value.real * unit, value.imag * unit)


@in_place
def write_rejected(solver: Solver, samples: Complexes, kept: Floats, rejected: Bools) -> None:
    """Mark the channels that gave a sample which was not used, or was not `kept`."""
    frame, line = solver.frame, solver.frame.line
    for k in range(line.sensors):
        channel = np.uint64(line.channels[k])
        rejected[channel] = is_there(samples[channel]) & is_there(line.rotations[k])
    for i in range(kept.size):
        rejected[np.uint64(line.channels[np.uint64(frame.sensors[i])])] = kept[i] == 0


@in_place
def is_array_error(solver: Solver, a: int) -> bool:
    """Whether a fitted wave is no more than the array makes of the stronger ones."""
    fit, history, given = solver.fit, solver.history, solver.array_error**2
    follows, faint, part = (
        trait_of(history, fit, a, FOLLOWING) > FOLLOWS,
        False,
        not solver.priors.given and is_part(fit, history, a),
    )
    least = SPECTRAL_LINE * solver.priors.anywhere * fit.noise if fit.rough_gain else 0.0
    for b in range(fit.rank):
        if fit.energy[a] < STRONG * fit.energy[b]:
            beside = separation(fit, a, b) < NEAR
            share = 1.0 if beside else min(solver.priors.anywhere / fit.frame.count, 1.0)
            faint, least = True, least + given * share * fit.energy[b]
            part |= follows and beside and fit.energy[a] < GHOST * fit.energy[b]
    return fit.may_shape and (part or (faint and fit.energy[a] < least))


class Variance(NamedTuple):
    total: float
    bias: float
    """The part that comes from the array, and so does not average out."""


@in_place
def variance_of(solver: Solver, a: int, exposure: float) -> Variance:
    """A slope's variance, with the array's error as measured beside it, seen as its ghosts, or given."""
    fit, total, p = solver.fit, solver.variances[a], solver.fit.first[a]
    for_unit_noise, ghosts = abs(fit.covariance[p, p]) / 2, 0.0
    for b in range(fit.rank):
        ghosts += may_be_ghost_of(fit, solver.history, b, a) * UNDER_THE_BEAM * fit.energy[b] / (2 * NEAR)
    given = solver.array_error**2 * fit.total / exposure * for_unit_noise
    bias = max(total - fit.noise * for_unit_noise if fit.rough_gain else 0.0, given) + ghosts * for_unit_noise
    return Variance(max(total, given) + ghosts * for_unit_noise, bias)


@in_place
def write_measures(solver: Solver, head: Floats, measures: Floats) -> None:
    """The figures of the waves that are sources, given their slopes' `variances`."""
    fit, frame, line, count, exposure = solver.fit, solver.frame, solver.frame.line, 0, TINY
    for i in range(frame.count):
        exposure += fit.weights[i] * frame.scales[i] ** 2
    for a in range(fit.rank):
        source, row = fit.sources[a], measures[count]
        if fit.may_shape and trait_of(solver.history, fit, a, MIRRORING) > FOLLOWS:
            head[MIRRORED] = 1.0
            continue
        if is_array_error(solver, a):
            continue
        slope, count = source[SLOPE], count + 1
        variance, bias = variance_of(solver, a, exposure)
        if not solver.refine and solver.hankel.rank:
            offset = wrapped(solver.steps[nearest_root(solver, slope)] * line.arm - slope, frame.period)
            slope, variance = slope + offset, variance + offset * offset
        row[MEASURED_SINE], row[VARIANCE] = slope / line.endfire, variance / line.endfire**2
        row[BIAS_VARIANCE], row[DISTANCE] = bias / line.endfire**2, 0.0
        row[LEVEL_DB] = 10 * math.log10(fit.energy[a] / exposure + TINY) + 20 * math.log10(frame.unit)
        p = fit.first[a] + CURVE
        if (
            source[SHAPED]
            and source[CURVE] ** 2 > MEASURABLE**2 * near_level(fit) * abs(fit.covariance[p, p]) / 2
        ):
            row[DISTANCE] = line.half / abs(nearness(source, line.endfire))
    head[SOURCES] = count
