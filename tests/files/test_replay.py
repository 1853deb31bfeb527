"""`replay`, `batch` and `calibrate`: their options and hints, and the inputs that they must not harm."""

import json
import os

import numpy as np
import pytest
import soundfile

from doa_stream import Array, Processor, Snapshot
from doa_stream.cli import batch, calibrate, replay
from doa_stream.files import ReadOptions, open_frames, open_writer
from doa_stream.pipeline import Pipeline, Settings
from doa_stream.records import to_record
from doa_stream.running.batch import plan, resume
from tests.files.signals import same, save, waves
from tests.files.test_commands import angles, run


def stored(tmp_path, samples, name="a.npy"):
    np.save(tmp_path / name, samples)
    return tmp_path / name


def records(result):
    return [json.loads(line) for line in result.stdout.splitlines()]


def carriers(rows, *signals):
    """Five channels with a carrier for each (degrees, cycles a row), and a little noise."""
    delays = 0.5 * np.arange(5)
    parts = (np.arange(rows)[:, None] * cycles - delays * np.sin(np.radians(deg)) for deg, cycles in signals)
    noise = np.random.default_rng(0).normal(0, 0.05, (rows, 5, 2)) @ [1, 1j]
    return (sum(np.exp(2j * np.pi * part) for part in parts) + noise).astype(np.complex64)


def talk(path, seconds=1.2, angle_deg=25.0):
    """Noise that reaches microphone k later by k times 3 cm sin(angle) over the speed of sound."""
    rng, rows = np.random.default_rng(0), round(16000 * seconds)
    delays = 0.03 * np.arange(6) * np.sin(np.radians(angle_deg)) / 343
    shifts = np.exp(-2j * np.pi * np.outer(np.fft.rfftfreq(rows, 1 / 16000), delays))
    sound = np.fft.irfft(np.fft.rfft(rng.normal(size=rows))[:, None] * shifts, rows, axis=0)
    soundfile.write(path, 0.1 * sound + rng.normal(0, 0.003, sound.shape), 16000)
    return path


@pytest.mark.parametrize("name", ["a.npz", "a.mcap"])
@pytest.mark.parametrize("options", [{}, {"block": 7}, {"warm": False}])
def test_a_replay_in_bulk_gives_the_estimates_of_one_frame_at_a_time(tmp_path, monkeypatch, name, options):
    monkeypatch.setattr("doa_stream.pipeline._AT_ONCE", 4)
    path = save(tmp_path / name, waves(40, 16), truth_deg=(20.0,))
    wanted = [to_record(r.estimate) for r in Pipeline(Settings(**options)).run(open_frames(path))]
    flags = ["--block", options.get("block", 1), *["--cold"] * ("warm" in options)]
    assert records(run(replay, path, *flags)) == wanted


def test_frames_with_truth_reach_the_processor_together(tmp_path, monkeypatch):
    calls, real = [], Processor.process_many
    monkeypatch.setattr(
        Processor, "process_many", lambda *a, **k: calls.append((len(a[1]), a[2])) or real(*a, **k)
    )
    path = save(tmp_path / "a.npz", waves(30, 16), truth_deg=(20.0,))
    run(replay, path, "--frames", 25)
    run(replay, path, "--cold")
    assert calls == [(25, False), (30, True)]


def test_a_sector_and_a_power_floor_choose_the_sources(tmp_path):
    path = stored(tmp_path, waves(3, 32, -20) + 0.2 * waves(3, 32, 45, seed=1))
    same(np.array(angles(run(replay, path, "--sector", "-30:30").stdout)), np.full((3, 1), -20), 0.1)
    same(np.array(angles(run(replay, path, "--sector", "0:90").stdout)), np.full((3, 1), 45), 0.3)
    same(np.array(angles(run(replay, path, "--min-power", -6).stdout)), np.full((3, 1), -20), 0.1)


def test_a_band_picks_a_carrier_by_the_files_times_or_a_given_rate(tmp_path):
    samples = carriers(2049, (25, -0.02), (-40, 0.3))
    np.savez(timed := tmp_path / "timed.npz", x=samples, time=np.arange(2049) / 1e6)
    plain = stored(tmp_path, samples)
    with open_writer(recording := tmp_path / "a.mcap") as writer:
        for k, row in enumerate(samples):
            writer.write(Snapshot(row, Array(5), k, k / 1e6))
    for arguments in ((timed,), (recording,), (plain, "--frame-rate", 1e6)):
        result = run(replay, *arguments, "--band", "-1e5:1e5")
        same(np.array(angles(result.stdout)), np.full((2, 1), 25), 0.2)
        assert "made from 1024 rows" in result.stderr
    assert "--frame-rate" in str(run(replay, plain, "--band", "-1e5:1e5").exception)
    assert "only one snapshot" in str(
        run(replay, stored(tmp_path, samples[0], "b.npy"), "--remove-dc").exception
    )


