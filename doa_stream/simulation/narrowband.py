"""The field of sources that are received as complex samples."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from doa_stream.model import Complexes, Floats
from doa_stream.simulation.draws import gaussian, phasors
from doa_stream.simulation.propagation import Arrival, Line
from doa_stream.simulation.scenario import Scenario
from doa_stream.simulation.sources import Source
from doa_stream.simulation.waveforms import DelayLine, Series, Tape, emitted

# A spread source's rays cover 4 standard deviations each way, one deviation or half a beamwidth apart.
_SPREAD_REACH, _MOST_RAYS = 4, 1025


class NarrowbandField:
    """Each source is one ray, or several if it is spread or has echoes. A frame's rows share its angles."""

    def __init__(self, scenario: Scenario, line: Line, fading: Generator, own: Sequence[Generator]) -> None:
        self._scenario, self._line, self._fading = scenario, line, fading
        self._shaped = {
            i: _Shaped(source, scenario, line, own[i])
            for i, source in enumerate(scenario.sources)
            if source.waveform or source.spread_deg or source.echoes or source.amplitude_change
        }

    def frame(self, seq: int, time: float) -> Arrival:
        scenario, rows = self._scenario, self._scenario.rows
        gains, present = _gains(scenario.sources, rows, self._fading), []
        for i, source in enumerate(scenario.sources):
            if source.waveform:
                gains[:, i] *= self._shaped[i].sent(seq * rows, rows)
            if source.on_s or scenario.sample_rate:
                gains[:, i] *= (on := source.sending(seq * rows, rows, scenario.row_rate))
                active = bool(on.any())
            else:
                active = source.active(time)
            if active:
                present.append((source.angle(time), i))
        present.sort()

        angles, sources = tuple(angle for angle, _ in present), [i for _, i in present]
        plain = [i for i in sources if i not in self._shaped]
        response = self._line.response(
            [angle for angle, i in present if i in plain], [scenario.sources[i].distance for i in plain]
        )
        signal = gains[:, plain] @ response.T
        for angle, i in present:
            if i in self._shaped:
                signal += self._shaped[i].received(angle, gains[:, i], seq * rows)
        return Arrival(signal, angles, sources, gains[:, sources])


class _Rays(NamedTuple):
    angles_deg: Floats
    distances: list[float]
    gains: Complexes
    """Of shape (rows, rays), or (1, rays) if they hold for the frame."""


class _Shaped:
    """A source that is more than one ray of even amplitude with a random gain."""

    def __init__(self, source: Source, scenario: Scenario, line: Line, rng: Generator) -> None:
        self._source, self._line, self._taper = source, line, line.taper(source.amplitude_change)
        self._scatter, echoes, waveform = rng.spawn(3)
        self._echo_angles = echoes.uniform(-90, 90, source.echoes)
        self._echo_gains = gaussian(echoes, 1, source.echoes)
        self._echo_gains *= 10 ** ((source.echo_db or 0) / 20) / (np.linalg.norm(self._echo_gains) or 1)

        beamwidths = math.radians(source.spread_deg) * scenario.array.aperture
        rays = min(2 * math.ceil(_SPREAD_REACH * max(2 * beamwidths, 1)) + 1, _MOST_RAYS)
        self._deviations = np.linspace(-_SPREAD_REACH, _SPREAD_REACH, rays)

        self._rows_a_wavelength = scenario.row_rate / (scenario.carrier_hz or math.inf)
        self._delays: DelayLine | None = None
        if scenario.carrier_hz:
            longest = self._rows_a_wavelength * line.reach
            self._delays = DelayLine(emitted(source, scenario.row_rate, False, waveform), longest)
        elif source.waveform:
            self._tape = Tape(emitted(source, scenario.row_rate, False, waveform))

    def sent(self, first: int, rows: int) -> Series:
        """The waveform at the array's centre. It is read for every frame, whether the source is on or not."""
        if self._delays:
            return self._delays.read(first, rows, np.zeros(1))[:, 0]
        return self._tape.read(first, first + rows)

    def received(self, angle: float, gain: Complexes, first: int) -> Complexes:
        rays = self._rays(angle, len(gain))
        response = self._line.response(rays.angles_deg, rays.distances) * self._taper[:, None]
        if self._delays is None:
            return gain[:, None] * (rays.gains @ response.T)
        delays = self._rows_a_wavelength * self._line.paths(rays.angles_deg, rays.distances).length
        signal = np.zeros((len(gain), len(response)), complex)
        for ray_gain, ray_response, ray_delays in zip(rays.gains.T, response.T, delays.T, strict=True):
            signal += np.outer(ray_gain, ray_response) * self._delays.read(first, len(gain), ray_delays)
        return signal * _level(self._source)

    def _rays(self, angle: float, rows: int) -> _Rays:
        source = self._source
        angles, gains = np.array([angle]), np.ones((1, 1), complex)
        if source.spread_deg:
            angles, powers = angle + source.spread_deg * self._deviations, np.exp(-(self._deviations**2) / 2)
            gains = gaussian(self._scatter, rows, angles.size) * np.sqrt(powers / powers.sum())
        return _Rays(
            np.concatenate([angles, self._echo_angles]),
            [source.distance] * angles.size + [math.inf] * source.echoes,
            np.hstack([gains, np.repeat(self._echo_gains, len(gains), axis=0)]),
        )


def _gains(sources: Sequence[Source], rows: int, rng: Generator) -> Complexes:
    """Each source's complex amplitude in each row, of shape (rows, sources), before any waveform."""
    gains = np.ones((rows, len(sources)), complex)
    drawn = not all(source.waveform for source in sources)
    phases = phasors(rng, drawn * (len(sources) + 1) * rows).reshape(-1, rows)
    for i, source in enumerate(sources):
        if source.gain == "rayleigh":
            gains[:, i] = gaussian(rng, rows)
        elif source.gain != "constant" and not source.waveform:
            gains[:, i] = phases[-1 if source.gain == "coherent" else i]
        gains[:, i] *= _level(source)
    return gains


def _level(source: Source) -> complex:
    return complex(10 ** (source.power_db / 20) * np.exp(1j * np.radians(source.phase_deg)))
