"""Sources that are not plane waves, arrays that are not exact, and measured data."""

import numpy as np
import pytest
from scipy.linalg import hankel

from benchmarks import baselines, scenes, trials
from benchmarks.trials import Tally
from doa_stream import Array, Processor

BEAMWIDTH = np.degrees(2 / 128)
PLACES = 0.5 * np.arange(128)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def stream(rng, waves, angles, snr_db=30, frames=60, **options):
    return [scenes.draw_waves(rng, waves, angles, snr_db, **options) for _ in range(frames)]


def counts(estimates):
    return [len(estimate.angles_deg) for estimate in estimates]


@pytest.mark.parametrize(("share", "change"), [(np.inf, 0.3), (1, 0), (0.3, 0.3), (0.1, 0), (0.1, 0.3)])
@pytest.mark.parametrize(("n", "snr_db"), [(64, 20), (256, 30)])
def test_near_and_tapered_sources_are_one_source_each(rng, n, snr_db, share, change):
    tally = Tally().run(scenes.real_stream(rng, 120, n, snr_db, share, change))
    assert tally.right_and_ok >= 0.95
    assert tally.within(4) >= 0.98
    assert tally.within(1) <= 0.8


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize("snr_db", [30, 300])
def test_the_range_is_given_where_the_curvature_shows(rng, snr_db, sign):
    waves = scenes.wavefronts(PLACES, [-30, 40], [900, np.inf])
    for draw in stream(rng, waves if sign < 0 else waves.conj(), [-30, 40], snr_db, 5):
        estimate = Processor(Array(128, phase_sign=sign)).process(draw.samples)
        np.testing.assert_allclose(estimate.angles_deg, [-30, 40], atol=0.01)
        assert estimate.range_wavelengths[0] == pytest.approx(900, rel=0.02)
        assert (estimate.range_wavelengths[1] or np.inf) > 1e8


def test_an_array_error_of_zero_keeps_exact_plane_waves(rng):
    draws = stream(rng, scenes.wavefronts(PLACES, [10], 4000), [10], frames=10)
    exact = Tally().run(draws, array_error=0).estimates
    assert all(estimate.status != "ok" or len(estimate.angles_deg) > 1 for estimate in exact)
    assert not any(estimate.range_wavelengths for estimate in exact)


def test_a_given_array_error_widens_the_deviation_and_hides_what_it_covers(rng):
    draw = scenes.draw(rng, 128, [10, 10 + 2 * BEAMWIDTH], 50, 1, 0, levels=np.array([1, 0.05]))
    auto, given = (Processor(Array(128), array_error=e).process(draw.samples) for e in (None, 0.1))
    assert counts([auto, given]) == [2, 1]
    for_that_noise = np.degrees(np.sqrt(6 * 0.1**2 / 128**3)) / (np.pi * np.cos(np.radians(10)))
    assert for_that_noise < given.std_deg[0] < 10 * for_that_noise


@pytest.mark.parametrize(("distance", "change"), [(np.inf, 0), (800, 0.3)])
@pytest.mark.parametrize(("apart", "level"), [(1.5, 0.1), (3, 0.03), (20, 0.01)])
def test_a_weak_source_that_varies_on_its_own_is_a_source(rng, apart, level, distance, change):
    angles = [10, 10 + apart * BEAMWIDTH]
    waves = scenes.wavefronts(PLACES, angles, distance, change) * [1, level]
    assert Tally().run(stream(rng, waves, angles, 40)).right_and_ok >= 0.9


@pytest.mark.parametrize(("apart", "level", "count"), [(2, 0.1, 1), (2, 0.5, 2), (30, 0.1, 2)])
def test_a_follower_is_the_arrays_own_unless_it_is_strong_or_far(rng, apart, level, count):
    wave = scenes.wavefronts(PLACES, [10, 10 + apart * BEAMWIDTH]) @ [[1], [level]]
    assert np.mean(np.equal(counts(Tally().run(stream(rng, wave, [10])).estimates[20:]), count)) >= 0.95


def test_an_iq_image_is_named_and_a_source_at_its_angle_is_not(rng):
    real = Tally().run(
        [scenes.draw(rng, 64, [-25, 25], 35, 1, 0, levels=np.array([0.05, 1])) for _ in range(40)]
    )
    assert real.right_count == 1
    processor = Processor(Array(64))
    for draw in (scenes.draw(rng, 64, [25], 35, 1, 0) for _ in range(40)):
        estimate = processor.process(draw.samples + 0.05 * draw.samples.conj())
    assert (len(estimate.angles_deg), estimate.impairments) == (1, ("iq_image",))


def test_a_spread_fading_source_is_mostly_one_with_an_honest_deviation(rng):
    rays = 10 + 0.15 * BEAMWIDTH * rng.normal(size=20)
    processor = Processor(Array(128))
    estimates = [processor.process(scenes.draw(rng, 128, rays, 17).samples) for _ in range(200)]
    scores = [abs(e.angles_deg[0] - rays.mean()) / e.std_deg[0] for e in estimates if len(e.angles_deg) == 1]
    assert len(scores) >= 160
    assert np.mean(np.array(scores) <= 4) >= 0.95


