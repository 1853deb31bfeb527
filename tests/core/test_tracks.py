import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy.optimize import linear_sum_assignment

from benchmarks import scenes, trials
from doa_stream import Array, Processor
from doa_stream.tracking.kernels.assignment import Assignment, assign


def follow(path, times=None, **options):
    """The estimates for one list of angles a frame; None is a frame with every sensor missing."""
    rng, processor = np.random.default_rng(0), Processor(Array(256), **options)
    frames = (
        np.full(256, np.nan) if angles is None else scenes.draw(rng, 256, angles).samples for angles in path
    )
    return [processor.process(f, time=0.01 * k if times is None else times[k]) for k, f in enumerate(frames)]


def ids(estimate):
    return [track.id for track in estimate.tracks]


def test_a_new_source_is_reported_at_once_and_a_stopped_one_expires():
    estimates = follow([[-20]] * 10 + [[-20, 30]] * 10 + [[-20]] * 15 + [[-20, 30]] * 3)
    assert estimates[10].track_ids == (1, None)
    assert estimates[12].track_ids == (1, 2)
    assert len(estimates[20].angles_deg) == 1
    assert [track.missed for track in estimates[21].tracks] == [0, 2]
    assert ids(estimates[34]) == [1]
    assert estimates[37].track_ids == (1, 3)


@pytest.mark.parametrize("gap", [None, []])
def test_a_five_frame_gap_keeps_the_id(gap):
    estimates = follow([gap if 10 <= k < 15 else [5 + 0.3 * k] for k in range(17)])
    assert estimates[15].track_ids == estimates[9].track_ids == (1,)


def test_a_jump_of_forty_degrees_gets_a_new_id_and_a_cold_start():
    estimates = follow([[0]] * 10 + [[40]] * 3)
    assert (estimates[10].start, estimates[12].track_ids) == ("cold", (2,))
    np.testing.assert_allclose(estimates[10].angles_deg, [40], atol=0.02)


@pytest.mark.parametrize(("n", "speed"), [(256, 0.02), (256, 0.3), (64, 0.05)])
def test_crossing_sources_keep_their_ids(n, speed):
    rng = np.random.default_rng(0)
    assert sum(trials.crossing_keeps_ids(rng, n, speed, 20) for _ in range(20)) >= 19


def test_beside_another_track_one_wild_measurement_is_passed_over_and_a_second_is_believed():
    estimates = follow([[10, 10.3]] * 20 + [[10, 10.4]] * 2)
    assert estimates[20].angles_deg[1] == pytest.approx(10.4, abs=0.02)
    assert max(track.angle_deg for track in estimates[20].tracks) == pytest.approx(10.3, abs=0.02)
    assert max(track.angle_deg for track in estimates[21].tracks) == pytest.approx(10.4, abs=0.02)


def test_one_source_with_three_given_makes_no_ghost_tracks():
    estimates = follow([[15]] * 500, sources=3)
    assert {number for estimate in estimates for number in ids(estimate)} == {1}


@pytest.mark.parametrize("period", [1e-4, 0.01, 60])
def test_the_rate_follows_real_uneven_time_steps(period):
    ticks = np.cumsum(np.random.default_rng(1).integers(1, 5, 100))
    last = follow([[-10 + 0.05 * tick] for tick in ticks], 1.7e9 + ticks * period)[-1]
    (track,) = last.tracks
    assert (track.id, last.start) == (1, "warm")
    assert track.rate_deg_s == pytest.approx(0.05 / period, rel=0.02)
    assert abs(track.angle_deg - (-10 + 0.05 * ticks[-1])) < 4 * track.std_deg < 4 * last.std_deg[0]


@pytest.mark.parametrize("path", [lambda k: 20 * np.sin(k / 50), lambda k: 0.2 * abs(k - 150)])
def test_a_manoeuvring_source_keeps_its_id_and_its_warm_start(path):
    estimates = follow([[path(k)] for k in range(300)])
    assert {number for estimate in estimates for number in ids(estimate)} == {1}
    assert np.mean([estimate.start == "warm" for estimate in estimates]) > 0.97
    assert max(abs(estimates[k].tracks[0].angle_deg - path(k)) for k in range(3, 300)) < 0.02


def test_time_that_stands_still_or_runs_backwards_keeps_the_track():
    assert follow([[10]] * 8, [0, 0, 1, 2, 2, -50, -49, -48])[-1].track_ids == (1,)


def test_a_reset_does_not_reuse_ids():
    processor, samples = Processor(Array(16), first_track_id=7), np.exp(1j * np.arange(16))
    before = [processor.process(samples) for _ in range(3)][-1]
    processor.reset()
    after = [processor.process(samples) for _ in range(3)][-1]
    assert (before.track_ids, after.track_ids, processor.next_track_id) == ((7,), (8,), 9)


compiled_assign = numba.njit(assign)


@given(arrays(float, array_shapes(min_dims=2, max_dims=2, max_side=6), elements=st.floats(-9, 12)))
def test_the_assignment_is_scipys_for_any_shape_and_forbidden_pairs(costs):
    work, (rows, columns) = Assignment(6, 6), costs.shape
    work.costs[:rows, :columns] = np.where(costs > 9, np.inf, costs)
    compiled_assign(work, rows, columns)
    ours = [costs[row, column] for row, column in enumerate(work.owners[:rows]) if column >= 0]
    theirs = costs[linear_sum_assignment(np.where(costs > 9, 1e4, costs))]
    assert len(set(work.owners[:rows]) - {-1}) == len(ours) == np.sum(theirs <= 9)
    assert sum(ours) == pytest.approx(theirs[theirs <= 9].sum(), abs=1e-6)


@pytest.mark.parametrize(("hold", "kept"), [(None, False), (0.3, True), (0.29, False)])
def test_a_silent_track_is_held_for_the_time_given(hold, kept):
    estimates = follow([[20]] * 5 + [[]] * 30 + [[20]], hold=hold)
    assert estimates[-1].track_ids == ((1,) if kept else (None,))


def test_a_beacon_too_brief_to_be_confirmed_gets_a_track_once_held():
    path = ([[20]] * 2 + [[]] * 11) * 3
    assert not follow(path)[-12].tracks
    assert ids(follow(path, hold=0.2)[-1]) == [1]
