import io
import signal
import subprocess
import sys
from pathlib import Path

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mcap.reader import make_reader
from mcap.writer import CompressionType, Writer

from doa_stream import Array, InputError, Snapshot
from doa_stream.files import ReadOptions, Recorder, open_frames, open_writer
from tests.files.signals import read, same, waves

X = waves(frames=100)
FIXTURE = Path(__file__).parents[1] / "fixtures" / "version1.mcap"


def message(k):
    fields = {"v": 1, "seq": k, "time": k / 10, "sensors": 8, "spacing": 0.5, "dtype": "<c16"}
    return msgpack.packb({**fields, "samples": X[k % 100].tobytes()})


def foreign(**options):
    """A recording made by the mcap package alone."""
    writer = Writer(file := io.BytesIO(), **{"chunk_size": 2000, **options})
    writer.start()
    channel = writer.register_channel("snapshot/default", "msgpack", 0)
    other = writer.register_channel("/camera", "json", 0)
    for k in range(100):
        writer.add_message(channel, k, message(k), k)
        writer.add_message(other, k, b"{}", k)
    writer.add_attachment(0, 0, "notes", "text/plain", b"roof array")
    writer.finish()
    return file.getvalue()


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    path = tmp_path_factory.mktemp("mcap") / "a.mcap"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("doa_stream.files.recorder._FLUSH_SECONDS", 1e6)  # so chunks hold 32 messages
        with Recorder(path) as recorder:
            for k in range(100):
                recorder.write(b"snapshot/default", message(k))
    return path


def salvaged(data, folder):
    """The numbers of the frames that are read, each checked against the original, and the complaint."""
    (path := folder / "hurt.mcap").write_bytes(data)
    seqs = []
    try:
        for snapshot in open_frames(path):
            same(snapshot.samples, X[snapshot.seq])
            seqs.append(snapshot.seq)
    except InputError as error:
        return seqs, str(error)
    return seqs, None


def test_the_mcap_package_reads_a_recording(recorded):
    with recorded.open("rb") as file:
        found = list(make_reader(file, validate_crcs=True).iter_messages(log_time_order=False))
    assert [m.data for _, _, m in found] == [message(k) for k in range(100)]
    assert {(c.topic, c.message_encoding, c.schema_id) for _, c, _ in found} == {
        ("snapshot/default", "msgpack", 0)
    }
    assert open_frames(recorded).count == 100


@pytest.mark.parametrize(
    "options",
    [*({"compression": c} for c in CompressionType), {"use_chunking": False}, {"use_statistics": False}],
)
def test_recordings_by_other_writers(tmp_path, options):
    assert salvaged(foreign(**options), tmp_path) == (list(range(100)), None)


@given(share=st.floats(0, 0.9999))
def test_a_cut_recording_gives_every_whole_message(recorded, share):
    data = recorded.read_bytes()
    data = data[: int(share * len(data))]
    seqs, complaint = salvaged(data, recorded.parent)
    assert seqs == [k for k in range(100) if message(k) in data]
    assert "cut" in complaint or len(data) < 8


