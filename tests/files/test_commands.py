import json
import subprocess
import sys

import msgpack
import numpy as np
import pytest
import zmq
from click.testing import CliRunner

from doa_stream import Array, InputError, Processor
from doa_stream.cli import calibrate, convert, info, replay
from doa_stream.files import open_frames
from tests.files.signals import read, same, save, waves

X = waves(frames=12, sensors=16)
X[:, 5] = complex(np.nan, np.nan)


def run(module, *arguments):
    """A command in this process. An `InputError` is what the real one prints before exiting with 2."""
    result = CliRunner().invoke(module.command, list(map(str, arguments)))
    if result.exception and not isinstance(result.exception, InputError):
        raise AssertionError(result.output) from result.exception
    return result


def angles(text):
    return [[source["angle_deg"] for source in json.loads(line)["sources"]] for line in text.splitlines()]


@pytest.fixture
def path(tmp_path):
    return save(tmp_path / "a.npz", X)


def test_replay_gives_the_librarys_angles_and_says_how_it_read(path):
    result = run(replay, path, "--sources", 1)
    processor = Processor(Array(16), 1)
    wanted = [processor.process(x, seq=k, time=0.01 * k).angles_deg.tolist() for k, x in enumerate(X)]
    assert angles(result.stdout) == wanted
    same(np.array(wanted), np.full((12, 1), 20), 0.1)
    assert "12 frames, 16 sensors, spacing 0.5 wavelengths (from the file), phase sign -1" in result.stderr


def test_the_measured_radar_snapshot(measured):
    result = run(replay, measured / "radar86.mat", "--sources", 2, "--phase-sign", 1)
    same(np.array(angles(result.stdout)), np.array([[0, 7]]), 0.1)
    assert json.loads(result.stdout)["status"] == "ok"


def test_matlabs_published_steering_vector_in_users_units(tmp_path):
    steering = np.exp(2j * np.pi * 0.1 * 1e9 / 299_792_458 * np.arange(8) * np.sqrt(0.5))
    same(steering[:3], np.array([1, 0.0887 + 0.9961j, -0.9843 + 0.1767j]), 1e-4)
    np.save(tmp_path / "a.npy", steering)
    units = "--spacing-m", 0.1, "--frequency", 1e9, "--phase-sign", 1
    same(
        np.array(angles(run(replay, tmp_path / "a.npy", "--sources", 1, *units).stdout)),
        np.array([[45]]),
        1e-3,
    )
    assert "needs --frequency" in str(run(replay, tmp_path / "a.npy", "--spacing-m", 0.1).exception)


def test_blocks_give_a_line_each(path):
    lines = run(replay, path, "--block", 5, "--sources", 1).stdout.splitlines()
    assert [json.loads(line)["seq"] for line in lines] == [0, 5, 10]


def test_nothing_is_overwritten_unasked(tmp_path):
    np.savetxt(table := tmp_path / "a.csv", X, delimiter=",")
    (out := tmp_path / "out.csv").write_text("mine")
    assert "--force" in str(run(replay, table, "--out", out).exception)
    assert "being read" in str(run(replay, table, "--out", table, "--force").exception)
    assert "no such file" in str(run(replay, tmp_path / "typo.npy", "--out", out, "--force").exception)
    assert out.read_text() == "mine"
    run(replay, table, "--out", out, "--force", "--sources", 1)
    same(np.genfromtxt(out, delimiter=",", names=True)["angle_deg"], np.full(12, 20), 0.1)


def test_a_cut_recording_exits_with_2_after_its_frames(cli, tmp_path):
    path = save(tmp_path / "a\x1b[31m.mcap", X)
    path.write_bytes(path.read_bytes()[:2000])
    result = cli("replay", path, "--sources", 1)
    assert (result.returncode, len(angles(result.stdout))) == (2, 4)
    assert "cut" in result.stderr.splitlines()[-1]
    assert "\x1b" not in result.stderr
    assert "cut" in str(run(convert, path, tmp_path / "saved.npz").exception)
    same(read(tmp_path / "saved.npz"), X[:4])


def test_convert_keeps_the_gaps_and_takes_the_geometry(path, tmp_path):
    for name in ("b.mat", "c.sigmf", "d.mcap", "e.npz"):
        assert run(convert, path, tmp_path / name, *["--spacing", 0.3] * (name == "b.mat")).exit_code == 0
        path = tmp_path / name
    same(read(path), X)
    assert open_frames(path).array == Array(16, 0.3)
    assert [s.time for s in open_frames(path)] == pytest.approx(np.arange(12) / 100)


def test_info(path, tmp_path):
    text = run(info, path).stdout
    assert all(
        fact in text for fact in ("12 frames, 16 sensors", "100 frames a second", "6.2%", "sensors 5,")
    )
    np.savez(tmp_path / "two.npz", left=X, right=X[:3])
    text = run(info, tmp_path / "two.npz").stdout
    assert all(fact in text for fact in ("--variable", "left): 12 frames", "right): 3 frames"))


def test_calibration_mends_random_phases(tmp_path):
    response = np.exp(2j * np.pi * np.random.default_rng(1).random(16))
    known = save(tmp_path / "known.npz", response * waves(50, 16, angle_deg=-10))
    assert run(calibrate, known, "--angle", -10, "--out", tmp_path / "c.npy").exit_code == 0
    result = run(
        replay, save(tmp_path / "a.npz", response * X), "--calibration", tmp_path / "c.npy", "--sources", 1
    )
    same(np.array(angles(result.stdout)), np.full((12, 1), 20), 0.1)


def test_replay_saves_the_dashboard(path, tmp_path):
    run(replay, path, "--dashboard", "--save", tmp_path / "a.png", "--out", tmp_path / "a.jsonl")
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert len(angles((tmp_path / "a.jsonl").read_text())) == 12


def test_a_lossless_replay_publishes_every_frame(path):
    command = [
        sys.executable,
        "-m",
        "doa_stream",
        "replay",
        path,
        "--bind",
        "tcp://127.0.0.1:*",
        "--lossless",
    ]
    with (
        subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process,
        zmq.Context() as context,
        context.socket(zmq.SUB) as subscriber,
    ):
        try:
            line = next(line for line in process.stderr if line.startswith("publishing"))
            subscriber.rcvtimeo = 30_000
            subscriber.connect(line.split()[2].rstrip(","))
            subscriber.subscribe("snapshot/")
            messages = [msgpack.unpackb(subscriber.recv_multipart()[1]) for _ in X]
            assert process.wait(30) == 0
        finally:
            process.kill()
    assert [m["samples"] for m in messages] == [np.delete(x, 5).tobytes() for x in X]


def test_many_zeros_bring_a_hint_unless_they_are_declared_missing(tmp_path):
    path = save(tmp_path / "zeros.npz", np.where(np.arange(16) % 3 == 1, 0, X))
    assert "pass --zeros-missing" in run(replay, path).stderr
    assert "pass --zeros-missing" not in run(replay, path, "--zeros-missing").stderr
