"""A scenario's frames, as fast as they are asked for."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count

import numpy as np
from numpy.random import Generator

from doa_stream.bounds import crb_deg
from doa_stream.model import Bools, Complexes, Ints, Snapshot
from doa_stream.simulation.scenario import Dropouts, Outliers, Scenario
from doa_stream.simulation.sources import Source


def simulate(
    scenario: Scenario, seed: int | None = None, *, frames: int | None = None, crb: bool = True
) -> Iterator[Snapshot]:
    """Snapshots with their truth, ascending by angle. `seed` and `frames` replace the scenario's own.

    A source's id is its place in the scenario, from 1. `truth_crb_deg` is taken over the uncorrupted observed
    samples; it is None without noise, or with `crb=False`, which is faster and gives the same samples.
    """
    seed = scenario.seed if seed is None else seed
    return _frames(replace(scenario, seed=seed, frames=scenario.frames if frames is None else frames), crb)


def _frames(scenario: Scenario, crb: bool) -> Iterator[Snapshot]:
    array, rows, n = scenario.array, scenario.rows, scenario.array.sensors
    # One generator for each effect, so that changing one leaves the draws of the others alone.
    hardware, fading, losses, thermal, impulses = np.random.default_rng(scenario.seed).spawn(5)
    response = 10 ** (hardware.normal(0, scenario.mismatch.gain_db, n) / 20)
    response = response * np.exp(1j * np.radians(hardware.normal(0, scenario.mismatch.phase_deg, n)))
    power = sum(10 ** (source.power_db / 10) for source in scenario.sources) or 1.0
    stuck_at = 2 * np.sqrt(power) * _phasors(hardware, n)
    variance = 0.0 if scenario.snr_db is None else 10 ** (-scenario.snr_db / 10)
    masks = _masks(scenario.dropouts, n, losses)

    for seq in count() if scenario.frames is None else range(scenario.frames):
        time = seq / scenario.rate
        truth = sorted((s.angle(time), i) for i, s in enumerate(scenario.sources) if s.active(time))
        angles, active = tuple(angle for angle, _ in truth), [i for _, i in truth]
        gains = _gains(scenario.sources, rows, fading)[:, active]
        signal = gains @ array.steering(angles).T
        samples = signal * response
        if variance:
            samples += np.sqrt(variance) * _gaussian(thermal, rows * n).reshape(rows, n)

        observed = next(masks)
        faults = [(fault.kind, list(fault.sensors)) for fault in scenario.faults if fault.active(time)]
        clean = np.ones((rows, n), bool)
        for kind, sensors in faults:
            clean[:, sensors] = False
            if kind == "dead":
                observed[sensors] = False
            else:
                samples[:, sensors] = stuck_at[sensors] if kind == "stuck" else -samples[:, sensors]
        clean &= observed
        _corrupt(samples, clean, signal if active else samples, scenario.outliers, impulses)
        samples[:, ~observed] = complex(np.nan, np.nan)

        bound = tuple(crb_deg(array, angles, gains, variance, clean).tolist()) if crb and variance else None
        yield Snapshot(
            samples[0] if rows == 1 else samples,
            array,
            seq,
            time,
            truth_deg=angles,
            truth_ids=tuple(i + 1 for i in active),
            truth_crb_deg=bound,
        )


def _gains(sources: Sequence[Source], rows: int, rng: Generator) -> Complexes:
    """Each source's complex amplitude in each row, of shape (rows, sources)."""
    phasors = _phasors(rng, (len(sources) + 1) * rows).reshape(-1, rows)
    gains = np.ones((rows, len(sources)), complex)
    for i, source in enumerate(sources):
        if source.gain == "rayleigh":
            gains[:, i] = _gaussian(rng, rows)
        elif source.gain != "constant":
            gains[:, i] = phasors[-1 if source.gain == "coherent" else i]
        gains[:, i] *= 10 ** (source.power_db / 20) * np.exp(1j * np.radians(source.phase_deg))
    return gains


def _masks(dropouts: Dropouts, n: int, rng: Generator) -> Iterator[Bools]:
    """Which sensors are observed, frame after frame."""
    back_at = np.zeros(n)
    back_at[_share(np.arange(n), dropouts.fixed, rng)] = np.inf
    for seq in count():
        if rng.random() < dropouts.burst_chance:
            first = rng.integers(max(n - dropouts.burst_sensors, 0) + 1)
            burst = back_at[first : first + dropouts.burst_sensors]
            np.maximum(burst, seq + dropouts.burst_frames, out=burst)
        observed = back_at <= seq
        observed[_share(np.flatnonzero(observed), dropouts.random, rng)] = False
        yield observed


def _corrupt(samples: Complexes, clean: Bools, signal: Complexes, outliers: Outliers, rng: Generator) -> None:
    """Add impulses to some of the `clean` samples, and mark them as no longer clean."""
    hit = _share(np.flatnonzero(clean), outliers.rate, rng)
    if hit.size:
        real, imag = rng.uniform(-outliers.scale, outliers.scale, (2, hit.size))
        samples.flat[hit] += real * np.abs(signal.real).mean() + 1j * imag * np.abs(signal.imag).mean()
        clean.flat[hit] = False


def _share(items: Ints, share: float, rng: Generator) -> Ints:
    """A random `share` of `items`. The count is rounded at random, so its mean is exact for small arrays."""
    return rng.choice(items, int(share * items.size + rng.random()), replace=False) if share else items[:0]


def _phasors(rng: Generator, size: int) -> Complexes:
    return np.asarray(np.exp(2j * np.pi * rng.random(size)))


def _gaussian(rng: Generator, size: int) -> Complexes:
    """Circular complex Gaussian values of unit variance."""
    return rng.normal(0, np.sqrt(0.5), 2 * size).view(np.complex128)
