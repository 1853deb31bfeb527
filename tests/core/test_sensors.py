"""Calibration, and naming the sensors that stay bad."""

import numpy as np
import pytest

from benchmarks import scenes
from doa_stream import Array, InputError, Processor
from doa_stream.conditioning.calibration import calibrate


@pytest.mark.parametrize(("n", "observed", "outliers"), [(8, 1, 0), (64, 0.5, 0.1)])
def test_calibration_mends_random_phases_and_gains(n, observed, outliers):
    rng = np.random.default_rng(0)
    response = rng.uniform(0.7, 1.4, n) * np.exp(2j * np.pi * rng.random(n))
    response[2] = 0
    known = scenes.block(rng, 300, n, [20], 20, observed=observed, outliers=outliers).samples * response
    found = calibrate(known, Array(n), 20)
    assert np.flatnonzero(np.isnan(found)).tolist() == [2]
    ratio = np.delete(found, 2) / np.delete(response, 2)
    np.testing.assert_allclose(ratio / ratio.mean(), 1, atol=0.04)
    other = scenes.draw(rng, n, [-35], 30, observed, outliers).samples * response
    assert Processor(Array(n)).process(other).status != "ok"
    estimate = Processor(Array(n), calibration=found).process(other)
    assert estimate.status == "ok"
    np.testing.assert_allclose(estimate.angles_deg, [-35], atol=0.3)


def test_calibration_refuses_a_recording_without_one_clear_source():
    noise = np.random.default_rng(0).normal(size=(200, 32)).view(complex)
    for frames, cause in (
        (noise, "no single source"),
        (np.zeros((3, 16)), "no non-zero"),
        ([], "no non-zero"),
    ):
        with pytest.raises(InputError, match=cause):
            calibrate(frames, Array(16), 0)


def test_bad_sensors_are_named_and_cleared_once_mended():
    rng, processor = np.random.default_rng(0), Processor(Array(64))
    for k in range(400):
        samples = scenes.draw(rng, 64, [-20, 30], observed=0.8).samples
        if k < 200:
            samples[5], samples[9], samples[20] = np.nan, 0, 0.3 + 1j
            samples[33] *= -1
        estimate = processor.process(samples)
        if k == 199:
            assert estimate.faulty == {"dead": (5, 9), "stuck": (20,), "reversed": (33,)}
            assert {9, 20} <= set(estimate.outliers)
    assert estimate.faulty == {}


@pytest.mark.parametrize("options", [{"outliers": 0.3}, {"snr_db": np.inf, "gains": [1], "outliers": 0}])
def test_random_faults_and_a_still_scene_condemn_no_sensor(options):
    rng, processor = np.random.default_rng(0), Processor(Array(128))
    assert not any(
        processor.process(scenes.draw(rng, 128, [10], **options).samples).faulty for _ in range(600)
    )


@pytest.mark.parametrize(("n", "modes", "width"), [(48, 25, 15), (32, 12, 20), (64, 40, 30), (64, 2, 40)])
def test_faults_are_named_in_a_field_of_many_modes(n, modes, width):
    rng, healthy, broken = np.random.default_rng(0), Processor(Array(n)), Processor(Array(n))
    angles = rng.uniform(-width, width, modes)
    for _ in range(100):
        samples = scenes.draw(rng, n, angles, 20, 1, 0, levels=modes**-0.5).samples
        assert not healthy.process(samples).faulty
        hiss = rng.normal(size=4).view(complex)
        samples[[3, 12, 20, 27]] = 0.07 * hiss[0], 0.03 * samples[12], -samples[20], samples[27] + 2 * hiss[1]
        estimate = broken.process(samples)
    assert estimate.faulty == {"dead": (3, 12), "reversed": (20,), "noisy": (27,)}


def test_a_reversed_sensor_is_mended_and_a_wrong_gain_is_named():
    rng, processor = np.random.default_rng(0), Processor(Array(32))
    for _ in range(60):
        samples = scenes.draw(rng, 32, [-20, 30], 30, 1, 0).samples
        samples[[4, 9]] *= -1, 1.5j
        estimate = processor.process(samples)
    assert (estimate.faulty, estimate.outliers.tolist()) == ({"reversed": (4,), "wrong": (9,)}, [9])


def test_a_calibration_spanning_30_db_meets_the_bound_of_its_gains():
    rng, offsets = np.random.default_rng(0), np.arange(64)
    response = 10 ** (rng.uniform(-30, 0, 64) / 20) * np.exp(2j * np.pi * rng.random(64))
    processor, wave = Processor(Array(64), calibration=response), Array(64).steering([0]) * response[:, None]
    estimates = [processor.process(scenes.draw_waves(rng, wave, [0], 20, 1, 0).samples) for _ in range(500)]
    powers = np.abs(response) ** 2
    bound = (
        np.degrees(np.sqrt(0.01 / 2 / (powers @ (offsets - np.average(offsets, weights=powers)) ** 2)))
        / np.pi
    )
    assert np.std([one.angles_deg[one.power_db.argmax()] for one in estimates]) <= 1.1 * bound
    assert (estimates[-1].faulty, estimates[-1].power_db[0]) == ({}, pytest.approx(0, abs=0.5))