def test_sound_is_estimated_in_windows_and_the_last_is_shorter(tmp_path):
    path = talk(tmp_path / "talk.wav")
    result = run(replay, path, "--spacing-m", 0.03)
    assert [(record["seq"], record["time"]) for record in records(result)] == [(0, 0), (1, 0.5), (2, 1)]
    same(np.array(angles(result.stdout)), np.full((3, 1), 25), 1)
    result = run(replay, path, "--spacing-m", 0.03, "--window", 0.8, "--channels", "4-1")
    same(np.array(angles(result.stdout)), np.full((2, 1), -25), 1)
    assert len(records(run(replay, path, "--spacing-m", 0.03, "--frames", 2))) == 2
    refusal = run(calibrate, path, "--angle", 25, "--out", tmp_path / "c.npy")
    assert "is sound" in str(refusal.exception)


def test_a_calibration_of_chosen_channels_on_an_uneven_line(tmp_path):
    grid, rng = [0, 1, 4, 6, 9, 10, 14, 15], np.random.default_rng(1)
    response = np.exp(2j * np.pi * rng.random(8))

    def recorded(angle_deg, name):
        samples = waves(40, 16, angle_deg)[:, grid] * response
        return stored(tmp_path, np.insert(samples, 2, rng.normal(size=40), axis=1), name)

    (places := tmp_path / "places.txt").write_text("\n".join(str(k / 2) for k in grid))
    line, out = ("--channels", "0,1,3-8", "--positions", places), tmp_path / "c.npy"
    assert run(calibrate, recorded(-10, "known.npy"), *line, "--angle", -10, "--out", out).exit_code == 0
    same(np.load(out) / np.load(out)[0], response / response[0], 0.02)
    result = run(replay, recorded(35, "a.npy"), *line, "--calibration", out, "--sources", 1)
    same(np.array(angles(result.stdout)), np.full((40, 1), 35), 0.2)


def test_append_keeps_the_lines_and_reuses_no_track_id(tmp_path):
    path, out = stored(tmp_path, waves(10, 16)), tmp_path / "log.jsonl"
    for _ in range(2):
        assert run(replay, path, "--out", out, "--append", "--heading", 100).exit_code == 0
    sources = [json.loads(line)["sources"][0] for line in out.read_text().splitlines()]
    assert (len(sources), sources[9]["track"], sources[19]["track"]) == (20, 1, 2)
    assert sources[0]["bearing_deg"] == pytest.approx(80, abs=0.1)


def test_only_a_long_file_of_few_channels_gets_one_line_about_blocks(tmp_path):
    long, short = stored(tmp_path, carriers(5000, (25, 0.1))), stored(tmp_path, waves(9, 5), "b.npy")
    assert run(replay, long, "--frames", 9).stderr.count("--block") == 1
    longer = stored(tmp_path, np.ones((40_000, 2), np.complex64), "c.npy")
    assert "--block 4096 " in run(replay, longer, "--frames", 1, "--frame-rate", 1e5).stderr
    assert "--block" not in run(replay, long, "--block", 1000).stderr + run(replay, short).stderr


@pytest.mark.parametrize(
    ("samples", "options", "remedy"),
    [
        (waves(6, 16), ("--spacing", 2), "--sector"),
        (waves(6, 16), ("--sector", "-60:0"), "--sector"),
        (np.random.default_rng(0).normal(size=(6, 16, 2)) @ [1, 1j], (), "--block"),
        (np.where(np.arange(16) < 4, waves(6, 16), np.nan), ("--sources", 8), "smaller --sources"),
    ],
)
def test_a_replay_that_is_mostly_not_ok_ends_with_the_option_to_try(tmp_path, samples, options, remedy):
    last = run(replay, stored(tmp_path, samples), *options).stderr.splitlines()[-1]
    assert last.startswith("most estimates are not ok")
    assert remedy in last


def test_a_faulty_sensor_is_named_once_with_its_channel(tmp_path):
    samples = waves(150, 24)
    samples[:, 7] = np.nan
    lines = run(replay, stored(tmp_path, samples), "--channels", "2-23").stderr.splitlines()
    assert sum("sensor 5 (channel 7) is dead" in line for line in lines) == 1
    assert lines[-1] == "estimates: 150 ok"


