import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from doa_stream import InputError
from doa_stream.dashboard.feeds import MAX_STREAMS, Live, Replay
from doa_stream.dashboard.history import History, Kind
from tests.view.reports import report


def test_a_live_history_holds_only_its_window():
    frames = map(report, range(3000))
    feed = Live(lambda: [next(frames)], "here", 5, None)
    for i in range(3000):
        feed.advance(i / 10)
    assert len(feed.history.frames.rows) in (50, 51)
    assert len(feed.history.points._data) < 1000
    assert feed.history.frame["rate"] == pytest.approx(10)


def test_a_live_feed_stops_at_the_frame_asked_for():
    feed = Live(lambda: map(report, range(10)), "here", 5, 4)
    feed.advance(0)
    assert feed.done and feed.history.report.estimate.seq == 3


def test_the_number_of_streams_is_bounded_and_the_one_on_show_stays():
    feed = Live(lambda: (report(0, stream=str(i)) for i in range(200)), "here", 5, None)
    feed.advance(0)
    assert len(feed.histories) == MAX_STREAMS
    assert feed.histories["0"] is feed.history and "199" in feed.histories


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=12))
def test_every_frame_can_be_reached_whatever_its_time(times):
    replay = Replay((report(i, time=time) for i, time in enumerate(times)), "file")
    assert (np.diff(replay.history.frames.rows["t"]) > 0).all()
    for i in range(len(times)):
        replay.seek(i)
        assert replay.history.report.estimate.seq == i


def test_a_restarted_processor_gives_no_negative_rate():
    history = History(report(0, counters={"processed": 5000}), 0)
    for i in range(1, 9):
        history.add(report(i, counters={"processed": 10 * i}), i / 4)
    assert np.nanmin(history.frames.rows["rate"]) == history.frame["rate"] == 40


def test_a_slow_stream_is_not_stale_between_its_frames():
    history = History(report(0), 0)
    history.add(report(1), 10)
    history.add(report(2), 20)
    assert (history.silence(35), history.silence(55)) == (None, 35)


def test_the_rate_is_right_when_frames_arrive_in_uneven_batches():
    history = History(report(0), 0)
    for end in (10, 90, 95, 200, 203, 260):
        while history.count <= end:
            history.add(report(history.count), end / 100)
    rates = history.frames.rows["rate"]
    assert rates[np.isfinite(rates)] == pytest.approx(100) and np.isfinite(rates[-1])


def test_zooming_in_brings_back_the_frames_that_thinning_left_out():
    history = Replay(map(report, range(1000)), "file").history
    whole, stride = history.thinned(0, 100, 100)
    assert stride == 16 and len(np.unique(whole["frame"])) == 63
    close, _ = history.thinned(10.05, 12.05, 100)
    assert close[close["kind"] == Kind.MEASURED]["frame"][::2].tolist() == list(range(101, 121))


def test_a_replay_follows_the_clock_stops_at_its_end_and_starts_again():
    replay = Replay(map(report, range(50)), "file", speed=0.5)
    for clock, position in ((100, 0), (101.1, 5), (104.1, 20), (200, 49)):
        replay.advance(clock)
        assert replay.position == position
    assert replay.paused
    replay.toggle()
    assert (replay.position, replay.paused) == (0, False)


def test_a_replay_gives_back_each_frames_samples():
    frames = [report(i, [i], stream=name) for i in range(5) for name in "ab"]
    replay = Replay(frames, "file")
    replay.seek(3)
    replay.next_stream()
    shown = replay.history.report
    assert (shown.snapshot.stream, shown.estimate.seq) == ("b", 3)
    np.testing.assert_allclose(np.ravel(shown.snapshot.samples), frames[7].snapshot.samples, atol=1e-6)


def test_an_empty_file_is_named():
    with pytest.raises(InputError, match="empty has no frames"):
        Replay([], "empty")
