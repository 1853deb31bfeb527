"""What users stored with the released commit opens whole, and new files still suit their tools."""

import csv
import json
import shutil
from dataclasses import replace
from pathlib import Path

import msgpack
import numpy as np
import pytest
from click.testing import CliRunner
from scipy.io import loadmat

from doa_stream.cli import _cli
from doa_stream.dashboard.layout import load_layout
from doa_stream.files import load_calibration, open_estimates, open_frames, open_writer
from doa_stream.simulation import load_scenario, simulate
from doa_stream.transport import (
    Access,
    Publisher,
    ReportSubscriber,
    decode_report,
    decode_snapshot,
    encode_report,
    encode_snapshot,
)
from tests.released import describe
from tests.released.record import STORED, assert_holds, expected

RECORDINGS, MESSAGES, RESULTS = expected("recordings"), expected("messages"), expected("results")
SCENARIOS, LAYOUTS = expected("scenarios"), expected("layouts")
READY = ["standard", "paper", "crossing", "failing", "radio", "sparse"]


def run(*words):
    result = CliRunner().invoke(_cli, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def message(name):
    return MESSAGES[name]["topic"].encode(), (STORED / "messages" / f"{name}.msgpack").read_bytes()


@pytest.mark.parametrize("name", RECORDINGS)
def test_a_recording_opens_whole(name):
    assert_holds([describe.snapshot(frame) for frame in open_frames(STORED / name)], RECORDINGS[name])


def contents(path):
    if path.suffix == ".sigmf-meta":
        meta = json.loads(path.read_text())
        del meta["global"]["core:version"]  # that of the library that wrote it
        return {**meta, "data": path.with_suffix(".sigmf-data").read_bytes()}
    variables = loadmat(path) if path.suffix == ".mat" else np.load(path)
    return {name: describe.plain(value) for name, value in variables.items() if not name.startswith("__")}


@pytest.mark.parametrize("stem", ["rows", "blocks"])
@pytest.mark.parametrize("suffix", [".npz", ".mat", ".sigmf-meta"])
def test_files_are_written_in_the_released_layout(tmp_path, stem, suffix):
    with open_writer(path := tmp_path / f"{stem}{suffix}") as writer:
        for frame in open_frames(STORED / f"{stem}.mcap"):
            writer.write(frame)
    assert_holds(contents(path), contents(STORED / path.name))


@pytest.mark.parametrize("name", MESSAGES)
def test_a_message_is_read_whole_and_written_back_with_the_same_keys(name):
    topic, payload = message(name)
    if name.startswith("snapshot"):
        read = decode_snapshot(topic, payload)
        described, (new_topic, written) = describe.snapshot(read), encode_snapshot(read)
    else:
        read = decode_report(topic, payload)
        described = describe.plain(read) | {"snapshot": describe.snapshot(read.snapshot)}
        new_topic, written = encode_report(read)
    assert_holds({"topic": new_topic.decode(), **described}, MESSAGES[name])
    assert_holds(msgpack.unpackb(written), msgpack.unpackb(payload))


@pytest.mark.parametrize("name", SCENARIOS)
def test_a_scenario_and_seed_give_the_same_samples(name):
    scenario = load_scenario(STORED / "scenarios" / name)
    slow = list(simulate(replace(scenario, rate=1.0), 5, frames=10))
    assert_holds(list(map(describe.snapshot, [*simulate(scenario, frames=2), slow[-1]])), SCENARIOS[name])


@pytest.mark.parametrize("name", READY)
def test_a_ready_scenario_is_the_scene_it_was(name):
    assert load_scenario(name) == load_scenario(STORED / "scenarios" / f"{name}.toml")


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_layout_keeps_its_meaning(name):
    layout = load_layout(STORED / "layouts" / name)
    assert_holds(describe.plain(layout) | {"style": Path(layout.style).name}, LAYOUTS[name])


def test_saved_estimates_get_the_same_score():
    summary = json.loads(run("score", STORED / "rows.mcap", STORED / "estimates.jsonl", "--json"))
    assert_holds(summary, RESULTS["score"])


def test_json_lines_have_the_released_keys_and_angles():
    lines = (
        run("replay", STORED / "rows.mcap").splitlines(),
        (STORED / "estimates.jsonl").read_text().splitlines(),
    )
    for new, old in zip(*(map(json.loads, text) for text in lines), strict=True):
        assert all(type(new[key]) is type(value) for key, value in old.items())
        assert (new["seq"], new["time"], new["observed"]) == (old["seq"], old["time"], old["observed"])
        for source, was in zip(new["sources"], old["sources"], strict=True):
            assert source.keys() >= was.keys()
            assert source["angle_deg"] == pytest.approx(was["angle_deg"], abs=4 * was["std_deg"])


@pytest.mark.parametrize(("suffix", "delimiter"), [(".csv", ","), (".tsv", "\t")])
def test_a_table_starts_with_the_released_columns(tmp_path, suffix, delimiter):
    run("replay", STORED / "rows.mcap", "--out", path := tmp_path / f"estimates{suffix}")
    new, old = (
        next(csv.reader(p.read_text().splitlines(), delimiter=delimiter)) for p in (path, STORED / path.name)
    )
    assert new[: len(old)] == old


def test_a_calibration_is_read_whole_and_mends_its_array():
    assert_holds(describe.plain(load_calibration(STORED / "response.npy")), RESULTS["calibration"])
    for line in run("replay", STORED / "beacon.npz", "--calibration", STORED / "response.npy").splitlines():
        assert [source["angle_deg"] for source in json.loads(line)["sources"]] == pytest.approx([10], abs=0.1)


def test_keys_open_an_encrypted_stream(tmp_path):
    """The pair protects nothing: it was made for this test."""
    public, secret = (
        Path(shutil.copy(STORED / f"throwaway.{end}", tmp_path)) for end in ("key", "key_secret")
    )
    secret.chmod(0o600)  # git does not keep this
    with (
        Publisher("127.0.0.1:*", Access(secret, [public])) as publisher,
        ReportSubscriber(publisher.address, access=Access(secret, server_key=public)) as subscriber,
    ):
        for _ in range(200):
            publisher.send_report(decode_report(*message("estimate-row")))
            subscriber.wait(0.05)
            if reports := subscriber.poll():
                break
    assert reports[0].estimate.angles_deg.tolist() == MESSAGES["estimate-row"]["estimate"]["angles_deg"]


@pytest.mark.parametrize("suffix", [".jsonl", ".csv", ".tsv"])
def test_a_log_of_estimates_goes_on_in_its_own_columns(tmp_path, suffix):
    path = Path(shutil.copy(STORED / f"estimates{suffix}", tmp_path))
    before = path.read_text()
    with open_estimates(path, append=True) as writer:
        assert writer.next_track_id == 3
        writer.write(decode_report(*message("estimate-row")).estimate)
    assert path.read_text().startswith(before)
    lines = path.read_text().splitlines()
    if suffix == ".jsonl":
        assert json.loads(lines[-1])["seq"] == 5
    else:
        rows = list(csv.reader(lines, delimiter="," if suffix == ".csv" else "\t"))
        assert len(rows) == len(before.splitlines()) + 2
        assert {len(row) for row in rows} == {len(rows[0])}
