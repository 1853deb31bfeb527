"""The field of sound in a room: direct paths, reverberation and diffuse noise, as real time series."""

import math
from collections.abc import Iterator, Sequence
from itertools import count, tee

import numpy as np
import scipy
from numpy.random import Generator

from doa_stream.model import Floats
from doa_stream.simulation.propagation import Arrival, Line
from doa_stream.simulation.scenario import Room, Scenario
from doa_stream.simulation.sources import Source
from doa_stream.simulation.waveforms import PIECE, DelayLine, Series, Tape, diffuse_noise, emitted

# A moving source's paths are exact this many rows apart, and straight lines between.
_MOTION_ROWS = 256
# An echo is shared between two points of a grid this much finer than the rows, which errs by under -48 dB.
_ECHO_GRID, _ECHO_FILTER_REACH = 16, 10


class SoundField:
    """A sum of endless series, so the samples do not depend on where the frames are cut.

    Time is counted at the array's centre: a source that starts at `start_s` is heard there from then on.
    """

    def __init__(self, scenario: Scenario, line: Line, ambient: Generator, own: Sequence[Generator]) -> None:
        self._scenario, self._line, room = scenario, line, scenario.room
        self._rate, self._speed = scenario.row_rate, scenario.array.wave_speed or math.nan
        self._rows_a_metre = self._rate / self._speed
        self._parts: list[tuple[float, Tape]] = []
        for source, rng in zip(scenario.sources, own, strict=True):
            waveform, echoes = rng.spawn(2)
            dry = emitted(source, self._rate, True, waveform)
            if room.reverberation_s:
                dry, copy = tee(dry)
                self._add(source.power_db, self._reverberation(Tape(copy), room, source.distance, echoes))
            self._add(source.power_db, self._direct(dry, source))
        if room.diffuse_db is not None:
            self._add(room.diffuse_db, diffuse_noise(line.x * self._rows_a_metre, self._rate, ambient))

    def frame(self, seq: int, time: float) -> Arrival:
        """The truth has each source that is on in any row, at its angle in the middle of the frame."""
        scenario, rows = self._scenario, self._scenario.rows
        signal: Series = np.zeros((rows, scenario.array.sensors))
        for level, tape in self._parts:
            signal += level * tape.read(seq * rows, (seq + 1) * rows)
        present = sorted(
            (source.angle(time + rows / self._rate / 2), i)
            for i, source in enumerate(scenario.sources)
            if source.sending(seq * rows, rows, self._rate).any()
        )
        return Arrival(signal, tuple(angle for angle, _ in present), [i for _, i in present])

    def _add(self, power_db: float, pieces: Iterator[Series]) -> None:
        self._parts.append((10 ** (power_db / 20), Tape(pieces)))

    def _direct(self, dry: Iterator[Series], source: Source) -> Iterator[Series]:
        delayed = DelayLine(dry, self._line.reach * self._rows_a_metre)
        taper, knots = self._line.taper(source.amplitude_change), np.arange(0, PIECE + 1, _MOTION_ROWS)
        between = np.maximum(1 - np.abs(np.arange(PIECE)[:, None] - knots) / _MOTION_ROWS, 0)
        for first in count(0, PIECE):
            paths = self._line.paths(
                [source.angle((first + row) / self._rate) for row in knots], source.distance
            )
            delays = between @ paths.length.T * self._rows_a_metre
            yield delayed.read(first, PIECE, delays) * (between @ paths.amplitude.T * taper)

    def _reverberation(self, dry: Tape, room: Room, distance: float, rng: Generator) -> Iterator[Series]:
        early = math.ceil(self._line.reach * self._rows_a_metre) + _ECHO_FILTER_REACH
        response = self._impulse_response(room, distance, early, rng)
        rows = max(len(response), PIECE)
        for first in count(0, rows):
            stretch = dry.read(first + early - len(response) + 1, first + early + rows)
            yield scipy.signal.fftconvolve(stretch[:, None], response, axes=0)[
                len(response) - 1 : len(stretch)
            ]

    def _impulse_response(self, room: Room, distance: float, early: int, rng: Generator) -> Floats:
        """The echoes of a click whose direct sound reaches the centre at row `early`, with amplitude 1.

        Mirror images of the source fill space, one to each `volume_m3`. So at a time t after the click,
        4 pi c^3 t^2 / V echoes arrive a second, from random directions, each weakened by its distance c t and
        by the walls, which take 60 dB in `reverberation_s`. Once there is more than an echo a row, one
        stands for several.
        """
        rows = math.ceil(room.reverberation_s * self._rate)
        lag = rng.uniform(0, rows, rows)
        travelled = distance + lag / self._rows_a_metre
        crowd = 4 * np.pi * travelled**2 / self._rows_a_metre / room.volume_m3
        walls = 10 ** (-3 * travelled / self._speed / room.reverberation_s)
        heights = rng.choice([-1, 1], rows) * (rng.random(rows) < crowd) * np.sqrt(np.maximum(crowd, 1))
        heights *= walls * distance / travelled
        along = rng.uniform(-1, 1, rows)  # as is one coordinate of a point on a sphere
        columns, points = [], (rows + 2 * early + 1) * _ECHO_GRID
        for x in self._line.x:
            late, point = np.modf((early + lag + along * x * self._rows_a_metre) * _ECHO_GRID)
            fine = np.bincount(point.astype(int), heights * (1 - late), points)
            fine += np.bincount(point.astype(int) + 1, heights * late, points)
            columns.append(_ECHO_GRID * scipy.signal.resample_poly(fine, 1, _ECHO_GRID))
        return np.stack(columns, axis=1)
