from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import settings as examples
from hypothesis import strategies as st

from doa_stream import Array, InputError, Processor, Snapshot
from doa_stream import pipeline as module
from doa_stream.files.frames import Chunk
from doa_stream.pipeline import Pipeline, Settings
from doa_stream.records import to_record
from doa_stream.running.gathering import Gatherer
from tests.live.signals import frame, wave


def feed(frames, settings=None):
    """The reports of a live pipeline, and its counters that are not zero."""
    pipeline, reports = Pipeline(settings, live=True), []
    for snapshot in frames:
        try:
            reports += pipeline.push(snapshot)
        except InputError:
            continue
    return reports + pipeline.flush(), {name: n for name, n in pipeline.counters.items() if n}


def seqs(reports):
    return [report.estimate.seq for report in reports]


def test_each_stream_gets_exactly_what_a_processor_of_its_own_gives():
    streams = {"a": [frame(k, stream="a") for k in range(8)]}
    streams["b"] = [frame(k, sensors=48, angle_deg=-10, stream="b") for k in range(8)]
    reports = list(Pipeline().run(f for pair in zip(*streams.values(), strict=True) for f in pair))
    for name, frames in streams.items():
        alone = Processor(frames[0].array)
        expected = [alone.process(f.samples, seq=f.seq, time=f.time).angles_deg.tolist() for f in frames]
        own = [report for report in reports if report.snapshot.stream == name]
        assert [report.estimate.angles_deg.tolist() for report in own] == expected
        assert own[-1].counters["processed"] == 8


def test_repeated_late_and_missing_frames_are_counted():
    frames = [frame(k) for k in (0, 1, 1, 3, 2, 4, 9)] + [frame(10, time=0.01)]
    reports, counters = feed(frames)
    assert seqs(reports) == [0, 1, 3, 4, 9, 10]
    assert counters == {
        **{"received": 8, "processed": 6, "refused": 2},
        **{"lost": 5, "repeated": 1, "reordered": 1, "backward": 1},
    }
    assert seqs(Pipeline().run(frames)) == [0, 1, 1, 3, 2, 4, 9, 10]


def test_a_counter_that_sticks_or_wraps_loses_no_frame():
    frames = [frame(k, time=t / 100) for t, k in enumerate((254, 255, 0, 1, 1, 1))]
    assert feed(frames)[1] == {"received": 6, "processed": 6, "reordered": 1, "repeated": 2}


def test_skipped_frames_are_not_lost_ones():
    pipeline = Pipeline(live=True)
    pipeline.push(frame(0))
    pipeline.count("skipped", "default", 6)
    (report,) = pipeline.push(frame(10))
    assert (report.counters["skipped"], report.counters["lost"], report.counters["received"]) == (6, 3, 8)


@pytest.mark.parametrize(
    ("second", "refused", "counter"),
    [
        ([frame(k, run="new") for k in range(12)], 0, "restarts"),
        ([frame(k) for k in range(12)], 0, "restarts"),
        ([frame(k) for k in range(90, 102)], 3, "restarts"),
        ([frame(k, sensors=40) for k in range(112, 124)], 0, "resized"),
    ],
)
def test_a_restart_or_a_new_array_gets_new_tracks(second, refused, counter):
    reports, counters = feed([frame(k) for k in range(100, 112)] + second)
    assert (counters[counter], counters.get("refused", 0)) == (1, refused)
    assert reports[-1].estimate.track_ids[0] > reports[11].estimate.track_ids[0]
    assert reports[-1].estimate.angles_deg == pytest.approx([30], abs=0.1)


def test_blocks_count_rows_and_end_at_a_change_of_array_and_at_the_end():
    pairs = [Snapshot(wave(32, seed=k, rows=2), Array(32), k, k / 100) for k in range(5)]
    reports, counters = feed([*pairs, frame(5, sensors=16), frame(6, sensors=16)], Settings(block=4))
    assert seqs(reports) == [0, 2, 4, 5]
    assert [report.snapshot.samples.shape for report in reports] == [(4, 32), (4, 32), (2, 32), (2, 16)]
    assert counters["processed"] == 7


def test_a_block_has_the_mean_truth_and_the_joint_bound():
    frames = [frame(k, truth_deg=(29.0 + k,), truth_crb_deg=(0.2,)) for k in range(4)]
    (report,) = Pipeline(Settings(block=4)).run(frames)
    assert (*report.snapshot.truth_deg, *report.snapshot.truth_crb_deg) == pytest.approx((30.5, 0.1))


def test_a_cut_file_still_gives_its_last_block():
    def cut():
        yield from map(frame, range(3))
        raise InputError("cut")

    reports = []
    with pytest.raises(InputError, match="cut"):
        reports.extend(Pipeline(Settings(block=2)).run(cut()))
    assert seqs(reports) == [0, 2]


def test_options_override_the_geometry_only_when_given():
    snapshot = replace(frame(0), array=Array(32, 0.5, 1))
    angles = [
        next(Pipeline(settings).run([snapshot])).estimate.angles_deg[0]
        for settings in (Settings(), Settings(phase_sign=-1), Settings(spacing=0.25 * 2**0.5))
    ]
    assert angles == pytest.approx([-30, 30, -45], abs=0.1)


