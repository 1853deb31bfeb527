"""Blocks from small receivers, built from path differences. Each fault's size, angle and level are drawn."""

from dataclasses import dataclass, field

import numpy as np

ROWS = 1000


@dataclass
class Scene:
    """Samples with phase sign -1 at half-wavelength spacing, and what a right estimate says of them."""

    samples: np.ndarray
    angles: tuple = ()
    options: dict = field(default_factory=dict)
    faulty: dict = field(default_factory=dict)
    impairment: str | None = None
    gains: np.ndarray | None = None
    good: np.ndarray | None = None

    def is_met_by(self, estimate):
        """The right count, each angle within 4 deviations, and just the faults that are there."""
        return (
            len(estimate.angles_deg) == len(self.angles)
            and bool(np.all(np.abs(estimate.angles_deg - self.angles) <= 4 * estimate.std_deg))
            and estimate.faulty == self.faulty
            and self.impairment in (None, *estimate.impairments)
        )


def gaussian(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def responses(angles, places, distance=np.inf):
    """Of shape (sources, sensors). `places` is a number of sensors, or their places in wavelengths."""
    x = np.arange(places) / 2 if np.isscalar(places) else np.asarray(places, float)
    x, sines = x - (x.min() + x.max()) / 2, np.sin(np.radians(np.atleast_1d(angles)))[:, None]
    path = x * sines if distance == np.inf else np.sqrt(distance**2 + x**2 + 2 * distance * x * sines)
    return np.exp(-2j * np.pi * path)


def errors(rng, n, share=1.0):
    """Each sensor's gain, with deviations of `share` times 1 dB and 10 degrees."""
    return 10 ** (share * rng.normal(size=n) / 20) * np.exp(1j * np.radians(10 * share) * rng.normal(size=n))


def carrier(rng, db, cycles=None, rows=ROWS):
    """A tone of `cycles` a row, with phase noise."""
    cycles = rng.uniform(0.02, 0.45) * rng.choice([-1, 1]) if cycles is None else cycles
    return 10 ** (db / 20) * np.exp(2j * np.pi * np.cumsum(cycles + rng.normal(0, 0.01, rows)))


def apart(rng, n, count):
    """Angles within 58 degrees of broadside, at least a beamwidth from each other."""
    while True:
        sines = np.sort(rng.uniform(-0.85, 0.85, count))
        if np.all(np.diff(sines) > 2 / n):
            return np.degrees(np.arcsin(sines))


def sources(rng, rows, n, angles, db, error=0.0, missing=0.0, corrupted=0.0, coherent=False):
    """Gaussian sources in unit noise. Outliers are uniform within 10 times the samples' mean size."""
    gains = gaussian(rng, rows, len(angles))
    if coherent:
        gains = gains[:, :1] * np.exp(2j * np.pi * rng.random(len(angles)))
    gains = gains * 10 ** (np.asarray(db) / 20)
    samples = gains @ responses(angles, n) * errors(rng, n, error) + gaussian(rng, rows, n)
    bad, gone = rng.random((2, rows, n)) < np.array([corrupted, missing])[:, None, None]
    samples[bad] += 10 * np.abs(samples.real).mean() * rng.uniform(-1, 1, (bad.sum(), 2)) @ [1, 1j]
    samples[gone] = np.nan
    return Scene(samples, tuple(angles), gains=gains, good=~(bad | gone))


def _one(rng, sizes=(4, 5, 8, 16), db=(10, 30), signal=None):
    """The wave of one source, its noise, and its angle."""
    n, angle = int(rng.choice(sizes)), rng.uniform(10, 55) * rng.choice([-1, 1])
    signal = carrier(rng, rng.uniform(*db)) if signal is None else signal
    return signal[:, None] * responses(angle, n), gaussian(rng, len(signal), n), (angle,)


def small_errors(rng):
    wave, noise, angle = _one(rng)
    return Scene(wave * errors(rng, wave.shape[1], rng.uniform(0.1, 0.7)) + noise, angle)


def coupling(rng):
    wave, noise, angle = _one(rng, (5, 8, 16))
    lag = np.abs(np.subtract.outer(*[np.arange(wave.shape[1])] * 2))
    leak = rng.uniform(0.05, 0.15) * np.exp(2j * np.pi * (rng.random() - lag / 2)) / np.maximum(lag, 1)
    return Scene(wave @ np.where(lag, leak, 1) + noise, angle)


def offsets(rng):
    wave, noise, angle = _one(rng, (5, 8, 16))
    constant = rng.uniform(0.5, 10) * gaussian(rng, wave.shape[1])
    return Scene(wave + noise + constant, angle, impairment="offset")


def idle_bytes(rng):
    parts = np.rint(rng.uniform(127.1, 127.9) + rng.normal(0, rng.uniform(0.7, 3), (ROWS, 10)))
    return Scene(((parts - 127.5) / 127.5).view(complex))


def iq_imbalance(rng):
    wave, noise, angle = _one(rng, db=(28, 40))
    x, skew, gain = wave + noise, np.radians(rng.uniform(2, 6)), rng.uniform(1.02, 1.1)
    return Scene(
        x.real + 1j * gain * (x.imag * np.cos(skew) + x.real * np.sin(skew)), angle, impairment="iq_image"
    )


def clipping(rng):
    wave, noise, angle = _one(
        rng, signal=carrier(rng, 30) * (gaussian(rng, ROWS) if rng.random() < 0.5 else 1)
    )
    rail = 10**1.5 * rng.uniform(0.3, 0.95)
    return Scene((wave + noise).view(float).clip(-rail, rail).view(complex), angle, impairment="clipping")


def filtered_noise(rng):
    kept = np.abs(np.fft.fftfreq(4 * ROWS)) < rng.uniform(0.015, 0.2)
    return Scene(
        np.fft.ifft(np.fft.fft(gaussian(rng, rng.choice([4, 5, 8]), 4 * ROWS)) * kept).T[:ROWS].copy()
    )


def _gate(rng):
    return np.roll(np.arange(ROWS) < rng.integers(5, 50), rng.integers(ROWS - 50))


def short_burst(rng):
    wave, noise, angle = _one(rng, db=(15, 35))
    return Scene(wave * _gate(rng)[:, None] + noise, angle)


def burst_beside_a_carrier(rng):
    n = int(rng.choice([5, 8]))
    angles, signals = apart(rng, n, 2), [carrier(rng, 20), carrier(rng, rng.uniform(18, 35)) * _gate(rng)]
    return Scene(
        np.column_stack(signals) @ responses(rng.permutation(angles), n) + gaussian(rng, ROWS, n),
        tuple(angles),
    )


def corrupted_rows(rng):
    wave, noise, angle = _one(rng)
    noise[rng.choice(ROWS, rng.integers(1, 20))] *= rng.uniform(10, 300)
    return Scene(wave + noise, angle)


def unplugged(rng):
    wave, noise, angle = _one(rng)
    sensor = int(rng.integers(wave.shape[1]))
    wave[:, sensor] = 0
    return Scene(wave + noise, angle, faulty={"dead": (sensor,)})


def reversed_channel(rng):
    wave, noise, angle = _one(rng, (6, 8, 16))
    sensor = int(rng.integers(wave.shape[1]))
    wave[:, sensor] *= -1
    return Scene(wave * errors(rng, wave.shape[1], 0.3) + noise, angle, faulty={"reversed": (sensor,)})


def noisy_channel(rng):
    wave, noise, angle = _one(rng)
    sensor = int(rng.integers(wave.shape[1]))
    noise[:, sensor] *= rng.uniform(5, 100)
    return Scene(wave + noise, angle, faulty={"noisy": (sensor,)})


def unequal_noise(rng):
    n = int(rng.choice([5, 8, 16]))
    scene = sources(rng, ROWS, n, apart(rng, n, 2), 10)
    scene.samples += gaussian(rng, ROWS, n) * rng.uniform(0, 2, n)
    return scene


def coherent_pair(rng):
    n = int(rng.choice([6, 8, 16]))
    return sources(rng, ROWS, n, apart(rng, n / 1.3, 2), [20, rng.uniform(12, 20)], coherent=True)


def echoes(rng):
    signal = carrier(rng, 20)
    wave, noise, angle = _one(rng, (4, 5, 6), signal=signal)
    scattered = (
        rng.uniform(0.05, 0.15) * gaussian(rng, 12) @ responses(rng.uniform(-90, 90, 12), wave.shape[1])
    )
    return Scene(wave + np.outer(signal, scattered) + noise, angle)


def wide_signal(rng):
    n, angle = int(rng.choice([8, 16])), rng.uniform(-55, 55)
    paths = np.outer(1 + rng.uniform(0.05, 0.2) * np.fft.fftfreq(4 * ROWS), np.arange(n) / 2) * np.sin(
        np.radians(angle)
    )
    wave = np.fft.ifft(np.fft.fft(gaussian(rng, 4 * ROWS))[:, None] * np.exp(-2j * np.pi * paths), axis=0)
    return Scene(10 * wave[:ROWS] + gaussian(rng, ROWS, n), (angle,))


def spread_source(rng):
    n, angle = int(rng.choice([5, 8, 16])), rng.uniform(-45, 45)
    offsets = rng.normal(0, rng.uniform(4, 14) / n, 20)
    wave = gaussian(rng, ROWS, 40) @ responses(angle + np.r_[offsets, -offsets], n)
    return Scene(2 * wave + gaussian(rng, ROWS, n), (angle,))


def near_source(rng):
    n, angle = int(rng.choice([8, 16])), rng.uniform(-45, 45)
    distance = rng.uniform(0.1, 1) * (n - 1) ** 2 / 2
    return Scene(carrier(rng, 25)[:, None] * responses(angle, n, distance) + gaussian(rng, ROWS, n), (angle,))


def crowded_band(rng):
    wave, noise, angle = _one(rng, (4, 5, 8), signal=carrier(rng, 5, 0.1))
    others = np.column_stack([carrier(rng, rng.uniform(10, 20), f) for f in (-0.4, -0.25, -0.1, 0.27, 0.4)])
    samples = wave + noise + others @ responses(rng.uniform(-70, 70, 5), wave.shape[1])
    return Scene(samples, angle, {"sample_rate": 1e6, "band": (5e4, 15e4)})


def weak(rng):
    wave, noise, angle = _one(rng, (5, 8), signal=carrier(rng, -15, rows=8 * ROWS))
    return Scene(wave + noise, angle)


def unlocked_boards(rng):
    """No estimate can be right, but none may be `ok` and wrong."""
    wave, noise, angle = _one(rng, (4, 8))
    drift = rng.random() + rng.uniform(0, 5e-5) * np.arange(ROWS)
    wave[:, wave.shape[1] // 2 :] *= np.exp(2j * np.pi * drift)[:, None]
    return Scene(wave + noise, angle)


def scrambled(rng, rows, n):
    scene = sources(rng, rows, n, [rng.uniform(-60, 60)], 20)
    shuffle = rng.random() < 0.5
    scene.samples = (
        scene.samples[:, rng.permutation(n)]
        if shuffle
        else scene.samples * np.exp(2j * np.pi * rng.random(n))
    )
    return scene


RECEIVERS = (
    small_errors, coupling, offsets, idle_bytes, iq_imbalance, clipping, filtered_noise, short_burst,
    burst_beside_a_carrier, corrupted_rows, unplugged, reversed_channel, noisy_channel, unequal_noise,
    coherent_pair, echoes, wide_signal, spread_source, near_source, crowded_band, weak,
)  # fmt: skip
