"""What a receiver does to complex samples, read back from spectra and closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import welch

from doa_stream import Array
from doa_stream.simulation import Receiver, Scenario, SensorFault, Source, load_scenario, simulate

RATE = 1000


def scene(*sources, sensors=4, **keys):
    return Scenario(Array(sensors), sources, **{"sample_rate": RATE, "rows": 500, **keys})


def stream(scenario, rows=2000):
    return np.vstack([s.samples for s in simulate(scenario, frames=rows // scenario.rows, crb=False)])


def tone(hertz, **keys):
    return Source(angle_deg=25, waveform="tones", tones_hz=(hertz,), **keys)


def power_within(x, low, high):
    hertz, density = welch(x, RATE, nperseg=1000, return_onesided=False, detrend=False, axis=0)
    return density[(hertz >= low) & (hertz <= high)].sum(axis=0)


def test_a_carrier_turns_evenly_from_frame_to_frame():
    x = stream(scene(tone(-123.4, power_db=20)), 5000)
    np.testing.assert_allclose(x[1:] / x[:-1], np.exp(-2j * np.pi * 0.1234))
    np.testing.assert_allclose(x[:, 1] / x[:, 0], np.exp(-1j * np.pi * np.sin(np.radians(25))))
    np.testing.assert_allclose(np.abs(x), 10)


@pytest.mark.parametrize(
    "scenario",
    [
        scene(Source(angle_deg=5, waveform="noise", band_hz=(-50, 150))),
        scene(snr_db=0, receiver=Receiver(noise_band_hz=(-50, 150))),
    ],
)
def test_noise_keeps_to_its_band_across_frames(scenario):
    x = stream(scenario, 40_000)
    assert power_within(x, -50, 50) == pytest.approx(0.5, rel=0.08)
    assert power_within(x, 50, 150) == pytest.approx(0.5, rel=0.08)
    assert (power_within(x, -500, -60) + power_within(x, 160, 500) < 1e-5).all()
    assert abs(np.mean(x[:, 0] * x[:, 1].conj())) == pytest.approx(len(scenario.sources), abs=0.05)


def test_a_wide_signal_is_steered_by_each_of_its_frequencies():
    x = stream(scene(tone(400), sensors=16, carrier_hz=4000))[100:]
    step = np.exp(-1j * np.pi * 1.1 * np.sin(np.radians(25)))
    np.testing.assert_allclose(x / x[:, :1], np.tile(step ** np.arange(16), (len(x), 1)), atol=2e-3)


@pytest.mark.parametrize("clock", [{}, {"sample_rate": None, "rate": 2}])
def test_a_keyed_source_is_on_for_the_stated_rows_and_in_their_truth(clock):
    scenario = scene(Source(angle_deg=5, start_s=0.3, on_s=0.2, off_s=0.9), **clock)
    row = np.arange(3000)
    assert ((stream(scenario, 3000)[:, 0] != 0) == ((row >= 300) & ((row - 300) % 1100 < 200))).all()
    assert [len(s.truth_deg) for s in simulate(scenario, frames=7)] == [1, 0, 1, 1, 0, 1, 0]


def test_iq_imbalance_makes_an_image_of_the_textbook_level():
    x = stream(scene(tone(100), receiver=Receiver(iq_gain_db=0.5, iq_phase_deg=3)))
    g, cosine = 10 ** (0.5 / 20), np.cos(np.radians(3))
    image = (1 - 2 * g * cosine + g**2) / (1 + 2 * g * cosine + g**2)
    assert power_within(x, -105, -95) / power_within(x, 95, 105) == pytest.approx(image)


def test_each_channel_has_a_constant_offset_of_its_own():
    x = stream(scene(sensors=1000, rows=2, receiver=Receiver(offset_db=-10)), 4)
    assert (x == x[0]).all()
    assert np.var(x[0]) == pytest.approx(0.1, rel=0.1)


def test_clipping_limits_each_part_alone():
    whole, clipped = (stream(scene(tone(37), receiver=Receiver(full_scale=level))) for level in (None, 0.8))
    assert (clipped == whole.real.clip(-0.8, 0.8) + 1j * whole.imag.clip(-0.8, 0.8)).all()


def test_eight_bits_are_the_bytes_of_a_dongle():
    receiver = Receiver(full_scale=127.5, bits=8, bias_steps=-0.1)
    whole = stream(scene(snr_db=-38)).view(float)
    codes = stream(scene(snr_db=-38, receiver=receiver)).view(float) + 127.5
    assert (codes == np.rint(whole + 127.4).clip(0, 255)).all()
    assert (codes.min(), codes.max()) == (0, 255)


def test_a_drifting_board_turns_on_from_where_it_lost_lock():
    fault = SensorFault("drifting", (2, 3), offset_hz=0.3, start_s=0.5)
    turn = stream(scene(tone(50), faults=(fault,))) / stream(scene(tone(50)))
    expected = np.exp(2j * np.pi * 0.3 * np.maximum(np.arange(2000) / RATE - 0.5, 0))
    np.testing.assert_allclose(turn, np.column_stack([np.ones((2000, 2)), expected, expected]))


def test_the_ready_receiver_is_the_same_however_it_is_cut():
    scenario = load_scenario("receiver")
    scenario = replace(
        scenario, sources=(replace(scenario.sources[0], motion="fixed", swing_deg=None, period_s=None),)
    )
    faster = scenario.at_rate(100)
    assert (faster.rows, faster.rate, faster.sample_rate) == (1000, 100, 100_000)
    np.testing.assert_allclose(stream(faster, 10_000), stream(scenario, 10_000))
