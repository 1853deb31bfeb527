"""The live commands, as processes of their own."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import click
import numpy as np
import psutil
import pytest
import zmq

from benchmarks.faults import ROLES, Chain, overload
from benchmarks.rig import Scene, free_address, until
from doa_stream.cli import _cli
from doa_stream.errors import InputError
from doa_stream.files import open_frames
from doa_stream.transport import Publisher
from doa_stream.transport.wire import MAX_MESSAGE_BYTES
from tests.live.signals import payload

ROOT = Path(__file__).parents[2]
TOPIC = b"snapshot/default"


def test_a_lossless_replay_with_keys_gives_the_same_lines_as_the_file(rig, cli, tmp_path):
    recording, address = tmp_path / "run.mcap", free_address()
    assert cli("keys", "server", "client", cwd=tmp_path).returncode == 0
    assert cli("simulate", "--out", recording, "--frames", 300, "--seed", 4).returncode == 0
    offline = rig.start("replay", recording)
    keys = "--key", "server.key_secret", "--allow", "client.key"
    publisher = rig.start("replay", recording, "--bind", address, "--lossless", *keys, cwd=tmp_path)
    keys = "--key", "client.key_secret", "--server-key", "server.key"
    processor = rig.process(address, "--lossless", *keys, cwd=tmp_path)
    assert (processor.wait(), publisher.wait(), offline.wait()) == (0, 0, 0)
    assert [record["seq"] for record in processor.records] == list(range(300))
    assert processor.out == offline.out


def test_bad_messages_are_counted_and_the_stream_goes_on(rig):
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.linger, socket.rcvtimeo, socket.xpub_verbose = 0, 60_000, True
        address = f"tcp://127.0.0.1:{socket.bind_to_random_port('tcp://127.0.0.1')}"
        processor = rig.process(address, "--max-lag", 10, "--status", 0.05)
        assert socket.recv() == b"\1snapshot/"
        odd = b"snapshot/\x1b[2J\n"
        for parts in (
            [TOPIC, payload(0)],
            [TOPIC, b"\xc1"],
            [TOPIC],
            [TOPIC, payload(1), b"more"],
            [TOPIC, payload(1, sensors=2**31)],
            [TOPIC, payload(1, n=48)],
            [odd, payload(0)],
            [odd, payload(0)],
        ):
            socket.send_multipart(parts)
        processor.until(lambda: processor.counters.get("received") == 8)
        socket.send_multipart([TOPIC, bytes(MAX_MESSAGE_BYTES + 1)], copy=False)
        until(lambda: socket.recv() == b"\1snapshot/")
        socket.send_multipart([TOPIC, payload(2, n=48)])
        processor.until(lambda: len(processor.out) == 4)
        assert processor.stop(signal.SIGTERM) == 0
    expected = {"received": 10, "processed": 4, "skipped": 0, "refused": 6, "repeated": 1, "resized": 1}
    assert processor.counters == expected
    assert [r["sources"][0]["angle_deg"] for r in processor.records] == pytest.approx([30] * 4, abs=0.1)
    assert processor.records[2]["stream"] == "\x1b[2J\n"
    assert all(line.isprintable() for line in processor.out + processor.err)
    assert any("sensors must be" in line for line in processor.err)


def test_every_frame_is_accounted_for_under_overload():
    sent, counters, _, _ = overload(Scene(500), rate=1e6, seconds=1.5)
    assert counters["skipped"] > counters["processed"] > 0 == counters["refused"]
    assert sent >= counters["received"] == counters["processed"] + counters["skipped"]


def test_the_others_go_on_when_each_program_is_killed(rig, tmp_path):
    chain = Chain(rig, tmp_path)
    for role in ROLES:
        chain.restart(role)
        if role == "simulate":
            processor = chain.programs["process"]
            processor.until(lambda p=processor: p.counters.get("restarts") == 1)
    assert [chain.programs[role].stop() for role in ROLES] == [0, 0, 0, 0]
    assert len({snapshot.run for snapshot in open_frames(tmp_path / "0.mcap").read()}) == 2


def test_ctrl_c_stops_a_background_job_of_a_script(rig):
    deaf = "sh", "-c", 'trap "" INT; exec "$@"', "sh", sys.executable, "-m", "doa_stream"
    assert rig.spawn(*deaf, "simulate", "--bind", free_address()).says("publishing").stop() == 0


def test_stand_alone_scripts_and_chosen_streams(rig):
    first, second, estimates = free_address(), free_address(), free_address()
    rig.spawn(sys.executable, ROOT / "simulators/publisher.py", "--bind", first, "--stream", "roof")
    rig.start("simulate", "--bind", second, "--stream", "roof-2").says("publishing")
    viewer = rig.spawn(
        sys.executable, ROOT / "dashboards/subscriber.py", "--connect", estimates, "--frames", 5
    )
    options = "--connect", second, "--stream", "roof", "--frames", 20, "--wait"
    processor = rig.process(first, *options, bind=estimates)
    assert (processor.wait(), viewer.wait(), len(processor.out)) == (0, 0, 20)
    for record in processor.records:
        angles = [source["angle_deg"] for source in record["sources"]]
        assert angles == pytest.approx([-25, 20 + 10 * np.sin(record["time"] / 2)], abs=0.2)
    assert viewer.out[0].startswith(f"'roof' {json.loads(processor.out[0])['seq']} ok")


def test_record_keeps_messages_as_they_came_and_counts_the_rest(rig, tmp_path):
    with Publisher("*") as publisher:
        options = "--status", 0.05, "--sensors", 32
        recorder = rig.start("record", "--connect", publisher.address, *options, tmp_path / "r.mcap")
        publisher.wait_for_subscriber()
        for message in (payload(0, note="kept"), b"junk", payload(2, n=8), payload(3)):
            publisher.send(TOPIC, message)
        recorder.until(lambda: recorder.counters.get("received") == 4)
        assert recorder.stop() == 0
    assert recorder.counters == {"received": 4, "recorded": 2, "refused": 2, "lost": 2}
    assert [snapshot.seq for snapshot in open_frames(tmp_path / "r.mcap")] == [0, 3]
    assert payload(0, note="kept") in (tmp_path / "r.mcap").read_bytes()


def test_a_lossless_recording_holds_what_simulate_writes_to_a_file(rig, tmp_path):
    address, scene = free_address(), ("crossing", "--frames", 200, "--seed", 1, "--rate", 5000)
    programs = [
        rig.start("simulate", *scene, "--bind", address, "--lossless"),
        rig.start("record", "--connect", address, "--lossless", "--rotate", "50kB", tmp_path / "r.mcap"),
        rig.start("simulate", *scene, "--out", tmp_path / "s.npz"),
    ]
    assert [program.wait() for program in programs] == [0, 0, 0]
    recorded = list(open_frames(tmp_path / "r.mcap"))
    np.testing.assert_array_equal(
        [s.samples for s in recorded], [s.samples for s in open_frames(tmp_path / "s.npz")]
    )
    assert recorded[-1].time == 199 / 5000 and (tmp_path / "r.0002.mcap").exists()


def test_the_demo_shows_a_summary_and_saves_a_picture_beside_an_old_one(cli, tmp_path):
    (tmp_path / "doa-stream-demo.png").write_text("mine")
    result = cli("demo", "--headless", "--frames", 30, "--sources", 3, "--no-refine", cwd=tmp_path)
    assert (result.returncode, result.stdout) == (0, "") and "truth" in result.stderr
    assert (tmp_path / "doa-stream-demo-2.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "doa-stream-demo.png").read_text() == "mine"


@pytest.mark.parametrize(
    ("victim", "number", "status"), [(None, "SIGINT", 0), (None, "SIGKILL", -9), ("process", "SIGKILL", 1)]
)
def test_the_demo_leaves_no_process_behind(rig, tmp_path, victim, number, status):
    demo = rig.start("demo", "--headless", cwd=tmp_path).says("frames/s")
    children = psutil.Process(demo.child.pid).children()
    target = next((child for child in children if victim in child.cmdline()), demo.child)
    target.send_signal(getattr(signal, number))
    assert (len(children), demo.wait()) == (3, status)
    until(lambda: all(map(_gone, children)), 30)
    assert "Traceback" not in "".join(demo.err)
    assert (tmp_path / "doa-stream-demo.png").exists() or status


def test_the_demo_ends_if_the_options_do_not_fit_the_scenario(cli, tmp_path):
    np.save(tmp_path / "eight.npy", np.ones(8, complex))
    result = cli("demo", "--headless", "--calibration", "eight.npy", cwd=tmp_path)
    assert result.returncode == 2 and "8 sensors, not 256" in result.stderr


def _gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("process --connect nowhere", "an address is"),
        ("process --sources 0", "auto or a whole number"),
        ("process --outlier-rate nan", "auto or a number"),
        ("process --phase-sign 2", "-1 or 1"),
        ("process --spacing-m 0.1", "needs --frequency"),
        ("process --input gnuradio", "needs --sensors"),
        ("process --sample-rate 8", "--input gnuradio"),
        ("process --input pcm", "--spacing-m"),
        ("process --dtype int16", "--input pcm"),
        ("process --append", "needs a file"),
        ("process --out a.mcap --append", "index"),
        ("process --out no/a.csv", "no folder"),
        ("record r.npz", ".mcap"),
        ("record r.mcap --rotate big", "not a size"),
        ("record r.mcap --spacing 1", "as they come"),
        ("simulate --out a.npz --bind 1", "does not go with"),
        ("simulate --stream=", "name"),
        ("demo --save a.gif", ".png"),
        ("keys .", "folder"),
    ],
)
def test_bad_options_are_named_before_anything_is_made(arguments, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises((InputError, click.ClickException), match=cause):
        _cli.main(arguments.split(), standalone_mode=False)
    assert not list(tmp_path.iterdir())


def test_a_reader_that_leaves_ends_the_processor_quietly(rig):
    address = free_address()
    rig.start("simulate", "--bind", address)
    reading, writing = os.pipe()
    os.close(reading)
    command = [sys.executable, "-m", "doa_stream", "process", "--connect", address, "--bind", "*", "--quiet"]
    with os.fdopen(writing, "w") as gone:
        result = subprocess.run(command, stdout=gone, stderr=subprocess.PIPE, text=True, timeout=180)
    assert result.returncode == 0 and "Error" not in result.stderr


def test_a_refusal_is_one_line_and_status_2(cli):
    with Publisher("*") as taken:
        result = cli("simulate", "--bind", taken.address)
    assert result.returncode == 2
    assert result.stderr == f"doa-stream: cannot bind {taken.address}: Address already in use\n"
