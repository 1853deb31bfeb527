from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from doa_stream import Array
from doa_stream.simulation import (
    Dropouts,
    Mismatch,
    Outliers,
    Scenario,
    SensorFault,
    Source,
    load_scenario,
    simulate,
)

ONE = Scenario(Array(64), (Source(angle_deg=20, gain="constant"),), rate=10)


def samples(scenario, frames, **changes):
    return np.array([s.samples for s in simulate(replace(scenario, **changes), frames=frames, crb=False)])


def test_thirty_degrees_is_a_quarter_turn_back_for_each_sensor():
    scenario = Scenario(Array(4), (Source(angle_deg=30, gain="constant"),))
    np.testing.assert_allclose(samples(scenario, 1)[0], [1, -1j, -1, 1j], atol=1e-12)


@given(st.floats(-90, 90), st.floats(0.1, 2), st.sampled_from([-1, 1]))
def test_phases_are_the_delays_from_a_far_source(angle, spacing, sign):
    # Sensors run along +x. With the default sign a positive angle leans towards sensor 0, as in the drawing.
    source = 1e7 * np.array([sign * np.sin(np.radians(angle)), np.cos(np.radians(angle))])
    wavelengths = np.hypot(source[0] - spacing * np.arange(8), source[1])
    scenario = Scenario(Array(8, spacing, sign), (Source(angle_deg=angle, gain="constant"),))
    delayed = np.exp(-2j * np.pi * (wavelengths - wavelengths[0]))
    np.testing.assert_allclose(samples(scenario, 1)[0], delayed, atol=1e-3)


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        (Source(angle_deg=5), [5, 5, 5, 5, 5]),
        (Source(angle_deg=5, motion="linear", rate_deg_s=-2), [5, 3, 1, -1, -3]),
        (Source(angle_deg=5, motion="linear", rate_deg_s=2, swing_deg=3), [5, 7, 7, 5, 3]),
        (Source(angle_deg=80, motion="linear", rate_deg_s=6), [80, 86, 88, 82, 76]),
        (Source(angle_deg=5, motion="sinusoidal", swing_deg=2, period_s=4), [5, 7, 5, 3, 5]),
        (Source(motion="waypoints", waypoints=((1, 0), (3, 10))), [0, 0, 5, 10, 10]),
        (Source(motion="waypoints", waypoints=((0, 0), (2, 10)), period_s=3), [0, 5, 10, 0, 5]),
    ],
)
def test_motion(source, expected):
    frames = list(simulate(Scenario(Array(4), (source,), rate=1, frames=5)))
    assert [frame.truth_deg[0] for frame in frames] == pytest.approx(expected)
    assert [(frame.seq, frame.time) for frame in frames] == [(i, i) for i in range(5)]


def test_truth_is_ascending_and_ids_stay_with_their_sources():
    sources = Source(angle_deg=-1, motion="linear", rate_deg_s=2), Source(angle_deg=0, stop_s=2)
    scenario = Scenario(Array(4), (*sources, Source(angle_deg=-50, start_s=2)), rate=1, frames=3)
    truth = [(frame.truth_deg, frame.truth_ids) for frame in simulate(scenario)]
    assert truth == [((-1, 0), (1, 2)), ((0, 1), (2, 1)), ((-50, 3), (3, 1))]


def test_a_stopped_source_is_silent():
    x = samples(ONE, 2, sources=(Source(angle_deg=3, stop_s=0.1),))
    assert np.abs(x).mean(axis=1) == pytest.approx([1, 0])


@pytest.mark.parametrize(
    ("gain", "mean", "power_spread"), [("constant", 1, 0), ("random-phase", 0, 0), ("rayleigh", 0, 1)]
)
def test_gain_statistics(gain, mean, power_spread):
    g = samples(ONE, 40, rows=200, sources=(Source(angle_deg=0, gain=gain, power_db=20),))[..., 0] / 10
    assert abs(g.mean()) == pytest.approx(mean, abs=0.04)
    assert np.mean(np.abs(g) ** 2) == pytest.approx(1, abs=0.04)
    assert np.std(np.abs(g) ** 2) == pytest.approx(power_spread, abs=0.06)


@pytest.mark.parametrize(("gain", "rank"), [("coherent", 1), ("random-phase", 2)])
def test_coherent_sources_share_one_waveform(gain, rank):
    sources = Source(angle_deg=0, gain=gain), Source(angle_deg=30, gain=gain, phase_deg=70)
    block = samples(ONE, 1, rows=20, sources=sources)[0]
    assert np.linalg.matrix_rank(block, tol=1e-9) == rank
    assert not np.allclose(block[0], block[1])


