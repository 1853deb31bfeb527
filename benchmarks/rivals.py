"""What a sceptic would write in NumPy in place of this project. Both work in phase steps from sensor to
sensor.
"""

import numpy as np
from scipy import fft

OUTLIER_CUT = 13.0
"""Median squared residuals, as in the project's own screening."""


def _gains(waves, values, weights):
    weighted = waves.conj() * weights
    inverse = np.linalg.inv(weighted @ waves.T)
    gains = inverse @ (weighted @ values)
    return gains, values - gains @ waves, weighted, inverse


def _soft(residual):
    """Geman-McClure weights, on the scale of the median squared residual."""
    sizes = residual.real**2 + residual.imag**2
    scale = 6 * np.partition(sizes, sizes.size // 2)[sizes.size // 2] + 1e-300
    return (scale / (scale + sizes)) ** 2


def _hard(residual):
    sizes = residual.real**2 + residual.imag**2
    return sizes <= OUTLIER_CUT * np.partition(sizes, sizes.size // 2)[sizes.size // 2]


def _newton(steps, places, values, weights):
    """One Gauss-Newton step on all the waves, with their gains projected out. Also gives the residual after
    it.
    """
    waves = np.exp(1j * steps[:, None] * places)
    gains, residual, weighted, inverse = _gains(waves, values, weights)
    slopes = (1j * gains)[:, None] * places * waves
    slopes -= (inverse @ (weighted @ slopes.T)).T @ waves
    weighted = slopes.conj() * weights
    move = np.linalg.solve((weighted @ slopes.T).real, (weighted @ residual).real)
    return steps + move, residual - move @ slopes


def _observed(samples):
    seen = np.flatnonzero(~np.isnan(samples))
    return seen, seen - (samples.size - 1) / 2, samples[seen]


def gauss_newton(samples, steps):
    """A robust fit from the last frame's `steps`: the fewest passes that reach the bound on the standard
    scene.
    """
    _, places, values = _observed(samples)
    steps, residual = _newton(steps, places, values, _soft(values))
    steps, residual = _newton(steps, places, values, _soft(residual))
    return _newton(steps, places, values, _hard(residual))[0]


def newtonised_omp(samples, count):
    """Add the highest peak of the weighted residual's spectrum, refine all the waves, and weigh again."""
    seen, places, values = _observed(samples)
    steps, residual, filled = np.empty(0), values, np.zeros(4 * samples.size, complex)
    for _ in range(count):
        weights = _soft(residual)
        filled[seen] = weights * residual
        peak = 2 * np.pi * np.abs(fft.fft(filled)).argmax() / filled.size
        steps, residual = _newton(np.append(steps, peak), places, values, weights)
    steps, residual = _newton(steps, places, values, _soft(residual))
    return np.angle(np.exp(1j * _newton(steps, places, values, _hard(residual))[0]))