def test_a_tracks_deviation_keeps_the_error_that_does_not_average_out(rng):
    scores = []
    for _ in range(20):
        errors = 1 + 0.1 * rng.normal(size=64).view(complex)
        draws = stream(rng, Array(32).steering([20]) * errors[:, None], [20], 40, 100, observed=1, outliers=0)
        (track,) = Tally().run(draws).estimates[-1].tracks
        scores.append((track.angle_deg - 20) / track.std_deg)
    assert 0.5 < trials.rms(scores) < 1.6


def test_a_small_array_with_large_errors_always_gives_its_best_angle(rng):
    processor, within = Processor(Array(6)), []
    for angle in np.linspace(-60, 60, 300):
        errors = np.exp(0.25 * rng.normal(size=12).view(complex))
        estimate = processor.process(scenes.draw(rng, 6, [angle], 40, 1, 0).samples * errors)
        assert len(estimate.angles_deg) == 1
        within.append(abs(estimate.angles_deg[0] - angle) <= 4 * estimate.std_deg[0])
    assert np.mean(within) >= 0.97


def test_two_sensors_give_an_angle_when_there_is_said_to_be_one_source(rng):
    tally = Tally().run([scenes.draw(rng, 2, [25], 30, 1, 0) for _ in range(300)], sources=1)
    assert tally.right_count == 1
    assert tally.efficiency < 1.1
    assert np.mean([abs(e.angles_deg[0] - 25) <= 4 * e.std_deg[0] for e in tally.estimates]) >= 0.97


@pytest.mark.parametrize("name", list(scenes.uneven_lines(np.random.default_rng(0))))
def test_any_line_is_at_the_bound(rng, name):
    places = scenes.uneven_lines(rng)[name]
    draws = stream(rng, scenes.wavefronts(places, [-20, 10, 35]), [-20, 10, 35], 20, 400, observed=1)
    tally = Tally().run(draws, array=Array.from_positions(places + 3))
    assert tally.right_and_ok >= 0.97
    assert tally.efficiency <= 1.1
    np.testing.assert_allclose(tally.estimates[-1].signal, draws[-1].clean, atol=0.15)
    assert set(tally.estimates[-1].outliers) == set(np.flatnonzero(~draws[-1].good))


def test_unrefined_angles_are_esprits_on_the_recovered_signal(rng):
    draws, esprits = scenes.standard_stream(rng, 20), []
    unrefined, refined = (Tally().run(draws, refine=refine).estimates for refine in (False, True))
    for estimate in unrefined:
        left = np.linalg.svd(hankel(estimate.signal[:129], estimate.signal[128:]))[0][:, :3]
        esprits.append(np.sort(np.degrees(np.arcsin(-baselines.esprit(left.T) / np.pi))))
    near, far = (
        trials.rms(np.subtract([e.angles_deg for e in each], esprits)) for each in (unrefined, refined)
    )
    assert near < far / 2


def test_the_signal_is_hsnlds_where_no_sources_explain_it(rng):
    decaying = np.exp(np.outer(np.arange(128), [0.5j - 0.06, -1j - 0.03]))
    draws = stream(rng, decaying, [0, 0], 60, 20)
    errors = [
        trials.missing_error(estimate.signal, draw.clean, draw.samples)
        for estimate, draw in zip(Tally().run(draws).estimates, draws, strict=True)
    ]
    assert np.median(errors) < 0.02


def test_the_measured_radar_has_exactly_its_two_targets(measured):
    for sources in (None, 2):
        whole = trials.radar(measured, 1).run(damaged=False, cold=True, sources=sources)
        assert whole.alone(np.inf) and whole.ok and whole.errors < 0.05
    for cold in (True, False):
        damaged = trials.radar(measured, 100).run(damaged=True, cold=cold)
        assert np.mean(damaged.alone(np.inf) & damaged.ok & (damaged.errors < 0.25)) >= 0.9


def test_the_measured_ultrasound_echo_needs_no_calibration(measured):
    run = trials.ultrasound(measured).run(damaged=False, cold=False)
    assert np.median(run.errors) <= 0.25
    assert np.median(run.ranges) == pytest.approx(64, rel=0.25)
    assert run.alone(2).mean() >= 0.9
    assert run.ok.mean() >= 0.8
    assert run.within_4 >= 0.95


@pytest.mark.parametrize("cold", [False, True])
def test_the_ultrasounds_missing_sensors_are_recovered_as_well_as_at_the_best_rank(measured, cold):
    run = trials.ultrasound(measured, 2).run(damaged=True, cold=cold)
    assert run.signal_error() <= 1.25 * min(run.signal_error(rank) for rank in range(2, 7))


@pytest.mark.parametrize("warm", [True, False])
def test_one_misplaced_sensor_on_a_fine_grid_leaves_the_angle(rng, warm):
    processor = Processor(Array.from_positions([0, 0.5, 1, 1.5, 2, 2.5, 3, 3.6]), warm=warm)
    for _ in range(30):
        estimate = processor.process(scenes.draw(rng, 8, [20], 50, 1, 0).samples)
        np.testing.assert_allclose(estimate.angles_deg, [20], atol=0.5)
