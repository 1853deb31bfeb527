"""Against the Cramer-Rao bound and measured data. `python -m benchmarks accuracy` has the long versions."""

import numpy as np
import pytest

from benchmarks import scenes, trials
from benchmarks.trials import Tally
from doa_stream import Array, Processor


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("options", [{}, {"sources": 3}, {"method": "root-music"}, {"outlier_rate": 0.1}])
def test_the_standard_scene_meets_the_bound_with_honest_deviations(rng, options):
    tally = Tally().run(scenes.standard_stream(rng, 600), **options)
    assert tally.right_count >= 0.98
    assert tally.efficiency <= 1.1
    assert 0.92 <= tally.within(2) <= 0.98
    assert np.mean([estimate.start == "warm" for estimate in tally.estimates]) > 0.97


def test_cold_and_no_refine_switch_those_steps_off(rng):
    draws = scenes.standard_stream(rng, 100)
    cold, raw, refined = (
        Tally().run(draws, sources=3, **o) for o in ({"warm": False}, {"refine": False}, {})
    )
    assert {estimate.start for estimate in cold.estimates} == {"cold"}
    np.testing.assert_allclose(cold.errors, refined.errors, atol=1e-3)
    assert raw.errors != refined.errors
    assert refined.efficiency < raw.efficiency < 3
    assert raw.within(4) == 1


@pytest.mark.parametrize(
    "scene",
    [
        (32, 1, 15, 0.1), (32, 3, 15, 0.1), (32, 3, 40, 0), (256, 1, 10, 0.2), (256, 5, 10, 0.2),
        (256, 4, 40, 0.3), (1024, 2, 40, 0), (1024, 5, 10, 0.2),
    ],
)  # fmt: skip
def test_the_count_is_right_and_the_bound_is_met(scene):
    tally = trials.random_scenes(0, *scene, frames=600, length=20)
    assert tally.right_count >= 0.98
    assert tally.efficiency <= 1.1
    assert tally.within(4) >= 0.99


@pytest.mark.parametrize(("angles", "snr_db", "levels"), [([10, 10.3], 30, [1, 1]), ([10, 30], 10, [10, 1])])
def test_close_and_unequal_sources(rng, angles, snr_db, levels):
    tally = Tally().run([scenes.draw(rng, 256, angles, snr_db, levels=np.array(levels)) for _ in range(1500)])
    assert tally.right_count >= 0.98
    assert tally.efficiency <= 1.1


def test_hard_scenes_give_few_confident_wrong_angles(rng):
    tally = Tally()
    for n, angles, snr_db in [
        (256, [10, 10.05], 20), (256, [10, 10.1], 20), (256, [10, 10.2], 20), (256, [-20, 10], -8),
        (16, [-20, 15], 15), (64, [80], 10), (32, [-30, 0, 6], 20),
    ]:  # fmt: skip
        tally.run([scenes.draw(rng, n, angles, snr_db) for _ in range(200)])
    assert len(tally.scores) > 1500
    assert tally.within(4) >= 0.99


def test_outliers_are_found_and_clean_samples_kept(rng):
    for rate in (0, 0.1, 0.3):
        draws = [scenes.draw(rng, 256, scenes.STANDARD_ANGLES, outliers=rate) for _ in range(100)]
        estimates = Tally().run(draws).estimates
        clean = np.concatenate([draw.good[e.outliers] for draw, e in zip(draws, estimates, strict=True)])
        assert clean.sum() <= 0.001 * 128 * 100
        assert (~clean).sum() >= 0.99 * round(128 * rate) * 100


def test_the_signal_power_and_noise_are_recovered(rng):
    draw = scenes.draw(rng, 256, [-20, 10], 20, levels=np.array([1, 10]))
    estimate = Processor(Array(256)).process(draw.samples)
    np.testing.assert_allclose(estimate.signal, draw.clean, atol=0.08)
    np.testing.assert_allclose(estimate.power_db, [0, 20], atol=0.3)
    assert estimate.noise_db == pytest.approx(-20, abs=1.5)
    assert estimate.residual == pytest.approx(0.01, rel=0.2)
    assert estimate.observed == 128


def test_the_papers_scene_from_one_cold_frame(rng):
    tally = Tally().run([scenes.paper_frame(rng) for _ in range(30)], cold=True, sources=3)
    assert np.sum(np.abs(tally.errors).reshape(-1, 3).max(axis=1) <= 0.01) >= 27


@pytest.mark.parametrize("method", ["esprit", "root-music"])
@pytest.mark.parametrize(("snr_db", "tolerance"), [(np.inf, 1e-3), (60, 0.1)])
def test_the_papers_scene_is_held_as_a_stream(rng, snr_db, tolerance, method):
    tally = Tally().run(scenes.paper_stream(rng, 200, snr_db), sources=3, method=method)
    assert np.sum(np.abs(tally.errors).reshape(-1, 3).max(axis=1) <= tolerance) >= 198
    assert np.median([estimate.iterations for estimate in tally.estimates]) <= 4
    assert np.mean([estimate.start == "warm" for estimate in tally.estimates]) >= 0.95


@pytest.mark.parametrize(
    ("options", "limit"), [({}, 1.2), ({"coherent": True}, 1.5), ({"observed": 0.75, "outliers": 1 / 6}, 1.5)]
)
def test_blocks_on_a_small_array_at_low_snr(rng, options, limit):
    tally = Tally().run([scenes.block(rng, 200, 8, [0, 15], 0, **options) for _ in range(60)])
    assert tally.right_count >= 0.95
    assert tally.efficiency <= limit
    assert tally.estimates[0].signal.shape == (200, 8)


@pytest.mark.parametrize("method", ["esprit", "root-music"])
def test_a_block_fixes_three_sources_on_four_sensors_even_unrefined(rng, method):
    draw = scenes.block(rng, 300, 4, [-40, 0, 35], 20)
    estimate = Processor(Array(4), method=method, refine=False).process(draw.samples)
    np.testing.assert_allclose(estimate.angles_deg, draw.angles, atol=0.5)


def test_the_measured_chirps_as_one_block_agree_with_a_beamformer(measured):
    estimate = Processor(Array(8, phase_sign=1)).process(np.load(measured / "radar8.npy"))
    np.testing.assert_allclose(estimate.angles_deg, [2.41], atol=0.05)


def test_outliers_in_short_rows_pay_for_no_false_source(rng):
    tally = Tally().run(
        [scenes.block(rng, 50, 16, [-10, 20], 10, observed=0.5, outliers=0.25) for _ in range(20)], cold=True
    )
    assert tally.right_count == 1


def test_equal_sources_on_a_small_array_are_found_together(rng):
    tally = Tally().run([scenes.draw(rng, 8, [-10, 20], 10, 1, 0) for _ in range(100)], cold=True)
    assert tally.right_count >= 0.95
