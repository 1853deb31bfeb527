from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from doa_stream import Array, InputError, Processor, Snapshot
from doa_stream import pipeline as module
from doa_stream.pipeline import Pipeline, Settings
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
