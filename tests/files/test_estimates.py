"""Files of estimates: the formats, bearings, and taking one up again."""

import csv
import json
from dataclasses import replace

import jsonschema
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mcap.reader import make_reader

from doa_stream import Array, Estimate, InputError, Processor, Track
from doa_stream.compass import bearing_deg
from doa_stream.files import open_estimates
from doa_stream.files.estimate_schema import SCHEMA

FIRST_HEADER = (
    "seq,time,status,angle_deg,std_deg,power_db,track,aliases_deg,"
    "outliers,observed,iterations,start,residual,noise_db,dead,stuck,wrong,stream"
)


def estimate(seq, track=7):
    """One with every field in use."""
    return Estimate(
        *(seq, seq / 4, "ok", np.array([-20.0, 40.0]), np.array([1e-7, 0.5]), np.array([-3.0, 6.0])),
        *((None, track), ((), (-21.5, 40.0)), np.array([3, 9]), 14, 2, "warm", 0.05, -20.0, np.zeros(16)),
        (Track(track, 40.5, 0.25, 1.5, 0),),
        {"dead": (1, 2), "wrong": (8,), "noisy": (4,), "reversed": (0,)},
        (None, 68.0),
        ("offset", "clipping"),
    )


def silence(seq):
    none = np.zeros(0)
    return Estimate(seq, 0.0, "no_signal", none, none, none, (), (), none, 16, 0, "cold", 0.0, None, none)


def write(path, estimates, stream=None, **options):
    with open_estimates(path, **options) as writer:
        writer.write_many(estimates, stream)
    return writer


def table(path):
    with path.open(newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file, delimiter="\t" if path.suffix == ".tsv" else ",", strict=True))


@pytest.mark.parametrize(
    ("angle", "heading", "bearing"), [(0, 90, 90), (30, 90, 60), (30, 0, 330), (-30, 350, 20), (1e-20, 0, 0)]
)
def test_positive_angles_lie_anticlockwise_of_the_heading(angle, heading, bearing):
    assert bearing_deg(angle, heading) == bearing_deg(np.array([angle]), heading)[0] == bearing


@pytest.mark.parametrize("name", ["a.csv", "a.tsv"])
def test_a_table_holds_every_value_in_its_column(tmp_path, name):
    stream = 'a,"b" null],[$'
    write(tmp_path / name, [estimate(2), silence(3)], stream, heading=10)
    rows = table(tmp_path / name)
    assert ",".join(rows[0]).startswith(FIRST_HEADER + ",")
    assert list(rows[1].values()) == [
        *("2", "0.5", "ok", "40.0", "0.5", "6.0", "7", "-21.5 40.0", "3 9", "14", "2", "warm", "0.05"),
        *("-20.0", "1 2", "", "8", stream, "68.0", "330.0", "4", "0", "offset clipping"),
    ]
    assert (float(rows[0]["std_deg"]), rows[0]["track"], rows[0]["bearing_deg"]) == (1e-7, "", "30.0")
    filled = {key for key, cell in rows[2].items() if cell}
    assert filled == {"seq", "time", "status", "observed", "iterations", "start", "residual", "stream"}


@pytest.mark.parametrize("name", ["a.jsonl", "a.csv", "a.mcap"])
@pytest.mark.parametrize("stream", [None, "toit é}\n"])
def test_many_at_once_are_as_one_by_one(tmp_path, name, stream):
    estimates = [estimate(0), silence(1), estimate(2)]
    with open_estimates(tmp_path / name) as writer:
        writer.write_many([])
        for one in estimates:
            writer.write(one, stream)
    write(tmp_path / f"b{name}", estimates, stream)
    assert (tmp_path / name).read_bytes() == (tmp_path / f"b{name}").read_bytes()


@pytest.mark.parametrize("spacing", [0.5, 0.7])
def test_a_processor_s_own_estimates_give_the_same_lines_in_bulk(tmp_path, spacing):
    """Sources come and go, a sensor dies, and at the wider spacing one source has aliases."""
    rng = np.random.default_rng(0)
    waves = np.exp(-2j * np.pi * spacing * np.outer(np.sin(np.radians([5, -40])), np.arange(32)))
    gains = np.exp(2j * np.pi * rng.random((240, 2))) * np.repeat(
        [[0, 0], [1, 0], [1, 1], [1, 0]], 60, axis=0
    )
    frames = gains @ waves + rng.normal(0, 0.01, (240, 64)).view(complex)
    frames[100:, 3], frames[::7, 9], frames[220:] = np.nan, 50, np.nan
    estimates = [*Processor(Array(32, spacing)).process_many(frames), estimate(240)]
    estimates += [
        Processor(Array(32, spacing)).process(frame) for frame in frames[60:80]
    ]  # with no track yet
    write(tmp_path / "bulk.jsonl", estimates, "roof")
    with open_estimates(tmp_path / "plain.jsonl") as writer:
        for one in estimates:
            writer.write(one, "roof")
    assert (tmp_path / "bulk.jsonl").read_text().split() == (tmp_path / "plain.jsonl").read_text().split()
    assert {len(one.angles_deg) for one in estimates} == {0, 1, 2}


