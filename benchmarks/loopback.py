"""`doa-stream process` over loopback TCP against `Processor.process`, and its latency at half that rate.

    python -m benchmarks.loopback [--quick]

The results are in docs/operations.md.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.rig import Rig, Scene, free_address, latencies
from doa_stream import Processor
from doa_stream.transport import Publisher


def in_process_rate(scene, sources=None):
    """Frames a second."""
    processor = Processor(scene.snapshots[0].array, sources)
    processor.process(scene.snapshots[0].samples)
    processor.reset()
    start = time.perf_counter()
    for snapshot in scene.snapshots:
        processor.process(snapshot.samples, seq=snapshot.seq, time=snapshot.time)
    return len(scene.snapshots) / (time.perf_counter() - start)


def loopback_rate(scene, sources=None):
    """Frames a second, from the first send until the processor has the end mark; every line is written."""
    address, frames = free_address(), len(scene.snapshots)
    with tempfile.TemporaryDirectory() as folder, Rig() as rig:
        out = Path(folder, "estimates.jsonl")
        processor = rig.process(address, "--lossless", "--out", out, "--sources", sources or "auto")
        with Publisher(address, lossless=True) as publisher:
            publisher.wait_for_subscriber()
            start = time.perf_counter()
            for seq in range(frames):
                publisher.send(*scene.message(seq))
        elapsed = time.perf_counter() - start
        assert processor.wait() == 0
        assert processor.counters["processed"] == len(out.read_text().splitlines()) == frames
    return frames / elapsed


def report_latency(scene, rate, seconds):
    with Rig() as rig, Publisher(free_address()) as publisher:
        processor = rig.process(publisher.address, "--status", 1, keep_output=False)
        publisher.wait_for_subscriber()
        sent = scene.publish(publisher, rate, seconds)
        time.sleep(0.3)
        processor.stop()
    windows = np.array(latencies(processor))
    print(f"\nLatency at {rate:.0f} frames/s: {processor.counters['processed']} of {sent} processed.")
    print("\n| Part of the run | Median ms | 99th percentile ms, in a typical second | In the worst second |")
    print("|---|---|---|---|")
    for name, part in zip(("first third", "middle", "last third"), np.array_split(windows, 3), strict=True):
        print(
            f"| {name} | {np.median(part[:, 0]):.2f} | {np.median(part[:, 1]):.2f} | {part[:, 1].max():.2f} |"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="one short round, and 6 s of latency, not 60")
    quick = parser.parse_args().quick
    threadpool_limits(1)
    scene = Scene(12_000)
    print("| Sources | In process, frames/s | Over TCP, frames/s | Ratio |\n|---|---|---|---|")
    for sources in (3, None):
        rounds = [
            (in_process_rate(scene, sources), loopback_rate(scene, sources)) for _ in range(1 if quick else 3)
        ]
        alone, live = np.median(rounds, axis=0)
        print(f"| {sources or 'auto'} | {alone:.0f} | {live:.0f} | {live / alone:.2f} |", flush=True)
    report_latency(scene, live / 2, 6 if quick else 60)


if __name__ == "__main__":
    main()
