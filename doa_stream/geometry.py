"""Where the sensors are, and what a wave from a given direction does to them."""

from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from doa_stream.errors import InputError, check_integer, check_number
from doa_stream.limits import MAX_SENSORS

MAX_SPACING = 100.0
ON_GRID = 0.01
"""Of the pitch: a place this near to a grid point is on it. At half a wavelength that is under 2 degrees."""
SPARSEST_GRID = 16
"""Grid points for each sensor. A minimum-redundancy line of 40 has 14; any rounded list fits a finer grid."""
EXACT = 1e-9
"""Of the aperture: a difference this small is rounding."""


@dataclass(frozen=True)
class Array:
    """A line of sensors. Sensor k sees `exp(phase_sign * 2j*pi * spacing * k * sin(theta))`.

    `spacing` is in wavelengths and theta is measured from broadside. `from_positions` makes an uneven line.
    With a `wave_speed` in m/s the array takes sound: its samples are real, and its lengths are in metres.
    """

    sensors: int
    spacing: float = 0.5
    phase_sign: int = -1
    _: KW_ONLY
    positions: tuple[float, ...] | None = None
    """Each channel's place, in place of `spacing * k`. `spacing` is then the grid's pitch or the mean gap."""
    wave_speed: float | None = None

    def __post_init__(self) -> None:
        if isinstance(self.phase_sign, bool) or self.phase_sign not in (-1, 1):
            raise InputError(f"phase_sign must be -1 or 1, not {self.phase_sign!r:.60}")
        object.__setattr__(self, "sensors", check_integer("sensors", self.sensors, 2, MAX_SENSORS))
        object.__setattr__(self, "phase_sign", int(self.phase_sign))
        if self.positions is not None:
            places = _check_positions(self.positions)
            if places.size != self.sensors:
                raise InputError(f"there are {places.size} positions for {self.sensors} sensors")
            object.__setattr__(self, "positions", tuple(places.tolist()))
            object.__setattr__(self, "spacing", _pitch(places))
        object.__setattr__(self, "spacing", check_number("spacing", self.spacing, 1e-6, MAX_SPACING))
        if self.wave_speed is not None:
            object.__setattr__(self, "wave_speed", check_number("wave_speed", self.wave_speed, 1e-3, 1e9))

    @classmethod
    def from_positions(
        cls, wavelengths: ArrayLike, phase_sign: int = -1, *, wave_speed: float | None = None
    ) -> "Array":
        """An array with one place along a line for each channel, in any order; in metres with `wave_speed`.

        A positive angle reaches the lowest place first. Evenly rising places give a plain uniform array.
        """
        places = _check_positions(wavelengths)
        array = cls(places.size, 0.5, phase_sign, positions=tuple(places.tolist()), wave_speed=wave_speed)
        even = np.abs(places - places[0] - array.spacing * np.arange(places.size)).max()
        return replace(array, positions=None) if even <= EXACT * array.aperture else array

    @cached_property
    def places(self) -> NDArray[np.float64]:
        """Each channel's distance from the lowest place."""
        given = self.spacing * np.arange(self.sensors) if self.positions is None else np.array(self.positions)
        return np.asarray(given - given.min())

    @cached_property
    def grid(self) -> NDArray[np.int64] | None:
        """Each channel's index on a grid of pitch `spacing`, or None if the places are on no grid."""
        return _on_grid(self.places, self.spacing)

    @property
    def aperture(self) -> float:
        return float(self.places.max())

    @property
    def endfire_step(self) -> float:
        """The phase step over one `spacing`, in radians, of a source at +90 degrees."""
        return self.phase_sign * 2 * np.pi * self.spacing

    def steering(self, angles_deg: ArrayLike) -> NDArray[np.complex128]:
        """The response to unit sources at `angles_deg`, of shape (sensors, sources)."""
        if self.wave_speed is not None:
            raise InputError("an array that takes sound has a response for each frequency: use at_frequency")
        steps = self.endfire_step * np.sin(np.radians(np.asarray(angles_deg, dtype=float)))
        counts = np.arange(self.sensors) if self.positions is None else self.places / self.spacing
        return np.exp(1j * np.outer(counts, steps))

    def at_frequency(self, hertz: float) -> "Array":
        """The narrowband array that one frequency of sound meets."""
        if self.wave_speed is None:
            raise InputError("at_frequency needs an array with a wave_speed")
        return Array.from_positions(self.places * hertz / self.wave_speed, self.phase_sign)


def _check_positions(positions: ArrayLike) -> NDArray[np.float64]:
    try:
        if np.iscomplexobj(positions):
            raise TypeError("they are complex")
        places = np.squeeze(np.asarray(positions, dtype=float))
    except (TypeError, ValueError) as error:
        raise InputError(f"positions must be real numbers: {error}") from None
    if places.ndim != 1 or places.size < 2:
        raise InputError(
            f"positions must be two or more places along a line, one number each, not of shape {places.shape}"
        )
    if not np.isfinite(places).all():
        raise InputError(f"positions must be finite, and number {np.argmin(np.isfinite(places))} is not")
    if places.min() == places.max():
        raise InputError("positions are all the same, so they tell no direction")
    return places


def _on_grid(places: NDArray[np.float64], pitch: float) -> NDArray[np.int64] | None:
    counts = np.rint(places / pitch)
    return counts.astype(np.int64) if np.abs(places / pitch - counts).max() <= ON_GRID else None


def _pitch(positions: NDArray[np.float64]) -> float:
    """The pitch of the coarsest grid that holds every place, or else the mean gap."""
    places = np.sort(positions - positions.min())
    gaps, aperture = np.diff(places), float(places[-1])
    gaps = gaps[gaps > ON_GRID * aperture / places.size]
    for parts in range(1, SPARSEST_GRID + 1):
        # Each gap is rounded alone, so that an error in the smallest does not grow along the line.
        points = np.rint(gaps * parts / gaps.min()).sum()
        if points <= SPARSEST_GRID * gaps.size and _on_grid(places, aperture / points) is not None:
            return float(aperture / points)
    return aperture / gaps.size
