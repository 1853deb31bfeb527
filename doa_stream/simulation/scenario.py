"""What a scenario file holds. Each dataclass is a TOML table and each field a key."""

from dataclasses import dataclass
from os import PathLike
from typing import Literal

from doa_stream.bundled import bundled
from doa_stream.errors import InputError, check_integer, check_number
from doa_stream.limits import MAX_ROWS, MAX_SAMPLES, MAX_SENSORS, MAX_SOURCES
from doa_stream.model import Array
from doa_stream.simulation.settings import load
from doa_stream.simulation.sources import Source, Timed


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
    """Standard deviations of each sensor's gain and phase error, drawn once a run."""

    gain_db: float = 0.0
    phase_deg: float = 0.0

    def __post_init__(self) -> None:
        check_number("gain_db", self.gain_db, 0, 40)
        check_number("phase_deg", self.phase_deg, 0, 360)


@dataclass(frozen=True)
class SensorFault(Timed):
    """Sensors that send nothing, repeat one value, or are wired the wrong way round."""

    kind: Literal["dead", "stuck", "reversed"]
    sensors: tuple[int, ...]


@dataclass(frozen=True)
class Scenario:
    """A scene. `frames=None` never ends; `snr_db` is that of a 0 dB source, and None is no noise."""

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

    def __post_init__(self) -> None:
        check_number("rate", self.rate, 1e-6, 1e9)
        check_integer("rows", self.rows, 1, min(MAX_ROWS, MAX_SAMPLES // self.array.sensors))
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


def load_scenario(name_or_path: str | PathLike[str]) -> Scenario:
    """Read a scenario file, or a ready scenario by name, such as "standard"."""
    return load(Scenario, name_or_path, bundled("simulators"))
