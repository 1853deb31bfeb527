"""`dashboard` and `score` as users run them, and `play` saving files."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from itertools import count

import numpy as np
import pytest
from PIL import Image

from doa_stream import InputError
from doa_stream.dashboard import View, play
from doa_stream.files import open_writer
from doa_stream.simulation import load_scenario, simulate
from doa_stream.transport import Publisher
from tests.view.reports import report

NO_DISPLAY = {k: v for k, v in os.environ.items() if k not in ("DISPLAY", "WAYLAND_DISPLAY")} | {
    "MPLBACKEND": "agg"
}
BLUE = (0x4C, 0xB2, 0xFF)


@contextmanager
def dashboard(*options):
    with Publisher("127.0.0.1:*") as publisher:
        command = [sys.executable, "-m", "doa_stream", "dashboard", "--connect", publisher.address, *options]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=NO_DISPLAY) as process:
            try:
                yield publisher, process
            finally:
                process.kill()


def count_pixels(picture, colour):
    return (np.array(picture.convert("RGB")) == colour).all(axis=2).sum()


def test_with_no_display_it_summarises_the_chosen_streams_and_saves(tmp_path):
    name, picture = "[bold]a\x1b[2J", tmp_path / "out.png"
    with dashboard("--frames", "20", "--stream", name, "--stream", "b", "--save", picture) as (
        publisher,
        process,
    ):
        for seq in count():
            if process.poll() is not None or seq > 6000:
                break
            for stream, angle in ((name, 11), ("b", 22), ("bb", 33)):
                publisher.send_report(report(seq, [angle], stream=stream, faulty={"stuck": (5,)}))
            time.sleep(0.02)
        said = process.stderr.read()
    assert process.returncode == 0
    for words in (
        "[bold]a\\x1b[2J",
        "11.0000",
        "22.0000",
        "stuck sensors: 5",
        "latency 2 ms",
    ):
        assert words in said
    assert "33.0000" not in said and "\x1b" not in said
    assert count_pixels(Image.open(picture), BLUE) > 100


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_ends_it_cleanly(number, tmp_path):
    with dashboard("--headless", "--save", tmp_path / "out.png") as (_, process):
        assert "waiting for estimates from tcp://127.0.0.1" in process.stderr.readline()
        process.send_signal(number)
        assert process.wait(60) == 0
        assert "no estimate came" in process.stderr.read()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--layout", "compcat"], "did you mean 'compact'?"),
        (["--save", "kept.png"], "pass --force"),
        (["--save", "nowhere/x.png"], "cannot write"),
        (["--save", "x.gif"], "record it"),
    ],
)
def test_bad_options_stop_it_at_once(cli, tmp_path, options, cause):
    (tmp_path / "kept.png").write_text("mine")
    done = cli("dashboard", "--connect", f"ipc://{tmp_path}/s", *options, cwd=tmp_path)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1) and cause in done.stderr
    assert (tmp_path / "kept.png").read_text() == "mine"


def test_a_gif_follows_the_source(tmp_path):
    (tmp_path / "polar.toml").write_text("panels = [['polar']]\nsize = [500, 300]")
    play(
        (report(i, [angle]) for i, angle in enumerate([60, 0, -60])),
        View(str(tmp_path / "polar.toml"), save=tmp_path / "a.GIF"),
    )
    with Image.open(tmp_path / "a.GIF") as gif:
        sides = []
        for frame in range(gif.n_frames):
            gif.seek(frame)
            blue = np.abs(np.array(gif.convert("RGB")).astype(int) - BLUE).max(axis=2) < 30
            sides.append(round((np.nonzero(blue)[1].mean() - 250) / 70))
    assert sides == [-1, 0, 1]


def test_a_replay_with_no_display_says_what_to_do_before_reading(monkeypatch):
    monkeypatch.setattr("doa_stream.dashboard.window.has_display", lambda: False)
    frames = iter([report(0)])
    with pytest.raises(InputError, match="no display"):
        play(frames)
    assert next(frames)


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    path = tmp_path_factory.mktemp("score") / "standard.mcap"
    with open_writer(path) as writer:
        for snapshot in simulate(load_scenario("standard"), frames=200):
            writer.write(snapshot)
    return path


def test_score_runs_the_estimator_and_plots(cli, recording, tmp_path):
    done = cli("score", recording, "--sources", 3, "--json", "--plot", tmp_path / "score.png")
    summary = json.loads(done.stdout)
    assert (summary["frames"], len(summary["sources"]), summary["id_switches"]) == (200, 3, 0)
    assert summary["matched"] >= 594 and 0.85 < summary["ratio"] < 1.2
    assert count_pixels(Image.open(tmp_path / "score.png"), (0xFF, 0x7F, 0x0E)) > 100


def test_score_takes_another_estimators_lines(cli, recording, tmp_path):
    with (tmp_path / "other.jsonl").open("w") as file:
        for frame in simulate(load_scenario("standard"), frames=150, crb=False):
            sources = [{"angle_deg": angle + 0.125} for angle in frame.truth_deg[:2]]
            print(json.dumps({"seq": frame.seq, "sources": sources}), file=file)
    lines = cli(
        "score", recording, tmp_path / "other.jsonl", "--plot", tmp_path / "s.svg"
    ).stdout.splitlines()
    assert "50 frames have no estimate and are left out" in lines
    assert lines[-1].split()[:5] == ["all", "300", "150", "0", "0.125"]
    refused = cli("score", recording, tmp_path / "other.jsonl", "--sources", 2)
    assert refused.returncode == 2 and "--sources has no effect" in refused.stderr


def test_score_on_a_measured_recording_with_its_truth_in_a_text_file(cli, measured):
    options = "--spacing", 0.238095, "--phase-sign", 1, "--sources", 1, "--json"
    recording, calibration = measured / "ultrasound64.npy", measured / "ultrasound64_calibration.npy"
    truth = measured / "ultrasound64_truth_deg.txt"
    summary = json.loads(
        cli("score", recording, *options, "--calibration", calibration, "--truth", truth).stdout
    )
    assert (summary["matched"], summary["ratio"]) == (64, None)
    assert summary["median_error_deg"] < 0.25
    assert "give them with --truth" in cli("score", recording).stderr
