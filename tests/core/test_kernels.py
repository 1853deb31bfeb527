"""The compiled estimators against dense linear algebra."""

import numpy as np
import pytest
from scipy.optimize import least_squares

from doa_stream.estimation.evidence import threshold
from doa_stream.estimation.fit import Frame
from doa_stream.extraction.kernels.subspace import esprit, root_music

STEPS = np.array([-2.0, 0.4, 0.6])


def noisy_waves(rng, rows, n, noise):
    waves = np.exp(1j * np.outer(STEPS, np.arange(n)))
    mixing = rng.normal(size=(rows, 6)).view(complex)
    return mixing @ waves + noise * rng.normal(size=(rows, 2 * n)).view(complex)


def frame_of(rows):
    return Frame(rows, rows.shape, 0, 0.0, np.zeros(rows.shape[1], bool), 0.0, 1)


@pytest.mark.parametrize("seed", range(3))
def test_esprit_is_the_least_squares_shift(seed):
    rows = noisy_waves(np.random.default_rng(seed), 3, 30, 0.05)
    expected = np.angle(np.linalg.eigvals(np.linalg.lstsq(rows.T[:-1], rows.T[1:])[0]))
    np.testing.assert_allclose(np.sort(esprit(rows)), np.sort(expected), atol=1e-10)


@pytest.mark.parametrize("seed", range(3))
def test_root_music_finds_the_roots_of_the_whole_polynomial(seed):
    rows = noisy_waves(np.random.default_rng(seed), 3, 30, 0.05)
    noise_projector = np.eye(30) - rows.T @ np.linalg.pinv(rows.T)
    roots = np.roots([np.trace(noise_projector, k) for k in range(29, -30, -1)])
    inside = roots[np.abs(roots) < 1]
    expected = np.sort(np.angle(inside[np.argsort(-np.abs(inside))[:3]]))
    np.testing.assert_allclose(np.sort(root_music(rows, esprit(rows))), expected, atol=1e-7)
    assert np.abs(np.sort(esprit(rows)) - expected).max() > 1e-5


@pytest.mark.parametrize("depth", [1, 4])
def test_the_fit_and_the_scan_match_dense_least_squares(depth):
    rng = np.random.default_rng(depth)
    rows = noisy_waves(rng, depth, 40, 0.02)
    rows[rng.random(rows.shape) < 0.3] = np.nan

    def residuals(steps):
        parts = []
        for row in rows:
            seen = np.flatnonzero(~np.isnan(row))
            waves = np.exp(1j * np.outer(seen, steps))
            parts.append(row[seen] - waves @ np.linalg.lstsq(waves, row[seen])[0])
        return np.concatenate(parts).view(float)

    best, frame = least_squares(residuals, STEPS, xtol=1e-14), frame_of(rows)
    fit = frame.fit(STEPS + 0.01)
    np.testing.assert_allclose(fit.steps, best.x, atol=5e-5)
    np.testing.assert_allclose(fit.misfit * frame.unit**2, 2 * best.cost, rtol=1e-3)
    falls = frame.scan(fit)[0]
    for k in (3, 6, 50):
        extended = np.sum(residuals([*fit.steps, 2 * np.pi * k / len(falls)]) ** 2)
        np.testing.assert_allclose(falls[k], fit.misfit - extended / frame.unit**2, rtol=1e-4)


@pytest.mark.parametrize("rows", [1, 20])
def test_the_threshold_is_crossed_by_noise_at_its_stated_rate(rows):
    noise = np.random.default_rng(0).normal(size=(3000, rows, 32)).view(complex) / np.sqrt(2)
    peaks = (np.abs(np.fft.fft(noise, 128)) ** 2).sum(axis=1).max(axis=1) / 16
    assert np.mean(peaks > threshold(16, rows, 0.05)) == pytest.approx(0.05, abs=0.015)
