"""What every reader takes and gives."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any, Literal

from doa_stream.errors import InputError, check_choice, check_integer, check_number
from doa_stream.limits import MAX_SENSORS
from doa_stream.model import Array, Snapshot

RealAs = Literal["pairs", "halves", "samples"]
SPEED_OF_LIGHT = 299_792_458.0
_LOSSES_NAMED = 5


@dataclass(frozen=True)
class ReadOptions:
    """What a file does not say about itself. A value given here overrides the file's own."""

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

    def __post_init__(self) -> None:
        for name in ("frame_rate", "spacing_m", "frequency", "wave_speed"):
            if getattr(self, name) is not None:
                check_number(f"--{name.replace('_', '-')}", getattr(self, name), 1e-12, 1e18)
        if self.sensors is not None:
            check_integer("--sensors", self.sensors, 2, MAX_SENSORS)
        if self.real_as is not None:
            check_choice("--real-as", self.real_as, ("pairs", "halves", "samples"))
        if self.spacing is not None and self.spacing_m is not None:
            raise InputError("give --spacing or --spacing-m, not both")

    def wavelengths(self, metres: float | None = None, frequency: float | None = None) -> float | None:
        """The spacing in wavelengths, from these options first and then from the file's two values."""
        metres, frequency = self.spacing_m or metres, self.frequency or frequency
        if self.spacing is not None or (metres, self.frequency, self.wave_speed) == (None, None, None):
            return self.spacing
        if metres is None:
            raise InputError("--frequency and --wave-speed need --spacing-m")
        if not frequency:
            raise InputError(f"a spacing of {metres:g} m needs --frequency")
        return metres * frequency / (self.wave_speed or SPEED_OF_LIGHT)

    def array(self, sensors: int, spacing: float | None = None, phase_sign: int | None = None) -> Array:
        """The geometry from these options, else from the file's values, else the default."""
        if self.sensors not in (None, sensors):
            raise InputError(f"it holds {sensors} sensors, but --sensors says {self.sensors}")
        spacings, signs = (self.wavelengths(), spacing, 0.5), (self.phase_sign, phase_sign, -1)
        return Array(
            sensors, next(d for d in spacings if d is not None), next(s for s in signs if s is not None)
        )


class Ambiguous(InputError):
    """The file can be read in several ways. Each of `choices` holds the options for one of them."""

    def __init__(self, message: str, choices: Sequence[Mapping[str, Any]] = ()) -> None:
        super().__init__(message)
        self.choices = choices


class Frames(ABC):
    """A file's snapshots, read afresh and in bounded memory on every pass.

    Iterating yields every intact frame, and then raises `InputError` if any part of the file was lost.
    """

    array: Array
    """The geometry of the first frame."""
    count: int | None = None
    rows: int = 1
    timed: bool = False
    """Whether the times are seconds. Otherwise they are the frames' numbers."""
    stated: bool = False
    """Whether the file states its own spacing."""
    streams: tuple[str, ...] = ("default",)

    def __init__(self, path: Path, options: ReadOptions, kind: str) -> None:
        self.path, self.options, self.kind = path, options, kind
        self.notes: list[str] = []
        """Each choice that was made in reading the file, and the option that changes it."""
        self._losses: list[str] = []
        self._loss_count = 0

    @abstractmethod
    def _snapshots(self, start: int) -> Iterator[Snapshot]:
        """The frames from number `start`. Calls `lose` where it can go on, and raises where it cannot."""

    def read(self, start: int = 0) -> Iterator[Snapshot]:
        """The intact frames from number `start`. Call `check` afterwards."""
        self._losses, self._loss_count = [], 0
        try:
            yield from self._snapshots(start)
        except InputError as error:
            self.lose(str(error))

    def lose(self, what: str) -> None:
        """Note a part of the file that could not be read."""
        self._loss_count += 1
        if len(self._losses) < _LOSSES_NAMED:
            self._losses.append(what)

    def check(self) -> None:
        """Raise `InputError` if the last pass lost anything."""
        more = self._loss_count - len(self._losses)
        if self._losses:
            raise InputError(f"{self.path}: {'; '.join(self._losses)}{f'; and {more} more' if more else ''}")

    def __iter__(self) -> Iterator[Snapshot]:
        yield from self.read()
        self.check()

    @property
    def description(self) -> str:
        """One line that says how the file is read."""
        frames = "an unknown number of frames" if self.count is None else counted(self.count, "frame")
        rows = f" of {self.rows} rows" if self.rows > 1 else ""
        given = self.options.spacing is not None or self.options.spacing_m is not None
        origin = "" if given else " (from the file)" if self.stated else " (the default)"
        return (
            f"{self.path} ({self.kind}): {frames}{rows}, {self.array.sensors} sensors, "
            f"spacing {self.array.spacing:.6g} wavelengths{origin}, phase sign {self.array.phase_sign:+d}"
        )


def counted(number: int, noun: str) -> str:
    """`1 frame`, `2 frames`."""
    return f"{number} {noun}{'' if number == 1 else 's'}"


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Turn whatever a format's library raises on a bad file into an `InputError`."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = " ".join(str(getattr(error, "message", None) or error).split()) or type(error).__name__
        raise InputError(f"not a readable {kind} file, so perhaps cut or damaged ({cause:.160})") from None


def extra(module: str, purpose: str, package: str | None = None) -> Any:
    """Import an optional library."""
    try:
        return import_module(module)
    except ImportError:
        raise InputError(f"{purpose} needs another package: pip install {package or module}") from None
