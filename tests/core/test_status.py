"""What the processor says when it cannot tell, and when its input is bad."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from benchmarks import scenes
from benchmarks.trials import Tally
from doa_stream import Array, InputError, Processor
from doa_stream.records import to_record


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("sources", [None, 3])
@pytest.mark.parametrize(("n", "rate"), [(32, 0.1), (256, 0), (256, 0.2)])
def test_noise_alone_is_no_signal(rng, n, rate, sources):
    tally = Tally().run([scenes.draw(rng, n, [], outliers=rate) for _ in range(400)], sources=sources)
    assert tally.right_count >= 0.99
    assert tally.share("no_signal") >= 0.98
    assert not any(estimate.tracks for estimate in tally.estimates)


@pytest.mark.parametrize("sources", [None, 2])
@pytest.mark.parametrize(
    ("samples", "status"),
    [
        (np.zeros(16), "no_signal"),
        (np.zeros((5, 16)), "no_signal"),
        (np.full(16, np.nan), "too_few_sensors"),
        (np.full((3, 16), np.nan), "too_few_sensors"),
        (np.full(16, np.inf), "too_few_sensors"),
        (np.where(np.arange(16) < 2, 1, np.nan), "too_few_sensors"),
    ],
)
def test_empty_snapshots_get_a_status(samples, status, sources):
    estimate = Processor(Array(16), sources).process(samples)
    assert (estimate.status, len(estimate.angles_deg)) == (status, 0)


def test_too_many_sources_for_the_sensors(rng):
    with pytest.raises(InputError, match="8 sources are too many for 8 sensors"):
        Processor(Array(8), 8)
    assert Processor(Array(8), 5).process(np.ones(8)).status == "too_few_sensors"


def test_infinite_and_huge_values_are_outliers(rng):
    samples = scenes.draw(rng, 64, [20], observed=1, outliers=0).samples
    samples[[3, 9, 40]] = np.inf, complex(1, -np.inf), 1e308 + 1e308j
    estimate = Processor(Array(64)).process(samples)
    assert (estimate.status, estimate.outliers.tolist()) == ("ok", [3, 9, 40])
    np.testing.assert_allclose(estimate.angles_deg, [20], atol=0.05)


@pytest.mark.parametrize("snr_db", [20, np.inf])
def test_two_equal_angles_are_unresolved(rng, snr_db):
    estimate = Processor(Array(64), 2).process(scenes.draw(rng, 64, [12, 12], snr_db, gains=[1, 1j]).samples)
    assert estimate.status == "unresolved"
    np.testing.assert_allclose(estimate.angles_deg, 12, atol=0.1)


def test_a_pair_too_close_for_the_noise_is_unresolved(rng):
    tally = Tally().run([scenes.draw(rng, 256, [10, 10.02], 20) for _ in range(200)])
    assert tally.share("unresolved") > 0.85


def test_a_phase_step_outside_the_visible_region_is_a_poor_fit():
    estimate = Processor(Array(32, spacing=0.25)).process(np.exp(2.5j * np.arange(32)))
    assert (estimate.status, len(estimate.angles_deg)) == ("poor_fit", 0)


def test_more_sources_than_were_given_is_a_poor_fit(rng):
    tally = Tally().run(scenes.standard_stream(rng, 10), sources=2)
    assert tally.share("poor_fit") == 1


@pytest.mark.parametrize("scale", [1e-12, 1e12, 1e-200, 1e200])
def test_scale_changes_no_angle(rng, scale):
    plain, scaled = Processor(Array(256)), Processor(Array(256))
    for draw in scenes.standard_stream(rng, 5):
        one, other = plain.process(draw.samples), scaled.process(draw.samples * scale)
        np.testing.assert_allclose(other.angles_deg, one.angles_deg, atol=1e-9)
        np.testing.assert_allclose(other.power_db - one.power_db, 20 * np.log10(scale), atol=1e-6)


@given(st.floats(-85, 85), st.floats(0.1, 0.49), st.sampled_from([-1, 1]), st.integers(4, 90))
def test_any_geometry_gives_the_angle_of_the_physical_delays(angle, spacing, sign, n):
    frequency, speed = 2e3, 343
    delays = np.arange(n) * spacing * speed / frequency * np.sin(np.radians(angle)) / speed
    estimate = Processor(Array(n, spacing, sign)).process(np.exp(sign * 2j * np.pi * frequency * delays))
    assert estimate.status == "ok"
    np.testing.assert_allclose(estimate.angles_deg, [angle], atol=1e-3)


@pytest.mark.parametrize(("spacing", "stride"), [(1.0, 1), (0.5, 2)])
def test_aliases_are_named(rng, spacing, stride):
    processor = Processor(Array(64, spacing))
    for _ in range(4):
        draw = scenes.draw(rng, 64, [40], 30, observed=1, spacing=spacing)
        seen = np.arange(64) % stride == stride - 1
        estimate = processor.process(np.where(seen, draw.samples, np.nan))
        assert estimate.status == "unresolved"
        np.testing.assert_allclose(estimate.aliases_deg, [[-20.9, 40]], atol=0.1)
        np.testing.assert_allclose(estimate.signal[seen], draw.clean[seen], atol=0.05)


@pytest.mark.parametrize(("n", "rows"), [(32, 1), (256, 1), (32, 30)])
def test_scrambled_arrays_give_no_confident_angle(rng, n, rows):
    for _ in range(10):
        samples = scenes.block(rng, rows, n, [rng.uniform(5, 60)], 20).samples
        for scrambled in (samples[:, rng.permutation(n)], samples * np.exp(2j * np.pi * rng.random(n))):
            assert Processor(Array(n)).process(scrambled).status == "poor_fit"


@settings(max_examples=150)
@given(
    arrays(complex, st.tuples(st.integers(1, 3), st.integers(1, 3), st.integers(3, 14))),
    st.sampled_from([None, 1, 2]),
    st.sampled_from([{}, {"method": "root-music"}, {"refine": False}, {"outlier_rate": 0}]),
)
def test_any_numbers_at_all_give_strict_json(frames, sources, options):
    processor = Processor(Array(frames.shape[2]), sources, **options)
    for frame in frames:
        estimate = processor.process(frame)
        assert json.loads(json.dumps(to_record(estimate), allow_nan=False))["status"] == estimate.status
        assert np.all(np.abs(estimate.angles_deg) <= 90)
        assert np.all(np.diff(estimate.angles_deg) >= 0)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"sources": 0}, "sources"),
        ({"sources": "auto"}, "sources"),
        ({"method": "music"}, "method"),
        ({"outlier_rate": 10}, "outlier_rate"),
        ({"calibration": np.ones(7)}, "calibration"),
        ({"calibration": np.zeros(8)}, "calibration"),
        ({"false_alarm": 0}, "false_alarm"),
        ({"threads": 0}, "threads"),
    ],
)
def test_a_bad_option_names_the_cause(options, cause):
    with pytest.raises(InputError, match=cause):
        Processor(Array(8), **options)


def test_a_bad_snapshot_names_the_cause_and_changes_nothing():
    processor = Processor(Array(8))
    for samples in (np.ones(9), np.ones((8, 1)), np.ones((0, 8)), np.ones((2, 2, 8)), "text", None):
        with pytest.raises(InputError, match="snapshot"):
            processor.process(samples)
    with pytest.raises(InputError, match="time"):
        processor.process(np.ones(8), time=np.nan)
    assert processor.process(np.ones(8)).seq == 0
