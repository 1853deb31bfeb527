"""The live loop as a Python program calls it, over real sockets."""

import asyncio
import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest
import zmq
from numba.core.compiler_lock import global_compiler_lock

from benchmarks.fuzz_wire import sample_report
from benchmarks.rig import PATIENCE_S, free_address, until
from doa_stream import InputError
from doa_stream.pipeline import Pipeline, Settings
from doa_stream.running.live import Listening, Messages, process, subscribe
from doa_stream.running.recording import record
from doa_stream.transport import Access, Publisher, make_keys
from tests.live.signals import frame, payload, wave


@contextmanager
def running(function, *arguments, **options):
    """A run in a thread, once it listens, and the lines it has said. It is stopped at the end."""
    told, stop = [], threading.Event()
    messages = Messages(told.append, told.append, told.append)
    with ThreadPoolExecutor() as pool:
        run = pool.submit(function, *arguments, messages=messages, stop=stop, **options)
        try:
            until(lambda: run.done() or any("listening" in line for line in told))
            yield run, told
        finally:
            stop.set()
    run.result()


def lines(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def test_a_restart_keeps_the_log_and_uses_no_track_id_twice(tmp_path):
    out = tmp_path / "a.jsonl"
    for _ in range(2):
        with (
            Publisher("*") as publisher,
            running(process, Listening(publisher.address, frames=10), out=out, append=True) as (run, told),
        ):
            publisher.wait_for_subscriber()
            for seq in range(10):
                publisher.send_snapshot(frame(seq))
            run.result(PATIENCE_S)
        whole = lines(out)
        with out.open("a") as file:
            file.write('{"seq":10,"ti')
    assert [record["seq"] for record in whole] == [*range(10)] * 2 and "torn line" in told[0]
    assert [whole[k]["tracks"][0]["id"] for k in (9, 19)] == [1, 2]


def test_subscribe_gives_every_report_to_the_end_inside_an_event_loop(tmp_path):
    address = free_address()

    async def notebook(reports, others):
        return [r.estimate.seq for r in reports], [len(r.snapshot.samples) async for r in others]

    with (
        Publisher("*") as estimates,
        subscribe(estimates.address, timeout=PATIENCE_S) as reports,
        subscribe(estimates.address, "default", timeout=PATIENCE_S) as others,
    ):
        options = {"out": tmp_path / "a.csv", "publisher": estimates, "wait": True, "max_lag": 10}
        with running(process, Listening(address), Settings(block=4), **options):
            with Publisher(address) as publisher:
                publisher.wait_for_subscriber()
                for seq in range(10):
                    publisher.send_snapshot(frame(seq))
            assert asyncio.run(notebook(reports, others)) == ([0, 4, 8], [4, 4, 2])


def test_subscribe_ends_after_its_timeout_and_names_the_wrong_port():
    assert list(subscribe(free_address(), timeout=0.01)) == []
    with Publisher("*") as publisher:
        reports = subscribe(publisher.address, timeout=30)
        publisher.wait_for_subscriber()
        publisher.send_snapshot(sample_report().snapshot)
        with pytest.raises(InputError, match="publishes snapshots"):
            next(reports)


def test_frames_that_come_during_a_compile_are_not_lost(tmp_path, monkeypatch):
    """More come than the sockets hold, and for longer than `max_lag`."""
    compiling, compiled, pushed, frames = threading.Event(), threading.Event(), [], 4000

    def push(_, snapshot):
        if not pushed:
            with global_compiler_lock:
                compiling.set()
                compiled.wait(PATIENCE_S)
        pushed.append(snapshot.seq)
        return []

    monkeypatch.setattr(Pipeline, "push", push)
    with (
        Publisher("*") as publisher,
        running(process, Listening(publisher.address), out=tmp_path / "a.jsonl", max_lag=0.5),
    ):
        publisher.wait_for_subscriber()
        for seq in range(frames):
            publisher.send(b"snapshot/default", payload(seq, n=1024))
            compiling.wait(PATIENCE_S)
            time.sleep(0.02 * (seq % 100 == 0))
        compiled.set()
        until(lambda: pushed[-1:] == [frames - 1], 30)
    assert pushed == list(range(frames))


def test_the_radio_input_takes_channels_positions_and_a_window(tmp_path):
    """Channel 4 is junk, channel 5 is dead, and the cables are out of order."""
    places = np.array([3, 0, 4, 1, 9, 5, 2])
    samples = wave(10, -17.0, rows=8000, spacing=0.4)[:, places].astype(np.complex64)
    samples[:, 4], samples[:, 5] = 100, np.nan
    settings = Settings(channels=(1, 3, 6, 0, 2, 5), positions=tuple(0.4 * places), window=0.02, heading=90)
    with zmq.Context() as context, context.socket(zmq.XPUB) as sink:
        sink.linger, sink.rcvtimeo = 0, 1000 * PATIENCE_S
        address = f"127.0.0.1:{sink.bind_to_random_port('tcp://127.0.0.1')}"
        listening = Listening(address, input="gnuradio", sensors=7, sample_rate=1e4, frames=40)
        with running(process, listening, settings, out=tmp_path / "a.jsonl", max_lag=60) as (run, told):
            sink.recv()
            for piece in np.array_split(samples, 17):
                sink.send(piece.tobytes())
            run.result(PATIENCE_S)
    records = lines(tmp_path / "a.jsonl")
    assert [r["time"] for r in records] == pytest.approx(np.arange(40) * 0.02)
    assert [s["bearing_deg"] for r in records for s in r["sources"]] == pytest.approx([107] * 40, abs=0.1)
    assert sum("sensor 5 (channel 5) is dead" in line for line in told) == 1


@pytest.mark.parametrize("old", [None, "mine"])
def test_a_run_that_is_stopped_before_its_first_frame_changes_no_file(tmp_path, old):
    listening, paths = Listening(free_address()), [tmp_path / "a.csv", tmp_path / "a.mcap"]
    for path in paths if old else ():
        path.write_text(old)
    with (
        running(process, listening, out=paths[0], force=True),
        running(record, listening, paths[1], force=True),
    ):
        pass
    assert [path.read_text() for path in tmp_path.iterdir()] == [old] * 2 * bool(old)


def test_a_key_file_is_never_overwritten(tmp_path):
    (public, secret), link = make_keys(tmp_path / "k"), tmp_path / "a.mcap"
    listening = Listening(free_address(), access=Access(secret, server_key=public))
    link.symlink_to(public)
    with pytest.raises(InputError, match="read"):
        process(listening, out=secret, force=True)
    with pytest.raises(InputError, match="read"):
        record(replace(listening, frames=1), link, force=True)
