import os

import numpy as np
import pytest
import soundfile
from click.testing import CliRunner

from doa_stream import InputError
from doa_stream.cli import convert, info
from doa_stream.files import open_frames, output
from tests.files.signals import read, rows_of, same, save, talker, waves
from tests.files.test_sigmf import collection, recording

X = waves()


def run(module, *arguments):
    return CliRunner().invoke(module.command, list(map(str, arguments)), catch_exceptions=False)


def contents(folder):
    return {path: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize(
    ("source", "out"),
    [
        ("a.sigmf-data", "a.sigmf-meta"),
        ("a.sigmf-meta", "a.sigmf-data"),
        ("a", "a.sigmf-meta"),
        ("a.sigmf-meta", "linked.sigmf-meta"),
        ("a.sigmf-meta", "hard.npz"),
        ("all.sigmf-collection", "ch1.sigmf-meta"),
        ("ch*.sigmf-data", "ch1.sigmf-meta"),
        ("run.mcap", "run.0002.mcap"),
        ("run.mcap", "run.mcap"),
    ],
)
def test_no_input_is_harmed_even_with_force(tmp_path, source, out):
    recording(tmp_path / "a", X)
    (tmp_path / "linked.sigmf-data").symlink_to("a.sigmf-data")
    os.link(tmp_path / "a.sigmf-data", tmp_path / "hard.npz")
    collection(tmp_path, X, range(8))
    for part in (1, 2):
        save(tmp_path / f"run.000{part}.mcap", X)
    before = contents(tmp_path)
    with pytest.raises(InputError, match="being read"):
        run(convert, tmp_path / source, tmp_path / out, "--frames", 2, "--force")
    assert contents(tmp_path) == before


@pytest.mark.parametrize("suffix", [".npz", ".sigmf-meta", ".wav"])
@pytest.mark.parametrize("step", ["writing", "saving"])
def test_an_interrupt_leaves_nothing(tmp_path, monkeypatch, suffix, step):
    soundfile.write(tmp_path / "a.flac", talker(), 16000)
    before, write = contents(tmp_path), output.ArrayWriter.write_chunk

    def interrupt(*arguments):
        if step == "writing":
            write(*arguments)
        raise KeyboardInterrupt

    monkeypatch.setattr(
        *((output.ArrayWriter, "write_chunk") if step == "writing" else (os, "fsync")), interrupt
    )
    assert run(convert, tmp_path / "a.flac", tmp_path / f"b{suffix}", "--spacing-m", 0.03).exit_code
    assert contents(tmp_path) == before


def test_channels_and_positions_travel(tmp_path):
    np.save(tmp_path / "a.npy", X)
    run(convert, tmp_path / "a.npy", tmp_path / "b.mat", "--channels", "5,0-1", "--positions", "2.5,0,0.5")
    same(read(tmp_path / "b.mat"), X[:, [5, 0, 1]])
    assert "places   2.5, 0, 0.5" in run(info, tmp_path / "b.mat").output


def test_sound_is_described_and_cut_by_rows(tmp_path):
    soundfile.write(path := tmp_path / "a.wav", talker(), 16000, "DOUBLE")
    assert (
        "0.5625 s of sound on 4 channels at 16000 Hz, but no spacing: pass --spacing-m"
        in run(info, path).output
    )
    run(convert, path, tmp_path / "b.sigmf", "--spacing-m", 0.03, "--frames", 5000)
    same(rows_of(open_frames(tmp_path / "b.sigmf")), talker()[:5000])
    assert "5000 rows read" in run(info, tmp_path / "b.sigmf").output
