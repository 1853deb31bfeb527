"""Publishes snapshots in wire format 1 with only pyzmq, msgpack and numpy. Copy it and replace `measure`.

    python simulators/publisher.py
    doa-stream process

Then watch it with `doa-stream dashboard`.
"""

import argparse
import contextlib
import itertools
import time
import uuid

import msgpack
import numpy as np
import zmq

SENSORS, SPACING = 64, 0.5  # the spacing is in wavelengths


def measure(seconds, rng):
    """The sensors that answered, their samples, and the true angles: one source fixed and one swinging."""
    truth = np.array([-25.0, 20 + 10 * np.sin(seconds / 2)])
    indices = np.flatnonzero(rng.random(SENSORS) < 0.7)
    steering = np.exp(-2j * np.pi * SPACING * np.outer(indices, np.sin(np.radians(truth))))
    noise = rng.normal(0, 0.05, 2 * indices.size).view(complex)
    samples = steering @ np.exp(2j * np.pi * rng.random(truth.size)) + noise
    samples[rng.random(indices.size) < 0.05] += 10
    return indices, samples, truth


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--bind", default="tcp://127.0.0.1:5555", help="no keys: keep it on loopback")
    parser.add_argument("--stream", default="default")
    parser.add_argument("--rate", type=float, default=50, help="frames a second")
    parser.add_argument("--frames", type=int)
    options = parser.parse_args()
    if not options.rate > 0:
        parser.error("--rate must be above 0")

    rng, run, start = np.random.default_rng(0), uuid.uuid4().hex, time.monotonic()
    with zmq.Context() as context, context.socket(zmq.PUB) as socket:
        socket.linger = 500  # the default is to wait for ever at exit
        socket.bind(options.bind)
        for seq in itertools.islice(itertools.count(), options.frames):
            seconds = seq / options.rate
            time.sleep(max(start + seconds - time.monotonic(), 0))  # a deadline, so the pace cannot drift
            indices, samples, truth = measure(seconds, rng)
            message = {
                "v": 1,
                "seq": seq,
                "time": seconds,
                "sensors": SENSORS,
                "spacing": SPACING,
                "dtype": "<c8",
                "samples": samples.astype("<c8").tobytes(),
                # The rest is optional.
                "indices": indices.astype("<u4").tobytes(),
                "run": run,
                "sent": time.time(),
                "truth_deg": truth.tolist(),  # msgpack takes Python's types, not NumPy's
            }
            socket.send_multipart([f"snapshot/{options.stream}".encode(), msgpack.packb(message)])


if __name__ == "__main__":
    with contextlib.suppress(KeyboardInterrupt):
        main()
