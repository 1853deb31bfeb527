"""Near sources and imperfect arrays, against distances and matrices worked out here."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from doa_stream import Array
from doa_stream.simulation import Mismatch, Scenario, SensorFault, Source, simulate


def first(array, *sources, **keys):
    return next(simulate(Scenario(array, sources, **keys), crb=False)).samples


def steady(angle, **keys):
    return Source(angle_deg=angle, gain="constant", **keys)


@given(
    st.floats(-90, 90),
    st.floats(11, 1e4),
    st.sampled_from([-1, 1]),
    st.lists(st.integers(-100, 100), min_size=2, max_size=9, unique=True),
)
def test_a_near_source_is_a_spherical_wave_about_the_centre(angle, distance, sign, tenths):
    places = np.array(tenths) / 10
    x = places - (places.min() + places.max()) / 2
    source = distance * np.array([sign * np.sin(np.radians(angle)), np.cos(np.radians(angle))])
    paths = np.hypot(source[0] - x, source[1])
    got = first(Array.from_positions(places, sign), steady(angle, range_wavelengths=distance))
    ratio = got / (distance / paths * np.exp(-2j * np.pi * paths))
    np.testing.assert_allclose(ratio / ratio[0], 1, atol=1e-8)
    assert abs(ratio[0]) == pytest.approx(1)


def test_the_far_field_distance_bends_the_ends_by_a_sixteenth_of_a_turn():
    x = first(Array(65), steady(0, range_wavelengths=2 * 32**2))
    assert np.angle(x[[0, -1]] / x[32], deg=True) == pytest.approx(-22.5, abs=0.01)


def test_a_very_far_source_loses_no_digits():
    np.testing.assert_allclose(
        first(Array(9), steady(20, range_wavelengths=1e17)), first(Array(9), steady(20))
    )


def test_the_amplitude_changes_with_place_and_not_with_channel():
    x = first(Array.from_positions([4, 0, 1]), steady(10, amplitude_change=0.4))
    assert np.abs(x) == pytest.approx([1.2, 0.8, 0.9])


@pytest.mark.parametrize(("sensors", "spread"), [(12, 3), (200, 4)])
def test_a_spread_source_loses_coherence_as_a_gaussian(sensors, spread):
    x = first(Array(sensors), steady(20, spread_deg=spread), rows=4000)
    lag, sigma = np.arange(sensors), np.radians(spread) * np.cos(np.radians(20))
    expected = np.exp(-1j * np.pi * lag * np.sin(np.radians(20)) - (np.pi * lag * sigma) ** 2 / 2)
    np.testing.assert_allclose(x.T @ x[:, 0].conj() / len(x), expected, atol=0.06)


def test_echoes_follow_their_source_and_have_the_stated_power():
    direct = first(Array(2000), Source(angle_deg=25), rows=3)
    echoes = first(Array(2000), Source(angle_deg=25, echoes=12, echo_db=-6), rows=3) - direct
    assert np.mean(np.abs(echoes) ** 2) == pytest.approx(0.25, rel=0.05)
    np.testing.assert_allclose(echoes[1] / direct[1], echoes[0] / direct[0])
    assert np.linalg.matrix_rank(np.lib.stride_tricks.sliding_window_view(echoes[0], 200), tol=1e-8) == 12


@pytest.mark.parametrize("order", [range(8), [3, 0, 7, 1, 2, 6, 5, 4]])
def test_coupling_is_a_matrix_that_falls_with_distance(order):
    array = Array.from_positions(np.array(order) / 2)
    lag = abs(np.subtract.outer(order, order))
    matrix = np.where(lag, 0.1 * np.exp(1j * (np.radians(35) - np.pi * lag)) / np.maximum(lag, 1), 1)
    coupled = first(array, steady(25), mismatch=Mismatch(coupling_db=-20, coupling_phase_deg=35))
    np.testing.assert_allclose(coupled, matrix @ first(array, steady(25)))


def test_position_errors_are_one_shift_of_each_sensor_seen_from_every_angle():
    def extra_path(angle):
        moved = first(Array(4000), steady(angle), mismatch=Mismatch(position=0.02))
        return np.angle(moved / first(Array(4000), steady(angle))) / (2 * np.pi)

    along, across = extra_path(90), extra_path(0)
    assert [along.std(), across.std()] == pytest.approx([0.02, 0.02], rel=0.05)
    np.testing.assert_allclose(extra_path(30), along / 2 + across * np.sqrt(3) / 2, atol=1e-9)


def test_unequal_noise_has_the_stated_spread():
    levels = 20 * np.log10(first(Array(500), snr_db=10, rows=400, mismatch=Mismatch(noise_db=3)).std(axis=0))
    assert (levels.mean(), levels.std()) == pytest.approx((-10, 3), abs=0.35)


def test_zeros_unplugged_and_noisy_sensors():
    faults = (
        SensorFault("zeros", (0,)),
        SensorFault("unplugged", (1,)),
        SensorFault("noisy", (2,), power_db=10),
    )
    scene = {"rows": 5000, "snr_db": 20}
    x, sound = (first(Array(4), steady(20), **scene, faults=chosen) for chosen in (faults, ()))
    assert (x[:, 0] == 0).all()
    assert (x[:, 1] == first(Array(4), **scene)[:, 1]).all()
    assert np.mean(np.abs(x - sound)[:, 2] ** 2) == pytest.approx(10, rel=0.05)
    assert (x[:, 3] == sound[:, 3]).all()
