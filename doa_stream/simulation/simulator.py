"""A scenario's frames, as fast as they are asked for: the field, the sensors, the faults, the receiver."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count

import numpy as np

from doa_stream.bounds import crb_deg
from doa_stream.model import Array, Bools, Snapshot
from doa_stream.simulation.damage import Faults, corrupt, masks, sensors_with
from doa_stream.simulation.hardware import Converter, Sensors, ThermalNoise
from doa_stream.simulation.narrowband import NarrowbandField
from doa_stream.simulation.propagation import Arrival, Line
from doa_stream.simulation.scenario import Scenario
from doa_stream.simulation.sound import SoundField


def simulate(
    scenario: Scenario, seed: int | None = None, *, frames: int | None = None, crb: bool = True
) -> Iterator[Snapshot]:
    """Snapshots with their truth, ascending by angle. `seed` and `frames` replace the scenario's own.

    A source's id is its place in the scenario, from 1. `truth_crb_deg` is taken over the uncorrupted observed
    samples; it is None for sound, without white noise, or with `crb=False`, which is faster and gives the
    same samples.
    """
    seed = scenario.seed if seed is None else seed
    return _frames(replace(scenario, seed=seed, frames=scenario.frames if frames is None else frames), crb)


def _frames(scenario: Scenario, crb: bool) -> Iterator[Snapshot]:
    array, rows, sound = scenario.array, scenario.rows, scenario.array.wave_speed is not None
    # One generator for each effect, so that changing one leaves the draws of the others alone. Users' seeds
    # rest on this order, and on the order of each generator's draws: add only at the end.
    rng = np.random.default_rng(scenario.seed)
    hardware, fading, losses, thermal, impulses, places, levels, offsets, failures, emitters = rng.spawn(10)
    line = Line(array, scenario.mismatch.position, places)
    field = (SoundField if sound else NarrowbandField)(
        scenario, line, fading, emitters.spawn(len(scenario.sources))
    )
    sensors = Sensors(scenario, line, hardware)
    faults = Faults(scenario, hardware, failures)
    noise, converter = ThermalNoise(scenario, thermal, levels), Converter(scenario, offsets)
    dropouts = masks(scenario.dropouts, array.sensors, losses)
    bounded = crb and noise.variance and not scenario.receiver.noise_band_hz

    for seq in count() if scenario.frames is None else range(scenario.frames):
        time = seq * rows / scenario.sample_rate if scenario.sample_rate else seq / scenario.rate
        active = [fault for fault in scenario.faults if fault.active(time)]
        observed = next(dropouts)
        clean = np.ones((rows, array.sensors), bool) & observed
        if active:
            observed[sensors_with(active, "dead")] = clean[:, sensors_with(active)] = False

        arrival = field.frame(seq, time)
        samples = sensors.pick_up(arrival.signal)
        faults.before_noise(samples, active, time)
        noise.add(samples, seq * rows)
        faults.after_noise(samples, active)
        corrupt(samples, clean, arrival.signal if arrival.sources else samples, scenario.outliers, impulses)
        converter.convert(samples)
        if active:
            samples[:, sensors_with(active, "zeros")] = 0
        samples[:, ~observed] = np.nan if sound else complex(np.nan, np.nan)

        yield Snapshot(
            samples[0] if rows == 1 and not sound else samples,
            array,
            seq,
            time,
            truth_deg=arrival.angles_deg,
            truth_ids=tuple(i + 1 for i in arrival.sources),
            truth_crb_deg=_bound(array, arrival, noise.variance, clean) if bounded else None,
            sample_rate=scenario.sample_rate,
        )


def _bound(array: Array, arrival: Arrival, variance: float, clean: Bools) -> tuple[float, ...] | None:
    if arrival.gains is None:
        return None
    usable = clean[0] if (clean == clean[0]).all() else clean  # one mask for all rows is far quicker
    return tuple(crb_deg(array, arrival.angles_deg, arrival.gains, variance, usable).tolist())