def test_mcap_holds_the_json_lines_without_nulls_and_its_schema_names_every_key(tmp_path):
    def strict(schema):
        """Viewers take one type a field."""
        assert isinstance(schema["type"], str)
        if schema["type"] == "object":
            inner = {key: strict(value) for key, value in schema["properties"].items()}
            return {**schema, "properties": inner, "additionalProperties": False}
        return {**schema, "items": strict(schema["items"])} if schema["type"] == "array" else schema

    for name in ("a.mcap", "a.jsonl"):
        write(tmp_path / name, [estimate(k) for k in range(40)] + [silence(40)], "roof", heading=10)
    with (tmp_path / "a.mcap").open("rb") as file:
        found = list(make_reader(file, validate_crcs=True).iter_messages(log_time_order=False))
    lines = (tmp_path / "a.jsonl").read_text().splitlines()
    validator = jsonschema.Draft202012Validator(strict(json.loads(SCHEMA.text)))
    for (schema, channel, message), line in zip(found, lines, strict=True):
        record = json.loads(line, object_hook=lambda map_: {k: v for k, v in map_.items() if v is not None})
        assert (schema.encoding, schema.data) == ("jsonschema", SCHEMA.text)
        assert (channel.topic, channel.message_encoding) == ("estimate/roof", "json")
        assert (json.loads(message.data), message.log_time) == (record, record["time"] * 1e9)
        validator.validate(record)
    assert json.loads(lines[0])["tracks"][0]["bearing_deg"] == 329.5


@given(st.sampled_from(["a.jsonl", "a.csv", "a.tsv"]), st.floats(0, 1), st.sampled_from([b"", bytes(9)]))
def test_a_file_cut_anywhere_is_continued(tmp_path_factory, name, share, zeros):
    folder = tmp_path_factory.mktemp("cut")
    path = folder / name
    write(path, [estimate(0, track=120), estimate(1, track=3), silence(2)])
    write(folder / f"b{name}", [estimate(9)])
    header = 0 if name == "a.jsonl" else 1
    old, new = path.read_bytes(), (folder / f"b{name}").read_bytes().splitlines()
    left = old[: round(share * len(old))]
    path.write_bytes(left + zeros)
    writer = write(path, [estimate(9)], append=True)
    lines, added = path.read_bytes().splitlines(), len(new) - header
    kept = lines[:-added]
    assert lines[-added:] == new[header:] and kept == old.splitlines()[: len(kept)]
    assert max(left.count(b"\n"), header) <= len(kept) <= left.count(b"\n") + 1
    if left.count(b"\n") > 2 * header:
        assert writer.next_track_id == 121


def test_a_whole_last_line_without_its_line_break_is_kept(tmp_path):
    write(path := tmp_path / "a.jsonl", [estimate(0)], '"id":99')
    path.write_bytes(path.read_bytes().rstrip())
    writer = write(path, [estimate(1)], append=True)
    assert [json.loads(line)["seq"] for line in path.read_text().splitlines()] == [0, 1]
    assert (writer.next_track_id, writer.notes) == (8, [])


def test_a_table_of_the_first_release_keeps_its_columns_and_its_line_ends(tmp_path):
    old = f"\ufeff{FIRST_HEADER}\r\n0,0.0,ok,1.0,0.1,0.0,12,,,8,1,cold,0.1,-9.0,,,,\r\n".encode()
    (path := tmp_path / "a.csv").write_bytes(old)
    writer = write(path, [estimate(1)], append=True)
    rows = table(path)
    assert path.read_bytes().startswith(old) and path.read_bytes().count(b"\r\n") == 4
    assert [",".join(row) for row in rows] == [FIRST_HEADER] * 3
    assert (rows[2]["wrong"], writer.next_track_id) == ("0 4 8", 13)
    assert "range_wavelengths" in writer.notes[0]


@pytest.mark.parametrize("name", ["a.jsonl", "a.csv", "a.mcap"])
@pytest.mark.parametrize("text", ["my notes", "1,2\n3,4", '{"a": 1}\n', f"{FIRST_HEADER}\r1", '{"seq":0}\r{'])
def test_another_kind_of_file_is_not_appended_to(tmp_path, name, text):
    (tmp_path / name).write_bytes(text.encode())
    with pytest.raises(InputError, match="append"):
        write(tmp_path / name, [estimate(0)], append=True)
    assert (tmp_path / name).read_bytes() == text.encode()


@pytest.mark.parametrize("name", ["a.jsonl", "a.csv", "a.mcap"])
def test_an_interrupt_leaves_no_stub_and_keeps_what_was_written(tmp_path, name):
    def interrupted(*estimates):
        with pytest.raises(KeyboardInterrupt), open_estimates(tmp_path / name, True) as writer:
            writer.write_many(estimates)
            raise KeyboardInterrupt

    interrupted()
    assert not list(tmp_path.iterdir())
    write(tmp_path / name, [replace(estimate(5), status="poor_fit")] * 3)
    write(tmp_path / f"b{name}", [estimate(0)])
    for estimates in ([estimate(0)], []):
        interrupted(*estimates)
        assert (tmp_path / name).read_bytes() == (tmp_path / f"b{name}").read_bytes()
