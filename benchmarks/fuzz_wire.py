"""Damaged messages against the wire and GNU Radio decoders. Anything but an `InputError` is a failure.

    python -m benchmarks.fuzz_wire [--cases 1000000] [--seed 0]

The results are in docs/operations.md.
"""

import argparse
import math
import random
import resource
import struct
import time
import warnings
from collections import Counter
from contextlib import suppress

import msgpack
import numpy as np
import psutil

from doa_stream import Array, Estimate, InputError, Snapshot, Track
from doa_stream.model import Report
from doa_stream.transport import decode_report, decode_snapshot, encode_report, encode_snapshot
from doa_stream.transport.gnuradio import GnuRadioReader

AWKWARD = (
    *(None, True, 0, -1, 1, 2, 2**16, 2**21, 2**31, 2**63, 2**64 - 1, -(2**63)),
    *(0.5, 1e308, 5e-324, math.nan, math.inf, "", "<c8", "<c16", "O", "\x1b[2J", "x" * 999),
    *(b"", b"\xff" * 4, bytes(8), [], [None], [[1]], [math.nan], [2**64 - 1], {}, [{}], {"dead": [99]}),
    *(msgpack.ExtType(1, b"x"), msgpack.Timestamp(0)),
)
HEADERS = (b"\xdd\xff\xff\xff\xff", b"\xdf\x7f\xff\xff\xff", b"\xc6\xff\xff\xff\xff", b"\x91" * 2000, b"\xc1")


def sample_report():
    """One with every field in use."""
    samples = np.array([[1, np.nan, 2j, 3], [np.nan, np.nan, 1j, -1]], np.complex64)
    snapshot = Snapshot(samples, Array(4, 1.0, 1), 7, 0.5, "roof", "a", (40.0,), (2,), (math.inf,), 2.4e6)
    estimate = Estimate(
        *(7, 0.5, "ok", np.array([40.0]), np.array([0.1]), np.array([-3.0]), (5,), ((-20.9, 40.0),)),
        *(np.array([3]), 3, 2, "warm", 0.05, -20.0, np.nan_to_num(samples).astype(complex)),
        *((Track(5, 40.1, 0.05, 1.5, 0),), {"dead": (1,), "noisy": (0,), "reversed": (2,)}),
        *((68.0,), ("offset", "clipping")),
    )
    return Report(snapshot, estimate, {"received": 8, "processed": 8}, 0.001)


def changed(value, rng):
    """`value` with one part of it replaced or left out."""
    if not (value and isinstance(value, dict | list)) or rng.random() < 0.1:
        return rng.choice(AWKWARD)
    value, key = value.copy(), rng.choice(list(value) if isinstance(value, dict) else range(len(value)))
    if rng.random() < 0.1:
        del value[key]
    else:
        value[key] = changed(value[key], rng)
    return value


def damaged(data, rng):
    data = bytearray(data)
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(data) + 1)
        data[at : at + rng.choice((0, 1, 1, 1, 4, 999))] = rng.choice(
            (rng.randbytes(1), b"", rng.choice(HEADERS))
        )
    return bytes(data)


def cases(rng):
    """Endless pairs of a decoder and its arguments."""
    report, radio = sample_report(), GnuRadioReader(Array(4), 2)
    seeds = (decode_snapshot, *encode_snapshot(report.snapshot)), (decode_report, *encode_report(report))
    sound = Snapshot(
        np.ones((2, 3), np.float32), Array.from_positions([0, 0.3, 0.1], wave_speed=343), sample_rate=8e3
    )
    seeds += ((decode_snapshot, *encode_snapshot(sound)),)
    tag = bytes(8) + b"\2\0\2rx" + b"\x0c\0\0\0\2\x0b" + bytes(8) + b"\x0a\x08\0\0\0\1\1\0" + bytes(4) + b"\1"

    def gnuradio(*parts):
        return [batch.load(k) for batch in radio.read(list(parts)) for k in batch.numbers]

    offset = 0
    while True:
        for decode, topic, payload in seeds:
            yield decode, (topic, damaged(payload, rng))
            yield decode, (topic, msgpack.packb(changed(changed(msgpack.unpackb(payload), rng), rng)))
            yield decode, (topic, msgpack.packb(changed(msgpack.unpackb(payload), rng)))
        yield decode, (damaged(topic, rng), payload)
        message = struct.pack("=HBQQ", 0x5FF0, 1, offset := offset + 5, 1) + tag + rng.randbytes(40)
        yield gnuradio, (damaged(message, rng) if rng.random() < 0.5 else message,)


def fuzz(number, seed=0):
    """How many cases were read and refused, and the seconds that the slowest took."""
    tally, slowest = Counter(), 0.0
    with warnings.catch_warnings(action="error"):
        for _, (decode, arguments) in zip(range(number), cases(random.Random(seed)), strict=False):
            start, fate = time.process_time(), "refused"
            try:
                with suppress(InputError):
                    decode(*arguments)
                    fate = "read"
            except Exception as error:
                error.add_note(f"{decode.__name__}{arguments!r}")
                raise
            tally[fate] += 1
            slowest = max(slowest, time.process_time() - start)
    return tally, slowest


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cases", type=int, default=1_000_000)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    cap = psutil.Process().memory_info().vms + 2**28
    resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    tally, slowest = fuzz(options.cases, options.seed)
    print(f"{tally['read']} read, {tally['refused']} refused, none failed; slowest {1e3 * slowest:.0f} ms")


if __name__ == "__main__":
    main()
