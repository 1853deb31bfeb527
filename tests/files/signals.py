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


def talker(rows=9000, places=(0, 0.03, 0.06, 0.09), angle_deg=20.0, rate=16000, seed=0):
    """Noise from far away, delayed by the path to each microphone. It reaches the lowest place first."""
    spectrum = np.fft.rfft(np.random.default_rng(seed).normal(0, 0.1, rows))
    delays = np.array(places) * np.sin(np.radians(angle_deg)) / 343
    phases = np.exp(-2j * np.pi * np.outer(np.fft.rfftfreq(rows, 1 / rate), delays))
    return np.fft.irfft(spectrum[:, None] * phases, rows, axis=0)


def opened(path, **options):
    return open_frames(path, ReadOptions(**options))


def rows_of(frames):
    return np.vstack([snapshot.samples for snapshot in frames])


def times_of(path, **options):
    return np.array([snapshot.time for snapshot in opened(path, **options)])


def without(samples, *sensors):
    """With these sensors missing."""
    return np.where(np.isin(np.arange(samples.shape[-1]), sensors), np.nan, samples)
