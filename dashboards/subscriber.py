"""Prints a processor's estimates with only pyzmq and msgpack. Copy it and replace `show`.

    doa-stream simulate
    doa-stream process --out estimates.jsonl
    python dashboards/subscriber.py

The keys are in docs/wire-format.md.
"""

import argparse
import contextlib
import itertools

import msgpack
import zmq


def show(stream, estimate):
    sources = "  ".join(f"{s['angle_deg']:+.3f} +-{s['std_deg']:.3f}" for s in estimate["sources"])
    # !r keeps control characters in a stream's name away from the terminal.
    print(f"{stream!r} {estimate['seq']} {estimate['status']}  {sources}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--connect", default="tcp://127.0.0.1:5556")
    parser.add_argument("--frames", type=int)
    options = parser.parse_args()

    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.linger = 0
        socket.subscribe(b"estimate/")
        socket.connect(options.connect)
        for _ in itertools.islice(itertools.count(), options.frames):
            topic, payload = socket.recv_multipart()
            show(topic.removeprefix(b"estimate/").decode(), msgpack.unpackb(payload))


if __name__ == "__main__":
    with contextlib.suppress(KeyboardInterrupt):
        main()
