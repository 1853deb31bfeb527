"""Test signals and messages, made without the package's own steering function or encoder."""

import msgpack
import numpy as np

from doa_stream import Array, Snapshot


def wave(sensors, angle_deg=30.0, seed=0, rows=None, spacing=0.5):
    """A noisy plane wave that reaches sensor k later by k d sin(angle) periods."""
    rng = np.random.default_rng(seed)
    delays = spacing * np.sin(np.radians(angle_deg)) * np.arange(sensors)
    clean = np.exp(2j * np.pi * (rng.random((rows or 1, 1)) - delays))
    noisy = clean + rng.normal(0, 0.01, (rows or 1, 2 * sensors)).view(complex)
    return noisy if rows else noisy[0]


def frame(seq, time=None, sensors=32, angle_deg=30.0, **more):
    time = seq / 100 if time is None else time
    return Snapshot(wave(sensors, angle_deg, seq), Array(sensors), seq, time, **more)


def payload(seq=0, n=32, angle_deg=30.0, **changes):
    """A snapshot's map with the required keys alone."""
    samples = wave(n, angle_deg, seq).astype("<c8").tobytes()
    fields = {"v": 1, "seq": seq, "time": seq / 100, "sensors": n, "spacing": 0.5, "dtype": "<c8"}
    return msgpack.packb({**fields, "samples": samples, **changes})
