"""The iterations of HSNLD (Algorithm 1 of the paper) on one symmetric factor.

A square Hankel matrix is complex symmetric. Started from `R = conj(L)`, the paper's two updates stay
conjugates of each other, so one of them is enough.
"""

import numpy as np

from doa_stream.compiled import inner, kernel
from doa_stream.model import Complexes, Floats, Ints
from doa_stream.recovery.kernels.algebra import add_scaled, dot, gram, inverse, power, select
from doa_stream.recovery.kernels.hankel import antidiagonal_means, multiply, spectra_of

PAPER_STEP = 0.5
FIRST_LEVEL, LEVEL_DECAY = 1.0, 0.8  # the squared residual under which no sample is dropped, and its fall
STATIONARY = 2e-4  # the squared gradient, over the misfit, at a noise floor
PATIENCE = 100  # iterations without a gain of 1%
STANDS_OUT = 13.0  # times the median squared residual; Gaussian noise exceeds it once in 8000 samples
NEIGHBOURHOOD = 96  # samples whose median residual sets the local scale


@kernel
def relative_to_neighbours(scores: Floats) -> None:
    """Divide by a local median, so that the loud start of a decaying signal is not taken for outliers."""
    blocks = max(scores.size // NEIGHBOURHOOD, 1)
    for block in range(blocks):
        part = scores[block * scores.size // blocks : (block + 1) * scores.size // blocks]
        scale = 1 / (select(part, part.size // 2) + 1e-100)
        for i in range(part.size):
            part[i] *= scale


@kernel
def sparsify(scores: Floats, outliers: float, kept: Floats) -> None:
    """The paper's Gamma: drop the `outliers` largest scores or, if that is negative, all that stand out."""
    count = min(int(outliers + 0.5), scores.size - 1)
    cut = STANDS_OUT if outliers < 0 else select(scores, scores.size - 1 - count) if count else np.inf
    for i in range(scores.size):
        kept[i] = scores[i] <= cut


@inner
def project(factor: Complexes, bound: float) -> None:
    """The paper's incoherence projection: shrink each row of the matrix to a norm of at most `bound`."""
    metric = gram(factor, factor)
    for i in range(factor.shape[1]):
        norm = 0.0
        for a in range(len(factor)):
            for b in range(len(factor)):
                norm += (factor[a, i] * metric[a, b] * factor[b, i].conjugate()).real
        if norm > bound * bound:
            for a in range(len(factor)):
                factor[a, i] *= bound / np.sqrt(norm)


@inner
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


@inner
def best_step(
    factor: Complexes,
    direction: Complexes,
    metric: Complexes,
    signals: Complexes,
    indices: Ints,
    values: Complexes,
    weights: Floats,
    slope: float,
) -> float:
    """Minimise the loss along `direction`, where `signals = x, u, v` give the signal `x + 2tu + t^2 v`."""
    x, u, v = signals[0], signals[1], signals[2]
    cross, own = gram(factor, direction), gram(direction, direction)
    uu = xv = uv = vv = 0.0
    for a in range(len(factor)):  # inner products of the low-rank matrices,
        for b in range(len(factor)):
            uu += (metric[a, b] * own[a, b] + cross[a, b] * cross[b, a].conjugate()).real / 2
            xv += (cross[a, b] * cross[a, b]).real
            uv += (cross[a, b] * own[a, b]).real
            vv += (own[a, b] * own[a, b]).real
    last = 2 * factor.shape[1] - 2
    for t in range(last + 1):  # less those of their Hankel parts,
        length = min(t, last - t) + 1.0
        uu -= length * power(u[t])
        xv -= length * (x[t] * v[t].conjugate()).real
        uv -= length * (u[t] * v[t].conjugate()).real
        vv -= length * power(v[t])
    for i in range(indices.size):  # plus the misfit on the samples
        t = indices[i]
        uu += weights[i] * power(u[t])
        xv += weights[i] * ((x[t] - values[i]) * v[t].conjugate()).real
        uv += weights[i] * (u[t] * v[t].conjugate()).real
        vv += weights[i] * power(v[t])
    return quartic_minimum(2 * slope, 2 * uu + xv, 2 * uv, vv / 2)


@inner
def scaled_gradient(
    factor: Complexes, product: Complexes, metric: Complexes, scaled: Complexes, direction: Complexes
) -> tuple[float, float, float]:
    """Replace `scaled` with the preconditioned gradient, given `product` from `multiply`.

    Returns the plain gradient's inner products with the new `scaled`, the old one, and `direction`.
    """
    rank, side = factor.shape
    preconditioner = inverse(metric, 1e-12)
    with_new = with_old = with_direction = 0.0
    for a in range(rank):  # `product` becomes minus the gradient
        row = product[a, :side]
        for b in range(rank):
            add_scaled(row, -metric[b, a], factor[b])
        with_old -= dot(row, scaled[a]).real
        with_direction -= dot(row, direction[a]).real
    for a in range(rank):
        row = scaled[a]
        for i in range(side):
            row[i] = 0
        for b in range(rank):
            add_scaled(row, -preconditioner[b, a], product[b])
        with_new -= dot(row, product[a]).real
    return with_new, with_old, with_direction


@inner
def screen(
    x: Complexes,
    indices: Ints,
    values: Complexes,
    last: int,
    outliers: float,
    level: float,
    paper: bool,
    kept: Floats,
) -> bool:
    """Flag the samples to keep. Returns whether any is kept only for a squared residual under `level`.

    Without that mercy a clean sample that the fit has yet to reach is dropped, and then is never reached.
    """
    scores = np.empty(indices.size)
    for i in range(indices.size):
        length = min(indices[i], last - indices[i]) + 1.0
        scores[i] = power(x[indices[i]] - values[i]) * (length if paper else 1.0)
    if outliers < 0 or not paper:
        relative_to_neighbours(scores)
    sparsify(scores, outliers, kept)
    spared = False
    for i in range(indices.size):
        if not kept[i] and power(x[indices[i]] - values[i]) < level:
            kept[i] = 1
            spared |= not paper and scores[i] > STANDS_OUT
    return spared


@kernel
def descend(
    factor: Complexes,
    indices: Ints,
    values: Complexes,
    size: int,
    outliers: float,
    cold: bool,
    floor: float,
    iterations: tuple[int, int],
    bound: float,
    paper: bool,
    threads: int,
) -> tuple[Complexes, Floats, int, float, bool]:
    """Improve `factor` in place, for between the two counts of `iterations`, with FFTs of length `size`.

    `values` have a size of about 1, and `outliers` of them (negative if unknown) are corrupted. Stops when
    the relative residual is at most `floor` or has stopped falling. Returns the signal, a flag for each
    sample kept, the iterations taken, the relative residual, and whether a stopping rule was met.
    """
    rank, side = factor.shape
    last, count = 2 * side - 2, indices.size
    signals = np.empty((3, max(size, last + 1)), np.complex128)
    spectra, work = np.empty((rank, size), np.complex128), np.empty((rank, size), np.complex128)
    scaled, direction = np.zeros((rank, side), np.complex128), np.zeros((rank, side), np.complex128)
    kept, weights = np.empty(count), np.empty(count)
    x, target = signals[0], signals[1]
    sparseness = (last + 1) / count
    level = FIRST_LEVEL if cold and not paper else 0.0
    k, mark, marked_at, previous = 0, np.inf, 0, np.inf
    while True:
        if k == 0 or paper or bound < np.inf:
            if bound < np.inf:
                project(factor, bound)
            spectra_of(factor, spectra, threads)
            antidiagonal_means(factor, factor, spectra, spectra, x, threads)

        gamma = 1.05 + 0.45 * 0.95**k if cold or paper else 1.05
        spared = screen(x, indices, values, last, gamma * outliers, level, paper, kept)
        misfit, total = 0.0, 1e-100
        for i in range(count):
            weights[i] = (min(indices[i], last - indices[i]) + 1) * kept[i] * sparseness
            misfit += weights[i] * power(x[indices[i]] - values[i])
            total += weights[i] * power(values[i])
        residual = np.sqrt(misfit / total)
        if residual < 0.99 * mark:
            mark, marked_at = residual, k
        stationary = previous < STATIONARY * misfit and not paper  # a fixed step creeps past saddles
        level *= 0.1 if stationary else LEVEL_DECAY
        settled = residual <= floor or (stationary and not spared) or k - marked_at >= PATIENCE
        if (settled and k >= iterations[0]) or k >= iterations[1] or not residual < 1e6:
            return x, kept, k, residual, settled and residual < 1

        for t in range(last + 1):
            target[t] = x[t]
        for i in range(count):
            target[indices[i]] -= kept[i] * sparseness * (x[indices[i]] - values[i])
        multiply(target, factor, spectra, work, threads)
        metric = gram(factor, factor)
        steepest, with_old, with_direction = scaled_gradient(factor, work, metric, scaled, direction)
        # Polak-Ribiere momentum, dropped when it would point uphill.
        momentum = min(max((steepest - with_old) / previous, 0.0), 2.0)
        momentum = momentum if momentum * with_direction < 0.9 * steepest else 0.0
        k, previous = k + 1, steepest + 1e-200
        if paper or settled:
            # At the floor already, a step this short is sure to descend and needs no search or check.
            add_scaled(factor.ravel(), complex(-PAPER_STEP / (1.0 if paper else sparseness)), scaled.ravel())
            if paper:
                continue
            return x, kept, k, residual, True

        for a in range(rank):
            for i in range(side):
                direction[a, i] = momentum * direction[a, i] - scaled[a, i]
        spectra_of(direction, work, threads)
        antidiagonal_means(factor, direction, spectra, work, signals[1], threads)
        antidiagonal_means(direction, direction, work, work, signals[2], threads)
        slope = momentum * with_direction - steepest
        step = complex(best_step(factor, direction, metric, signals, indices, values, weights, slope))
        add_scaled(factor.ravel(), step, direction.ravel())
        add_scaled(spectra.ravel(), step, work.ravel())
        add_scaled(x[: last + 1], 2 * step, signals[1])
        add_scaled(x[: last + 1], step * step, signals[2])
