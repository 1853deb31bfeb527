"""The iterations of HSNLD (Algorithm 1 of the paper) on one symmetric factor.

A square Hankel matrix is complex symmetric. Started from `R = conj(L)`, the paper's two updates stay
conjugates of each other, so one of them is enough. With `x` the antidiagonal means of `Z.T @ Z`, the loss is
the matrix's distance from the Hankel matrix of `x`, plus the misfit of `x` on the samples kept, scaled by
how sparse they are. The gradient is preconditioned by the inverse of `Z @ Z.conj().T`, which makes the rate
independent of the condition number.
"""

from typing import NamedTuple

import numpy as np

from doa_stream.compiled import in_place
from doa_stream.recovery.kernels.algebra import (
    TINY,
    add_scaled,
    dot,
    gram_into,
    invert,
    own_gram,
    power,
    zero,
)
from doa_stream.recovery.kernels.hankel import Hankel, antidiagonal_means, multiply, spectra_of
from doa_stream.recovery.kernels.screening import screen

PAPER_STEP = 0.5
FIRST_MERCY, MERCY_DECAY = 1.0, 0.8
"""A cold start keeps every residual under the median sample's size, a level that falls as the error does."""
STATIONARY = 2e-4
"""The squared gradient, over the misfit, at a noise floor: a step would gain about this share."""
PATIENCE = 100
"""Iterations without a gain of 1%, after which a run has stalled."""
DIVERGED = 1e6


class Schedule(NamedTuple):
    """How `descend` screens its samples and when it stops."""

    outliers: float
    """How many samples are corrupted; negative if that is unknown."""
    cold: bool
    floor: float
    """The relative residual at which to stop."""
    least: int
    most: int
    """The range for the number of iterations."""
    bound: float
    """For the incoherence projection; infinite to leave it out."""
    paper: bool


@in_place
def project(hankel: Hankel, bound: float) -> None:
    """The paper's incoherence projection: shrink each row of the matrix to a norm of at most `bound`."""
    factor, metric, rank = hankel.factor, hankel.metric, hankel.rank
    own_gram(factor, rank, metric)
    for i in range(hankel.side):
        norm = 0.0
        for a in range(rank):
            for b in range(rank):
                norm += (factor[a, i] * metric[a, b] * factor[b, i].conjugate()).real
        for a in range(rank if norm > bound * bound else 0):
            factor[a, i] *= bound / np.sqrt(norm)


@in_place
def quartic_minimum(c1: float, c2: float, c3: float, c4: float) -> float:
    """A minimum at t > 0 of `c1 t + c2 t^2 + c3 t^3 + c4 t^4` with c1 < 0, by guarded Newton steps."""
    low, high, t = 0.0, 64.0, 0.0
    for _ in range(30):
        slope = c1 + t * (2 * c2 + t * (3 * c3 + t * 4 * c4))
        if abs(slope) <= 1e-3 * abs(c1):
            break
        low, high = (t, high) if slope < 0 else (low, t)
        t -= slope / (2 * c2 + t * (6 * c3 + t * 12 * c4))
        if not low < t < high:
            t = min((low + high) / 2, 2 * low + 0.1)
    return t


@in_place
def line_search(hankel: Hankel, slope: float) -> None:
    """Move to the least loss along `direction`. A step of t makes the signal `x + 2tu + t^2 v`."""
    rank, factor, direction = hankel.rank, hankel.factor, hankel.direction
    x, u, v, cross, own = hankel.signal, hankel.linear, hankel.quadratic, hankel.cross, hankel.own
    spectra_of(hankel, direction, hankel.products)
    antidiagonal_means(hankel, factor, direction, hankel.spectra, hankel.products, u)
    antidiagonal_means(hankel, direction, direction, hankel.products, hankel.products, v)
    gram_into(factor, direction, rank, cross)
    own_gram(direction, rank, own)
    uu = xv = uv = vv = 0.0
    for a in range(rank):  # inner products of the low-rank matrices,
        for b in range(rank):
            uu += (hankel.metric[a, b] * own[a, b] + cross[a, b] * cross[b, a].conjugate()).real / 2
            xv += (cross[a, b] * cross[a, b]).real
            uv += (cross[a, b] * own[a, b]).real
            vv += (own[a, b] * own[a, b]).real
    for t in range(hankel.shares.size):  # less those of their Hankel parts,
        length = 1 / hankel.shares[t]
        uu -= length * power(u[t])
        xv -= length * (x[t].real * v[t].real + x[t].imag * v[t].imag)
        uv -= length * (u[t].real * v[t].real + u[t].imag * v[t].imag)
        vv -= length * power(v[t])
    for i in range(hankel.count):  # plus the misfit on the samples
        t, weight = hankel.indices[i], hankel.weights[i]
        uu += weight * power(u[t])
        xv += weight * ((x[t] - hankel.values[i]) * v[t].conjugate()).real
        uv += weight * (u[t] * v[t].conjugate()).real
        vv += weight * power(v[t])
    step = complex(quartic_minimum(2 * slope, 2 * uu + xv, 2 * uv, vv / 2))
    for a in range(rank):
        add_scaled(factor[a], step, direction[a])
        add_scaled(hankel.spectra[a], step, hankel.products[a])
    add_scaled(x, 2 * step, u)
    add_scaled(x, step * step, v)


