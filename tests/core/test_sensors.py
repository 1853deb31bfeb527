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
