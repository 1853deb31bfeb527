import struct
import tracemalloc
from dataclasses import fields

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from benchmarks.fuzz_wire import fuzz, sample_report
from doa_stream import Array, InputError, Snapshot
from doa_stream.transport import decode_report, decode_snapshot, encode_report, encode_snapshot
from tests.live.signals import payload

TOPIC = b"snapshot/default"


def test_a_message_packed_by_hand_is_read():
    values, indices = struct.pack("<4f", 1, 2, 3, 4), struct.pack("<2I", 3, 0)
    message = payload(9, sensors=4, samples=values, indices=indices, phase_sign=1, new={"key": [1]}, run=None)
    snapshot = decode_snapshot("snapshot/toit é".encode(), message)
    np.testing.assert_array_equal(snapshot.samples, [3 + 4j, np.nan, np.nan, 1 + 2j])
    assert (snapshot.array, snapshot.seq, snapshot.time) == (Array(4, 0.5, 1), 9, 0.09)
    assert (snapshot.stream, snapshot.run, snapshot.truth_deg) == ("toit é", None, None)


def test_the_encoder_writes_the_documented_keys_from_numpy_scalars():
    samples = np.array([[1, np.nan, 2j], [3, np.nan, 4j]], ">c8")
    topic, data = encode_snapshot(Snapshot(samples, Array(3), np.int64(5), np.float32(0.5), "a"))
    assert topic == b"snapshot/a"
    assert msgpack.unpackb(data) == {
        **{"v": 1, "seq": 5, "time": 0.5, "sensors": 3, "spacing": 0.5, "phase_sign": -1, "rows": 2},
        **{"dtype": "<c8", "indices": struct.pack("<2I", 0, 2)},
        "samples": struct.pack("<8f", 1, 0, 0, 2, 3, 0, 0, 4),
    }


def test_whole_numbers_may_be_floats_and_floats_whole():
    snapshot = decode_snapshot(TOPIC, payload(v=1.0, sensors=32.0, time=3, spacing=1, phase_sign=1.0))
    assert (snapshot.array, snapshot.time) == (Array(32, 1.0, 1), 3.0)


@given(st.data(), st.sampled_from(["<c8", "<c16"]), st.integers(1, 4), st.integers(2, 9))
def test_any_block_with_any_masks_survives(data, dtype, rows, sensors):
    finite = st.complex_numbers(max_magnitude=2.0**100, width=64)
    samples = data.draw(arrays(dtype, (rows, sensors), elements=finite))
    samples[data.draw(arrays(bool, samples.shape))] = np.nan
    decoded = decode_snapshot(*encode_snapshot(Snapshot(samples, Array(sensors)))).samples
    assert decoded.dtype == samples.dtype and decoded.flags.writeable
    np.testing.assert_array_equal(np.atleast_2d(decoded), samples)


def test_a_report_survives_in_every_field():
    sent = sample_report()
    got = decode_report(*encode_report(sent))
    for part in ("snapshot", "estimate"):
        for field in fields(getattr(sent, part)):
            np.testing.assert_equal(*(getattr(getattr(r, part), field.name) for r in (got, sent)))
    assert (got.counters, got.latency) == (sent.counters, sent.latency)


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (b"", "not a msgpack map"),
        (payload()[:-9], "not a msgpack map"),
        (payload() + b"\0", "not a msgpack map"),
        (msgpack.packb([1]), "must be a map"),
        (payload(v=2), "wire format 2"),
        (payload(v=True), "v must be"),
        (payload(time=None), "time is missing"),
        (payload(time=float("nan")), "time must be a finite number"),
        (payload(spacing=0), "spacing"),
        (payload(phase_sign=0), "phase_sign"),
        (payload(dtype="O"), "dtype must be '<c8' or '<c16', not 'O'"),
        (payload(samples="text"), "samples must be binary"),
        (payload(sensors=33), "samples has 256 bytes, not 33 values"),
        (payload(rows=0), "rows"),
        (payload(indices=b"abc"), "indices"),
        (payload(n=2, indices=struct.pack("<2I", 0, 2)), "indices must be from 0 to 1, not 2"),
        (payload(n=2, indices=struct.pack("<2I", 1, 1)), "twice"),
        (payload(truth_deg=[1], truth_ids=[1, 2]), "as long as"),
        (b"\x91" * 5000 + b"\0", "nested too deeply"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_message_is_refused_with_its_cause(message, cause):
    with pytest.raises(InputError, match=cause):
        decode_snapshot(TOPIC, message)


@pytest.mark.parametrize("topic", [b"snapshot/", b"estimate/a", b"snapshot/\xff", b"snapshot/" + b"x" * 256])
def test_a_bad_topic_is_refused(topic):
    with pytest.raises(InputError, match="name"):
        decode_snapshot(topic, payload())


@pytest.mark.parametrize(
    "message",
    [
        payload(n=2, sensors=2**31, samples=b"", indices=b""),
        payload(n=2, sensors=2**21, rows=2**16, samples=b"", indices=b""),
        payload(n=2, sensors=2**21),
        b"\x81\xa1v\xdd\x7f\xff\xff\xff",
        b"\x81\xa1v\xc6\x7f\xff\xff\xff",
        payload(extra=[[[]] * 1000] * 1000),
    ],
    ids=["sensors", "rows", "no samples", "array", "binary", "a million lists"],
)
def test_a_claim_to_be_huge_allocates_next_to_nothing(message):
    tracemalloc.start()
    try:
        with pytest.raises(InputError):
            decode_snapshot(TOPIC, message)
        assert tracemalloc.get_traced_memory()[1] < 200_000 + len(message)
    finally:
        tracemalloc.stop()


def test_damaged_messages_are_read_or_refused_and_nothing_else():
    tally, _ = fuzz(8000)
    assert tally["read"] > 500 and tally["refused"] > 4000
