import os

import numpy as np
import pytest
import soundfile
from scipy.io import savemat, wavfile

from doa_stream import Array, InputError, Snapshot
from doa_stream.files import open_frames, open_writer
from tests.files.signals import opened, read, rows_of, same, talker, waves
from tests.files.test_sigmf import recording

S = talker()
LINE = Array(4, 0.03, wave_speed=343)
SUFFIXES = [".wav", ".flac", ".rf64", ".w64"]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_sound_file_is_consecutive_blocks(tmp_path, suffix):
    soundfile.write(path := tmp_path / f"a{suffix}", S, 16000, "PCM_24")
    frames = opened(path.rename(tmp_path / "unnamed"), spacing_m=0.03)
    blocks = list(frames)
    same(rows_of(blocks), S, 2**-23)
    assert (frames.array, frames.duration) == (LINE, 9000 / 16000)
    assert [(b.seq, b.time, b.sample_rate) for b in blocks] == [(k, k * 0.256, 16000) for k in range(3)]
    same(rows_of(frames.read(1)), S[4096:], 2**-23)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_what_is_whole_of_a_cut_file_is_used(tmp_path, suffix):
    soundfile.write(path := tmp_path / f"a{suffix}", S, 16000, "PCM_16")
    os.truncate(path, path.stat().st_size * 3 // 4)
    frames = opened(path, spacing_m=0.03)
    got = rows_of(frames.read())
    assert len(got) >= (4096 if suffix == ".flac" else 6700)
    same(got, S[: len(got)], 2**-15)
    with pytest.raises(InputError, match=f"cut.* ends after {len(got) / 16000:.6g} s"):
        frames.check()


@pytest.mark.parametrize("subtype", ["PCM_16", "PCM_24", "FLOAT"])
@pytest.mark.parametrize("suffix", [".wav", ".rf64"])
def test_a_killed_recorder_leaves_more_than_its_header_says(tmp_path, suffix, subtype):
    soundfile.write(path := tmp_path / f"a{suffix}", S[:100], 16000, subtype)
    stale = path.read_bytes()
    soundfile.write(path, S, 16000, subtype)
    whole, wanted, start = path.read_bytes(), soundfile.read(path)[0], stale.index(b"data") + 8
    path.write_bytes(stale[:start] + whole[start:])
    same(rows_of(opened(path, spacing_m=0.03)), wanted)
    path.write_bytes(whole + b"LIST\x40\0\0\0" + bytes(64))
    same(rows_of(opened(path, spacing_m=0.03)), wanted)


def test_a_wav_from_a_pipe_has_no_length_and_is_not_cut(tmp_path):
    wavfile.write(path := tmp_path / "a.wav", 16000, S.astype(np.float32))
    data = path.read_bytes()
    at = data.index(b"data") + 4
    path.write_bytes(data[:at] + b"\xff" * 4 + data[at + 4 :])
    same(rows_of(opened(path, spacing_m=0.03)), S.astype(np.float32))


@pytest.mark.parametrize(
    ("samples", "options", "cause"),
    [
        (S[:, 0], {"spacing_m": 0.03}, "one channel"),
        (S, {}, "4 channels at 16000 Hz, but no spacing: pass spacing_m"),
        (S, {"spacing": 0.5}, "in metres: pass spacing_m"),
        (S, {"spacing_m": 0.03, "frequency": 1000}, "no carrier"),
        (S, {"positions_m": (0, 0.1, 0.3)}, "3 positions, but it holds 4 channels"),
        (S[:0], {"spacing_m": 0.03}, "no samples"),
    ],
)
def test_bad_sound_is_named(tmp_path, samples, options, cause):
    soundfile.write(tmp_path / "a.wav", samples, 16000)
    with pytest.raises(InputError, match=cause):
        opened(tmp_path / "a.wav", **options)


def test_the_channels_of_a_wav_may_be_i_and_q(tmp_path):
    soundfile.write(tmp_path / "a.wav", waves().view(float), 48000, "DOUBLE")
    same(read(tmp_path / "a.wav", real_as="pairs"), waves())


TIME = np.arange(400) / 16000
SERIES = {
    "a.npy": (lambda p, x: np.save(p, x), {"sample_rate": 16000}),
    "across.npy": (lambda p, x: np.save(p, x.T), {"sample_rate": 16000}),
    "a.npz": (lambda p, x: np.savez(p, x=x, t=TIME), {}),
    "timed.npy": (lambda p, x: np.save(p, np.c_[TIME, x]), {}),
    "a.mat": (lambda p, x: savemat(p, {"y": x, "Fs": 16000}), {}),
    "a.csv": (lambda p, x: np.savetxt(p, np.c_[TIME.round(7), x], delimiter=","), {"sample_rate": 16000}),
    "timed.csv": (lambda p, x: np.savetxt(p, np.c_[TIME.round(6), x], delimiter=","), {}),
    "a.raw": (lambda p, x: x.tofile(p), {"sample_rate": 16000, "dtype": "float64"}),
    "a.sigmf-meta": (
        lambda p, x: recording(p, x.tobytes(), "rf64_le", x.shape[1], core__sample_rate=16000),
        {},
    ),
}


@pytest.mark.parametrize("channels", [2, 4])
@pytest.mark.parametrize("name", SERIES)
def test_a_real_series_in_any_format_is_sound_once_its_rate_is_known(tmp_path, name, channels):
    write, options = SERIES[name]
    write(tmp_path / name, x := S[:400, :channels].copy())
    frames = opened(tmp_path / name, spacing_m=0.03, sensors=channels if "raw" in name else None, **options)
    same(rows_of(frames), x)
    assert (frames.array, frames.sample_rate) == (Array(channels, 0.03, wave_speed=343), 16000)


def test_real_samples_with_a_carrier_or_no_rate_are_not_sound(tmp_path):
    np.savez(path := tmp_path / "a.npz", x=S[:9], fs=16000)
    frames = opened(path, real_as="samples", spacing_m=0.05, frequency=1715, wave_speed=343)
    assert (frames.array, frames.count, frames.timed) == (Array(4, 0.25), 9, False)
    np.save(path := tmp_path / "a.npy", S)
    with pytest.raises(InputError, match="sample_rate"):
        opened(path, spacing_m=0.03)


def write(path, array, starts=(0, 5000), samples=S, **truth):
    with open_writer(path) as writer:
        for k, (block, start) in enumerate(zip(np.split(samples, [5000]), starts, strict=True)):
            writer.write(Snapshot(block, array, k, start / 16000, sample_rate=16000, **truth))
    return path


@pytest.mark.parametrize(
    "suffix", [".npz", ".mat", ".sigmf", ".sigmf-meta", ".mcap", ".wav", ".flac", ".rf64"]
)
@pytest.mark.parametrize("array", [LINE, Array.from_positions([0.1, 0, 0.031, 0.25], 1, wave_speed=1480)])
def test_sound_comes_back_with_its_array(tmp_path, suffix, array):
    frames = open_frames(write(tmp_path / f"a{suffix}", array))
    same(rows_of(frames), S, 2**-23 * (suffix == ".flac"))
    assert (frames.array, frames.sample_rate) == (array, 16000)


@pytest.mark.parametrize("suffix", [".npz", ".sigmf"])
def test_a_gap_in_sound_ends_a_block(tmp_path, suffix):
    blocks = list(open_frames(write(tmp_path / f"a{suffix}", LINE, starts=(0, 8000))))
    assert [(b.time, len(b.samples)) for b in blocks] == [(0, 4096), (0.256, 904), (0.5, 4000)]


def test_blocks_with_true_angles_stay_as_they_are(tmp_path):
    pair, x = Array(2, 0.03, wave_speed=343), talker(10000)[:, :2]
    blocks = list(open_frames(write(tmp_path / "a.npz", pair, samples=x, truth_deg=(20.0,))))
    assert [(b.array, b.time, b.truth_deg) for b in blocks] == [(pair, t, (20.0,)) for t in (0, 0.3125)]
    same(rows_of(blocks), x)


@pytest.mark.filterwarnings("ignore:Chunk")
def test_other_programs_read_the_sound_that_is_written(tmp_path):
    rate, samples = wavfile.read(write(tmp_path / "a.wav", LINE))
    assert rate == 16000
    same(samples, S)
    loud = soundfile.read(write(tmp_path / "a.flac", LINE, samples=100 * S))[0]
    same(loud, S / np.abs(S).max(), 2**-22)
    with pytest.raises(InputError, match="sound only"), open_writer(tmp_path / "b.wav") as writer:
        writer.write(Snapshot(waves()[0], Array(8)))
    assert not (tmp_path / "b.wav").exists()
