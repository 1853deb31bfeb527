"""Seeded test signals, built from path differences and not from the package's own steering vectors."""

from collections import namedtuple

import numpy as np

Draw = namedtuple("Draw", "samples clean angles gains noise good")
PAPER_ANGLES = np.array([87, 87.1, 87.3])
STANDARD_ANGLES = np.array([-20.0, 10.0, 35.0])


def spoil(rng, clean, observed, outliers, size=10, noise=0.0):
    """Add noise, keep the share `observed`, and corrupt the share `outliers` of that, as the paper does."""
    n = len(clean)
    samples = np.full(n, np.nan, complex)
    seen = rng.permutation(n)[: round(observed * n)]
    bad = seen[: round(outliers * len(seen))]
    hiss = np.sqrt(noise / 2) * rng.normal(size=(len(seen), 2)) @ [1, 1j]
    samples[seen] = clean[seen] + hiss
    reference = clean if clean.any() else hiss
    reach = size * np.array([np.abs(reference.real).mean(), 1j * np.abs(reference.imag).mean()])
    samples[bad] += rng.uniform(-1, 1, (len(bad), 2)) @ reach
    good = ~np.isnan(samples)
    good[bad] = False
    return samples, good


def draw(rng, n, angles, snr_db=20, observed=0.5, outliers=0.1, size=10, gains=None, spacing=0.5, levels=1):
    """One snapshot with phase sign -1. Gains have the magnitudes `levels` and random phases unless given."""
    angles = np.asarray(angles, float)
    if gains is None:
        gains = levels * np.exp(2j * np.pi * rng.random(len(angles)))
    extra_path = np.outer(spacing * np.arange(n), np.sin(np.radians(angles)))  # in wavelengths
    clean = np.exp(-2j * np.pi * extra_path) @ gains
    noise = 10 ** (-snr_db / 10)
    samples, good = spoil(rng, clean, observed, outliers, size, noise)
    return Draw(samples, clean, angles, gains, noise, good)


def wavefronts(places, angles, ranges=np.inf, changes=0.0):
    """A column for each source, at its range from the centre and with its amplitude changing end to end."""
    x, angles = (places - (places.min() + places.max()) / 2)[:, None], np.radians(angles)
    ranges = np.minimum(ranges, 1e9) * np.ones(len(angles))
    distances = np.hypot(x + ranges * np.sin(angles), ranges * np.cos(angles))
    paths = x * (x + 2 * ranges * np.sin(angles)) / (distances + ranges)  # the distance less the range
    return np.exp(-2j * np.pi * paths) * ranges / distances * (1 + changes * x / np.ptp(x))


def draw_waves(rng, waves, angles, snr_db=20, observed=0.5, outliers=0.1, gains=None):
    """As `draw`, for sources with the responses in the columns of `waves`."""
    gains = np.exp(2j * np.pi * rng.random(len(angles))) if gains is None else gains
    clean, noise = waves @ gains, 10 ** (-snr_db / 10)
    samples, good = spoil(rng, clean, observed, outliers, noise=noise)
    return Draw(samples, clean, np.asarray(angles, float), gains, noise, good)


def real_stream(rng, frames, n, snr_db, share=np.inf, change=0.0):
    """The standard scene's sources at this `share` of the far-field distance, with an amplitude `change`."""
    places, angles = 0.5 * np.arange(n), STANDARD_ANGLES + rng.uniform(-5, 5, 3)
    distance, changes = share * 2 * places[-1] ** 2, change * rng.choice([-1, 1], 3)
    moved = (angles + 0.02 * (k % 500) * np.array([1, -1, 1]) for k in range(frames))
    return [draw_waves(rng, wavefronts(places, now, distance, changes), now, snr_db) for now in moved]


def uneven_lines(rng):
    """Places in wavelengths, in no order."""
    return {
        "40 of 120 grid points": 0.5 * rng.permutation(np.r_[0, 119, 1 + rng.choice(118, 38, replace=False)]),
        "5 x 8 MIMO, with shared places": 0.5
        * np.add.outer([0, 9, 24, 31, 50], [0, 1, 3, 6, 10, 11, 16, 18]).ravel(),
        "24 on no grid": rng.permutation(np.cumsum(rng.uniform(0.3, 0.9, 24))),
    }


