"""Saved estimates find their frames and windows, and `simulate` and `score` harm nothing."""

import json
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure

from doa_stream import Array, InputError, Snapshot
from doa_stream.cli import _cli
from doa_stream.files import open_estimates, open_frames
from doa_stream.pipeline import Pipeline
from doa_stream.scoring import score, with_estimates
from doa_stream.simulation import load_scenario, simulate

MICROPHONES = Array(8, 0.04, wave_speed=343)


def run(*words):
    return CliRunner().invoke(_cli, list(map(str, words)), catch_exceptions=False)


def log(path, lines):
    """Each line is seq, time and one angle, which tells the lines apart."""
    records = ({"seq": seq, "time": time, "sources": [{"angle_deg": angle}]} for seq, time, angle in lines)
    path.write_text("".join(json.dumps(record) + "\n" for record in records))
    return path


def angles(pairs):
    return [record and record["sources"][0]["angle_deg"] for _, record in pairs]


def tenths(count, array=MICROPHONES, **fields):
    """Frames of 0.1 s. Source 1 is at the frame's number in degrees, and source 2 is on in frame 3 alone."""
    for seq in range(count):
        truth = (
            {"truth_deg": (-50, seq), "truth_ids": (2, 1)}
            if seq == 3
            else {"truth_deg": (seq,), "truth_ids": (1,)}
        )
        yield Snapshot(np.zeros((100, 8)), array, seq, seq / 10, sample_rate=1000, **truth, **fields)


@pytest.mark.parametrize("array", [MICROPHONES, Array(8)])
def test_a_window_gets_the_mean_truth_of_its_rows(tmp_path, array):
    # As from a live run that joined late and skipped one window.
    path = log(tmp_path / "e.jsonl", [(0, 0.1, 1), (1, 0.35, 2), (3, 0.85, 3)])
    pairs = list(with_estimates(tenths(10, array), path))
    assert angles(pairs) == [None, 1, 2, None, None, 3]
    windows = [snapshot for snapshot, record in pairs if record]
    assert [w.truth_ids for w in windows] == [(2, 1), (2, 1), (1,)]
    assert [w.truth_deg[-1] for w in windows] == pytest.approx([1.8, 4.2, 26 / 3])


def test_a_window_of_half_a_frame_has_twice_its_variance(tmp_path):
    frame = replace(next(tenths(1, Array(8))), truth_crb_deg=(0.1,))
    pairs = with_estimates([frame], log(tmp_path / "e.jsonl", [(0, 0, 1), (1, 0.05, 2)]))
    assert [s.truth_crb_deg[0] for s, _ in pairs] == pytest.approx([0.1 * np.sqrt(2)] * 2)


@pytest.mark.parametrize("runs", [("a", "b"), (None, None)])
def test_an_appended_log_gives_each_run_its_own_estimates(tmp_path, runs):
    path = log(tmp_path / "e.jsonl", [(0, 0, 10), (2, 2, 12), (1, 1, 21), (2, 2, 22), (0, 0, 30), (2, 2, 32)])
    frames = [Snapshot(np.zeros(8), Array(8), seq, seq, run=name) for name in runs for seq in range(3)]
    notes = []
    assert angles(with_estimates(frames, path, notify=notes.append)) == [10, None, 12, None, 21, 22]
    assert notes[0].startswith("2 estimates")


def test_an_appended_log_of_windows_gives_each_run_its_own(tmp_path):
    path = log(tmp_path / "e.jsonl", [(0, 0, 10), (1, 0.2, 11), (0, 0.1, 20), (1, 0.3, 21)])
    assert angles(with_estimates([*tenths(4, run="a"), *tenths(4, run="b")], path)) == [10, 11, None, 20, 21]


def test_lines_may_come_in_any_order(tmp_path):
    path = log(tmp_path / "e.jsonl", [(2, 2, 12), (0, 0, 10), (1, 1, 11)])
    frames = [Snapshot(np.zeros(8), Array(8), seq, seq) for seq in range(3)]
    assert angles(with_estimates(frames, path)) == [10, 11, 12]


@pytest.mark.parametrize("suffix", [".jsonl", ".csv", ".tsv", ".mcap"])
def test_every_format_of_estimates_gives_the_same_score_even_with_a_torn_end(tmp_path, suffix):
    frames = [replace(s, stream="-a,b") for s in simulate(load_scenario("sparse"), frames=6)]
    frames[2] = replace(frames[2], samples=np.zeros(32, complex))
    estimates = [report.estimate for report in Pipeline().run(frames)]
    for path in tmp_path / "plain.jsonl", tmp_path / f"e{suffix}":
        with open_estimates(path) as writer:
            writer.write_many(estimates, "-a,b")
    expected = score(with_estimates(frames, tmp_path / "plain.jsonl")).summary()
    assert (expected["frames"], expected["matched"]) == (6, 5)
    assert score(with_estimates(frames, path)).summary() == expected
    path.write_bytes(path.read_bytes()[:-20])
    notes = []
    assert score(with_estimates(frames, path, notify=notes.append)).summary()["frames"] >= 5
    assert "left out" in notes[0]


