"""GNU Radio's metadata files, one file for each channel, and reading in bulk."""

import struct
import sys
import tracemalloc

import numpy as np
import pytest
import soundfile

from doa_stream import InputError
from doa_stream.files import open_frames, open_writer
from tests.files.signals import opened, read, rows_of, same, save, talker, times_of, waves, without
from tests.files.test_sigmf import recording

X = waves().astype(np.complex64)


def header(size, item, seconds, pair=b"\x09\x07", extra=b"\x06"):
    """As file_meta_sink writes it, at 100 items a second."""
    values = {
        "strt": struct.pack(">BQ", 11, 149 + len(extra)),
        "bytes": struct.pack(">BQ", 11, size),
        "cplx": b"\0",
        "type": struct.pack(">Bi", 3, 5),
        "size": struct.pack(">Bi", 3, item),
        "rx_time": struct.pack(">BIBQBd", 12, 2, 11, int(seconds), 4, seconds % 1),
        "rx_rate": struct.pack(">Bd", 4, 100),
        "version": struct.pack(">Bi", 3, 0),
    }
    entries = (pair + struct.pack(">BH", 2, len(key)) + key.encode() + value for key, value in values.items())
    return b"".join(entries) + b"\x06" + extra


@pytest.mark.parametrize("detached", [False, True])
@pytest.mark.parametrize("pair", [b"\x09\x07", b"\x07\x07"])
def test_segments_keep_their_own_times(tmp_path, pair, detached):
    # The last segment's size was never written, as when the flowgraph is killed.
    headers = header(256, 64, 1e9, pair), header(0, 64, 1e9 + 2.5, pair, b"anything at all")
    pieces = [X[:4].tobytes(), X[4:].tobytes()]
    path = tmp_path / "a.cfile"
    path.write_bytes(b"".join(pieces if detached else [headers[0], pieces[0], headers[1], pieces[1]]))
    if detached:
        (tmp_path / "a.cfile.hdr").write_bytes(b"".join(headers))
    same(read(path), X)
    same(times_of(path), np.array([0, 0.01, 0.02, 0.03, 2.5, 2.51]), 1e-12)
    assert len(open_frames(path).paths) == 1 + detached


def test_interleaved_channels_may_cross_segments_and_be_cut(tmp_path):
    data = X.tobytes()
    (path := tmp_path / "a.dat").write_bytes(
        header(88, 8, 0) + data[:88] + header(296, 8, 0.11) + data[88:-20]
    )
    with pytest.raises(InputError, match="pass sensors="):
        read(path)
    frames = opened(path, sensors=8)
    same(rows_of(frames.read()), X[:5])
    with pytest.raises(InputError, match="lacks 20 bytes"):
        frames.check()


WIDE = waves(sensors=12).astype(np.complex64)
CHANNELS = {
    "cf32": lambda path, x: x.tofile(path),
    "npy": np.save,
    "csv": lambda path, x: np.savetxt(path, np.c_[x.real, x.imag], delimiter=",", header="I,Q"),
    "dat": lambda path, x: path.write_bytes(header(x.nbytes, 8, 0) + x.tobytes()),
    "sigmf-meta": lambda path, x: recording(path, x.tobytes(), "cf32_le", 1),
}


@pytest.mark.parametrize("suffix", CHANNELS)
def test_one_file_for_each_channel(tmp_path, suffix):
    paths = [tmp_path / f"run2_ch{k}.{suffix}" for k in range(12)]
    for k in set(range(12)) - {3}:
        CHANNELS[suffix](paths[k], WIDE[:, k].copy())
    for named in (tmp_path, tmp_path / "run2_ch*", sorted(tmp_path.iterdir())):
        same(read(named), without(WIDE, 3))
        assert set(open_frames(named).paths) == set(tmp_path.iterdir())
    same(read([paths[2], paths[0], paths[1]]), WIDE[:, [2, 0, 1]])


@pytest.mark.parametrize("channels", [3, 65])
def test_channels_over_many_slabs(tmp_path, monkeypatch, channels):
    x = waves(7, channels)
    np.savez(tmp_path / "a.npz", **{f"ch{k}": x[:, k] for k in range(channels)})
    monkeypatch.setattr("doa_stream.files.arrays.SLAB", 4 * channels)
    same(read(tmp_path / "a.npz"), x)


def test_one_raw_file_of_a_set_names_the_others(tmp_path):
    for k in range(3):
        X[:, k].tofile(tmp_path / f"ch{k}.cf32")
    assert "ch*.cf32" in opened(tmp_path / "ch0.cf32", sensors=3).notes[-1]


def test_mono_sound_files_of_unequal_length(tmp_path):
    for k, channel in enumerate(talker().T):
        soundfile.write(tmp_path / f"mic{k + 1}.wav", channel[: 9000 - 10 * (k == 2)], 16000, "DOUBLE")
    frames = opened(tmp_path, spacing_m=0.03)
    same(rows_of(frames), talker()[:8990])
    assert "mic3.wav is cut" in frames.notes[-1]


def test_a_folder_of_whole_recordings_is_not_taken_for_channels(tmp_path):
    for k in range(3):
        np.save(tmp_path / f"run{k}.npy", X)
    with pytest.raises(InputError, match=r"run0\.npy: its shape \(6, 8\) is not that of one channel"):
        read(tmp_path)


@pytest.mark.parametrize("suffix", [".npy", ".npz", ".sigmf", ".mcap"])
@pytest.mark.parametrize(("limit", "start"), [(None, 0), (3, 2), (0, 0)])
def test_chunks_hold_the_same_frames(tmp_path, suffix, limit, start):
    frames = open_frames(save(tmp_path / f"a{suffix}", X, truth_deg=(20.0,)))
    wanted = list(frames)[start:][:limit]
    for truth in (True, False):
        chunks = list(frames.chunks(limit, start, truth))
        got = [snapshot for chunk in chunks for snapshot in chunk.snapshots()]
        assert [(s.seq, s.time, s.samples.tolist()) for s in got] == [
            (s.seq, s.time, s.samples.tolist()) for s in wanted
        ]
        assert [s.truth_deg for s in got] == [s.truth_deg if truth else None for s in wanted]
        assert truth or len(chunks) == (limit != 0)


@pytest.mark.parametrize("name", ["a.ci8", "a.sigmf-meta", "a.npy"])
def test_a_long_file_takes_no_python_call_a_row_and_little_memory(tmp_path, name):
    codes = np.random.default_rng(0).integers(-100, 100, (1_000_000, 5, 2), np.int8)
    {"a.ci8": codes.tofile, "a.npy": lambda p: np.save(p, codes)}.get(
        name, lambda p: recording(p, codes.tobytes(), "ci8", 5)
    )(tmp_path / name)
    frames, calls = opened(tmp_path / name, sensors=5, sample_rate=2.4e6), []
    with open_writer(tmp_path / "b.npy") as writer:
        tracemalloc.start()
        sys.setprofile(lambda *_: calls.append(None))
        for chunk in frames.chunks():
            writer.write_chunk(chunk)
        sys.setprofile(None)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert len(calls) < 20_000 and peak < 25e6  # the whole, as complex numbers, is 40 MB
    assert (chunk.seq[-1], chunk.time[-1]) == (999_999, 999_999 / 2.4e6)
    got = np.load(tmp_path / "b.npy", mmap_mode="r")[::997] * (1 if name == "a.npy" else 128)
    same(got, codes[::997] @ [1, 1j])
