"""How far a wave travels to each sensor. Nothing here uses the estimator's steering vector."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from doa_stream.model import Array, Complexes, Floats, Samples


class Arrival(NamedTuple):
    """One frame of the field at the sensors, and the sources in it, ascending by angle."""

    signal: Samples
    angles_deg: tuple[float, ...]
    sources: list[int]
    """Each one's index in the scenario."""
    gains: Complexes | None = None
    """Each one's complex amplitude in each row, where it has one."""


class Paths(NamedTuple):
    """Of shape (sensors, waves), relative to the array's centre."""

    length: Floats
    amplitude: Floats


class Line:
    """The sensors where they really are: at x along the line from its centre, and y across it.

    A source at angle theta and range r is at (-r sin theta, r cos theta), so a positive angle reaches the
    lowest place first. The other phase sign mirrors x.
    """

    def __init__(self, array: Array, position_error: float, rng: Generator) -> None:
        self._array, self._exact = array, not position_error
        self._steps = np.arange(array.sensors) if array.positions is None else array.places / array.spacing
        self.nominal: Floats = array.places - array.aperture / 2
        along, self._y = rng.normal(0, position_error, (2, array.sensors))
        self.x: Floats = self.nominal + along
        self.reach = float(np.hypot(self.x, self._y).max())
        """No path differs from the centre's by more."""

    def paths(self, angles_deg: Sequence[float] | Floats, distances: Sequence[float] | float) -> Paths:
        """The paths of spherical waves, whose amplitude falls as 1 / distance. Infinity gives a plane wave.

        With p a sensor's place along the direction of travel and q its distance from the centre, it is
        d = sqrt(r^2 + 2 r p + q^2) from the source. d - r is taken as (d^2 - r^2) / (d + r), which keeps its
        digits at any range.
        """
        curvature = 1 / np.asarray(distances, float)
        p = np.outer(self.x, self._along(angles_deg)) - np.outer(self._y, np.cos(np.radians(angles_deg)))
        excess = 2 * p + (self.x**2 + self._y**2)[:, None] * curvature
        ratio = np.sqrt(1 + excess * curvature)
        return Paths(excess / (1 + ratio), 1 / ratio)

    def response(self, angles_deg: Sequence[float] | Floats, distances: Sequence[float]) -> Complexes:
        """`amplitude * exp(-2j pi length)` for lengths in wavelengths; a plane wave starts at phase 0.

        A path is taken in two parts: a plane wave's even growth along a perfect line, and the detour that
        range and position errors add to it, which most scenes do not have.
        """
        along = self._along(angles_deg)
        phase = np.outer(self._steps, -2 * np.pi * self._array.spacing * along)
        if self._exact and min(distances, default=np.inf) == np.inf:
            return np.exp(1j * phase)
        paths = self.paths(angles_deg, distances)
        detour = paths.length - np.outer(self.nominal, along)
        return np.asarray(paths.amplitude * np.exp(1j * (phase - 2 * np.pi * detour)))

    def taper(self, change: float) -> Floats:
        """An amplitude that is 1 at the centre and rises by `change` from the lowest place to the highest."""
        return 1 + change * self.nominal / self._array.aperture

    def _along(self, angles_deg: Sequence[float] | Floats) -> Floats:
        """The x part of each wave's direction of travel."""
        return np.asarray(-self._array.phase_sign * np.sin(np.radians(np.asarray(angles_deg, float))))
