"""What the user says about a file, and the array that comes of that and of what the file says itself."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from doa_stream.channels import check_channels
from doa_stream.errors import InputError, check_choice, check_integer, check_number, option
from doa_stream.geometry import Array
from doa_stream.limits import MAX_SENSORS

RealAs = Literal["pairs", "halves", "samples"]
Lengths = float | tuple[float, ...]
"""A spacing, or a place for each channel."""

SPEED_OF_LIGHT = 299_792_458.0
SPEED_OF_SOUND = 343.0
"""In dry air at 20 degrees Celsius."""
_LENGTHS = ("spacing", "spacing_m", "positions", "positions_m")


@dataclass(frozen=True)
class ReadOptions:
    """What a file does not say about itself. A value given here overrides the file's own.

    `channels` picks and orders the channels. A spacing is then that of the channels taken, and positions
    are one for each channel taken, or else one for each of the file's.
    """

    variable: str | None = None
    sensor_axis: int | None = None
    sensors: int | None = None
    dtype: str | None = None
    real_as: RealAs | None = None
    decimal: Literal[".", ","] | None = None
    zeros_missing: bool = False
    invert_mask: bool = False
    frame_rate: float | None = None
    streams: tuple[str, ...] = ()
    spacing: float | None = None
    phase_sign: int | None = None
    spacing_m: float | None = None
    frequency: float | None = None
    wave_speed: float | None = None
    _: KW_ONLY
    positions: tuple[float, ...] | None = None
    positions_m: tuple[float, ...] | None = None
    sample_rate: float | None = None
    channels: tuple[int, ...] | None = None

    def __post_init__(self) -> None:
        for name in ("frame_rate", "spacing_m", "frequency", "wave_speed", "sample_rate"):
            if getattr(self, name) is not None:
                check_number(option(name), getattr(self, name), 1e-12, 1e18)
        if self.sensors is not None:
            check_integer(option("sensors"), self.sensors, 2, MAX_SENSORS)
        if self.real_as is not None:
            check_choice(option("real_as"), self.real_as, ("pairs", "halves", "samples"))
        if len(given := [option(name) for name in _LENGTHS if getattr(self, name) is not None]) > 1:
            raise InputError(f"give {given[0]} or {given[1]}, not both")
        for name in ("positions", "positions_m"):
            if (places := getattr(self, name)) is not None:
                check_places(places)
                object.__setattr__(self, name, tuple(np.ravel(places).astype(float).tolist()))
        if self.channels is not None:
            object.__setattr__(self, "channels", check_channels(self.channels))

    @property
    def places_sensors(self) -> bool:
        """Whether these options say where the sensors are."""
        return any(getattr(self, name) is not None for name in _LENGTHS)

    def means_sound(self, metres: Lengths | None = None, frequency: float | None = None) -> bool:
        """Whether real samples are to be taken as sound: lengths are in metres, with no carrier for them.

        The arguments are the file's own.
        """
        carrier = self.frequency or (frequency if self.real_as else None)
        in_metres = self.positions_m or self.spacing_m or (metres and not self.places_sensors)
        return bool(in_metres) and not carrier and self.real_as in (None, "samples")

    def wavelengths(self, metres: float | None = None, frequency: float | None = None) -> float | None:
        """The spacing in wavelengths, from these options first and then from the file's two values."""
        lengths = self._in_wavelengths(metres, frequency)
        return None if isinstance(lengths, tuple) else lengths

    def _in_wavelengths(self, metres: Lengths | None, frequency: float | None) -> Lengths | None:
        given = self.positions or self.spacing
        metres, frequency = self.positions_m or self.spacing_m or metres, self.frequency or frequency
        if given is not None or (metres, self.frequency, self.wave_speed) == (None, None, None):
            return given
        if metres is None:
            raise InputError(f"{option('frequency')} and {option('wave_speed')} need {option('spacing_m')}")
        if not frequency:
            lengths = "positions in metres need" if np.ndim(metres) else f"a spacing of {metres:g} m needs"
            raise InputError(f"{lengths} {option('frequency')}")
        speed = self.wave_speed or SPEED_OF_LIGHT
        if isinstance(metres, tuple):
            return tuple(place * frequency / speed for place in metres)
        return metres * frequency / speed

    def array(
        self,
        sensors: int,
        spacing: Lengths | None = None,
        phase_sign: int | None = None,
        *,
        metres: Lengths | None = None,
        frequency: float | None = None,
        wave_speed: float | None = None,
        sound: bool = False,
    ) -> Array:
        """The geometry of all the file's channels: from these options, else the arguments, else the default.

        The arguments are what the file says. `spacing` is in wavelengths, and `wave_speed` is for `sound`.
        """
        if self.sensors not in (None, sensors):
            raise InputError(f"it holds {sensors} sensors, but {option('sensors')} says {self.sensors}")
        sign = next(s for s in (self.phase_sign, phase_sign, -1) if s is not None)
        if sound:
            lengths, speed = self._in_metres(metres), self.wave_speed or wave_speed or SPEED_OF_SOUND
        else:
            choices = self._in_wavelengths(metres, frequency), spacing, 0.5
            lengths, speed = next(one for one in choices if one is not None), None
        if not isinstance(lengths, tuple):
            return Array(sensors, lengths, sign, wave_speed=speed)
        return Array.from_positions(self._for_each(lengths, sensors), sign, wave_speed=speed)

    def _in_metres(self, metres: Lengths | None) -> Lengths:
        wanted = f"{option('spacing_m', ...)} or {option('positions_m', ...)}"
        if self.spacing is not None or self.positions is not None:
            raise InputError(f"sound has no one wavelength, so its lengths are in metres: pass {wanted}")
        if lengths := self.positions_m or self.spacing_m or metres:
            return lengths
        raise InputError(f"sound needs the sensors' spacing or places in metres: pass {wanted}")

    def _for_each(self, places: tuple[float, ...], sensors: int) -> Sequence[float]:
        """A place for each of the file's channels. One that is not taken, and has none, gets any."""
        taken = self.taken(sensors)
        if (self.positions or self.positions_m) and len(places) == len(taken):
            by_channel = dict(zip(taken, places, strict=True))
            return [by_channel.get(channel, places[0]) for channel in range(sensors)]
        if len(places) != sensors:
            chosen = f", of which {len(taken)} are taken" if len(taken) < sensors else ""
            raise InputError(f"there are {len(places)} positions, but it holds {sensors} channels{chosen}")
        return places

    def taken(self, sensors: int) -> Sequence[int]:
        """The channels to take from a file that has `sensors` of them."""
        if self.channels and max(self.channels) >= sensors:
            raise InputError(
                f"{option('channels')} names channel {max(self.channels)}, but there are {sensors}, "
                "counted from 0"
            )
        return self.channels or range(sensors)

    def applied_to(self, own: Array) -> Array:
        """The geometry of all the channels of a recording that states its array to be `own`."""
        lengths = own.positions or own.spacing
        if own.wave_speed:
            array = self.array(
                own.sensors, None, own.phase_sign, metres=lengths, wave_speed=own.wave_speed, sound=True
            )
        else:
            array = self.array(own.sensors, lengths, own.phase_sign)
        return own if array == own else array

    def takes_evenly(self, stated: bool) -> bool:
        """Whether the channels taken are evenly spaced: a given or default spacing is theirs."""
        return bool(self.spacing or self.spacing_m or not (stated or self.places_sensors))

    def picked(self, whole: Array, stated: bool) -> Array:
        """The array of the channels taken, from that of them all, which the file may have `stated`."""
        taken = list(self.taken(whole.sensors))
        if self.takes_evenly(stated):
            return Array(len(taken), whole.spacing, whole.phase_sign, wave_speed=whole.wave_speed)
        # A file's spacing says where its sensors are, and the order given says which is on which cable.
        placed = whole.positions or self.positions or self.positions_m
        places = whole.places[taken if placed else sorted(taken)]
        return Array.from_positions(places, whole.phase_sign, wave_speed=whole.wave_speed)


def check_places(places: ArrayLike) -> None:
    """Refuse what cannot be places along a line, in any unit."""
    with suppress(TypeError, ValueError), np.errstate(all="ignore"):
        if 1 < (span := np.ptp(places)) < np.inf:
            places = np.divide(places, span)  # the limits on a spacing are for wavelengths
    Array.from_positions(places)
