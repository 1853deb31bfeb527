"""What real receivers do to samples. `python -m benchmarks blocks` has the long versions."""

import numpy as np
import pytest

from benchmarks import block_scenes as scenes
from benchmarks.blocks import confidently_wrong, estimate
from doa_stream import Array, InputError, Processor


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("make", scenes.RECEIVERS)
def test_each_fault_of_a_receiver_gives_the_right_estimate(rng, make):
    assert sum(scene.is_met_by(estimate(scene)) for scene in (make(rng) for _ in range(20))) >= 18


def test_unlocked_boards_and_scrambled_channels_are_seldom_confidently_wrong(rng):
    draws = [scenes.unlocked_boards(rng) for _ in range(40)] + [
        scenes.scrambled(rng, 100, 8) for _ in range(40)
    ]
    assert sum(confidently_wrong(scene, estimate(scene)) for scene in draws) <= 3


def test_a_sound_receiver_has_nothing_named(rng):
    for signal in (scenes.carrier(rng, 25), rng.choice([-20.0, 20.0], 1000), np.full(1000, 20.0)):
        waves = np.column_stack([signal, rng.normal(0, 3, 1000)]) @ scenes.responses([-20, 30], 5)
        samples = waves + scenes.gaussian(rng, 1000, 5)
        for block in (samples, samples.round()):
            found = Processor(Array(5)).process(block)
            assert (found.status, found.impairments, found.faulty) == ("ok", (), {})
            np.testing.assert_allclose(found.angles_deg, [-20, 30], atol=0.3)


def test_a_static_reflector_is_a_source_unless_every_constant_is_removed(rng):
    waves = np.column_stack([np.full(1000, 10), scenes.carrier(rng, 10)]) @ scenes.responses([-10, 40], 8)
    samples = waves + scenes.gaussian(rng, 1000, 8)
    for block in (samples, samples[:12]):
        np.testing.assert_allclose(Processor(Array(8)).process(block).angles_deg, [-10, 40], atol=1)
        np.testing.assert_allclose(
            Processor(Array(8), remove_dc=True).process(block).angles_deg, [40], atol=1
        )


def test_the_measured_static_reflector_keeps_its_power(measured):
    samples = np.load(measured / "radar8.npy")
    found = Processor(Array(8, phase_sign=1)).process(samples)
    assert (found.status, found.impairments) == ("ok", ())
    np.testing.assert_allclose(found.power_db, 10 * np.log10(np.mean(np.abs(samples) ** 2)), atol=0.3)


@pytest.mark.parametrize("rows", [40, 1000, 20_000])
def test_a_band_takes_one_carrier_at_its_own_power(rng, rows):
    tones = np.exp(2j * np.pi * np.outer(np.arange(rows), [-0.3, 0.2])) * [30, 10]
    samples = tones @ scenes.responses([-40, 15], 6) + scenes.gaussian(rng, rows, 6)
    for band, angle, db in (((-450, -150), -40, 29.5), ((50, 350), 15, 20)):
        found = Processor(Array(6), sample_rate=1000, band=band).process(samples)
        np.testing.assert_allclose(found.angles_deg, [angle], atol=0.5)
        np.testing.assert_allclose(found.power_db, [db], atol=2 if rows < 100 else 0.2)
    assert np.median(np.abs(found.signal - tones[:, 1:] * scenes.responses(15, 6))) < 1


def test_one_row_has_no_band_to_choose_and_is_all_constant(rng):
    row = 30 * scenes.responses(15, 16) + scenes.gaussian(rng, 1, 16)
    found = Processor(Array(16), sample_rate=1000, band=(50, 350)).process(row)
    np.testing.assert_allclose(found.angles_deg, [15], atol=0.3)
    assert Processor(Array(16), remove_dc=True).process(row).status == "no_signal"


def test_a_band_outside_the_samples_is_refused():
    with pytest.raises(InputError, match="band 600 to 700 Hz is outside"):
        Processor(Array(4), sample_rate=1000, band=(600, 700))


def test_more_carriers_than_sensors_are_a_poor_fit_and_not_silence(rng):
    statuses = {
        Processor(Array(s.samples.shape[1])).process(s.samples).status
        for s in (scenes.crowded_band(rng) for _ in range(20))
    }
    assert "no_signal" not in statuses


def test_stuck_zero_and_absent_channels_are_named_left_out_and_cleared(rng):
    processor = Processor(Array(8))
    for _ in range(21):
        samples = scenes.sources(rng, 100, 8, [20], 20).samples
        samples[:, [1, 4, 6]] = 0, 3 + 1j, np.nan
        found = processor.process(samples)
    assert (found.faulty, found.observed) == ({"dead": (1, 6), "stuck": (4,)}, 7)
    assert found.outliers.tolist() == [1, 4]
    np.testing.assert_allclose(found.angles_deg, [20], atol=0.1)
    assert processor.process(scenes.sources(rng, 100, 8, [20], 20).samples).faulty == {}


def test_bad_channels_are_named_over_a_stream_of_few_rows(rng):
    processor = Processor(Array(64))
    for _ in range(8):
        waves = 20 * np.exp(2j * np.pi * rng.random((4, 1))) * scenes.responses(10, 64)
        waves[:, [3, 9, 30]] *= [-1, 0, 1j]
        waves[:, 50] += 200 * scenes.gaussian(rng, 4)
        found = processor.process(waves + scenes.gaussian(rng, 4, 64))
    assert found.faulty == {"reversed": (3,), "dead": (9,), "wrong": (30,), "noisy": (50,)}
    assert (found.status, found.start) == ("ok", "warm")


def test_a_reversal_that_two_channels_could_explain_is_unresolved(rng):
    samples = scenes.sources(rng, 500, 4, [15], 20).samples * [1, -1, 1, 1]
    found = Processor(Array(4)).process(samples)
    assert (found.status, found.faulty) == ("unresolved", {"reversed": (1,)})
    np.testing.assert_allclose(found.angles_deg, [15], atol=0.2)


@pytest.mark.parametrize("rows", [6, 300])
@pytest.mark.parametrize("noise_follows_gain", [False, True])
def test_a_calibration_is_applied_as_weights(rng, rows, noise_follows_gain):
    response = np.logspace(0, -1.5, 8) * np.exp(2j * np.pi * rng.random(8))
    scale = response if noise_follows_gain else np.ones(8)
    slope, weights = np.pi * np.cos(np.radians(20)) * np.arange(8), np.abs(response / scale) ** 2
    bound = np.degrees(1 / np.sqrt(2 * rows * 400 * weights @ (slope - weights @ slope / weights.sum()) ** 2))
    misses = []
    for _ in range(25):
        waves = 20 * np.exp(2j * np.pi * rng.random((rows, 1))) * scenes.responses(20, 8) * response
        found = Processor(Array(8), calibration=response).process(
            waves + scale * scenes.gaussian(rng, rows, 8)
        )
        misses += [found.angles_deg[0] - 20] * (len(found.angles_deg) == 1)
    assert len(misses) >= 23
    assert np.sqrt(np.mean(np.square(misses))) < 1.4 * bound
    np.testing.assert_allclose(found.power_db.max(), 26, atol=0.5)
