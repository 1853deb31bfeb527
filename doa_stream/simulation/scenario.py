"""What a scenario file holds. Each dataclass is a TOML table and each field a key."""

from dataclasses import dataclass, replace
from os import PathLike
from typing import Any, Literal, get_args

from doa_stream.bundled import bundled
from doa_stream.errors import InputError, check_choice, check_integer, check_interval, check_number
from doa_stream.limits import MAX_SENSORS, MAX_SOURCES
from doa_stream.model import Array
from doa_stream.simulation.consistency import check_consistent
from doa_stream.simulation.settings import load
from doa_stream.simulation.sources import Source, Timed

MAX_FRAME_SAMPLES = 2**23
"""Rows times sensors. Several copies of a frame are held while it is made, each of up to 128 MiB."""

FaultKind = Literal["dead", "stuck", "reversed", "zeros", "unplugged", "noisy", "drifting"]


@dataclass(frozen=True)
class Dropouts:
    """Missing sensors: a share lost for good, a share of the rest lost anew each frame, and bursts."""

    random: float = 0.0
    fixed: float = 0.0
    burst_chance: float = 0.0
    burst_sensors: int = 8
    burst_frames: int = 10

    def __post_init__(self) -> None:
        for key in ("random", "fixed", "burst_chance"):
            check_number(key, getattr(self, key), 0, 1)
        check_integer("burst_sensors", self.burst_sensors, 1, MAX_SENSORS)
        check_integer("burst_frames", self.burst_frames, 1, 2**31)


@dataclass(frozen=True)
class Outliers:
    """Impulses on a share of the observed samples, up to `scale` times the signal's mean absolute value."""

    rate: float = 0.0
    scale: float = 10.0

    def __post_init__(self) -> None:
        check_number("rate", self.rate, 0, 1)
        check_number("scale", self.scale, 0, 1e12)


@dataclass(frozen=True)
class Mismatch:
    """How the array differs from its description.

    `gain_db`, `phase_deg`, `position` and `noise_db` are standard deviations over the sensors, drawn once a
    run. `coupling_db` is the share of a sensor's signal that reaches another, one `spacing` away.
    """

    gain_db: float = 0.0
    phase_deg: float = 0.0
    position: float = 0.0
    noise_db: float = 0.0
    coupling_db: float | None = None
    coupling_phase_deg: float = 0.0

    def __post_init__(self) -> None:
        check_number("gain_db", self.gain_db, 0, 40)
        check_number("phase_deg", self.phase_deg, 0, 360)
        check_number("position", self.position, 0, 1)
        check_number("noise_db", self.noise_db, 0, 40)
        check_number("coupling_phase_deg", self.coupling_phase_deg, -360, 360)
        if self.coupling_db is not None:
            check_number("coupling_db", self.coupling_db, -300, 0)
        elif self.coupling_phase_deg:
            raise InputError("coupling_phase_deg needs coupling_db")


@dataclass(frozen=True, kw_only=True)
class Receiver:
    """What each channel's filter, mixer and converter do. A 0 dB source has an RMS of 1."""

    noise_band_hz: tuple[float, float] | None = None
    iq_gain_db: float = 0.0
    iq_phase_deg: float = 0.0
    offset_db: float | None = None
    full_scale: float | None = None
    bits: int | None = None
    bias_steps: float = 0.0

    def __post_init__(self) -> None:
        check_number("iq_gain_db", self.iq_gain_db, -20, 20)
        check_number("iq_phase_deg", self.iq_phase_deg, -45, 45)
        check_number("bias_steps", self.bias_steps, -1e9, 1e9)
        if self.noise_band_hz is not None:
            check_interval("noise_band_hz", self.noise_band_hz, -1e18, 1e18)
        if self.offset_db is not None:
            check_number("offset_db", self.offset_db, -300, 300)
        if self.full_scale is not None:
            check_number("full_scale", self.full_scale, 1e-15, 1e15)
        if self.bits is not None:
            check_integer("bits", self.bits, 1, 32)
        for key, needed in ("bits", "full_scale"), ("bias_steps", "bits"):
            if getattr(self, key) and getattr(self, needed) is None:
                raise InputError(f"{key} needs {needed}")


