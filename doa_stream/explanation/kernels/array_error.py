"""Measuring the smooth part of the array's error.

An error that differs from sensor to sensor multiplies each wave by a white pattern, and so counts as noise.
A smooth one (a bent line, a radome, a wall beside it) piles its energy into the few beamwidths beside each
strong source, where white noise would have it taken for more sources. So the misfit is split in two bands,
near and far, each with a level of its own, as in Whittle's likelihood. A fit is rough if that pays.
"""

import math

import numpy as np

from doa_stream.compiled import in_place
from doa_stream.explanation.kernels.fitting import NOISE_FLOOR
from doa_stream.explanation.kernels.projection import Fit
from doa_stream.explanation.kernels.source import CURVE, SHAPED, SLOPE
from doa_stream.recovery.kernels.algebra import TINY, power, product, subtract, wrapped

NEAR = 4
"""Beamwidths to each side. The errors of both measured arrays have fallen to their floor by then."""
STRONG = 0.1
"""Of the strongest source's energy. A weaker source's errors are lost in those of the others."""
LARGEST_ERROR = 0.5
"""The relative error of the worst array that is still taken to receive waves: 4 dB, or 29 degrees."""
SECOND_LEVEL = 4.0
"""What the near band's own level costs in log evidence, so that 1% of white residuals pass for rough."""
SLOPE_OVERLAP, SHAPE_OVERLAP = 0.3, 1.75
"""The near cells that a fitted slope, or a slope and a shape, have used up: the energy of t and t^2 there."""


@in_place
def strongest(fit: Fit) -> float:
    energy = 0.0
    for a in range(fit.rank):
        energy = max(energy, fit.energy[a])
    return energy


@in_place
def breadth(fit: Fit, a: int) -> float:
    """The beamwidths to each side of source `a` that its own errors reach. A curved wave spans more."""
    return float(NEAR + min(2 * abs(fit.sources[a, CURVE]) / np.pi, fit.frame.cells))


@in_place
def is_taken(fit: Fit, a: int, slope: float, least: float) -> bool:
    """Whether the cell at `slope`, beside source `a`, holds another source or is nearer to a strong one."""
    own, taken, beamwidth = abs(slope - fit.sources[a, SLOPE]), False, fit.frame.line.beamwidth
    for b in range(fit.rank):
        distance = abs(wrapped(slope - fit.sources[b, SLOPE], fit.frame.period))
        taken |= b != a and distance < (own if fit.energy[b] >= least else beamwidth / 2)
    return taken


@in_place
def take_cells(fit: Fit, a: int, side: int, reach: int, least: float) -> None:
    """Move the residual's energy in the cells to one side of source `a` into the near band."""
    frame, stack, count = fit.frame, fit.stack, fit.frame.count
    residual, cell, weights = fit.spare, fit.spare + 1, fit.weights[:count]
    for i in range(count):
        stack[cell, 0, i], stack[cell, 1, i] = stack[fit.waves + a, 0, i], stack[fit.waves + a, 1, i]
    norm = product(stack, cell, cell, weights).real + TINY
    leakage = max(
        1 / (count - fit.outliers) - 1 / frame.cells, 0.0
    )  # between cells, where samples are missing
    for k in range(1, reach + 1):
        if is_taken(fit, a, fit.sources[a, SLOPE] + side * k * frame.line.beamwidth, least):
            return
        for i in range(count):
            turn = frame.line.turns[np.uint64(frame.sensors[i])]
            value = complex(stack[cell, 0, i], stack[cell, 1, i]) * complex(turn.real, side * turn.imag)
            stack[cell, 0, i], stack[cell, 1, i] = value.real, value.imag
        along = product(stack, residual, cell, weights)
        subtract(stack, residual, along * (1 / norm), cell, count)
        used = (SHAPE_OVERLAP if fit.sources[a, SHAPED] else SLOPE_OVERLAP) / 2 if k == 1 else 0.0
        fit.near_energy += power(along) / norm
        fit.near_cells += (1 - used) * (1 - (fit.rank + fit.unknowns / 2 + fit.near_cells) * leakage)
        fit.effort += 6 * (count + 40)


@in_place
def band_cost(energy: float, freedom: float) -> float:
    """Minus the log evidence for white noise of unknown level."""
    return freedom * math.log(max(energy, NOISE_FLOOR * freedom)) - math.lgamma(freedom)


@in_place
def measure_roughness(fit: Fit) -> None:
    """Set the near band's energy and cells, and `rough_gain` if two levels explain the misfit better."""
    least, strong, energy = STRONG * strongest(fit), 0, 0.0
    for a in range(fit.rank):
        strong, energy = strong + (fit.energy[a] >= least), energy + fit.energy[a]
    reach = min(NEAR, int(fit.freedom / (4 * strong + TINY)))  # at least half of the misfit stays far
    fit.near_energy = fit.near_cells = fit.rough_gain = 0.0
    if not (fit.may_shape and fit.rank and reach > 1 and fit.noise > NOISE_FLOOR):
        return
    for part in range(2):
        for i in range(fit.frame.count):
            fit.stack[fit.spare, part, i] = fit.stack[fit.residual, part, i]
    for a in range(fit.rank):
        for side in (-1, 1):
            if fit.energy[a] >= least:
                take_cells(fit, a, side, reach, least)
    near, cells = fit.near_energy, fit.near_cells
    if cells > 1 and fit.noise * cells < near < LARGEST_ERROR**2 * min(energy, fit.total):
        split = band_cost(near, cells) + band_cost(fit.misfit - near, fit.freedom - cells)
        fit.rough_gain = max(band_cost(fit.misfit, fit.freedom) - split - SECOND_LEVEL, 0.0)


@in_place
def near_level(fit: Fit) -> float:
    """The noise power that a source's own parameters meet."""
    return fit.near_energy / fit.near_cells if fit.rough_gain else fit.noise