@given(share=st.floats(0, 0.9999), flip=st.integers(1, 255), finished=st.booleans())
def test_a_wrong_byte_costs_one_chunk_at_most_and_never_silently(recorded, share, flip, finished):
    data = bytearray(recorded.read_bytes()[: None if finished else -40])
    data[int(share * len(data))] ^= flip
    seqs, complaint = salvaged(data, recorded.parent)
    lost = set(range(100)) - set(seqs)
    assert seqs == sorted(set(seqs))
    assert len({k // 32 for k in lost}) <= 1
    assert complaint or not lost


def test_damage_is_located_and_counted(recorded, tmp_path):
    data = recorded.read_bytes().replace(message(40), bytes(len(message(40))))
    seqs, complaint = salvaged(data, tmp_path)
    assert seqs == [*range(32), *range(64, 100)]
    assert "are damaged (after 32 good frames); 32 of 100 frames are lost" in complaint


def test_a_compressed_recording_is_resumed_after_damage(tmp_path):
    data = bytearray(foreign())
    data[5000:5100] = bytes(100)
    seqs, complaint = salvaged(data, tmp_path)
    assert len(seqs) >= 80
    assert f"{100 - len(seqs)} of 100 frames are lost" in complaint


def test_streams_are_chosen_and_bad_messages_named(tmp_path):
    with Recorder(path := tmp_path / "a.mcap") as recorder:
        for k in range(6):
            recorder.write(b"snapshot/east" if k % 2 else b"snapshot/west", message(k))
        recorder.write(b"estimate/east", b"\x80")
        recorder.write(b"snapshot/west", b"nonsense")
    assert open_frames(path).streams == ("east", "west")
    same(read(path, streams=("east",)), X[1:6:2])
    assert open_frames(path, ReadOptions(phase_sign=1)).array == Array(8, 0.5, 1)
    with pytest.raises(InputError, match="message 6 is refused"):
        read(path)
    with pytest.raises(InputError, match=r"no snapshot of that stream.*snapshot/east"):
        read(path, streams=("north",))


def test_rotation(tmp_path):
    def record(frames, **options):
        with Recorder(tmp_path / "run.mcap", rotate_bytes=8000, **options) as recorder:
            for k in range(frames):
                recorder.write(b"snapshot/default", message(k))
        return recorder.paths

    parts = record(100)
    assert parts == sorted(tmp_path.iterdir()) == [tmp_path / f"run.000{k}.mcap" for k in (1, 2, 3, 4)]
    assert max(part.stat().st_size for part in parts) <= 8000
    same(np.concatenate([read(part) for part in parts]), X)
    same(read(tmp_path / "run.mcap"), X)
    whole = open_frames(tmp_path / "run.mcap")
    same(np.vstack([chunk.samples for chunk in whole.chunks()]), X)
    assert whole.paths == tuple(parts)
    parts[1].unlink()
    with pytest.raises(InputError, match="part 2 is missing"):
        read(tmp_path / "run.mcap")
    with pytest.raises(InputError, match="force=True"):
        record(50)
    record(50, force=True)
    same(read(tmp_path / "run.mcap"), X[:50])


RECORD = """
import resource, sys, time
from doa_stream import InputError
from doa_stream.files import Recorder
from tests.files.test_mcap import message
resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
try:
    with Recorder(sys.argv[1]) as recorder:
        for k in range(int(sys.argv[2])):
            recorder.write(b"snapshot/default", message(k))
        for _ in range(8):
            time.sleep(0.1)
            recorder.tick()
        print("idle", flush=True)
        time.sleep(60)
except InputError as error:
    print(error)
"""


def record_in_a_process(path, frames):
    command = [sys.executable, "-c", RECORD, path, str(frames)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=Path(__file__).parents[2])


def test_a_killed_recorder_loses_nothing_older_than_a_second(tmp_path):
    with record_in_a_process(tmp_path / "a.mcap", 40) as process:
        assert process.stdout.readline() == "idle\n"
        process.send_signal(signal.SIGKILL)
    seqs, complaint = salvaged((tmp_path / "a.mcap").read_bytes(), tmp_path)
    assert seqs == list(range(40))
    assert "cut or unfinished" in complaint


def test_a_recorder_that_runs_out_of_room_keeps_what_fitted(tmp_path):
    with record_in_a_process(tmp_path / "a.mcap", 1000) as process:
        assert "what was written before can be replayed" in process.stdout.read()
    data = (tmp_path / "a.mcap").read_bytes()
    assert len(data) == 20_000
    assert salvaged(data, tmp_path)[0] == [k for k in range(100) if message(k) in data]


def test_the_version_1_fixture_still_opens():
    """Four frames of a source at +30 degrees, with sensor 2 missing. Never write this file again."""
    snapshots = list(open_frames(FIXTURE))
    assert [(s.seq, s.time, s.stream, s.truth_deg) for s in snapshots] == [
        (k, k / 10, "roof", (30.0,)) for k in range(4)
    ]
    for snapshot in snapshots:
        assert snapshot.array == Array(8, 0.5, -1)
        same(snapshot.samples, np.array([1, -1j, np.nan, 1j, 1, -1j, -1, 1j]))


def test_append_goes_on_in_the_next_part(tmp_path):
    def record(frames, **options):
        with Recorder(tmp_path / "run.mcap", append=True, **options) as recorder:
            for k in frames:
                recorder.write(b"snapshot/default", message(k))
        return [path.name for path in recorder.paths]

    assert record(range(10)) == ["run.mcap"]
    assert record(range(10, 20)) == ["run.0002.mcap"]
    assert record(range(20, 70), rotate_bytes=8000) == ["run.0003.mcap", "run.0004.mcap"]
    assert record(range(70, 100), force=True) == ["run.0005.mcap"]
    same(read(tmp_path / "run.mcap"), X)
    (tmp_path / "notes.mcap").write_text("mine")
    with pytest.raises(InputError, match="not an MCAP file"):
        Recorder(tmp_path / "notes.mcap", append=True)


def test_a_channel_s_unused_fields_block_nothing(tmp_path):
    writer = Writer(file := io.BytesIO(), use_chunking=False, enable_crcs=False)
    writer.start()
    channel = writer.register_channel("snapshot/default", "msgpack", 0, {"site": "????"})
    writer.add_message(channel, 0, message(0), 0)
    writer.finish()
    assert salvaged(file.getvalue().replace(b"????", b"caf\xe9"), tmp_path) == ([0], None)


@pytest.mark.parametrize("speed", [None, 1480.0])
def test_an_option_changes_only_its_own_part_of_a_recording_s_geometry(tmp_path, speed):
    array = Array.from_positions([0, 0.7, 0.2], wave_speed=speed)
    samples = np.array([[1, 0, 2], [3, 4, 5]], float if speed else complex)
    with open_writer(path := tmp_path / "a.mcap") as writer:
        writer.write(Snapshot(samples, array, sample_rate=8000))
    assert (open_frames(path).array, open_frames(path).sample_rate) == (array, 8000)
    (got,) = open_frames(path, ReadOptions(phase_sign=1, zeros_missing=True, sample_rate=4000))
    assert (got.array, got.sample_rate) == (Array.from_positions([0, 0.7, 0.2], 1, wave_speed=speed), 4000)
    np.testing.assert_array_equal(got.samples, np.where(samples == 0, np.nan, samples), strict=True)