def test_a_table_may_come_from_a_spreadsheet(tmp_path):
    (path := tmp_path / "e.csv").write_text('"Angle_deg"; "seq"\n-1,5; 0\n2; 0\n; 1\n;\n')
    pairs = with_estimates([Snapshot(np.zeros(8), Array(8), seq) for seq in range(2)], path)
    assert [[source["angle_deg"] for source in record["sources"]] for _, record in pairs] == [[-1.5, 2], []]


@pytest.mark.parametrize(
    ("array", "beamwidth"), [(MICROPHONES, 14.48), (Array.from_positions([0, 0.5, 7.5, 2.2]), 5.74)]
)
def test_the_gate_is_a_beamwidth_for_sound_and_for_an_uneven_line(array, beamwidth):
    frame = Snapshot(np.zeros(array.sensors), array, truth_deg=(0,), sample_rate=16000)
    for angle, matched in (beamwidth - 0.05, 1), (beamwidth + 0.05, 0):
        assert (
            score([(frame, {"status": "ok", "sources": [{"angle_deg": angle}]})]).summary()["matched"]
            == matched
        )


@pytest.fixture
def recording(tmp_path):
    run("simulate", "crossing", "--frames", 5, "--out", path := tmp_path / "run.npz")
    return path


def test_a_source_outside_the_sector_is_not_missed(recording):
    summary = json.loads(run("score", recording, "--sector", "0:90", "--json").stdout)
    assert (summary["matched"], summary["missed"], summary["right_count"]) == (5, 0, 1)


def test_no_input_is_overwritten_even_with_force(recording, tmp_path):
    (scene := tmp_path / "scene.toml").write_text("array = {sensors = 4}")
    (truth := tmp_path / "truth.txt").write_text("1\n" * 5)
    estimates = log(tmp_path / "e.jsonl", [(0, 0, 1)])
    before = {path: path.read_bytes() for path in (recording, estimates, truth, scene)}
    for path in before:
        (link := path.with_suffix(".npy" if path == scene else ".png")).hardlink_to(path)
        words = (
            ("simulate", scene, "--out")
            if path == scene
            else ("score", recording, estimates, "--truth", truth, "--plot")
        )
        with pytest.raises(InputError, match="read"):
            run(*words, link, "--force")
    assert {path: path.read_bytes() for path in before} == before


def test_an_interrupted_plot_leaves_no_stub(recording, tmp_path, monkeypatch):
    def interrupted(self, file, **_):
        file.write(b"half a picture")
        raise KeyboardInterrupt

    monkeypatch.setattr(Figure, "savefig", interrupted)
    estimates = log(tmp_path / "e.jsonl", [(0, 0, -20)])
    assert run("score", recording, estimates, "--plot", tmp_path / "plot.png").exit_code
    assert set(tmp_path.iterdir()) == {recording, estimates}


@pytest.mark.parametrize("suffix", [".mcap", ".npz", ".mat"])
@pytest.mark.parametrize("name", ["room", "receiver"])
def test_a_stream_of_samples_is_written_with_its_clock_and_its_truth(tmp_path, name, suffix):
    run("simulate", name, "--frames", 3, "--out", path := tmp_path / f"run{suffix}")
    for read, made in zip(open_frames(path), simulate(load_scenario(name), frames=3), strict=True):
        assert (read.samples == made.samples).all()
        assert (read.array, read.sample_rate, read.truth_deg) == (
            made.array,
            made.sample_rate,
            made.truth_deg,
        )
        assert read.time == pytest.approx(made.time)


def test_a_room_gets_the_same_score_from_saved_estimates_as_from_fresh_ones(tmp_path):
    run("simulate", "room", "--frames", 30, "--out", path := tmp_path / "room.mcap")
    run("replay", path, "--window", 0.75, "--out", estimates := tmp_path / "e.jsonl")
    fresh = json.loads(run("score", path, "--window", 0.75, "--json").stdout)
    assert json.loads(run("score", path, estimates, "--json").stdout) == fresh
    assert (fresh["frames"], fresh["matched"]) == (4, 4)
    assert fresh["rmse_deg"] < 3
