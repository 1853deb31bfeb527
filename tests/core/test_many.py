"""`process_many`, the limits on what is reported, and estimates as plain data."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

from benchmarks import scenes
from doa_stream import Array, Estimate, InputError, Processor
from doa_stream.records import to_record, to_records


@pytest.fixture(scope="module")
def frames():
    """More than two lots, in which sources come and go and sensors fail."""
    rng = np.random.default_rng(0)
    scenes_in_turn = [[-20, 10]] * 200 + [[]] * 30 + [[40]] * 200
    plain = [scenes.draw(rng, 64, angles, observed=0.8).samples for angles in scenes_in_turn]
    frames = np.array(plain + [draw.samples for draw in scenes.real_stream(rng, 150, 64, 30, 0.2)])
    frames[50:300, 7] *= -1
    frames[100:, 9] = 0
    frames[333] = np.nan
    return frames


@pytest.mark.parametrize("independent", [False, True])
def test_many_frames_give_exactly_the_estimates_of_a_loop(frames, independent):
    times, looping = np.arange(len(frames)) / 50, Processor(Array(64), warm=not independent)
    expected = [looping.process(frame, time=time) for frame, time in zip(frames, times, strict=True)]
    processor = Processor(Array(64))
    found = [*processor.process_many(frames[:3], independent, time=times[:3])]
    found += processor.process_many(frames[3:], independent, time=times[3:])
    assert to_records(found) == list(map(to_record, expected))
    np.testing.assert_array_equal([one.signal for one in found], [one.signal for one in expected])
    assert expected[150].faulty == {"dead": (9,), "reversed": (7,)}
    assert any(one.range_wavelengths for one in expected)


def test_the_result_is_a_sequence(frames):
    found = Processor(Array(64)).process_many(frames[:5], seq=range(10, 15))
    assert [one.seq for one in found[::-2]] == [14, 12, 10]
    assert found[-1] is found[4]
    assert not Processor(Array(64)).process_many(np.empty((0, 64)))
    with pytest.raises(IndexError):
        found[5]


@pytest.mark.parametrize(
    ("shape", "options", "cause"),
    [
        ((8,), {}, r"shape \(frames, 8\)"),
        ((3, 9), {}, r"shape \(frames, 8\)"),
        ((3, 8), {"time": [0, 1]}, "each of the 3 frames"),
        ((3, 8), {"time": [0, 1, np.nan]}, "time must be a finite"),
        ((3, 8), {"seq": [0, 1, 2.5]}, "seq must be a whole"),
    ],
)
def test_bad_frames_name_the_cause_and_change_nothing(shape, options, cause):
    processor = Processor(Array(8))
    with pytest.raises(InputError, match=cause):
        processor.process_many(np.ones(shape), **options)
    assert processor.process(np.ones(8)).seq == 0


def test_an_estimate_is_still_a_dataclass_and_gives_a_table(frames):
    estimates = Processor(Array(64)).process_many(frames[198:202])
    changed = dataclasses.replace(estimates[0], seq=9)
    assert isinstance(changed, Estimate) and repr(changed).startswith("Estimate(seq=9")
    assert to_records([changed]) == [to_record(estimates[0]) | {"seq": 9}]
    table = pd.DataFrame(record for estimate in estimates for record in estimate.records())
    assert table.seq.tolist() == [0, 0, 1, 1, 2, 3]
    np.testing.assert_allclose(table.angle_deg, [-20, 10, -20, 10, np.nan, np.nan], atol=0.1)


def last_of_five(angles, levels=1, spacing=0.5, **options):
    rng, processor = np.random.default_rng(0), Processor(Array(64, spacing), **options)
    draws = [scenes.draw(rng, 64, angles, 30, 1, spacing=spacing, levels=levels) for _ in range(5)]
    return [processor.process(draw.samples) for draw in draws][-1], draws[-1]


def test_a_sector_and_a_floor_limit_the_sources_and_tracks_but_not_the_signal():
    levels = np.array([1, 0.1, 1])
    for options, angles in (({"sector": (0, 90)}, [10, 35]), ({"min_power_db": -10}, [-20, 35])):
        estimate, draw = last_of_five([-20, 10, 35], levels, **options)
        np.testing.assert_allclose(estimate.angles_deg, angles, atol=0.1)
        assert (estimate.status, len(estimate.tracks)) == ("ok", 2)
        np.testing.assert_allclose(estimate.signal, draw.clean, atol=0.05)
    assert last_of_five([-20], sector=(0, 90))[0].status == "no_signal"


@pytest.mark.parametrize(("sector", "angle"), [((20, 60), 40), ((-30, 0), -20.9)])
def test_a_sector_settles_aliases(sector, angle):
    estimate, _ = last_of_five([40], spacing=1.0, sector=sector)
    assert (estimate.status, estimate.aliases_deg) == ("ok", ((),))
    np.testing.assert_allclose([*estimate.angles_deg, estimate.tracks[0].angle_deg], angle, atol=0.1)
