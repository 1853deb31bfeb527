"""Pacing and skipping, against a clock that the test moves."""

from collections import Counter

import pytest

from doa_stream.transport import inbox, paced, pacing
from doa_stream.transport.inbox import Inbox, Reader
from tests.live.signals import frame, payload


class Clock:
    now = 100.0

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds + 0.002  # always late


@pytest.fixture
def clock(monkeypatch):
    fake = Clock()
    monkeypatch.setattr(pacing, "time", fake)
    monkeypatch.setattr(inbox, "time", fake)
    return fake


def test_late_wake_ups_do_not_add_up(clock):
    for _ in paced(map(frame, range(1001)), speed=2):
        clock.now += 0.001
    assert clock.now == pytest.approx(105, abs=0.004)


def test_pacing_starts_afresh_after_a_step_back_or_a_stall_and_keeps_a_clock_for_each_stream(clock):
    frames = [frame(0, 50.0), frame(0, 9e8, stream="b"), frame(1, 51.0), frame(2, 0.0), frame(3, 1.0)]
    released = []
    for snapshot in paced([*frames, frame(4, 2.0), frame(5, 3.0)]):
        released.append(clock.now - 100)
        clock.now += 60 * (snapshot.seq == 3)
    assert released == pytest.approx([0, 0, 1, 1, 2, 62, 63], abs=0.01)


class Source:
    """Stands in for a subscriber: 1000 frames a second on each stream."""

    oversized = breaks = sent = 0
    ended = False

    def __init__(self, clock, streams):
        self._clock, self._topics = clock, [f"snapshot/{name}".encode() for name in streams]

    def receive(self, most):
        new = range(self.sent, int((self._clock.now - 100) * 1000) + 1)
        self.sent = new.stop
        return [[topic, payload(seq, n=2)] for seq in new for topic in self._topics]


def consume(clock, costs, streams="a", max_lag=0.05, block=1):
    """Each frame taken, with its age; and the counts of those that were not."""
    counts, taken, source = Counter(), [], Source(clock, streams)
    box = Inbox(source, Reader(), lambda fate, _, n: counts.update({fate: n}), print, max_lag, block)
    for cost in costs:
        while not (arrival := box.take()):
            clock.now += 0.0005
        taken.append((arrival.snapshot, clock.now - 100 - arrival.snapshot.seq / 1000))
        clock.now += cost
    box.skip()
    assert len(taken) + counts["skipped"] == source.sent * len(streams)
    return [snapshot for snapshot, _ in taken], max(age for _, age in taken)


def test_a_short_hold_up_skips_nothing(clock):
    taken, _ = consume(clock, [0.0002] * 5 + [0.03] + [0.0002] * 94)
    assert [snapshot.seq for snapshot in taken] == list(range(100))


@pytest.mark.parametrize(
    ("cost", "max_lag", "oldest"), [(0.01, 0.05, 0.05), (0.2, 0.05, 0.0011), (0.01, 0, 0.0011)]
)
def test_age_stays_bounded_under_overload(clock, cost, max_lag, oldest):
    assert consume(clock, [cost] * 30, max_lag=max_lag)[1] <= oldest


def test_no_stream_starves_under_overload(clock):
    taken, _ = consume(clock, [0.04] * 60, streams="abcde")
    assert min(Counter(snapshot.stream for snapshot in taken)[name] for name in "abcde") >= 9


@pytest.mark.parametrize("max_lag", [0.05, 0])
def test_a_block_is_of_consecutive_frames_under_overload(clock, max_lag):
    taken, _ = consume(clock, [0.0001, 0.0001, 0.0001, 0.2] * 5, max_lag=max_lag, block=4)
    assert [taken[k + 3].seq - taken[k].seq for k in range(0, 20, 4)] == [3] * 5
    assert taken[-1].seq >= 800
