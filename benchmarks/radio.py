"""`doa-stream process --input gnuradio` on five channels at 2.4 MS/s, against real time.

    python -m benchmarks.radio [--seconds 10]

The messages are what GNU Radio's sink sends with Pass Tags on, and are sent without loss as fast as they are
taken. The figure is seconds of samples over the processor's CPU seconds, all its threads together.
The results are in docs/operations.md.
"""

import argparse
import struct

import numpy as np
import psutil
import zmq

from benchmarks.rig import PATIENCE_S, Rig

SENSORS, RATE, ANGLES_DEG = 5, 2.4e6, (-20.0, 25.0)
MESSAGE_ROWS = 1024
"""About half of a GNU Radio buffer of 64 KiB, which is what the sink gets at a time."""


def receiver(rows):
    """Two noise-like sources, 20 dB over the noise."""
    rng = np.random.default_rng(0)
    sources = rng.standard_normal((rows, 2 * len(ANGLES_DEG))).view(complex)
    steering = np.exp(-1j * np.pi * np.outer(np.sin(np.radians(ANGLES_DEG)), np.arange(SENSORS)))
    return (sources @ steering + rng.normal(0, 0.1, (rows, 2 * SENSORS)).view(complex)).astype(np.complex64)


def times_real_time(seconds, block, *options):
    """The speed, and the share of the estimates that have both angles within half a degree."""
    pieces = [piece.tobytes() for piece in receiver(2**20).reshape(-1, MESSAGE_ROWS, SENSORS)]
    blocks = round(seconds * RATE / block)
    with Rig() as rig, zmq.Context() as context, context.socket(zmq.XPUB) as sink:
        sink.linger, sink.xpub_nodrop = 0, True
        sink.rcvtimeo = sink.sndtimeo = 1000 * PATIENCE_S
        address = f"127.0.0.1:{sink.bind_to_random_port('tcp://127.0.0.1')}"
        given = "--input", "gnuradio", "--sensors", SENSORS, "--sample-rate", RATE, "--block", block
        processor = rig.process(address, *given, "--lossless", *options)
        sink.recv()
        clock = psutil.Process(processor.child.pid).cpu_times
        before = sum(clock()[:2])
        for k in range(blocks * block // MESSAGE_ROWS):
            sink.send(struct.pack("=HBQQ", 0x5FF0, 1, k * MESSAGE_ROWS, 0) + pieces[k % len(pieces)])
        processor.until(lambda: len(processor.out) == blocks)
        spent = sum(clock()[:2]) - before
    found = [[source["angle_deg"] for source in record["sources"]] for record in processor.records]
    right = [len(angles) == 2 and np.allclose(angles, ANGLES_DEG, atol=0.5) for angles in found]
    return blocks * block / RATE / spent, np.mean(right)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=10)
    seconds = parser.parse_args().seconds
    print("| Options | Times real time, on one core | Estimates that are right |\n|---|---|---|")
    for options in ((4096,), (65536,), (2**20,), (65536, "--band=-200e3:200e3")):
        speed, right = times_real_time(seconds, *options)
        print(f"| `--block {' '.join(map(str, options))}` | {speed:.1f} | {right:.0%} |", flush=True)


if __name__ == "__main__":
    main()