@dataclass(frozen=True, kw_only=True)
class Room:
    """What surrounds an array that takes sound: reverberation, and noise from all directions."""

    reverberation_s: float = 0.0
    volume_m3: float = 100.0
    diffuse_db: float | None = None

    def __post_init__(self) -> None:
        check_number("reverberation_s", self.reverberation_s, 0, 20)
        check_number("volume_m3", self.volume_m3, 1e-3, 1e15)
        if self.diffuse_db is not None:
            check_number("diffuse_db", self.diffuse_db, -300, 300)


@dataclass(frozen=True)
class SensorFault(Timed):
    """Sensors that fail in one way. A "noisy" one needs `power_db`, and a "drifting" one `offset_hz`."""

    kind: FaultKind
    sensors: tuple[int, ...]
    power_db: float | None = None
    offset_hz: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("kind", self.kind, get_args(FaultKind))
        for key, user, limit in ("power_db", "noisy", 300), ("offset_hz", "drifting", 1e12):
            if getattr(self, key) is not None:
                check_number(key, getattr(self, key), -limit, limit)
                if self.kind != user:
                    raise InputError(f'{key} goes with kind "{user}", but kind is "{self.kind}"')
            elif self.kind == user:
                raise InputError(f'{key} is missing: kind "{user}" needs it')


@dataclass(frozen=True)
class Scenario:
    """A scene. `frames=None` never ends; `snr_db` is that of a 0 dB source, and None is no noise.

    With a `sample_rate` the frames follow each other without a gap, so `rate` becomes `sample_rate / rows`.
    """

    array: Array
    sources: tuple[Source, ...] = ()
    rate: float = 100.0
    frames: int | None = None
    rows: int = 1
    seed: int = 0
    snr_db: float | None = None
    dropouts: Dropouts = Dropouts()
    outliers: Outliers = Outliers()
    mismatch: Mismatch = Mismatch()
    faults: tuple[SensorFault, ...] = ()
    sample_rate: float | None = None
    carrier_hz: float | None = None
    receiver: Receiver = Receiver()
    room: Room = Room()

    def __post_init__(self) -> None:
        check_integer("rows", self.rows, 1, MAX_FRAME_SAMPLES // self.array.sensors)
        if self.sample_rate is None:
            check_number("rate", self.rate, 1e-6, 1e9)
        else:
            sample_rate = check_number("sample_rate", self.sample_rate, 1e-3, 1e12)
            object.__setattr__(self, "rate", sample_rate / self.rows)
        check_integer("seed", self.seed, 0, 2**63 - 1)
        if self.frames is not None:
            check_integer("frames", self.frames, 1, 2**63 - 1)
        if self.snr_db is not None:
            check_number("snr_db", self.snr_db, -300, 300)
        if len(self.sources) > MAX_SOURCES:
            raise InputError(f"{len(self.sources)} sources are over the limit of {MAX_SOURCES}")
        for number, fault in enumerate(self.faults, 1):
            for sensor in fault.sensors:
                check_integer(f"faults #{number}: a sensor", sensor, 0, self.array.sensors - 1)
        check_consistent(self)

    @property
    def row_rate(self) -> float:
        """Rows a second. Without a `sample_rate`, a frame's rows are spread over the time to the next."""
        return self.sample_rate or self.rate * self.rows

    def at_rate(self, rate: float) -> "Scenario":
        """The scene at `rate` frames a second. A `sample_rate` stays, so the frames' length changes."""
        if self.sample_rate is None:
            return replace(self, rate=rate)
        return replace(self, rows=max(round(self.sample_rate / check_number("rate", rate, 1e-6, 1e9)), 1))


def load_scenario(name_or_path: str | PathLike[str]) -> Scenario:
    """Read a scenario file, or a ready scenario by name, such as "standard"."""
    return load(Scenario, name_or_path, bundled("simulators"), _amend)


def _amend(keys: dict[str, Any]) -> dict[str, Any]:
    """Count the sensors from their positions, and refuse a key that another would silently overrule."""
    if "sample_rate" in keys and "rate" in keys:
        raise InputError("rate does not go with sample_rate: there are sample_rate / rows frames a second")
    if "sample_rate" in keys and "rows" not in keys:
        raise InputError("rows is missing: with a sample_rate, it says how many samples make a frame")
    if isinstance(array := keys.get("array"), dict):
        if "positions" in array and "spacing" in array:
            raise InputError("array: give spacing or positions, not both")
        if "wave_speed" in array and not array.keys() & {"spacing", "positions"}:
            raise InputError("array: with a wave_speed, give spacing or positions, in metres")
        if isinstance(array.get("positions"), list):
            array.setdefault("sensors", len(array["positions"]))
    return keys