class Slopes(NamedTuple):
    """The gradient's inner products with its preconditioned self, the last one, and the last direction."""

    steepest: float
    with_last: float
    with_direction: float


@in_place
def scaled_gradient(hankel: Hankel, sparseness: float, first: bool) -> Slopes:
    """Replace `scaled` with the preconditioned gradient."""
    rank, factor, x, target = hankel.rank, hankel.factor, hankel.signal, hankel.linear
    for t in range(x.size):
        target[t] = x[t]
    for i in range(hankel.count):
        at = np.uint64(hankel.indices[i])
        target[at] -= hankel.kept[i] * hankel.trust[i] * sparseness * (x[at] - hankel.values[i])
    multiply(hankel, target)
    own_gram(factor, rank, hankel.metric)
    invert(hankel.metric, rank, 1e-12, hankel.inverse)
    steepest = with_last = with_direction = 0.0
    for a in range(rank):  # `products` becomes minus the gradient
        row = hankel.products[a, : hankel.side]
        for b in range(rank):
            add_scaled(row, -hankel.metric[b, a], factor[b])
        if not first:
            with_last -= dot(row, hankel.scaled[a]).real
            with_direction -= dot(row, hankel.direction[a]).real
    for a in range(rank):
        row = hankel.scaled[a]
        zero(row)
        for b in range(rank):
            add_scaled(row, -hankel.inverse[b, a], hankel.products[b])
        steepest -= dot(row, hankel.products[a]).real
    return Slopes(steepest, with_last, with_direction)


@in_place
def descend(hankel: Hankel, schedule: Schedule) -> None:
    """Improve the factor until the residual is at the floor or has stopped falling.

    The values must have a size of about 1. Sets `signal`, `kept`, `residual` and `converged`.
    """
    rank, factor, x, paper = hankel.rank, hankel.factor, hankel.signal, schedule.paper
    sparseness = hankel.shares.size / hankel.count
    mercy = FIRST_MERCY if schedule.cold and not paper else 0.0
    k, mark, marked_at, previous = 0, np.inf, 0, np.inf
    while True:
        if schedule.bound < np.inf:
            project(hankel, schedule.bound)
        if k == 0 or paper or schedule.bound < np.inf:
            spectra_of(hankel, factor, hankel.spectra)
            antidiagonal_means(hankel, factor, factor, hankel.spectra, hankel.spectra, x)
        gamma = 1.05 + 0.45 * 0.95 ** float(k) if schedule.cold or paper else 1.05  # the paper's section 4
        spared = screen(hankel, gamma * schedule.outliers, mercy, not paper, paper)
        misfit, total = 0.0, TINY
        for i in range(hankel.count):
            t = np.uint64(hankel.indices[i])
            weight = hankel.weights[i] = hankel.kept[i] * hankel.trust[i] * sparseness / hankel.shares[t]
            misfit += weight * power(x[t] - hankel.values[i])
            total += weight * power(hankel.values[i])
        residual = hankel.residual = np.sqrt(misfit / total)
        if residual < 0.99 * mark:
            mark, marked_at = residual, k
        stationary = previous < STATIONARY * misfit and not paper  # a fixed step creeps past saddles
        mercy *= 0.1 if stationary else MERCY_DECAY
        settled = residual <= schedule.floor or (stationary and not spared) or k - marked_at >= PATIENCE
        hankel.converged = settled and residual < 1
        if (settled and k >= schedule.least) or k >= schedule.most or not (rank and residual < DIVERGED):
            return

        slopes = scaled_gradient(hankel, sparseness, k == 0 or paper)
        hankel.iterations += 1
        hankel.effort += (2 * rank + 3) * hankel.fourier.effort + (
            10 * rank * rank + 24 * rank + 60
        ) * hankel.side
        # Polak-Ribiere momentum, dropped when it would point uphill.
        momentum = min(max((slopes.steepest - slopes.with_last) / previous, 0.0), 2.0)
        momentum = momentum if momentum * slopes.with_direction < 0.9 * slopes.steepest else 0.0
        k, previous = k + 1, slopes.steepest + TINY * TINY
        if paper or settled:
            # At the floor already, a step this short is sure to descend and needs no search or check.
            for a in range(rank):
                add_scaled(factor[a], complex(-PAPER_STEP / (1.0 if paper else sparseness)), hankel.scaled[a])
            if paper:
                continue
            return
        for a in range(rank):
            direction, scaled = hankel.direction[a], hankel.scaled[a]
            if not momentum:
                zero(direction)
            for i in range(hankel.side):
                direction[i] = complex(momentum * direction[i].real, momentum * direction[i].imag) - scaled[i]
        line_search(hankel, momentum * slopes.with_direction - slopes.steepest)
