"""Weighted least squares for the gains of given waves, with what a Gauss-Newton step on the waves needs.

Gram-Schmidt removes the waves from their derivatives and from the data (variable projection, in Kaufman's
form), which stays accurate for sources far closer than a beamwidth. Samples of zero weight are carried
along, and so get predicted.
"""

import numpy as np

from doa_stream.compiled import in_place
from doa_stream.conditioning.kernels.frame import Frame
from doa_stream.explanation.kernels.source import BULGE, COLUMNS, CURVE, SHAPED, SLOPE, TAPER, sample_wave
from doa_stream.recovery.kernels.algebra import (
    TINY,
    invert,
    new_stack,
    power,
    product,
    rescale,
    subtract,
    zero,
)
from doa_stream.workspace import Workspace

DEPENDENT = 1e-13
"""Of a wave's energy: with less than this outside the others' span, what is left of it is rounding."""
TAPER_SPREAD = 0.25
"""The prior that holds a taper or a bulge in the fit. It matters while missing sources pass for noise."""
MOST_LEVERAGE = 0.98
"""A sample that pulls the fit wholly to itself has no residual to be judged by."""


class Fit(Workspace):
    """Up to `most` sources fitted to a frame. Powers are in the frame's unit."""

    def __init__(self, frame: Frame, most: int, outlier_rate: float, may_shape: bool) -> None:
        sensors, unknowns = frame.line.sensors, 4 * most
        self.frame, self.outlier_rate, self.may_shape = frame, outlier_rate, may_shape
        """The rate is negative if it is unknown, and 0 to keep every sample."""
        self.rank, self.sources = 0, np.zeros((most, COLUMNS))
        self.weights, self.scores = np.empty((2, sensors))
        """Each sample's weight, and its squared residual corrected for its leverage."""

        self.gains = np.empty(most, complex)
        self.energy, self.own_energy, self.added_energy = np.empty((3, most))
        """Each wave's energy on the samples; what it explains beyond all others; beyond those before it."""
        self.misfit, self.total, self.noise, self.freedom, self.outliers = 0.0, 0.0, 1.0, 0.0, 0
        """The residual's energy, the kept samples', the noise power, and its complex degrees of freedom."""
        self.independent, self.ridge = True, 0.0
        """Whether no wave is in the span of the others; the misfit that a taper or a bulge of 1 is
        charged."""
        self.shape_gain = np.zeros(most)
        """What the misfit would change by if a source's shape were let go, or taken back."""
        self.tilt = np.zeros(most)
        """Each source's taper; for a plane wave, the one that the residual suggests."""
        self.near_energy, self.near_cells, self.rough_gain = 0.0, 0.0, 0.0
        """The misfit beside the strong sources, its degrees of freedom, and the evidence that it is more."""

        self.unknowns, self.first = 0, np.empty(most + 1, np.int64)
        """How many real parameters move, and where each source's begin."""
        self.residual, self.waves, self.spare = 0, most + unknowns + 1, 2 * most + unknowns + 1
        self.stack = new_stack(self.spare + 2, sensors)
        """Orthonormal waves, the Jacobian, the `residual`; the `waves` as they are; and two `spare` rows."""
        self.triangle = np.empty((most, most + 1), complex)
        self.normal, self.covariance = np.empty((2, unknowns, unknowns))
        self.pull, self.move = np.empty((2, unknowns))
        self.best = np.zeros_like(self.sources)
        self.effort, self.budget, self.allowance = 0.0, np.inf, np.inf
        """The effort spent on this frame; where the present step must stop; and where the frame must."""
        super().__init__()


@in_place
def load(fit: Fit) -> None:
    """Fill the stack with the waves, their derivatives and the data."""
    frame, stack, rank, count = fit.frame, fit.stack, fit.rank, fit.frame.count
    places, row = frame.places[:count], fit.rank
    for a in range(rank):
        fit.first[a], raw = row - rank, fit.waves + a
        sample_wave(fit.sources[a], frame.line.endfire, places, stack[raw])
        for part in range(2):
            wave, copy, turned = stack[raw, part], stack[a, part], stack[row + SLOPE, 1 - part]
            for i in range(count):
                copy[i] = wave[i] = wave[i] * frame.scales[i]
                turned[i] = (1 - 2 * part) * places[i] * wave[i]
        for part in range(2 if fit.sources[a, SHAPED] else 0):
            wave, turned = stack[raw, part], stack[row + CURVE, 1 - part]
            taper, bulge = stack[row + TAPER, part], stack[row + BULGE, part]
            for i in range(count):
                taper[i] = places[i] * wave[i]
                bulge[i] = places[i] * taper[i]
                turned[i] = (1 - 2 * part) * bulge[i]
        row += 4 if fit.sources[a, SHAPED] else 1
    fit.residual, fit.unknowns = row, row - rank
    fit.first[rank] = fit.unknowns
    for i in range(count):
        stack[row, 0, i], stack[row, 1, i] = frame.values[i].real, frame.values[i].imag


