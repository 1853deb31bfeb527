"""Simulated sound, against travel times and the closed forms of room acoustics."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import csd, welch

from doa_stream import Array
from doa_stream.simulation import (
    Outliers,
    Receiver,
    Room,
    Scenario,
    SensorFault,
    Source,
    load_scenario,
    simulate,
)

RATE, SPEED = 8000, 343
PLACES = np.array([0.3, 0, 0.04, 0.11])
MICROPHONES = Array.from_positions(PLACES, wave_speed=SPEED)


def scene(*sources, array=MICROPHONES, **keys):
    return Scenario(array, sources, sample_rate=RATE, rows=800, **keys)


def stream(scenario, seconds):
    return np.vstack([s.samples for s in simulate(scenario, frames=round(seconds * scenario.rate))])


def coherence(x, i, j):
    hertz, cross = csd(x[:, i], x[:, j], RATE, nperseg=128)
    power = welch(x[:, [i, j]], RATE, nperseg=128, axis=0)[1].prod(axis=1)
    inside = (hertz > 200) & (hertz < 3400)
    return hertz[inside], (cross / np.sqrt(power))[inside]


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize("hertz", [210, 3590])
def test_each_microphone_hears_a_moving_source_after_its_travel_time(hertz, sign):
    source = Source(
        angle_deg=20, motion="linear", rate_deg_s=-30, range_m=0.6, waveform="tones", tones_hz=(hertz,)
    )
    x = stream(scene(source, array=replace(MICROPHONES, phase_sign=sign)), 1)[100:]
    time = np.arange(100, RATE)[:, None] / RATE
    angle = np.radians(20 - 30 * time)
    paths = np.hypot(sign * 0.6 * np.sin(angle) - (PLACES - 0.15), 0.6 * np.cos(angle))
    wave = (0.6 / paths * np.exp(2j * np.pi * hertz * (time - (paths - 0.6) / SPEED))).ravel()
    basis = np.column_stack([wave.real, wave.imag])
    gain = np.linalg.lstsq(basis, x.ravel())[0]
    assert np.hypot(*gain) == pytest.approx(np.sqrt(2), rel=1e-3)
    assert np.abs(basis @ gain - x.ravel()).max() < 3e-3


def test_a_positive_angle_reaches_sensor_0_first():
    x = stream(scene(Source(angle_deg=30), array=Array(2, 6 * SPEED / RATE, wave_speed=SPEED)), 0.5)
    np.testing.assert_allclose(x[3:, 1], x[:-3, 0], atol=1e-3)
    assert x.std() == pytest.approx(1, rel=0.05)


def test_a_room_is_the_same_however_it_is_cut():
    room = load_scenario("room")
    np.testing.assert_allclose(stream(room.at_rate(125), 0.4), stream(room, 0.4), atol=1e-12)


def test_frames_carry_their_clock_and_the_truth_at_their_middle():
    frame = list(simulate(scene(Source(angle_deg=0, motion="linear", rate_deg_s=10), snr_db=20), frames=3))[
        -1
    ]
    assert (frame.time, frame.sample_rate, frame.samples.shape) == (0.2, RATE, (800, 4))
    assert (frame.samples.dtype, frame.truth_deg, frame.truth_crb_deg) == (float, (pytest.approx(2.5),), None)


def test_reverberation_has_sabines_level_and_dies_away_in_the_stated_time():
    source = Source(angle_deg=10, range_m=1.5, stop_s=4)
    tail = stream(scene(source, room=Room(reverberation_s=0.5, volume_m3=200)), 4.4) - stream(
        scene(source), 4.4
    )
    critical_distance = 0.057 * np.sqrt(200 / 0.5)
    assert tail[RATE : 4 * RATE].var() == pytest.approx((1.5 / critical_distance) ** 2, rel=0.25)
    levels = 10 * np.log10(tail[4 * RATE :].reshape(4, -1).var(axis=1))
    assert np.polyfit(np.arange(4) / 10, levels, 1)[0] == pytest.approx(-60 / 0.5, rel=0.1)


@pytest.mark.parametrize("reverberant", [False, True])
def test_diffuse_sound_has_the_coherence_of_waves_from_all_directions(reverberant):
    if reverberant:
        source = Source(angle_deg=10, range_m=30)
        x = stream(scene(source, room=Room(reverberation_s=2, volume_m3=50)), 8)
    else:
        x = stream(scene(room=Room(diffuse_db=-20)), 8)
        assert x.var(axis=0) == pytest.approx(0.01, rel=0.06)
    for other in 2, 3:
        hertz, measured = coherence(x, 1, other)
        error = np.abs(measured - np.sinc(2 * hertz * PLACES[other] / SPEED))
        assert np.sqrt(np.mean(error**2)) < (0.16 if reverberant else 0.04)


def test_speech_has_unit_power_pauses_and_a_pitch():
    x = stream(scene(Source(angle_deg=0, waveform="speech")), 10)[:, 0]
    assert x.var() == pytest.approx(1, rel=0.2)
    pieces = x.reshape(-1, 200)
    assert 0.05 < np.mean(pieces.var(axis=1) < 0.01) < 0.4
    loud = pieces[pieces.var(axis=1) > 1]
    alike = np.max([(loud[:, lag:] * loud[:, :-lag]).mean(axis=1) for lag in range(30, 95)], axis=0)
    assert np.mean(alike / loud.var(axis=1) > 0.7) > 0.5


def test_damaged_sound_stays_real():
    faults = [SensorFault(kind, (k,)) for k, kind in enumerate(["dead", "stuck", "zeros"])]
    faults.append(SensorFault("noisy", (3,), power_db=20))
    damage = {"faults": tuple(faults), "outliers": Outliers(0.01, 50)}
    array = Array(5, 0.04, wave_speed=SPEED)
    whole = stream(scene(Source(angle_deg=0), array=array), 1)
    x = stream(scene(Source(angle_deg=0), array=array, receiver=Receiver(full_scale=99), **damage), 1)
    assert x.dtype == float
    assert np.isnan(x[:, 0]).all()
    assert (np.ptp(x[:, 1]), np.abs(x[:, 2]).max()) == (0, 0)
    assert (x - whole)[:, 3].std() == pytest.approx(10, rel=0.05)
    assert np.count_nonzero((x - whole)[:, 4]) == 80
