import struct
import tracemalloc
from dataclasses import fields, replace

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


ARRAYS = [
    Array.from_positions([0, 1.5, 0.5, 3.2], 1),
    Array(4, 0.03, wave_speed=343),
    Array.from_positions([0.1, 0, 0.13, 0.4], wave_speed=1480),
]


@pytest.mark.parametrize("array", ARRAYS)
@pytest.mark.parametrize("double", [False, True])
def test_uneven_lines_and_sound_survive_in_a_form_that_format_1_lacks(array, double):
    dtype = ("f4", "f8", "c8", "c16")[double + 2 * (array.wave_speed is None)]
    samples = np.array([[1, np.nan, 2, np.nan], [np.nan, np.nan, 3, -1]], dtype)
    sent = sample_report()
    sent = replace(sent, snapshot=Snapshot(samples, array, sample_rate=8000))
    sent.estimate.signal = np.nan_to_num(samples)
    report = decode_report(*encode_report(sent))
    np.testing.assert_array_equal(report.estimate.signal, sent.estimate.signal)
    for got in (decode_snapshot(*encode_snapshot(sent.snapshot)), report.snapshot):
        assert (got.array, got.sample_rate, got.samples.dtype) == (array, 8000, samples.dtype)
        np.testing.assert_array_equal(got.samples, samples)
    for _, data in (encode_snapshot(sent.snapshot), encode_report(sent)):
        assert msgpack.unpackb(data)["v"] == 2 and "spacing" not in msgpack.unpackb(data)


SOUND = {"v": 2, "spacing": None, "sensors": 2, "spacing_m": 0.1, "wave_speed": 343, "sample_rate": 8000}


def test_sound_packed_by_hand_is_read():
    values = struct.pack("<4h", 0, 16384, -32768, 1)
    places = {"spacing_m": None, "positions_m": [0.25, 0]}
    snapshot = decode_snapshot(TOPIC, payload(**SOUND | places, dtype="<i2", rows=2, samples=values))
    np.testing.assert_array_equal(snapshot.samples, [[0, 0.5], [-1, 2**-15]])
    assert (snapshot.array.places.tolist(), snapshot.array.wave_speed) == ([0.25, 0], 343)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"v": 3}, "wire format 3"),
        ({"spacing": None, "positions": [0, 1]}, "positions needs v to be 2"),
        ({"v": 2, "spacing": None, "positions": [0, 1]}, "each of 32 sensors"),
        ({"v": 2, "spacing": None, "positions": [[0, 1]] * 32}, "positions must be a finite number"),
        ({"v": 2, "spacing": None, "positions": [1e308, -1e308] * 16}, "positions must be within"),
        ({"dtype": "<f4"}, "dtype must be '<c8'"),
        (SOUND, "dtype must be '<f4'"),
        (SOUND | {"sample_rate": None}, "sample_rate is missing"),
        (SOUND | {"wave_speed": None}, "wave_speed is missing"),
        ({"rows": 2**20, "indices": b"", "samples": b""}, "at most 524288 rows"),
    ],
)
def test_wrong_geometry_is_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        decode_snapshot(TOPIC, payload(**changes))


@pytest.mark.parametrize(
    "pair",
    [
        msgpack.packb("gains") + msgpack.packb({1: 2.0, None: 3}),
        msgpack.packb("gains") + msgpack.packb({(1, 2): 3}),
        msgpack.packb(5) + msgpack.packb(6),
        msgpack.packb([5]) + msgpack.packb(6),
        msgpack.packb("spectrum") + msgpack.packb([[0.5] * 200] * 100),
        msgpack.packb("place") + b"\xa2\xe9\xe9",
        b"\xa1\xff\x01",
        msgpack.packb("stamp") + b"\xd4\xff\x00",
        msgpack.packb("deep") + b"\x91" * 5000 + b"\0",
        msgpack.packb("positions") + msgpack.packb("on the roof"),
        msgpack.packb("sample_rate") + msgpack.packb("2.4M"),
        msgpack.packb("wave_speed") + msgpack.packb(3e8),
    ],
    ids=range(12),
)
def test_a_field_that_is_not_used_blocks_nothing(pair):
    plain = payload()
    snapshot = decode_snapshot(TOPIC, bytes([plain[0] + 1]) + pair + plain[1:])
    np.testing.assert_array_equal(snapshot.samples, decode_snapshot(TOPIC, plain).samples)
    assert (snapshot.array, snapshot.sample_rate) == (Array(32), None)


def test_every_field_of_a_report_is_read_past_an_odd_one():
    report = sample_report()
    topic, data = encode_report(report)
    odd = msgpack.packb(msgpack.unpackb(data) | {"more": {(1,): 2}})
    assert encode_report(decode_report(topic, odd)) == (topic, data)


def test_a_long_block_goes_whole_as_a_snapshot_and_in_part_as_a_report():
    samples = np.arange(2 * 70_000, dtype=np.complex64).reshape(-1, 2)
    estimate = replace(sample_report().estimate, signal=samples, outliers=np.zeros(0, int), faulty={})
    report = replace(sample_report(), snapshot=Snapshot(samples, Array(2)), estimate=estimate)
    np.testing.assert_array_equal(decode_snapshot(*encode_snapshot(report.snapshot)).samples, samples)
    np.testing.assert_array_equal(decode_report(*encode_report(report)).estimate.signal, samples[: 2**16])
    with pytest.raises(InputError, match="at most 1048576 rows"):
        encode_snapshot(Snapshot(np.broadcast_to(np.complex64(1), (2**20 + 1, 16)), Array(16)))