@in_place
def project_out(fit: Fit) -> None:
    """Turn a loaded stack into orthonormal waves, the Jacobian and the residual; and find the gains."""
    stack, rank, count, triangle, last = fit.stack, fit.rank, fit.frame.count, fit.triangle, fit.residual
    weights, fit.independent = fit.weights[:count], True
    for a in range(rank):
        fit.energy[a] = product(stack, fit.waves + a, fit.waves + a, weights).real
        norm = product(stack, a, a, weights).real
        fit.independent &= norm > DEPENDENT * fit.energy[a]
        triangle[a, a] = 1 / np.sqrt(norm) if norm > DEPENDENT * fit.energy[a] else 0.0
        rescale(stack, a, triangle[a, a], count)
        for b in range(a + 1, last + 1):
            along = triangle[a, min(b, rank)] = product(stack, b, a, weights)
            subtract(stack, b, along, a, count)
        fit.added_energy[a] = power(triangle[a, rank])
    for a in range(rank - 1, -1, -1):  # invert the triangle in place, and apply it to the data
        gain, spread = triangle[a, a] * triangle[a, rank], power(triangle[a, a])
        for b in range(rank - 1, a, -1):
            total = 0j
            for c in range(a + 1, b + 1):
                total += triangle[a, c] * triangle[c, b]
            triangle[a, b] = -triangle[a, a] * total
            gain += triangle[a, b] * triangle[b, rank]
            spread += power(triangle[a, b])
        fit.gains[a], fit.own_energy[a] = gain, power(gain) / (spread + TINY)
        fit.energy[a] *= power(gain)
        for p in range(fit.first[a], fit.first[a + 1]):
            rescale(stack, rank + p, gain, count)
    fit.misfit = product(stack, last, last, weights).real


@in_place
def pass_effort(fit: Fit, unknowns: int) -> float:
    """That of `linearise`: so many loops over the samples, each with the cost of 40 more to start."""
    loops = fit.rank * (fit.rank + 2 * unknowns + 12) + unknowns * (unknowns / 2 + 4) + 4
    return loops * (fit.frame.count + 40) + 2 * unknowns**3


@in_place
def linearise(fit: Fit) -> None:
    """Find the gains, the misfit and the normal equations at the present sources."""
    load(fit)
    project_out(fit)
    rank, unknowns, weights = fit.rank, fit.unknowns, fit.weights[: fit.frame.count]
    for p in range(unknowns):
        fit.pull[p] = product(fit.stack, fit.residual, rank + p, weights).real
        for q in range(p + 1):
            fit.normal[p, q] = fit.normal[q, p] = product(fit.stack, rank + q, rank + p, weights).real
    exposure = TINY
    for i in range(weights.size):
        exposure += weights[i]
    fit.ridge = fit.misfit / exposure / (2 * TAPER_SPREAD**2)
    for a in range(rank):
        for column in range(TAPER, fit.first[a + 1] - fit.first[a]):
            fit.normal[fit.first[a] + column, fit.first[a] + column] += fit.ridge
            fit.pull[fit.first[a] + column] -= fit.ridge * fit.sources[a, column]
    fit.effort += pass_effort(fit, unknowns)


@in_place
def newton_move(fit: Fit, damping: float, reach: float) -> float:
    """A damped step of at most `reach` in `move`. Returns the fall in misfit that the full step promises."""
    invert(fit.normal, fit.unknowns, damping, fit.covariance)
    promise, longest = 0.0, reach
    for p in range(fit.unknowns):
        move = 0.0
        for q in range(fit.unknowns):
            move += fit.covariance[p, q] * fit.pull[q]
        fit.move[p], promise, longest = move, promise + move * fit.pull[p], max(longest, abs(move))
    for p in range(fit.unknowns):
        fit.move[p] *= reach / longest
    return promise


@in_place
def standardise(fit: Fit) -> None:
    """Set `scores`: each squared residual, corrected for how far its own sample pulls the fit."""
    stack, rank, count, scores = fit.stack, fit.rank, fit.frame.count, fit.scores
    invert(fit.normal, fit.unknowns, 1e-9, fit.covariance)
    zero(scores[:count])
    for a in range(rank + fit.unknowns):
        for b in range(min(a, rank), a + 1) if a >= rank else range(a, a + 1):
            share = 1.0 if a < rank else fit.covariance[a - rank, b - rank] * (0.5 if a == b else 1.0)
            for i in range(count):
                scores[i] += share * (stack[a, 0, i] * stack[b, 0, i] + stack[a, 1, i] * stack[b, 1, i])
    real, imag = stack[fit.residual, 0], stack[fit.residual, 1]
    for i in range(count):
        free = max(1 - fit.weights[i] * scores[i], 1 - MOST_LEVERAGE)
        scores[i] = (real[i] * real[i] + imag[i] * imag[i]) / (free * (free + abs(scores[i])))
    fit.effort += (fit.unknowns * (fit.unknowns + 1) / 2 + rank + 20) * (count + 40)
