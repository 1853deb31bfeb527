"""What goes wrong: faulty sensors, lost samples and impulses."""

from collections.abc import Iterator, Sequence
from itertools import count

import numpy as np
from numpy.random import Generator

from doa_stream.model import Bools
from doa_stream.simulation.draws import phasors, share_of
from doa_stream.simulation.hardware import white
from doa_stream.simulation.scenario import Dropouts, Outliers, Scenario, SensorFault
from doa_stream.simulation.waveforms import Series


class Faults:
    """Each kind of fault, at the point between the sensor and the recording where it strikes."""

    def __init__(self, scenario: Scenario, hardware: Generator, noise: Generator) -> None:
        self._noise, self._row_rate = noise, scenario.row_rate
        self._real = scenario.array.wave_speed is not None
        power = sum(10 ** (source.power_db / 10) for source in scenario.sources) or 1.0
        stuck_at = 2 * np.sqrt(power) * phasors(hardware, scenario.array.sensors)
        self._stuck_at = stuck_at.real if self._real else stuck_at

    def before_noise(self, samples: Series, faults: Sequence[SensorFault], time: float) -> None:
        for fault in faults:
            if fault.kind == "unplugged":
                samples[:, list(fault.sensors)] = 0
            elif fault.offset_hz:
                since = time - fault.start_s + np.arange(len(samples))[:, None] / self._row_rate
                samples[:, list(fault.sensors)] *= np.exp(2j * np.pi * fault.offset_hz * since)

    def after_noise(self, samples: Series, faults: Sequence[SensorFault]) -> None:
        for fault in faults:
            sensors = list(fault.sensors)
            if fault.kind == "stuck":
                samples[:, sensors] = self._stuck_at[sensors]
            elif fault.kind == "reversed":
                samples[:, sensors] = -samples[:, sensors]
            elif fault.power_db is not None:
                noise = white(self._noise, (len(samples), len(sensors)), self._real)
                samples[:, sensors] += 10 ** (fault.power_db / 20) * noise


def sensors_with(faults: Sequence[SensorFault], *kinds: str) -> list[int]:
    """The sensors that have a fault of one of `kinds`, or of any kind if none is named."""
    return [sensor for fault in faults if not kinds or fault.kind in kinds for sensor in fault.sensors]


def masks(dropouts: Dropouts, n: int, rng: Generator) -> Iterator[Bools]:
    """Which sensors are observed, frame after frame."""
    back_at = np.zeros(n)
    back_at[share_of(np.arange(n), dropouts.fixed, rng)] = np.inf
    for seq in count():
        if rng.random() < dropouts.burst_chance:
            first = rng.integers(max(n - dropouts.burst_sensors, 0) + 1)
            burst = back_at[first : first + dropouts.burst_sensors]
            np.maximum(burst, seq + dropouts.burst_frames, out=burst)
        observed = back_at <= seq
        observed[share_of(np.flatnonzero(observed), dropouts.random, rng)] = False
        yield observed


def corrupt(samples: Series, clean: Bools, signal: Series, outliers: Outliers, rng: Generator) -> None:
    """Add impulses to some of the `clean` samples, and mark them as no longer clean."""
    if outliers.rate and (hit := share_of(np.flatnonzero(clean), outliers.rate, rng)).size:
        real, imag = rng.uniform(-outliers.scale, outliers.scale, (2, hit.size))
        impulses = real * np.abs(signal.real).mean()
        if np.iscomplexobj(samples):
            impulses = impulses + 1j * imag * np.abs(signal.imag).mean()
        samples.flat[hit] += impulses
        clean.flat[hit] = False
