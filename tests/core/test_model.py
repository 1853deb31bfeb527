import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import doa_stream
from doa_stream import Array, InputError, crb_deg


def test_steering_follows_the_published_conventions():
    np.testing.assert_allclose(Array(4).steering([30])[:, 0], [1, -1j, -1, 1j], atol=1e-12)
    matlab = Array(3, 0.1 * 1e9 / 299_792_458, 1).steering([45])[:, 0]
    np.testing.assert_allclose(matlab, [1, 0.0887 + 0.9961j, -0.9843 + 0.1767j], atol=1e-4)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"sensors": 1}, "sensors"),
        ({"sensors": 8.5}, "sensors"),
        ({"sensors": 2**31}, "sensors"),
        ({"sensors": 8, "spacing": 0}, "spacing"),
        ({"sensors": 8, "spacing": np.nan}, "spacing"),
        ({"sensors": 8, "spacing": 10**400}, "spacing"),
        ({"sensors": 8, "phase_sign": 0}, "phase_sign"),
    ],
)
def test_a_bad_array_names_the_cause(options, cause):
    with pytest.raises(InputError, match=cause):
        Array(**options)


def test_the_bound_for_one_source_is_the_closed_form():
    n, angle, snr = 16, 25, 40
    expected = np.sqrt(6 / (snr * n * (n**2 - 1))) / (np.pi * np.cos(np.radians(angle)))
    np.testing.assert_allclose(crb_deg(Array(n), [angle], [2j], 4 / snr), np.degrees(expected), rtol=1e-10)


@pytest.mark.parametrize("rows", [1, 3])
def test_the_bound_inverts_a_numerical_fisher_matrix(rows):
    rng = np.random.default_rng(rows)
    mask = rng.random((rows, 20)) < 0.7
    point = np.r_[-10, -4, 50, rng.normal(size=6 * rows)]

    def mean(p):
        waves = np.exp(-2j * np.pi * 0.4 * np.outer(np.sin(np.radians(p[:3])), np.arange(20)))
        return (p[3:].view(complex).reshape(rows, 3) @ waves)[mask]

    jacobian = np.array([mean(point + h) - mean(point - h) for h in 1e-6 * np.eye(len(point))]) / 2e-6
    expected = np.sqrt(np.diag(np.linalg.inv(2 / 0.01 * (jacobian.conj() @ jacobian.T).real))[:3])
    found = crb_deg(Array(20, 0.4), point[:3], point[3:].view(complex).reshape(rows, 3), 0.01, mask)
    np.testing.assert_allclose(found, expected, rtol=1e-5)


def test_the_bound_is_infinite_where_angles_cannot_be_fixed():
    assert np.isinf(crb_deg(Array(8), [5, 5], [1, 1], 0.1)).all()
    assert np.isinf(crb_deg(Array(8), [5, 30], [1, 1], 0.1, np.arange(8) < 2)).all()


def test_every_public_name_exists():
    assert all(callable(getattr(doa_stream, name)) for name in doa_stream.__all__)


@given(
    st.lists(st.integers(0, 60), min_size=8, max_size=30, unique=True), st.floats(0.01, 3), st.floats(-9, 9)
)
def test_places_on_a_grid_are_found_in_any_order(points, pitch, origin):
    array, points = Array.from_positions(origin + pitch * np.array(points)), np.array(points) - min(points)
    assert array.grid.tolist() == (points // np.gcd.reduce(points)).tolist()
    np.testing.assert_allclose(array.steering([30])[:, 0], np.exp(-1j * np.pi * pitch * points), atol=1e-9)


def test_even_places_are_a_plain_array_and_uneven_ones_are_on_no_grid():
    assert Array.from_positions([2, 2.5, 3, 3.5], 1) == Array(4, 0.5, 1)
    assert Array.from_positions(np.cumsum(np.random.default_rng(0).uniform(0.3, 0.7, 12))).grid is None


@pytest.mark.parametrize(
    ("places", "cause"),
    [
        ([1], "two or more"),
        ([[0, 0], [1, 1], [2, 0]], "along a line"),
        ([0, np.nan], "finite"),
        ([1, 1], "same"),
    ],
)
def test_bad_places_name_the_cause(places, cause):
    with pytest.raises(InputError, match=cause):
        Array.from_positions(places)
