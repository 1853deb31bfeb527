import struct
import subprocess
import sys
from functools import cache
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.rig import free_address
from doa_stream import Array, InputError
from doa_stream.files import open_frames
from doa_stream.transport.gnuradio import GnuRadioReader
from tests.live.signals import payload, wave

COUNTING = np.arange(120, dtype=np.complex64)


def read(reader, messages):
    batches = [batch for parts in messages for batch in reader.read(parts)] + reader.finish()
    return [batch.load(k).snapshot for batch in batches for k in batch.numbers]


def tagged(start, stop, item=1):
    return [struct.pack("=HBQQ", 0x5FF0, 1, start // item, 0) + COUNTING[start:stop].tobytes()]


@given(st.sets(st.integers(1, 119), min_size=1), st.integers(1, 7), st.booleans())
def test_any_message_boundaries_give_the_same_frames(cuts, rows, tags):
    spans = list(pairwise([0, *sorted(cuts), 120]))
    messages = [tagged(*span) if tags else [COUNTING[slice(*span)].tobytes()] for span in spans]
    frames = read(GnuRadioReader(Array(4), rows, sample_rate=10), messages)
    np.testing.assert_array_equal(np.vstack([f.samples for f in frames]), COUNTING.reshape(30, 4))
    assert [f.seq for f in frames] == list(range(len(range(0, 30, rows))))
    assert [f.time for f in frames] == pytest.approx(np.arange(0, 30, rows) / 10)


def test_tags_keep_the_channels_in_order_after_a_late_start_a_loss_and_a_restart():
    messages = [tagged(*span) for span in ((5, 11), (11, 18), (27, 37), (0, 3), (3, 5))]
    frames = read(GnuRadioReader(Array(4), sample_rate=1), messages)
    assert [(f.samples[0], f.seq, f.time) for f in frames] == [
        (8, 0, 0),
        (12, 1, 1),
        (28, 5, 5),
        (32, 6, 6),
        (0, 0, 0),
    ]
    assert frames[0].run == frames[3].run != frames[4].run


def test_offsets_may_count_vectors():
    frames = read(GnuRadioReader(Array(4)), [tagged(4, 12, item=4), tagged(12, 16, item=4)])
    assert [f.samples[0] for f in frames] == [4, 8, 12]


def test_a_risk_of_shifted_channels_is_told():
    told = []
    reader = GnuRadioReader(Array(4), notify=told.append)
    assert read(reader, [[b"roof", bytes(64)]])[0].stream == "roof" and not told
    reader.read([bytes(40)])
    assert "shift the channels" in told[0]


@pytest.mark.parametrize(
    ("parts", "cause"),
    [
        ([bytes(12)], "type to complex"),
        ([b"snapshot/a", payload()], "not a GNU Radio sink"),
        ([struct.pack("=HBQQ", 0x5FF0, 1, 0, 2**60) + bytes(80)], "pass_tags"),
    ],
)
def test_other_data_is_refused(parts, cause):
    with pytest.raises(InputError, match=cause):
        GnuRadioReader(Array(4)).read(parts)


@cache
def radio_python():
    for python in (sys.executable, "/usr/bin/python3"):
        probe = [python, "-c", "import gnuradio.zeromq"]
        if Path(python).exists() and subprocess.run(probe, capture_output=True).returncode == 0:
            return python
    return None


@pytest.fixture
def radio(rig, tmp_path):
    """Starts the real sink on 8 channels of a source at 30 degrees, and returns its address."""
    if not radio_python():
        pytest.skip("GNU Radio is not installed")

    def start(length, tags, key=""):
        wave(8, rows=100).astype(np.complex64).tofile(tmp_path / "iq")
        address, script = free_address(), Path(__file__).with_name("flowgraph.py")
        rig.spawn(radio_python(), script, tmp_path / "iq", address, length, tags, key)
        return address

    return start


def test_process_takes_the_real_sink_from_mid_stream(rig, radio):
    options = "--input", "gnuradio", "--sensors", 8, "--block", 50, "--sample-rate", 5000, "--frames", 20
    processor = rig.process(radio(1, "tags", "roof"), *options, "--sources", 1)
    assert (processor.wait(), processor.counters["refused"], len(processor.out)) == (0, 0, 20)
    for record in processor.records:
        assert (record["stream"], record["time"]) == ("roof", pytest.approx(record["seq"] / 100))
        assert record["sources"][0]["angle_deg"] == pytest.approx(30, abs=0.05)


@pytest.mark.parametrize(("length", "tags"), [(8, "plain"), (8, "tags")])
def test_record_keeps_the_real_sink_sample_for_sample(rig, radio, tmp_path, length, tags):
    options = "--input", "gnuradio", "--sensors", 8, "--frames", 300, "--spacing", 0.4
    recorder = rig.start("record", "--connect", radio(length, tags), *options, tmp_path / "r.mcap")
    assert (recorder.wait(), recorder.counters) == (0, {"received": 300, "recorded": 300, "refused": 0})
    frames, sent = open_frames(tmp_path / "r.mcap"), wave(8, rows=100).astype(np.complex64)
    got = np.array([snapshot.samples for snapshot in frames])
    first = sent[:, 0].tolist().index(got[0, 0])
    np.testing.assert_array_equal(got, sent[(first + np.arange(300)) % 100])
    assert frames.array == Array(8, 0.4)