def test_an_impairment_is_named_once(tmp_path):
    samples = carriers(6000, (25, 0.1)) + np.array([1, -0.3j, 0.2, -1, 0.7j], np.complex64)
    assert run(replay, stored(tmp_path, samples), "--block", 1000).stderr.count("constant offset") == 1


@pytest.mark.parametrize("link", [os.link, os.symlink])
@pytest.mark.parametrize("victim", ["a.sigmf-data", "a.sigmf-meta", "places.txt", "response.npy"])
def test_no_output_overwrites_an_input_under_another_name(tmp_path, link, victim):
    path = save(tmp_path / "a.sigmf-meta", waves(20, 4))
    (tmp_path / "places.txt").write_text("0 0.5 1 1.5")
    places = "--positions", tmp_path / "places.txt"
    inputs = path, *places, "--calibration", stored(tmp_path, np.ones(4, complex), "response.npy"), "--force"
    (out := tmp_path / "out").mkdir()
    for name in ("a.jsonl", "a.png", "a.npy"):
        link(tmp_path / victim, out / name)
    before = (tmp_path / victim).read_bytes()
    results = [
        run(replay, *inputs, "--out", out / "a.jsonl"),
        run(replay, *inputs, "--append", "--out", out / "a.jsonl"),
        run(replay, *inputs, "--save", out / "a.png"),
        run(batch, *inputs, "--out", out),
    ]
    if victim != "response.npy":
        results.append(run(calibrate, path, *places, "--angle", 20, "--out", out / "a.npy", "--force"))
    assert all("being read" in str(result.exception) for result in results)
    assert (tmp_path / victim).read_bytes() == before


def test_one_files_result_does_not_overwrite_another_input(tmp_path):
    (tmp_path / "other").mkdir()
    np.savetxt(table := tmp_path / "other" / "b.csv", waves(), delimiter=",")
    (tmp_path / "a.csv").symlink_to(table)
    result = run(batch, stored(tmp_path, waves()), table, "--out", tmp_path, "--format", "csv", "--force")
    assert "being read" in str(result.exception)


def is_done(source, out, reading=None, settings=None):
    (outcome,) = resume(
        plan([source], out, ".jsonl", reading or ReadOptions(), settings or Settings())
    ).settled
    return outcome.error is None


def test_batch_reads_a_rotated_recording_and_notices_a_new_or_changed_part(tmp_path):
    parts = [save(tmp_path / f"rec.000{k}.mcap", waves(seed=k)) for k in (1, 2)]
    (job,) = plan([tmp_path / "rec.mcap"], tmp_path, ".jsonl", ReadOptions(), Settings())
    assert job.run().estimates == 12
    assert is_done(job.source, tmp_path)
    parts.append(save(tmp_path / "rec.0003.mcap", waves()))
    assert not is_done(job.source, tmp_path)
    assert job.run().estimates == 18
    parts[1].unlink()
    save(parts[1], waves(5))
    assert not is_done(job.source, tmp_path)


def test_batch_notices_every_option_that_changes_a_result(tmp_path):
    (job,) = plan([stored(tmp_path, waves())], tmp_path, ".jsonl", ReadOptions(), Settings())
    job.run()
    assert is_done(job.source, tmp_path, settings=Settings(threads=2))
    changes = {"array_error": 0, "sector": (0, 9), "min_power_db": 0, "hold": 0, "band": (0, 1), "heading": 0}
    for name, value in {**changes, "remove_dc": True, "window": 1, "calibration": np.ones(8)}.items():
        assert not is_done(job.source, tmp_path, settings=Settings(**{name: value}))
    for reading in (ReadOptions(channels=(0, 1, 2)), ReadOptions(positions=tuple(range(8)))):
        assert not is_done(job.source, tmp_path, reading)


def test_a_receipt_of_version_0_1_still_counts(tmp_path):
    (source := tmp_path / "r.npy").write_bytes(b"x")
    os.utime(source, ns=(5, 5))
    fingerprint = "c31e3bddc167e6988304923e0455a1d75972de153d90c6a29c85bca48e314d0b"
    (tmp_path / ".r.jsonl.receipt").write_text(json.dumps({"fingerprint": fingerprint, "outcome": {}}))
    (tmp_path / "r.jsonl").touch()
    assert is_done(source, tmp_path, ReadOptions(spacing=0.4), Settings(2, calibration=np.ones(2, complex)))
