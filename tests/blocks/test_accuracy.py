"""Blocks against the Cramer-Rao bound, on any line and with any options."""

import json
import tracemalloc

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from benchmarks import block_scenes as scenes
from benchmarks.blocks import estimate, root_music, score
from doa_stream import Array, Processor
from doa_stream.estimation.blocks import BlockEstimator
from doa_stream.records import to_record


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize(("n", "count"), [(4, 2), (8, 3), (16, 1)])
def test_array_errors_change_no_count_and_go_into_the_deviations(rng, n, count):
    right, scores, _ = score(
        [scenes.sources(rng, 200, n, scenes.apart(rng, n, count), 20, 1.0) for _ in range(100)]
    )
    assert right >= 0.97
    assert np.mean(scores <= 4) >= 0.97
    assert 0.3 < np.median(scores) < 1


@pytest.mark.parametrize(
    ("rows", "n", "damage", "limit"),
    [
        (200, 5, {}, 1.15), (200, 5, {"missing": 0.2, "corrupted": 0.05}, 1.3),
        (2, 256, {"missing": 0.5, "corrupted": 0.1}, 1.3),
    ],
)  # fmt: skip
def test_an_exact_array_meets_the_bound(rng, rows, n, damage, limit):
    draws = [scenes.sources(rng, rows, n, [-25, 20], 20, **damage) for _ in range(50 if damage else 300)]
    right, scores, ratio = score(draws)
    assert (right >= 0.98, ratio <= limit) == (True, True), (right, ratio)
    assert 0.4 < np.median(scores) < 0.9


def test_noise_alone_is_seldom_a_source_and_false_alarm_says_how_seldom(rng):
    draws = [scenes.sources(rng, 200, 5, [], 0) for _ in range(400)]
    assert sum(estimate(scene).status != "no_signal" for scene in draws) <= 2
    assert 2 < sum(estimate(scene, false_alarm=0.1).status != "no_signal" for scene in draws) <= 40


def test_the_one_call_and_the_steps_agree(rng, monkeypatch):
    blocks = [
        scenes.sources(rng, 300, 6, angles, 10, error).samples
        + scenes.gaussian(rng, 300, 6) * np.linspace(0, hiss, 6)
        for angles in ([], [10], [-30, 25]) for error in (0, 0.5) for hiss in (0, 1)
    ]  # fmt: skip
    taken, at_once = [], BlockEstimator._at_once
    monkeypatch.setattr(BlockEstimator, "_at_once", lambda *a: taken.append(at_once(*a)) or taken[-1])
    quick = [Processor(Array(6)).process(block) for block in blocks]
    assert sum(taken) >= 10
    monkeypatch.setattr(BlockEstimator, "_at_once", lambda *_: False)
    for block, one in zip(blocks, quick, strict=True):
        other = Processor(Array(6)).process(block)
        assert one.status == other.status
        for name in ("angles_deg", "std_deg", "power_db", "noise_db", "residual", "signal"):
            np.testing.assert_allclose(getattr(one, name), getattr(other, name), rtol=1e-6)


@pytest.mark.parametrize("rows", [8, 200])
@pytest.mark.parametrize(
    "places",
    [[0, 0.5, 2, 3, 4.5], [1, 0, 2, 0.5, 1.5], [0, 0.37, 0.93, 1.71, 2.2, 3.05], [0, 0.5, 0.5, 1, 1.5, 2]],
)
def test_any_line_of_sensors(rng, places, rows):
    waves = 30 * scenes.gaussian(rng, rows, 2) @ scenes.responses([-20, 35], places)
    found = Processor(Array.from_positions(places)).process(waves + scenes.gaussian(rng, *waves.shape))
    assert found.status == "ok"
    np.testing.assert_allclose(found.angles_deg, [-20, 35], atol=0.3)


@pytest.mark.parametrize("rows", [4, 200])
def test_sensors_that_share_a_stride_give_aliases(rng, rows):
    samples = scenes.sources(rng, rows, 16, [40], 30).samples
    samples[(np.arange(16) + np.arange(rows)[:, None] * (rows < 10)) % 2 == 0] = np.nan
    found = Processor(Array(16)).process(samples)
    assert found.status == "unresolved"
    np.testing.assert_allclose(found.aliases_deg, [[-20.9, 40]], atol=0.1)


@pytest.mark.parametrize("sources", [None, 1])
def test_a_strong_signal_always_gets_its_best_angle(rng, sources):
    for n, rows, error in ((2, 100, 1), (2, 8, 1), (6, 500, 2.5), (6, 6, 2.5)):
        for angle in range(-60, 61, 20):
            scene = scenes.sources(rng, rows, n, [angle], 25, error)
            found = estimate(scene, sources=sources)
            assert len(found.angles_deg) == 1
            assert abs(found.angles_deg[0] - angle) < 5 * found.std_deg[0] or found.status != "ok"


@pytest.mark.parametrize(("rows", "n"), [(300, 16), (3, 64)])
def test_a_near_source_has_its_range(rng, rows, n):
    waves = 30 * scenes.gaussian(rng, rows, 1) * scenes.responses(20, n, 2 * n)
    found = Processor(Array(n)).process(waves + scenes.gaussian(rng, rows, n))
    np.testing.assert_allclose([*found.angles_deg, *found.range_wavelengths], [20, 2 * n], rtol=0.02)


def test_a_track_keeps_the_arrays_error_in_its_deviation(rng):
    processor, response = Processor(Array(8)), scenes.errors(rng, 8)
    found = [processor.process(scenes.sources(rng, 200, 8, [10], 20).samples * response) for _ in range(40)][
        -1
    ]
    assert found.tracks[0].std_deg > 0.9 * found.std_deg[0]


