"""Least squares of waves to several patterns at once, by variable projection.

Pattern t is modelled as `weights[t] * (gains[t] @ steering)`. The gains are solved for exactly, and the
sines and curvatures move by Gauss-Newton steps with Kaufman's Jacobian.
"""

from typing import NamedTuple

import numpy as np

from doa_stream.compiled import inner, kernel
from doa_stream.model import Complexes, Floats
from doa_stream.recovery.kernels.algebra import dot, gram, inverse, power

RIDGE = 1e-13
"""Keeps the gains finite when two waves coincide."""
STEPS = 30
SETTLED = 0.01
"""A step that would lower the misfit by less than this, in noise powers, is a seventh of a deviation."""


class Waves(NamedTuple):
    sines: Floats
    curvatures: Floats
    """One over the range in wavelengths; exactly 0 for a plane wave, which then stays plane."""
    steering: Complexes
    """Of shape (waves, sensors), without the weights."""
    gains: Complexes
    residual: Complexes
    misfit: float
    freedom: float
    """The residual's complex degrees of freedom."""
    own: Floats
    """By how much the misfit would grow without each wave."""
    noise_variances: Floats
    """Of the sines, if pattern t has noise of power `floors[t]`."""
    error_variances: Floats
    """Of the sines, if each sensor's response has a relative error of unit mean square."""
    exposure: float
    """The misfit that such an error would leave."""
    quadrature: float
    """The part of the misfit that is in phase rather than in size."""


class _Linearised(NamedTuple):
    waves: Waves
    step: Floats
    promise: float
    """By how much `step` should lower the misfit."""


@inner
def _responses(places: Floats, turn: float, sines: Floats, curvatures: Floats) -> tuple[Complexes, Floats]:
    """The waves' steering vectors and then their derivatives, and the wave that each of those belongs to."""
    count = size = sines.size
    for i in range(count):
        size += curvatures[i] != 0
    table, owners, extra = np.empty((count + size, places.size), np.complex128), np.empty(size), count
    for i in range(count):
        sine, bend = sines[i], curvatures[i]
        for k in range(places.size):
            x = places[k]
            distance = np.sqrt(max(1 + bend * x * (2 * sine + bend * x), 1e-6))  # over the range
            path = x * (2 * sine + bend * x) / (1 + distance)
            wave = complex(np.cos(turn * path), np.sin(turn * path))
            table[i, k], table[count + i, k] = wave, wave * complex(0, turn * x / distance)
            if bend != 0:
                table[count + extra, k] = wave * complex(0, turn * (x * x - path * path) / (2 * distance))
        owners[i] = i
        if bend != 0:
            owners[extra], extra = i, extra + 1
    return table, owners


@inner
def _project(vector: Complexes, basis: Complexes, inverted: Complexes, gains: Complexes) -> None:
    """Take the span of `basis` out of `vector`, and put what was taken in `gains`."""
    for a in range(len(basis)):
        gains[a] = 0
    for b in range(len(basis)):
        along = dot(vector, basis[b])
        for a in range(len(basis)):
            gains[a] += along * inverted[b, a]
    for a in range(len(basis)):
        for k in range(vector.size):
            vector[k] -= gains[a] * basis[a, k]


