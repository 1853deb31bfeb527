"""Sound on a pipe, against what libsndfile writes and reads."""

import io
import json
import os
import struct
import threading
from contextlib import contextmanager, suppress

import numpy as np
import pytest
import soundfile

from benchmarks.rig import until
from doa_stream import Array, InputError
from doa_stream.files import open_frames
from doa_stream.pipeline import Settings
from doa_stream.running.live import Listening, Messages, process
from doa_stream.running.recording import record
from doa_stream.transport.pcm import PcmSource
from doa_stream.transport.pcm_formats import sample_type

RATE = 8000
X = np.random.default_rng(1).uniform(-0.9, 0.9, (2001, 3))


def sound_file(kind="WAV", subtype="PCM_16", samples=X, **options):
    soundfile.write(file := io.BytesIO(), samples, RATE, subtype, format=kind, **options)
    return file.getvalue()


def as_read(data):
    return soundfile.read(io.BytesIO(data))[0]


@contextmanager
def piped(data, piece=997, stays_open=False):
    """The reading end of a pipe that `data` is written to."""
    reading, writing = os.pipe()

    def write():
        with suppress(BrokenPipeError):
            for at in range(0, len(data), piece):
                os.write(writing, data[at : at + piece])
        if not stays_open:
            os.close(writing)

    (writer := threading.Thread(target=write)).start()
    try:
        yield reading, writer
    finally:
        os.close(reading)
        writer.join()
        if stays_open:
            os.close(writing)


def recorded(data, folder, told=None, settings=None, **options):
    say = (told if told is not None else []).append
    with piped(data) as (pipe, _):
        listening, settings = (
            Listening(input="pcm", descriptor=pipe, **options),
            settings or Settings(spacing_m=0.1),
        )
        record(listening, folder / "a.mcap", settings, force=True, messages=Messages(say, say, say))
    return list(open_frames(folder / "a.mcap"))


def rows(frames):
    return np.vstack([frame.samples for frame in frames])


@pytest.mark.parametrize("kind", ["WAV", "WAVEX", "RF64"])
@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE"])
def test_a_wav_header_describes_the_samples_and_is_none_of_them(tmp_path, kind, subtype):
    frames = recorded(data := sound_file(kind, subtype), tmp_path)
    np.testing.assert_allclose(rows(frames), as_read(data), atol=1e-7)
    assert [(f.seq, f.time, len(f.samples)) for f in frames] == [(0, 0, 800), (1, 0.1, 800), (2, 0.2, 401)]
    assert (frames[0].array, frames[0].sample_rate) == (Array(3, 0.1, wave_speed=343), RATE)


@pytest.mark.parametrize(
    ("names", "subtype", "endian"),
    [
        ("int16 S16_LE s16 s16le ri16_le", "PCM_16", "LITTLE"),
        ("S16_BE s16be", "PCM_16", "BIG"),
        ("int24 S24_3LE s24le", "PCM_24", "LITTLE"),
        ("S24_3BE", "PCM_24", "BIG"),
        ("int32 S32_LE", "PCM_32", "LITTLE"),
        ("float32 FLOAT_LE f32le", "FLOAT", "LITTLE"),
        ("FLOAT64_BE", "DOUBLE", "BIG"),
        ("uint8 U8", "PCM_U8", "LITTLE"),
        ("int8 S8", "PCM_S8", "LITTLE"),
    ],
)
def test_each_tool_s_name_for_a_type(names, subtype, endian):
    data = sound_file("RAW", subtype, endian=endian)
    layout = {"samplerate": RATE, "channels": 3, "format": "RAW", "subtype": subtype, "endian": endian}
    expected = soundfile.read(io.BytesIO(data), **layout)[0].ravel()
    for name in names.split():
        np.testing.assert_allclose(sample_type(name).decode(data), expected, atol=1e-7)


def test_alsa_s_24_bits_in_four_bytes(tmp_path):
    data = struct.pack("<3I", 0x00400000, 0x00C00000, 0xFFC00000)
    assert sample_type("S24_LE").decode(data).tolist() == [0.5, -0.5, -0.5]
    header = sound_file(subtype="PCM_32")[:44]
    as_arecord = header[:34] + struct.pack("<H", 24) + header[36:]
    assert rows(recorded(as_arecord + data, tmp_path)).tolist() == [[0.5, -0.5, -0.5]]