def test_a_frame_that_the_calibration_does_not_fit_is_refused_and_the_stream_goes_on():
    frames = [frame(0), frame(1, sensors=16), frame(2)]
    reports, counters = feed(frames, Settings(calibration=np.ones(32, complex)))
    assert (seqs(reports), counters) == ([0, 2], {"received": 3, "processed": 2, "refused": 1})


def test_a_live_stream_outlasts_a_frame_that_exhausts_memory(monkeypatch):
    def process(self, samples, *, seq=None, time=None, real=Processor.process):
        if seq == 1:
            raise MemoryError
        return real(self, samples, seq=seq, time=time)

    monkeypatch.setattr(Processor, "process", process)
    reports, counters = feed(map(frame, range(3)))
    assert (seqs(reports), counters) == ([0, 2], {"received": 3, "processed": 2, "refused": 1})


def test_streams_past_the_limit_are_refused(monkeypatch):
    monkeypatch.setattr(module, "MAX_STREAMS", 2)
    reports, counters = feed(frame(k, stream=name) for k, name in enumerate("abca"))
    assert ([report.snapshot.stream for report in reports], counters["refused"]) == (["a", "b", "a"], 1)


_FRAMES = st.builds(
    frame,
    st.integers(0, 99),
    st.sampled_from([None, 0.0, -1.0]),
    st.sampled_from([16, 20]),
    stream=st.sampled_from("ab"),
    run=st.sampled_from([None, None, "x"]),
)


@given(st.lists(_FRAMES, min_size=1, max_size=12), st.integers(1, 3))
def test_every_frame_is_accounted_for(frames, block):
    reports, counters = feed(frames, Settings(block=block))
    rows = sum(len(np.atleast_2d(report.snapshot.samples)) for report in reports)
    assert rows == counters["processed"] == len(frames) - counters.get("refused", 0)
    assert counters["received"] == len(frames)


def angle(samples, array, **settings):
    (report,) = Pipeline(Settings(1, **settings)).run([Snapshot(samples, array)])
    assert report.snapshot.samples.shape == (report.snapshot.array.sensors,)
    return report.estimate.angles_deg[0]


def test_chosen_channels_keep_the_stated_places_unless_a_spacing_is_given():
    x, line = wave(12), Array(12)
    assert Settings(channels="0-3,6").geometry(line).places.tolist() == [0, 0.5, 1, 1.5, 3]
    assert angle(x, Array(12, 0.25), channels=range(0, 12, 2), spacing=0.5) != pytest.approx(30, abs=5)
    assert angle(wave(12, spacing=0.25), Array(12, 0.25), channels=range(0, 12, 2)) == pytest.approx(
        30, abs=0.3
    )
    with_a_reference = np.insert(x, 4, 50)
    assert angle(with_a_reference, Array(13), channels="0-3,5-12", spacing=0.5) == pytest.approx(30, abs=0.3)


def test_the_order_of_channels_mends_crossed_cables():
    x, cables = wave(12), np.random.default_rng(0).permutation(12)
    assert angle(x[cables], Array(12), channels=np.argsort(cables)) == pytest.approx(30, abs=0.3)
    assert angle(x, Array(12), channels="11-0") == pytest.approx(-30, abs=0.3)


@pytest.mark.parametrize("size", [7, 10, 11, 13, 64])
def test_a_calibration_of_another_array_is_not_picked_from(size):
    settings = replace(Settings(channels="2-9", calibration=np.ones(size)), warm=False)
    with pytest.raises(InputError, match=f"is for {size} sensors, but .*channels.* takes 8 of 12"):
        Pipeline(settings).push(Snapshot(samples=wave(12), array=Array(12)))


def test_positions_and_a_calibration_are_for_the_channels_taken_or_for_all():
    uneven = Array.from_positions([0, 0.5, 2, 3.5, 4])
    assert Settings(channels=(4, 0, 2)).geometry(uneven).places.tolist() == [4, 0, 2]
    for positions in ((4, 0, 2), uneven.positions):
        assert Settings(channels=(4, 0, 2), positions=positions).geometry(Array(5)).places.tolist() == [
            4,
            0,
            2,
        ]
    response = np.exp(2j * np.pi * np.random.default_rng(0).random(12))
    for calibration in (response, response[2:10]):
        found = angle(wave(12) * response, Array(12), channels="2-9", calibration=calibration)
        assert found == pytest.approx(30, abs=0.3)


def test_metres_suit_each_kind_of_stream():
    radio = Settings(spacing_m=0.1, frequency=299_792_458 * 4).geometry(Array(4))
    sound = Settings(spacing_m=0.1, wave_speed=1500).geometry(Array(4, 0.03, wave_speed=343))
    assert (radio.spacing, radio.wave_speed) == (pytest.approx(0.4), None)
    assert sound == Array(4, 0.1, wave_speed=1500)


