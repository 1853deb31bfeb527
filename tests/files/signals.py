"""Samples built from path lengths, and ways to read them back."""

import numpy as np

from doa_stream import Array, Snapshot
from doa_stream.files import ReadOptions, open_frames, open_writer


def waves(frames=6, sensors=8, angle_deg=20.0, seed=0):
    """One source of random phase, which reaches the first sensor first, in a little noise."""
    rng = np.random.default_rng(seed)
    wavelengths = 0.5 * np.arange(sensors) * np.sin(np.radians(angle_deg))
    noise = rng.normal(0, 0.01, (frames, sensors, 2)) @ [1, 1j]
    return np.exp(2j * np.pi * (rng.random((frames, 1)) - wavelengths)) + noise


def with_gaps(samples):
    samples = samples.copy()
    samples[0, 2] = samples[1, 0] = samples[2, -1] = complex(np.nan, np.nan)
    return samples


def read(path, **options):
    return np.array([snapshot.samples for snapshot in open_frames(path, ReadOptions(**options))])


def save(path, samples, **fields):
    with open_writer(path) as writer:
        for k, frame in enumerate(samples):
            writer.write(Snapshot(frame, Array(frame.shape[-1]), k, 0.01 * k, **fields))
    return path


def same(got, wanted, tolerance=0.0):
    assert got.shape == wanted.shape
    np.testing.assert_allclose(got, wanted, rtol=0, atol=tolerance)
