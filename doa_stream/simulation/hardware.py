"""What sensors and a receiver in working order do to the field."""

import numpy as np
from numpy.random import Generator

from doa_stream.model import Complexes
from doa_stream.simulation.draws import gaussian
from doa_stream.simulation.propagation import Line
from doa_stream.simulation.scenario import Receiver, Scenario
from doa_stream.simulation.waveforms import Series, Tape, band_noise

COUPLED_NEIGHBOURS = 32
"""On each side. The next is coupled 30 dB less than the nearest."""


class Sensors:
    """Mutual coupling, then each sensor's own gain and phase."""

    def __init__(self, scenario: Scenario, line: Line, rng: Generator) -> None:
        array, mismatch = scenario.array, scenario.mismatch
        gains = 10 ** (rng.normal(0, mismatch.gain_db, array.sensors) / 20)
        turns = np.exp(1j * np.radians(rng.normal(0, mismatch.phase_deg, array.sensors)))
        self._response = gains if array.wave_speed else gains * turns
        self._order = np.argsort(line.x)
        self._coupling: list[Complexes] = []
        if mismatch.coupling_db is not None:
            # A sensor sends part of its signal on, as a spherical wave: `coupling_db` at one spacing.
            nearest = 10 ** (mismatch.coupling_db / 20) * np.exp(1j * np.radians(mismatch.coupling_phase_deg))
            places = line.x[self._order]
            for lag in range(1, min(COUPLED_NEIGHBOURS + 1, array.sensors)):
                apart = places[lag:] - places[:-lag]
                spreading = array.spacing / np.maximum(apart, array.spacing)
                self._coupling.append(nearest * spreading * np.exp(-2j * np.pi * apart))

    def pick_up(self, field: Series) -> Series:
        if self._coupling:
            own = field[:, self._order]
            coupled = own.astype(complex)
            for lag, share in enumerate(self._coupling, 1):
                coupled[:, lag:] += share * own[:, :-lag]
                coupled[:, :-lag] += share * own[:, lag:]
            field = coupled[:, np.argsort(self._order)]
        return np.asarray(field * self._response)


class ThermalNoise:
    """Gaussian, independent from sensor to sensor, and white unless the receiver has a `noise_band_hz`."""

    def __init__(self, scenario: Scenario, rng: Generator, levels: Generator) -> None:
        self._rng, self._shape = rng, (scenario.rows, scenario.array.sensors)
        self._real = scenario.array.wave_speed is not None
        self.variance = 0.0 if scenario.snr_db is None else 10 ** (-scenario.snr_db / 10)
        unequal = 10 ** (levels.normal(0, scenario.mismatch.noise_db, self._shape[1]) / 20)
        self._rms = np.sqrt(self.variance) * unequal
        band = scenario.receiver.noise_band_hz
        self._tape = (
            Tape(band_noise(band, scenario.row_rate, self._shape[1], self._real, rng)) if band else None
        )

    def add(self, samples: Series, first: int) -> None:
        if self._tape:
            samples += self._rms * self._tape.read(first, first + len(samples))
        elif self.variance:
            samples += self._rms * white(self._rng, self._shape, self._real)


class Converter:
    """Each channel's IQ imbalance, its offset, clipping and quantisation, in that order."""

    def __init__(self, scenario: Scenario, rng: Generator) -> None:
        self._receiver = receiver = scenario.receiver
        self._offsets = None
        if receiver.offset_db is not None:
            draws = white(rng, (scenario.array.sensors,), scenario.array.wave_speed is not None)
            self._offsets = 10 ** (receiver.offset_db / 20) * draws

    def convert(self, samples: Series) -> None:
        receiver = self._receiver
        if receiver.iq_gain_db or receiver.iq_phase_deg:
            skew, gain = np.radians(receiver.iq_phase_deg), 10 ** (receiver.iq_gain_db / 20)
            samples.imag = gain * (samples.imag * np.cos(skew) + samples.real * np.sin(skew))
        if self._offsets is not None:
            samples += self._offsets
        if receiver.full_scale:
            for part in (samples.real, samples.imag) if np.iscomplexobj(samples) else (samples,):
                part[...] = _digitised(part, receiver.full_scale, receiver)


def white(rng: Generator, shape: tuple[int, ...], real: bool) -> Series:
    """Independent Gaussian values of unit variance."""
    return rng.normal(size=shape) if real else gaussian(rng, *shape)


def _digitised(values: Series, full_scale: float, receiver: Receiver) -> Series:
    """The nearest of 2^bits levels from -full_scale to full_scale. None is at zero, as in an 8-bit dongle."""
    if receiver.bits is None:
        return np.clip(values, -full_scale, full_scale)
    top = 2**receiver.bits - 1
    step = 2 * full_scale / top
    codes = np.clip(np.rint(values / step + top / 2 + receiver.bias_steps), 0, top)
    return np.asarray((codes - top / 2) * step)