@pytest.mark.parametrize("promised", [0, 60, 0x7FFFF000, 0x80000000, 0xFFFFFFFF])
def test_a_length_that_a_piping_writer_could_not_know_loses_nothing(tmp_path, promised):
    data = sound_file()
    changed = data[:40] + struct.pack("<I", promised) + data[44:]
    np.testing.assert_array_equal(rows(recorded(changed, tmp_path)), as_read(data))


def test_trailing_chunks_and_further_files_are_not_samples(tmp_path):
    data = sound_file(subtype="PCM_24")  # of an odd length, so with a byte of padding
    frames = recorded((data + b"LIST\5\0\0\0INFOx\0") * 2 + data, tmp_path)
    np.testing.assert_array_equal(rows(frames), np.vstack([as_read(data)] * 3))
    with pytest.raises(InputError, match="second WAV"):
        recorded(data + sound_file(), tmp_path)
    np.testing.assert_array_equal(rows(open_frames(tmp_path / "a.mcap")), as_read(data))


def test_bare_samples_with_chosen_channels_and_a_torn_last_row(tmp_path):
    settings, told = Settings(channels=(2, 0), positions_m=(0.3, 0.1), wave_speed=1480), []
    frames = recorded(sound_file("RAW")[:-1], tmp_path, told, settings, sensors=3, sample_rate=RATE)
    np.testing.assert_array_equal(rows(frames), as_read(sound_file())[:-1, [2, 0]])
    assert frames[0].array == Array.from_positions([0.3, 0.1], wave_speed=1480)
    assert any("last 5 bytes" in line for line in told)


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        (b"", {}, "empty"),
        (sound_file("RAW"), {"sensors": 3}, "no WAV header need sample_rate"),
        (sound_file()[:30], {}, "ends within its WAV header"),
        (sound_file("FLAC"), {}, "is FLAC"),
        (sound_file(subtype="ULAW"), {}, "compressed"),
        (sound_file(samples=X[:, 0]), {}, "one channel"),
        (sound_file(), {"sensors": 4}, "3 channels, not sensors=4"),
        (sound_file(), {"dtype": "int32"}, "another type"),
        (sound_file(), {"dtype": "int12"}, "dtype must be"),
        (sound_file(), {"settings": Settings()}, "needs spacing_m"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_named_and_makes_no_file(tmp_path, data, options, cause):
    with pytest.raises(InputError, match=cause):
        recorded(data, tmp_path, **options)
    assert not list(tmp_path.iterdir())


def test_the_writer_never_waits_for_a_busy_consumer_nor_the_exit_for_the_writer():
    data = bytes(2**23)
    with piped(data, 2**16, stays_open=True) as (pipe, writer), PcmSource(pipe) as source:
        until(lambda: not writer.is_alive(), 30)
    assert b"".join(parts[0] for parts in source.receive(10**6)) == data


def test_the_file_behind_the_pipe_is_never_overwritten(tmp_path):
    (path := tmp_path / "talk").write_bytes(sound_file())
    with path.open("rb") as file, pytest.raises(InputError, match="being read"):
        process(
            Listening(input="pcm", descriptor=file.fileno()), Settings(spacing_m=0.1), out=path, force=True
        )


def talker(angle_deg, seconds):
    """White noise that reaches microphone k later by k d sin(angle) / c."""
    rng, length = np.random.default_rng(2), round(seconds * RATE)
    delays = 0.04 * np.arange(6) * np.sin(np.radians(angle_deg)) / 343
    turns = np.exp(-2j * np.pi * np.outer(np.fft.rfftfreq(length, 1 / RATE), delays))
    heard = np.fft.irfft(np.fft.rfft(rng.normal(0, 0.1, length))[:, None] * turns, length, axis=0)
    return heard + rng.normal(0, 0.003, heard.shape)


@pytest.mark.parametrize("is_stopped", [False, True])
def test_every_window_is_estimated_and_the_short_last_one(tmp_path, is_stopped):
    stop, out = threading.Event(), tmp_path / "a.jsonl"
    with piped(sound_file(samples=talker(25, 1.3)), stays_open=is_stopped) as (pipe, writer):
        messages = Messages(lambda _: is_stopped and (writer.join(), stop.set()))
        settings = Settings(spacing_m=0.04, window=0.5)
        process(Listening(input="pcm", descriptor=pipe), settings, out=out, messages=messages, stop=stop)
    records = [json.loads(line) for line in out.read_text().splitlines()]
    assert [(r["seq"], r["time"]) for r in records] == [(0, 0), (1, 0.5), (2, 1)]
    assert [s["angle_deg"] for r in records for s in r["sources"]] == pytest.approx([25] * 3, abs=1)