def test_noise_is_circular_with_the_stated_power():
    noise = samples(ONE, 300, snr_db=20) - samples(ONE, 300)
    assert np.mean(np.abs(noise) ** 2) == pytest.approx(0.01, rel=0.03)
    assert abs(np.mean(noise**2)) < 3e-4


def test_random_dropouts_change_and_fixed_ones_do_not():
    missing = np.isnan(samples(ONE, 100, dropouts=Dropouts(random=0.5, fixed=0.25)))
    assert set(missing.sum(axis=1)) == {16 + 24}
    assert missing.all(axis=0).sum() == 16
    assert missing.any(axis=0).all()


def test_bursts_take_neighbouring_sensors_for_several_frames():
    dropouts = Dropouts(burst_chance=0.01, burst_sensors=6, burst_frames=4)
    missing = np.isnan(samples(ONE, 1000, dropouts=dropouts))
    frame, sensor = np.argwhere(missing)[0]
    expected = np.zeros((5, 64), bool)
    expected[:4, sensor : sensor + 6] = True
    assert (missing[frame : frame + 5] == expected).all()


def test_outliers_have_the_stated_rate_and_reach():
    clean = samples(ONE, 200, dropouts=Dropouts(0.5))
    added = np.nan_to_num(samples(ONE, 200, dropouts=Dropouts(0.5), outliers=Outliers(0.25, 10)) - clean)
    assert set((added != 0).sum(axis=1)) == {8}
    whole = samples(ONE, 1)
    assert np.abs(added.real).max() == pytest.approx(10 * np.abs(whole.real).mean(), rel=0.01)
    assert np.abs(added.imag).max() == pytest.approx(10 * np.abs(whole.imag).mean(), rel=0.01)


def test_a_small_array_gets_a_rate_that_rounds_to_nothing():
    small = replace(ONE, array=Array(4))
    assert np.mean(samples(small, 2000, outliers=Outliers(0.05)) != samples(small, 1)) == pytest.approx(
        0.05, 0.15
    )


def test_faults_start_and_stop():
    moving = replace(ONE, sources=(Source(angle_deg=20),))
    faults = [
        SensorFault(kind, (k,), start_s=0.1, stop_s=0.3)
        for k, kind in enumerate(["dead", "stuck", "reversed"])
    ]
    x, clean = samples(moving, 4, faults=tuple(faults)), samples(moving, 4)
    assert np.isnan(x[1:3, 0]).all()
    assert x[1, 1] == x[2, 1] != clean[2, 1]
    assert (x[1:3, 2] == -clean[1:3, 2]).all()
    assert (x[[0, 3]] == clean[[0, 3]]).all()
    assert (x[:, 3:] == clean[:, 3:]).all()


def test_mismatch_is_drawn_once_with_the_stated_spread():
    large = replace(ONE, array=Array(4000))
    response = samples(large, 2, mismatch=Mismatch(gain_db=1, phase_deg=5)) / samples(large, 2)
    np.testing.assert_allclose(response[0], response[1])
    assert np.std(20 * np.log10(np.abs(response[0]))) == pytest.approx(1, rel=0.05)
    assert np.std(np.angle(response[0], deg=True)) == pytest.approx(5, rel=0.05)


def test_the_bound_is_taken_over_the_uncorrupted_observed_sensors():
    broken = replace(ONE, snr_db=20, dropouts=Dropouts(0.5), faults=(SensorFault("stuck", (0, 1, 2, 3)),))
    frame = next(simulate(replace(broken, outliers=Outliers(0.2))))
    k = np.flatnonzero(frame.samples == samples(broken, 1, faults=())[0])
    variance = 0.01 / (2 * np.sum((k - k.mean()) ** 2)) / (np.pi * np.cos(np.radians(20))) ** 2
    assert 20 < k.size < 27
    assert frame.truth_crb_deg == pytest.approx([np.degrees(np.sqrt(variance))])


def test_a_seed_fixes_every_sample():
    def run(seed, crb=True):
        return [s.samples.tobytes() for s in simulate(load_scenario("failing"), seed, frames=5, crb=crb)]

    assert run(1) == run(1, crb=False) != run(2)
    assert run(None) == run(0)


def test_the_standard_scene_is_as_stated():
    first, second = simulate(load_scenario("standard"), frames=2)
    assert first.truth_deg == (-20, 10, 35)
    assert np.abs(np.subtract(second.truth_deg, first.truth_deg)) == pytest.approx(0.02)
    assert np.isfinite(first.samples).sum() == 128


def test_the_papers_scene_is_as_stated():
    first, second = simulate(load_scenario("paper"), frames=2)
    assert first.truth_deg == (87, 87.1, 87.3)
    assert np.subtract(second.truth_deg, first.truth_deg) == pytest.approx(0.001)
    assert np.isfinite(first.samples).sum() in (61, 62)
    assert first.truth_crb_deg is None
