"""The options of a run, and what they make of a stream's array."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from doa_stream.channels import check_channels
from doa_stream.errors import (
    InputError,
    check_integer,
    check_interval,
    check_number,
    check_samples,
    option,
)
from doa_stream.limits import MAX_ROWS, MAX_SAMPLES
from doa_stream.model import Array, Complexes, Method

if TYPE_CHECKING:
    from doa_stream.estimation.processor import Processor

LENGTHS = ("spacing", "spacing_m", "positions", "positions_m")
"""The ways to say where the sensors are, of which one at most is given."""
FILTERED_ROWS = 1024
"""The shortest default block for `band` and `remove_dc`. Its mean holds 30 dB less noise than a row."""
ROWS_IN_BAND = 128
"""Independent rows that a default block leaves in the band: twice 64 sensors, for a sound covariance."""
_RANGES = {
    "array_error": (0, 1),
    "min_power_db": (-np.inf, np.inf),
    "hold": (0, 1e9),
    "window": (1e-12, 1e9),
    "heading": (-360, 360),
    **dict.fromkeys(("sample_rate", "spacing_m", "frequency", "wave_speed"), (1e-12, 1e18)),
}


@dataclass(frozen=True, eq=False)
class Settings:
    """The estimator's options. Any geometry given here overrides what the snapshots say.

    `channels` picks and orders the channels; `spacing` is then that of the channels taken. `positions` and
    `calibration` have a value for each channel taken, in that order, or else for each of the input's.
    One estimate is made from `block` rows or from `window` seconds. `heading` is for the output alone.
    """

    sources: int | None = None
    method: Method = "esprit"
    refine: bool = True
    warm: bool = True
    outlier_rate: float | None = None
    calibration: Complexes | None = None
    threads: int = 1
    block: int = 1
    spacing: float | None = None
    phase_sign: int | None = None
    _: KW_ONLY
    array_error: float | None = None
    sector: tuple[float, float] | None = None
    min_power_db: float | None = None
    hold: float | None = None
    band: tuple[float, float] | None = None
    remove_dc: bool = False
    channels: tuple[int, ...] | None = None
    window: float | None = None
    sample_rate: float | None = None
    heading: float | None = None
    positions: tuple[float, ...] | None = None
    spacing_m: float | None = None
    positions_m: tuple[float, ...] | None = None
    frequency: float | None = None
    wave_speed: float | None = None

    def __post_init__(self) -> None:
        def keep(name: str, value: object) -> None:
            object.__setattr__(self, name, value)

        check_integer(option("block"), self.block, 1, MAX_ROWS)
        Array(
            2,
            0.5 if self.spacing is None else self.spacing,
            -1 if self.phase_sign is None else self.phase_sign,
        )
        for name, (low, high) in _RANGES.items():
            if getattr(self, name) is not None:
                keep(name, check_number(option(name), getattr(self, name), low, high))
        for name, limit in (("sector", 90), ("band", 1e18)):
            if getattr(self, name) is not None:
                keep(name, check_interval(option(name), getattr(self, name), -limit, limit))
        for name in ("positions", "positions_m"):
            if getattr(self, name) is not None:
                Array.from_positions(getattr(self, name))
                keep(name, tuple(np.ravel(getattr(self, name)).astype(float).tolist()))
        if self.channels is not None:
            keep("channels", check_channels(self.channels))
        if self.calibration is not None:
            keep("calibration", check_samples(option("calibration"), self.calibration))
        if len(given := [option(name) for name in LENGTHS if getattr(self, name) is not None]) > 1:
            raise InputError(f"give {given[0]} or {given[1]}, not both")
        if self.window and self.block > 1:
            raise InputError(f"give {option('block')} or {option('window')}, not both")

    def geometry(self, own: Array) -> Array:
        """The array to assume, after the choice of channels, for snapshots that describe `own`."""
        channels = self.channels or range(own.sensors)
        if self.channels and max(channels) >= own.sensors:
            raise InputError(
                f"{option('channels')} names channel {max(channels)}, but there are {own.sensors}, "
                "counted from 0"
            )
        self.check_calibration(own.sensors)
        sign, speed = (
            self.phase_sign or own.phase_sign,
            own.wave_speed and (self.wave_speed or own.wave_speed),
        )
        if name := next((name for name in LENGTHS if getattr(self, name) is not None), None):
            lengths = np.multiply(getattr(self, name), self._scale(name, own))
            if lengths.ndim:
                if lengths.size not in (len(channels), own.sensors):
                    raise InputError(f"{option(name)} has {lengths.size} places for {len(channels)} channels")
                array = Array.from_positions(self._take(lengths), sign, wave_speed=speed)
            else:
                array = Array(len(channels), float(lengths), sign, wave_speed=speed)
        elif not own.wave_speed and (self.frequency or self.wave_speed):
            raise InputError(f"{option('frequency')} and {option('wave_speed')} need {option('spacing_m')}")
        elif self.channels:
            # A spacing says where the sensors are, but the order given says which is on which cable.
            places = own.places[list(channels) if own.positions else sorted(channels)]
            array = Array.from_positions(places, sign, wave_speed=speed)
        else:
            array = Array(own.sensors, own.spacing, sign, positions=own.positions, wave_speed=speed)
        return own if array == own else array

    def _scale(self, name: str, own: Array) -> float:
        """From the unit of the option `name` to the array's: metres for sound, and otherwise wavelengths."""
        if own.wave_speed and not name.endswith("_m"):
            raise InputError(f"sound has no one wavelength: give {option(f'{name}_m')}, not {option(name)}")
        if own.wave_speed or not name.endswith("_m"):
            return 1.0
        from doa_stream.files.options import SPEED_OF_LIGHT

        if not self.frequency:
            raise InputError(f"{option(name)} needs {option('frequency')}")
        return self.frequency / (self.wave_speed or SPEED_OF_LIGHT)

    def check_calibration(self, sensors: int) -> None:
        """With `channels`, it must be for those taken or for all of the input's `sensors`."""
        given = None if self.calibration is None else self.calibration.size
        if self.channels and given not in (None, len(self.channels), sensors):
            raise InputError(
                f"the calibration is for {given} sensors, but {option('channels')} takes "
                f"{len(self.channels)} of {sensors}"
            )

    @property
    def calibration_taken(self) -> Complexes | None:
        """The calibration of the channels taken."""
        return None if self.calibration is None else self._take(self.calibration)

    def _take(self, values: NDArray[Any]) -> NDArray[Any]:
        """Of a value for each of the input's channels, those of the channels taken."""
        if self.channels and len(self.channels) != values.size > max(self.channels):
            return values.ravel()[list(self.channels)]
        return values

    def rows(self, array: Array, sample_rate: float | None = None, frame_rows: int = 1) -> int:
        """The rows in each estimate, for frames of `frame_rows` rows. 1 is each frame as it comes."""
        rate, rows = self.sample_rate or sample_rate or 0.0, self.block
        if self.window and rate:
            rows = round(self.window * rate)
            if rows < 2:
                raise InputError(
                    f"{option('window', self.window)} is under two samples, at {rate:g} a second"
                )
        elif rows == 1 and array.wave_speed and rate:
            from doa_stream.estimation.sound import default_window

            rows = round(default_window(array, rate) * rate)
        elif rows == frame_rows == 1 and (self.band or self.remove_dc):
            share = (self.band[1] - self.band[0]) / rate if self.band and rate else 1.0
            rows = 2 ** math.ceil(math.log2(min(max(FILTERED_ROWS, ROWS_IN_BAND / share), MAX_ROWS)))
        return min(rows, MAX_ROWS, MAX_SAMPLES // array.sensors)

    def processor(
        self, array: Array, first_track_id: int = 1, *, sample_rate: float | None = None
    ) -> "Processor":
        """A processor with these options. The first one loads or compiles the kernels.

        `array` is the one that `geometry` gave, and `sample_rate` is the snapshots' own.
        """
        calibration = self.calibration_taken
        rate = self.sample_rate or sample_rate
        if calibration is not None and calibration.size != array.sensors:
            raise InputError(f"the calibration is for {calibration.size} sensors, not {array.sensors}")
        if not rate and (needs := self.needs_rate(array)):
            raise InputError(f"{needs} needs the sample rate: give {option('sample_rate', ...)}")
        from doa_stream.estimation.processor import Processor

        return Processor(
            array,
            self.sources,
            method=self.method,
            refine=self.refine,
            warm=self.warm,
            outlier_rate=self.outlier_rate,
            calibration=calibration,
            threads=self.threads,
            first_track_id=first_track_id,
            array_error=self.array_error,
            sector=self.sector,
            min_power_db=self.min_power_db,
            hold=self.hold,
            sample_rate=rate,
            band=self.band,
            remove_dc=self.remove_dc,
        )

    def needs_rate(self, array: Array) -> str | None:
        """What it is, if anything, that cannot do without the sample rate."""
        asked = (option(name) for name in ("band", "window") if getattr(self, name))
        return "sound" if array.wave_speed else next(asked, None)
