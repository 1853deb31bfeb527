"""The kernels of a block, against dense algebra."""

import numpy as np
import pytest

from benchmarks import block_scenes as scenes
from doa_stream.conditioning.kernels.moments import correlation_time, moments
from doa_stream.explanation.kernels.block_fit import fit_waves
from doa_stream.recovery.block_hsnld import shared_subspace
from doa_stream.recovery.kernels.imputation import impute
from doa_stream.recovery.kernels.order import decompose, noise_edge


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_moments_are_numpys_and_the_stretch_holds_the_largest_sample(rng):
    samples = scenes.gaussian(rng, 2500, 5) + rng.normal(size=(2500, 1)) + 3
    samples[1500, 3] = 50
    found, chosen = moments(samples.view(float), np.array([3, 0, 4]), 2.0), 2 * samples[:, [3, 0, 4]]
    centred = chosen - chosen.mean(axis=0)
    np.testing.assert_allclose(found.mean, chosen.mean(axis=0))
    np.testing.assert_allclose(found.covariance, np.cov(chosen.T, bias=True))
    np.testing.assert_allclose(found.pseudo, centred.T @ centred / 2500)
    assert found.stretch.max() == 100


@pytest.mark.parametrize("taps", [1, 4, 12])
def test_the_correlation_time_of_a_moving_average(rng, taps):
    noise = np.array([np.convolve(row, np.ones(taps), "valid") for row in scenes.gaussian(rng, 4, 4000)])
    stretch = np.ascontiguousarray(np.ascontiguousarray(noise.T).view(float).T)
    found = correlation_time(stretch, np.zeros(4, complex), np.eye(4, dtype=complex))
    assert found == pytest.approx((2 * taps**2 + 1) / (3 * taps), rel=0.1)


def test_the_noise_edge_is_the_quantile_of_the_largest_eigenvalue(rng):
    largest = np.linalg.svd(scenes.gaussian(rng, 3000, 50, 6), compute_uv=False)[:, 0] ** 2 / 50
    assert noise_edge(6, 50.0, 0.01) == pytest.approx(np.quantile(largest, 0.99), rel=0.04)


def test_unequal_noise_is_recovered_from_an_exact_covariance():
    waves, noise = 3 * scenes.responses([-20, 10], 6), np.array([1, 5, 2, 0.5, 20, 1])
    found = decompose(waves.T @ waves.conj() + np.diag(noise), np.full(6, 1e4), 0.0, 1e-3)
    assert found.rank == 2
    np.testing.assert_allclose(found.noise, noise, rtol=0.02)


def test_gaps_get_their_conditional_mean_and_covariance(rng):
    factors = 5 * scenes.gaussian(rng, 2, 7)
    row = scenes.gaussian(rng, 1, 2) @ factors + scenes.gaussian(rng, 1, 7)
    row[0, 1], row[0, 4] = np.nan, 100
    found = impute(row, np.zeros(7, complex), np.ones(7), factors, 12.0, True)
    covariance, gone = factors.T @ factors.conj() + np.eye(7), np.isin(np.arange(7), [1, 4])
    gain = covariance[gone][:, ~gone] @ np.linalg.inv(covariance[~gone][:, ~gone])
    np.testing.assert_array_equal(found.kept[0], ~gone)
    np.testing.assert_allclose(found.rows[0, gone], gain @ row[0, ~gone])
    np.testing.assert_allclose(
        found.doubt[gone][:, gone], covariance[gone][:, gone] - gain @ covariance[~gone][:, gone]
    )


def test_a_curved_wave_gives_its_angle_and_range(rng):
    places = np.arange(32) / 2 - 7.75
    values = scenes.gaussian(rng, 3, 1) * scenes.responses(25, places, 60)
    start = np.array([0.41]), np.array([0.012])
    waves = fit_waves(values, np.ones((1, 32), complex), np.ones(3), places, -2 * np.pi, *start, 0.02, 30)
    np.testing.assert_allclose(
        [waves.sines[0], 1 / waves.curvatures[0]], [np.sin(np.radians(25)), 60], rtol=1e-6
    )


def test_hsnld_finds_the_subspace_that_rows_with_different_gaps_share(rng):
    waves = scenes.responses([-20, 10, 35], 128)
    seen = rng.random((3, 128)) < 0.5
    rows = np.exp(2j * np.pi * rng.random((3, 3))) @ waves + 5 * (rng.random((3, 128)) < 0.05)
    span, steps = shared_subspace(rows * seen, seen, 3, True)
    basis = np.linalg.qr(span.T)[0]
    assert steps > 3
    assert np.linalg.norm(waves[:, :65].T - basis @ basis.conj().T @ waves[:, :65].T) < 0.01 * np.sqrt(3 * 65)