@inner
def _linearise(
    values: Complexes, weights: Complexes, floors: Floats, places: Floats, turn: float, sines: Floats,
    curvatures: Floats,
) -> _Linearised:  # fmt: skip
    (patterns, n), count = values.shape, sines.size
    table, owners = _responses(places, turn, sines, curvatures)
    size, weighted = owners.size, np.empty(table.shape, np.complex128)
    basis, slopes, spare = weighted[:count], weighted[count:], np.empty(count, np.complex128)
    gains, residual = np.empty((patterns, count), np.complex128), np.empty((patterns, n), np.complex128)
    hessian, noisy = np.zeros((size, size), np.complex128), np.zeros((size, size), np.complex128)
    pull, gradient, own = np.zeros((size, n), np.complex128), np.zeros(size), np.zeros(count)
    misfit = freedom = exposure = quadrature = 0.0
    inverted, overlap, seen, free = hessian, hessian, 0, np.empty(n)
    for t in range(patterns):
        if t < len(weights):  # one row of weights serves every pattern
            seen = 0
            for k in range(n):
                seen += weights[t, k] != 0
                for a in range(len(table)):
                    weighted[a, k] = table[a, k] * weights[t, k]
            inverted = inverse(gram(basis, basis), RIDGE)
            for p in range(size):
                _project(slopes[p], basis, inverted, spare)
            overlap = gram(slopes, slopes)
            for k in range(n):
                free[k] = 1.0
                for a in range(count):
                    for b in range(count):
                        free[k] -= (basis[b, k].conjugate() * inverted[b, a] * basis[a, k]).real
        for k in range(n):
            residual[t, k] = values[t, k] if seen > count else 0
        _project(residual[t], basis, inverted, gains[t])
        freedom += max(seen - count, 0)
        for k in range(n if seen > count else 0):
            fitted = values[t, k] - residual[t, k]
            misfit, exposure = misfit + power(residual[t, k]), exposure + power(fitted) * free[k]
            quadrature += (residual[t, k] * fitted.conjugate()).imag ** 2 / (power(fitted) + 1e-200)
            for p in range(size):
                pull[p, k] += (gains[t, int(owners[p])] * slopes[p, k]).conjugate() * fitted
        for a in range(count):
            own[a] += power(gains[t, a]) / inverted[a, a].real
        for p in range(size):
            gain = gains[t, int(owners[p])]
            gradient[p] += (gain.conjugate() * dot(residual[t], slopes[p])).real
            for q in range(size):
                term = (gain * overlap[p, q] * gains[t, int(owners[q])].conjugate()).real
                hessian[p, q] += term
                noisy[p, q] += term * floors[t]
    inverted, pulled = inverse(hessian, RIDGE), gram(pull, pull)
    step, by_noise, by_error, promise = np.zeros(size), np.zeros(count), np.zeros(count), 0.0
    for p in range(size):
        for q in range(size):
            step[p] += inverted[p, q].real * gradient[q]
            for a in range(count):  # the sandwich formula
                share = inverted[a, p].real * inverted[a, q].real / 2
                by_noise[a] += share * noisy[p, q].real
                by_error[a] += share * pulled[p, q].real
        promise += step[p] * gradient[p]
    left = max(freedom - size / 2, 0.0)
    waves = Waves(
        sines, curvatures, table[:count], gains, residual, misfit, left, own, by_noise, by_error,
        exposure * left / max(freedom, 1.0), quadrature,
    )  # fmt: skip
    return _Linearised(waves, step, promise)


@kernel
def fit_waves(
    values: Complexes, weights: Complexes, floors: Floats, places: Floats, turn: float, sines: Floats,
    curvatures: Floats, reach: float, steps: int | np.int64,
) -> Waves:  # fmt: skip
    """Fit from this start, in at most `steps` steps, none of which moves a sine by more than `reach`.

    `places` are in wavelengths from the array's centre, and `turn` is the phase of one wavelength of path.
    """
    best, length = _linearise(values, weights, floors, places, turn, sines, curvatures), 1.0
    for _ in range(steps):
        if not length * best.promise * best.waves.freedom > SETTLED * best.waves.misfit:
            break
        sines, curvatures, extra = np.empty(sines.size), np.zeros(sines.size), sines.size
        for i in range(sines.size):
            length = min(length, reach / (abs(best.step[i]) + 1e-300))
        for i in range(sines.size):
            sines[i] = best.waves.sines[i] + length * best.step[i]
            if best.waves.curvatures[i] != 0:
                curvatures[i], extra = best.waves.curvatures[i] + length * best.step[extra], extra + 1
        trial = _linearise(values, weights, floors, places, turn, sines, curvatures)
        if trial.waves.misfit < best.waves.misfit:
            best, length = trial, min(4 * length, 1.0)
        else:
            length /= 4
    return best.waves
