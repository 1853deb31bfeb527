"""Sound fields made from physical delays, and damage to them. The benchmarks use them too."""

import numpy as np
from scipy import signal, special

RATE, AIR = 16000, 343.0
EIGHT = 0.04 * np.arange(8)


def talker(rng, rows, rate=RATE):
    """Syllables of a gliding voice through three formants, some led by a hiss, with pauses. Unit power."""
    sound, pitch, start = np.zeros(rows + rate), rng.uniform(95, 230), int(rng.uniform(0, 0.05) * rate)
    while start < rows:
        if rng.random() < 0.4:
            n = int(rng.uniform(0.04, 0.1) * rate)
            hiss = signal.lfilter([1, -0.9], 1, rng.standard_normal(n))
            sound[start : start + n] += 0.15 * hiss * signal.windows.tukey(n, 0.4)
            start += n
        n = int(rng.uniform(0.1, 0.25) * rate)
        cycles = np.cumsum(pitch * np.linspace(*rng.uniform(0.85, 1.2, 2), n)) / rate
        voice = np.diff(np.floor(cycles), prepend=0) + 0.01 * rng.standard_normal(n)
        voice, vowel = voice - voice.mean(), 0
        for low, high, size in (300, 800, 1), (900, 2200, 0.7), (2400, 3400, 0.4):
            vowel = vowel + size * signal.lfilter(*signal.iirpeak(rng.uniform(low, high), 7, rate), voice)
        sound[start : start + n] += rng.uniform(0.5, 1) * vowel / vowel.std() * signal.windows.tukey(n, 0.4)
        start += n + int(rng.uniform(0.01, 0.15) * rate)
    return sound[:rows] / sound[:rows].std()


def hiss(rng, rows, band=None, rate=RATE):
    """Steady noise of unit power, white within the band."""
    spectrum, hertz = np.fft.rfft(rng.standard_normal(rows)), np.fft.rfftfreq(rows, 1 / rate)
    sound = np.fft.irfft(spectrum * (1 if band is None else (band[0] <= hertz) & (hertz <= band[1])), rows)
    return sound / sound.std()


def bursts(rng, rows, rate=RATE):
    """Noise that is on for half of the time, three or four times a second."""
    gate = np.sin(2 * np.pi * (rng.uniform(3, 4) * np.arange(rows) / rate + rng.random()))
    sound = rng.standard_normal(rows) * gate.clip(0, 0.5)
    return sound / sound.std()


def arriving(sound, angle_deg, places=EIGHT, distance=1e6, rate=RATE, speed=AIR):
    """A periodic sound as (rows, channels), from a point at this angle and distance from the centre."""
    along = np.asarray(places) - (np.min(places) + np.max(places)) / 2
    angle = np.radians(angle_deg)
    paths = np.hypot(along + distance * np.sin(angle), distance * np.cos(angle))
    turns = np.outer(np.fft.rfftfreq(len(sound), 1 / rate), paths - distance) / speed
    spectra = np.fft.rfft(sound)[:, None] * np.exp(-2j * np.pi * turns) * distance / paths
    return np.fft.irfft(spectra, len(sound), axis=0)


def tone(hertz, rows, angle_deg, places=EIGHT, rate=RATE, speed=AIR):
    """A plane wave of unit power at one frequency."""
    times = np.arange(rows)[:, None] / rate - np.asarray(places) * np.sin(np.radians(angle_deg)) / speed
    return np.sqrt(2) * np.cos(2 * np.pi * hertz * times)


def diffuse(rng, rows, places=EIGHT, rate=RATE, speed=AIR, flat=False, slope=0.0):
    """Noise of unit power from all of space, or if `flat` from all of the horizon; as 1 / f**slope."""
    hertz = np.fft.rfftfreq(rows, 1 / rate)
    steps = np.linspace(0, rate / 2, 1025)
    phases = 2 * np.pi * steps[:, None, None] * np.subtract.outer(places, places) / speed
    powers, shapes = np.linalg.eigh(special.j0(phases) if flat else np.sinc(phases / np.pi))
    roots = shapes * np.sqrt(powers.clip(0))[:, None] @ shapes.mT
    white = np.fft.rfft(rng.standard_normal((rows, len(places))), axis=0)
    spectra = np.einsum("fij,fj->fi", roots[np.rint(hertz / steps[1]).astype(int)], white)
    noise = np.fft.irfft(spectra / hertz.clip(rate / 400)[:, None] ** (slope / 2), rows, axis=0)
    return noise / noise.std()


def damaged(rng, samples):
    """Hiss at -50 dB on a quarter of the channels, one reversed, one noise at +20 dB, and 0.1% of clicks."""
    samples, rms = samples.copy(), samples.std()
    rows, channels = samples.shape
    reverse, noisy, *dead = rng.permutation(channels)[: 2 + channels // 4].tolist()
    samples[:, dead] = rms * 10 ** (-50 / 20) * rng.standard_normal((rows, len(dead)))
    samples[:, noisy] = rms * 10 * rng.standard_normal(rows)
    samples[:, reverse] *= -1
    clicks = rng.random(samples.shape) < 1e-3
    samples[clicks] += 50 * rms * rng.choice([-1, 1], clicks.sum())
    return samples, {"dead": tuple(sorted(dead)), "noisy": (noisy,), "reversed": (reverse,)}