def test_sources_is_a_ceiling(rng):
    scene = scenes.sources(rng, 200, 8, [-30, 0, 30], [30, 28, 5])
    found = [estimate(scene, sources=count) for count in (1, 2, 3, 4)]
    assert [(one.status, len(one.angles_deg)) for one in found] == [
        ("poor_fit", 1), ("ok", 2), ("ok", 3), ("unresolved", 3),
    ]  # fmt: skip


def test_array_error_is_measured_unless_it_is_given(rng):
    scene = scenes.sources(rng, 200, 8, [0], 30)
    exact, given_ = (estimate(scene, array_error=error).std_deg[0] for error in (0, 0.1))
    assert given_ == pytest.approx(np.degrees(0.1 / np.sqrt(2 * 42) / np.pi), rel=0.02)
    assert exact < estimate(scene).std_deg[0] < 1.1 * exact
    close = scenes.sources(rng, 200, 8, [10, 12], 20)
    assert [len(estimate(close, array_error=error).angles_deg) for error in (None, 0)] == [1, 2]


def test_close_sources_that_vary_by_themselves_are_two(rng):
    for gap, db in ((7, [20, 20]), (3, [40, 40]), (12, [30, 5])):
        np.testing.assert_allclose(
            estimate(scenes.sources(rng, 1000, 8, [0, gap], db)).angles_deg, [0, gap], atol=0.3
        )


def test_unrefined_root_music_is_the_textbook_one(rng):
    scene = scenes.sources(rng, 100, 8, [-10, 25], 5)
    raw = estimate(scene, method="root-music", refine=False).angles_deg
    np.testing.assert_allclose(raw, root_music(scene.samples - scene.samples.mean(axis=0), 2), atol=1e-6)
    assert np.abs(raw - estimate(scene, refine=False).angles_deg).max() > 1e-4


@pytest.mark.parametrize(("rows", "n"), [(300, 8), (4, 128)])
def test_the_signal_fills_the_gaps_and_outlives_the_callers_buffer(rng, rows, n):
    scene = scenes.sources(rng, rows, n, [-20, 30], 30, missing=0.15, corrupted=0.05)
    found, hit = estimate(scene), np.flatnonzero((~scene.good & ~np.isnan(scene.samples)).any(axis=0))
    assert not len(estimate(scene, outlier_rate=0).outliers)
    scene.samples[:] = 0
    misses = np.abs(found.signal - scene.gains @ scenes.responses([-20, 30], n))
    assert np.percentile(misses[~scene.good], 90) < 2
    assert set(hit) <= set(found.outliers)
    assert found.noise_db == pytest.approx(0, abs=0.7)


def test_a_long_block_needs_no_copy_of_itself(rng):
    samples = np.tile(scenes.sources(rng, 2**14, 4, [20], 10).samples.astype(np.complex64), (32, 1))
    samples[::5000, 1] = np.nan
    processor = Processor(Array(4), sample_rate=1, band=(-0.2, 0.4))
    processor.process(samples[:20_000])
    tracemalloc.start()
    found = processor.process(samples)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < samples.nbytes / 4
    assert np.abs(found.angles_deg - 20).min() < 0.05


VALUES = np.array([0, 1, -1, 1j, np.nan, np.inf, 1e308, 1e-320, 1e-40, 1e25, 0.5 - 2j])
OPTIONS = [
    {}, {"sources": 1}, {"refine": False, "method": "root-music"}, {"outlier_rate": 0}, {"array_error": 0},
    {"array_error": 0.1}, {"remove_dc": True}, {"sample_rate": 1, "band": (-0.1, 0.4)},
]  # fmt: skip


def hostile(seed):
    """A processor, and blocks of waves, noise and extreme values in any mixture."""
    rng = np.random.default_rng(seed)
    rows, n = rng.choice([1, 2, 3, 17, 60]), int(rng.choice([2, 3, 5, 18]))
    array = (
        Array(n, rng.choice([0.1, 0.5, 2]))
        if rng.random() < 0.7
        else Array.from_positions(np.r_[0, 3, rng.integers(0, 4, n - 2) * rng.choice([1, 0.77])])
    )
    blocks = scenes.gaussian(rng, 2, rows, 1) * rng.choice([0, 1]) + rng.choice([0, 1])
    blocks = blocks * np.exp(1j * rng.normal() * np.arange(n)) + rng.choice([0, 1e-9, 1]) * scenes.gaussian(
        rng, 2, rows, n
    )
    shape = [(2, rows, n), (2, rows, 1), (2, 1, n)][rng.integers(3)]
    odd = rng.choice(rng.choice(VALUES, 3), blocks.shape if rng.random() < 0.5 else shape)
    blocks = np.where(
        rng.random(shape) < rng.choice([0, 0.1, 0.5, 1]), odd, blocks * rng.choice([1, 1e-300, 1e300])
    )
    calibration = 10 ** rng.uniform(-2, 2, n) if rng.random() < 0.2 else None
    return Processor(array, calibration=calibration, **OPTIONS[rng.integers(len(OPTIONS))]), blocks


@settings(max_examples=150)
@given(st.integers(0, 10**6))
@example(893)  # a calibration that takes the signal past the largest number
def test_any_numbers_at_all_give_finite_output(seed):
    processor, blocks = hostile(seed)
    for block in blocks:
        found = processor.process(block)
        assert json.loads(json.dumps(to_record(found), allow_nan=False))["status"] == found.status
        assert np.isfinite(found.signal).all()