AWKWARD = (
    "noise", "random phases", "8 waves", "20 waves", "60 waves", "30 waves in a sector", "6 waves in a beam",
    "a chirp", "a random walk", "Cauchy noise", "decaying waves", "real numbers",
)  # fmt: skip


def awkward(rng, n, kind):
    """Samples that few plane waves do not explain, whole or with half of them missing."""
    t, hiss = np.arange(n), rng.normal(size=(2, 2 * n)).view(complex)

    def waves(count, reach=np.pi):
        steps = rng.uniform(-reach, reach, count)
        return np.exp(1j * np.outer(t, steps)) @ rng.normal(size=2 * count).view(complex)

    samples = [
        hiss[0], np.exp(2j * np.pi * rng.random(n)), waves(8) + 0.01 * hiss[0], waves(20), waves(60),
        waves(30, 0.4), waves(6, 2 * np.pi / n), np.exp(1j * t * t * rng.random() / n), hiss[0].cumsum(),
        hiss[0] / hiss[1], waves(3) * np.exp(-5 * t / n), waves(2).real + 0j,
    ][AWKWARD.index(kind)]  # fmt: skip
    return np.where(rng.random(n) < rng.choice([0, 0.5]), np.nan, samples)


def block(rng, rows, n, angles, snr_db, coherent=False, observed=1.0, outliers=0.0):
    """`rows` snapshots of the same sources, stacked."""
    fixed = np.exp(2j * np.pi * rng.random(len(angles)))
    draws = []
    for _ in range(rows):
        gains = fixed * np.exp(2j * np.pi * rng.random()) if coherent else None
        draws.append(draw(rng, n, angles, snr_db, observed, outliers, gains=gains))
    samples, clean, _, gains, _, good = map(np.array, zip(*draws, strict=True))
    return Draw(samples, clean, draws[0].angles, gains, draws[0].noise, good)


def paper_frame(rng):
    """The scene of the paper's section 4.2, with unit gains."""
    return draw(rng, 4096, PAPER_ANGLES, np.inf, 0.015, 0.1, size=1, gains=np.ones(3))


def paper_stream(rng, frames, snr_db=np.inf):
    return [draw(rng, 4096, PAPER_ANGLES + 0.001 * k, snr_db, 0.015, 0.1, size=1) for k in range(frames)]


def standard_stream(rng, frames, snr_db=20):
    """The sources move 0.02 degrees a frame, and turn back every 500 frames so that they never meet."""
    travelled = 0.02 * (500 - np.abs(np.arange(frames) % 1000 - 500))
    return [draw(rng, 256, STANDARD_ANGLES + far * np.array([1, -1, 1]), snr_db) for far in travelled]


def separated_angles(rng, n, count):
    """Random angles within 60 degrees of broadside, at least two beamwidths apart."""
    while True:
        sines = np.sort(rng.uniform(-0.866, 0.866, count))
        if np.all(np.diff(sines) > 4 / n):
            return np.degrees(np.arcsin(sines))


def tones(rng, n, rank, kappa=1.0, decay=0.0):
    """The paper's synthetic signal: random frequencies, with amplitudes evenly spaced over [1/kappa, 1]."""
    poles = 2j * np.pi * rng.random(rank) - decay * rng.uniform(0.2, 1, rank) / n
    return sum(
        a * np.exp(pole * np.arange(n))
        for a, pole in zip(np.linspace(1, 1 / kappa, rank), poles, strict=True)
    )


def hankel_error(signal, clean):
    """The relative error in the Frobenius norm of the Hankel matrix."""
    ramp = np.arange(1, len(clean) + 1)
    weights = np.sqrt(np.minimum(ramp, ramp[::-1]))
    return np.linalg.norm(weights * (signal - clean)) / np.linalg.norm(weights * clean)