@pytest.mark.parametrize(
    ("settings", "array", "cause"),
    [
        ({"channels": (0, 4)}, Array(4), "channels names channel 4, but there are 4"),
        ({"channels": "0-2,1"}, Array(4), "channel 1 more than once"),
        ({"channels": [1]}, Array(4), "at least two"),
        ({"positions": (0, 1, 3)}, Array(4), "positions has 3 places for 4"),
        ({"spacing_m": 0.1}, Array(4), "spacing_m needs frequency"),
        ({"spacing": 0.4}, Array(4, wave_speed=343), "give spacing_m, not spacing"),
        ({"spacing": 0.4, "positions": (0, 1, 3, 4)}, Array(4), "spacing or positions, not both"),
        ({"block": 4, "window": 1}, Array(4), "block or window, not both"),
        ({"band": (1, 2)}, Array(4), "band needs the sample rate: give sample_rate="),
        ({"sector": (30, -30)}, Array(4), "sector must run from low to high"),
        ({"window": 0.01, "sample_rate": 100}, Array(4), "under two samples"),
    ],
)
def test_settings_that_cannot_hold_name_the_argument(settings, array, cause):
    with pytest.raises(InputError, match=cause) as raised:
        Pipeline(Settings(**settings)).push(Snapshot(np.ones(4), array))
    assert "--" not in str(raised.value)


def gathered(frames, **settings):
    gatherer = Gatherer(Settings(**settings), frames[0])
    return [block for snapshot in frames for block in gatherer.add(snapshot)] + gatherer.flush()


@given(st.lists(st.integers(1, 40), min_size=1, max_size=12), st.integers(2, 30))
def test_sound_is_cut_into_windows_that_lose_no_row(lengths, window):
    ends, array = np.cumsum(lengths), Array(3, 0.03, wave_speed=343)
    rows = np.arange(3.0 * ends[-1]).reshape(-1, 3)
    frames = [
        Snapshot(rows[end - length : end], array, k, (end - length) / 100, sample_rate=100)
        for k, (length, end) in enumerate(zip(lengths, ends, strict=True))
    ]
    blocks, starts = gathered(frames, window=window / 100), range(0, len(rows), window)
    assert [b.snapshot.samples.tolist() for b in blocks] == [rows[k : k + window].tolist() for k in starts]
    assert [b.snapshot.time for b in blocks] == pytest.approx([k / 100 for k in starts])
    assert [b.snapshot.seq for b in blocks] == list(range(len(blocks)))
    assert sum(block.frames for block in blocks) == len(frames)


def test_a_quarter_of_a_frame_has_twice_its_bound():
    whole = Snapshot(np.ones((40, 3)), Array(3), truth_deg=(9.0,), truth_crb_deg=(0.1,), sample_rate=100)
    assert [b.snapshot.truth_crb_deg for b in gathered([whole], window=0.1)] == [(0.2,)] * 4


def test_a_window_does_not_span_an_outage():
    array = Array(3, 0.03, wave_speed=343)
    frames = [Snapshot(np.ones((10, 3)), array, k, k / 10, sample_rate=100) for k in (0, 1, 50, 51, 52)]
    blocks = gathered(frames, window=0.5)
    assert [(b.snapshot.time, len(b.snapshot.samples)) for b in blocks] == [(0, 20), (5, 30)]


def test_frames_of_several_rows_are_gathered_whole_and_keep_their_precision():
    frames = [Snapshot(wave(4, seed=k, rows=3).astype(t), Array(4), k) for k, t in enumerate("FDFF")]
    first, second = (block.snapshot.samples for block in gathered(frames, block=4))
    assert first.tolist() == [*frames[0].samples.tolist(), *frames[1].samples.tolist()]
    assert (second.shape, second.dtype) == ((6, 4), np.complex64)


def test_a_band_brings_a_block_that_is_longer_the_narrower_it_is():
    rows = [Settings(band=(0, width)).rows(Array(4), 1e6) for width in (5e5, 1e3)]
    assert rows == [1024, 2**17]
    assert Settings(remove_dc=True).rows(Array(4), frame_rows=50) == 1


def test_track_ids_go_on_from_the_first_that_is_given():
    reports = list(Pipeline(first_track_id=40).run(map(frame, range(8))))
    assert reports[-1].estimate.track_ids == (40,)


@examples(max_examples=20)
@given(st.lists(st.integers(-80, 4), min_size=2, max_size=24), st.integers(1, 9), st.sampled_from([1, 1, 4]))
def test_chunks_give_what_their_frames_give(steps, size, block):
    seq = 2000 + np.cumsum([step if step < -70 or step > -3 else 1 for step in steps])
    frames, settings = [frame(int(k), sensors=16) for k in seq], Settings(block=block, channels="1-14")
    one_by_one, in_bulk, chunks = Pipeline(settings), Pipeline(settings), []
    wanted = [to_record(report.estimate) for report in one_by_one.run(frames)]
    for start in range(0, len(frames), size):
        part = frames[start : start + size]
        columns = (np.array([getattr(f, name) for f in part]) for name in ("samples", "seq", "time"))
        chunks.append(Chunk(*columns, part[0]))
    assert [to_record(estimate) for _, lot in in_bulk.run_many(chunks) for estimate in lot] == wanted
    assert in_bulk.counters == one_by_one.counters
