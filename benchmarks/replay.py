"""A file to a file of estimates, beside `Processor.process` on the same frames in memory.

    python -m benchmarks.replay [--full]

Times are this process's CPU time, with the kernels loaded. Memory is the peak that Python and NumPy allocate.
"""

import argparse
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.pages import Page, table
from doa_stream import Array, Processor, read
from doa_stream.files import ReadOptions, open_estimates, open_frames, open_writer
from doa_stream.running.replay import Replay
from doa_stream.running.settings import Settings
from doa_stream.simulation import load_scenario, simulate

RADIO_RATE = 2.4e6


def replayed(path, out, settings=None, limit=None, **reading):
    """What `doa-stream replay PATH --out OUT` does. Gives the seconds and the share of `ok`."""
    began = time.process_time()
    replay = Replay(open_frames(path, ReadOptions(**reading)), settings or Settings(), lambda _: None, limit)
    with open_estimates(out, force=True) as writer:
        replay.write(writer)
    return time.process_time() - began, replay.statuses["ok"] / replay.statuses.total()


def looped(path):
    """Seconds in `process` alone. Frames are loaded between the timed stretches."""
    snapshots, seconds, processor = read(path), 0.0, Processor(open_frames(path).array)
    while lot := [snapshot for _, snapshot in zip(range(2000), snapshots, strict=False)]:
        began = time.process_time()
        for snapshot in lot:
            processor.process(snapshot.samples, seq=snapshot.seq, time=snapshot.time)
        seconds += time.process_time() - began
    return seconds


def peak_mb(*arguments, **options):
    tracemalloc.start()
    replayed(*arguments, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"{peak / 1e6:.0f}"


def replay_rate(page):
    count, rows = page.pick(10_000, 50_000), []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with open_writer(folder / "a.npz") as arrays, open_writer(folder / "a.mcap") as messages:
            for snapshot in simulate(load_scenario("standard"), frames=count):
                arrays.write(snapshot)
                messages.write(snapshot)
        replayed(folder / "a.npz", folder / "out.jsonl", limit=100)
        for source, kind in (("npz", "jsonl"), ("npz", "csv"), ("mcap", "jsonl")):
            files = folder / f"a.{source}", folder / f"out.{kind}"
            loop, (seconds, _) = looped(files[0]), replayed(*files)
            times = f"{1e6 * loop / count:.0f}", f"{1e6 * seconds / count:.0f}", f"{loop / seconds:.2f}"
            rows.append((f".{source} to .{kind}", *times, peak_mb(*files, limit=count // 2), peak_mb(*files)))
    header = "`process`, µs a frame", "`replay`, µs a frame", "Rate, over `process`'s", "MB, half", "MB, all"
    return table((f"{count:,} standard frames, with truth", *header), rows)


def raw_rate(page):
    seconds, rng, rows = page.pick(1, 4), np.random.default_rng(0), []
    count, wave = int(RADIO_RATE / 10), Array(5).steering([25])[:, 0]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with (folder / "a.cf32").open("wb") as floats, (folder / "a.cu8").open("wb") as octets:
            for _ in range(10 * seconds):
                noise = rng.normal(0, 0.05, (count, 5, 2)) @ [1, 1j]
                samples = np.outer(0.3 * np.exp(2j * np.pi * rng.random(count)), wave) + noise
                samples.astype(np.complex64).tofile(floats)
                np.rint(128 + 128 * samples.view(float)).astype(np.uint8).tofile(octets)
        for kind, block, band in (
            ("cf32", 1024, None),
            ("cf32", 2**16, None),
            ("cf32", 2**20, None),
            ("cu8", 2**16, None),
            ("cf32", 2**16, (5e4, 15e4)),
        ):
            work = folder / f"a.{kind}", folder / "out.jsonl", Settings(block=block, band=band)
            reading = {"sensors": 5, "frame_rate": RADIO_RATE}
            megabytes = peak_mb(*work, **reading)  # this also loads the kernels
            spent, ok = replayed(*work, **reading)
            options = f"--block {block}{' --band 5e4:15e4' * bool(band)}"
            rows.append((f".{kind}", f"`{options}`", f"{seconds / spent:.1f}", f"{ok:.0%}", megabytes))
    return table(("5 channels at 2.4 MS/s", "Options", "Times real time", "`ok`", "MB"), rows)


TABLES = (replay_rate, raw_rate)

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="longer files")
    options = parser.parse_args()
    with threadpool_limits(1):
        for measure in TABLES:
            print(measure(Page("speed", options.full)), end="\n\n")
