"""Options that several commands share. Each decorator hands its options to the command as one object."""

import os
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import wraps
from pathlib import Path
from typing import Any

import click

from doa_stream.channels import check_channels
from doa_stream.errors import flag as flag
from doa_stream.errors import printable
from doa_stream.limits import MAX_ROWS, MAX_SOURCES, MAX_THREADS
from doa_stream.running.settings import Settings
from doa_stream.transport import Access
from doa_stream.transport.addresses import endpoint

Command = Callable[..., Any]
Decorator = Callable[[Command], Command]
Table = Mapping[str, Mapping[str, Any]]

PATH = click.Path(path_type=Path)


class Number:
    """An option's type: a number in range, whole if `low` is. With `auto`, that word stands for None."""

    def __init__(self, low: float, high: float, auto: bool = False) -> None:
        self._low, self._high, self._auto, self.__name__ = low, high, auto, "number"

    def __call__(self, value: Any) -> float | None:
        if self._auto and str(value).lower() == "auto":
            return None
        with suppress(ValueError):
            if self._low <= (number := type(self._low)(value)) <= self._high:
                return number
        kind = f"{'auto or ' * self._auto}a {'whole ' * isinstance(self._low, int)}number"
        raise click.BadParameter(f"{value!r:.60} is not {kind} from {self._low:g} to {self._high:g}")


def _sign(ctx: click.Context, param: click.Parameter, value: int | None) -> int | None:
    if value not in (None, -1, 1):
        raise click.BadParameter(f"{value} is not -1 or 1")
    return value


def _interval(value: Any) -> tuple[float, float]:
    """An option's type: LO:HI."""
    with suppress(ValueError):
        low, high = map(float, str(value).split(":"))
        return low, high
    raise click.BadParameter(f"{value!r:.60} is not two numbers with a colon between, such as -30:30")


def _loaded(load: Callable[[str], Any]) -> Callable[[click.Context, click.Parameter, str | None], Any]:
    """A callback that turns an option's text into its value, and keeps the text for `given_arguments`."""

    def callback(ctx: click.Context, param: click.Parameter, text: str | None) -> Any:
        ctx.meta[f"{__name__}.{param.name}"] = text
        return None if text is None else load(text)

    return callback


def _positions(text: str) -> tuple[float, ...]:
    from doa_stream.files import load_positions

    return tuple(map(float, load_positions(text)))


COUNT = Number(1, 10**18)
_POSITIVE = Number(1e-12, 1e18)
GEOMETRY: Table = {
    "spacing": {"type": Number(1e-6, 100), "metavar": "D", "help": "Sensor spacing in wavelengths."},
    "spacing_m": {"type": _POSITIVE, "metavar": "M", "help": "Sensor spacing in metres."},
    "positions": {
        "callback": _loaded(_positions),
        "metavar": "FILE|A,B,...",
        "help": "Each channel's place along the line, in wavelengths.",
    },
    "positions_m": {
        "callback": _loaded(_positions),
        "metavar": "FILE|A,B,...",
        "help": "The same in metres.",
    },
    "frequency": {
        "type": _POSITIVE,
        "metavar": "HZ",
        "help": "The carrier frequency, for lengths in metres.",
    },
    "wave_speed": {
        "type": _POSITIVE,
        "metavar": "M/S",
        "help": "For lengths in metres.  [default: that of light; 343 for sound]",
    },
    "phase_sign": {
        "type": int,
        "callback": _sign,
        "metavar": "-1|1",
        "help": "The other sign mirrors angles.",
    },
}
ESTIMATOR: Table = {
    "sources": {
        "type": Number(1, MAX_SOURCES, auto=True),
        "metavar": "N|auto",
        "help": "How many sources there are.  [default: auto]",
    },
    "outlier_rate": {
        "type": Number(0.0, 0.5, auto=True),
        "metavar": "A|auto",
        "help": "The share of samples that are corrupted.  [default: auto]",
    },
    "method": {"type": click.Choice(["esprit", "root-music"]), "default": "esprit", "show_default": True},
    "no_refine": {"is_flag": True, "help": "Report the method's own angles, without the final fit."},
    "cold": {"is_flag": True, "help": "Start every frame afresh, not from the last one."},
    "calibration": {"type": PATH, "metavar": "FILE", "help": "Each sensor's complex response."},
    "block": {
        "type": Number(1, MAX_ROWS),
        "default": 1,
        "metavar": "T",
        "help": "One estimate from T snapshots.",
    },
    "window": {
        "type": Number(1e-12, 1e9),
        "metavar": "SECONDS",
        "help": "One estimate from this much time.  [default: 0.5 for sound]",
    },
    "channels": {
        "callback": _loaded(check_channels),
        "metavar": "0-3,6",
        "help": "Take these channels, in this order.",
    },
    "band": {
        "callback": _loaded(_interval),
        "metavar": "LO:HI",
        "help": "Use only this band, in hertz; for IQ, from the centre.",
    },
    "remove_dc": {"is_flag": True, "help": "Take each channel's constant out of every block."},
    "array_error": {
        "type": Number(0.0, 1, auto=True),
        "metavar": "E|auto",
        "help": "The relative error of the array's response; 0 is exact plane waves.  [default: auto]",
    },
    "sector": {
        "callback": _loaded(_interval),
        "metavar": "LO:HI",
        "help": "Report only these angles, in degrees. It also settles aliases.",
    },
    "min_power_db": {
        "type": Number(-1e4, 1e4),
        "metavar": "DB",
        "help": "Report no source under this power.",
    },
    "hold": {"type": Number(0.0, 1e9), "metavar": "SECONDS", "help": "How long a silent track is kept."},
    "heading": {
        "type": Number(-360.0, 360),
        "metavar": "DEG",
        "help": "Broadside's compass bearing; adds bearings to the angles.",
    },
    "threads": {
        "type": Number(1, MAX_THREADS),
        "default": 1,
        "metavar": "N",
        "help": "Cores for a large frame.",
    },
}
_UNSETTLED = ("spacing_m", "positions", "positions_m", "frequency", "wave_speed")
"""A file's reader applies these, and the channels. A live command adds `given_geometry`."""
_KEY: Table = {"key": {"type": PATH, "metavar": "FILE", "help": "This program's secret key."}}
_BINDING: Table = {
    "allow": {
        "type": PATH,
        "multiple": True,
        "help": "A public key that may subscribe, or a folder of them.",
    },
    "insecure": {"is_flag": True, "help": "Serve other machines with no keys."},
}
_CONNECTING: Table = {"server_key": {"type": PATH, "metavar": "FILE", "help": "The publisher's public key."}}


def add_options(table: Table, command: Command) -> Command:
    for name, settings in reversed(list(table.items())):
        command = click.option(flag(name), name, **settings)(command)
    return command


def grouped(table: Table, build: Callable[..., dict[str, Any]] = lambda **_: {}) -> Decorator:
    """Adds a table's options. The command gets what `build` makes of their values, in place of them."""

    def decorate(command: Command) -> Command:
        @wraps(command)
        def wrapper(**values: Any) -> Any:
            made = build(**{name: values.pop(name) for name in table})
            return command(**values, **made)

        return add_options(table, wrapper)

    return decorate


def _settings(no_refine: bool, cold: bool, calibration: Path | None, **values: Any) -> dict[str, Settings]:
    response = None
    if calibration:
        from doa_stream.files import load_calibration

        response = load_calibration(calibration)
    same = {name: value for name, value in values.items() if name not in _UNSETTLED}
    settings = Settings(refine=not no_refine, warm=not cold, calibration=response, **same)
    return {"settings": replace(settings, calibration=settings.calibration_taken, channels=None)}


geometry_options = grouped(GEOMETRY)
"""Passes nothing on: `reading_options` and `given_geometry` find these values by themselves."""

estimator_options = grouped({**ESTIMATOR, **GEOMETRY}, _settings)
"""Passes `settings: Settings`. Includes the geometry options."""

force_option = click.option("--force", is_flag=True, help="Overwrite a file that exists.")
append_option = click.option("--append", is_flag=True, help="Add to --out if it exists; track ids carry on.")
heading_option = click.option("--heading", **ESTIMATOR["heading"])
channels_option = click.option("--channels", **ESTIMATOR["channels"])
stream_option = click.option(
    "--stream", "streams", multiple=True, metavar="NAME", help="Take only this stream; may be repeated."
)


def given_geometry() -> dict[str, Any]:
    """The geometry options and the channels, as `Settings` and `ReadOptions` take them."""
    given = click.get_current_context().params
    return {name: given[name] for name in (*GEOMETRY, "channels") if name in given}


def given_arguments(*names: str) -> list[str]:
    """These options as the user gave them, to pass on to another command."""
    context, arguments = click.get_current_context(), []
    for name in names:
        value = context.meta.get(f"{__name__}.{name}", context.params[name])
        if value is not None and value is not False:
            arguments.append(flag(name) if value is True else f"{flag(name)}={value}")
    return arguments


def given_files() -> list[Path]:
    """The files that the estimator and geometry options name, which no output may overwrite."""
    context = click.get_current_context()
    texts = (context.meta.get(f"{__name__}.{name}") for name in ("positions", "positions_m"))
    paths = (Path(text) for text in (context.params.get("calibration"), *texts) if text)
    return list(filter(os.path.exists, paths))  # a list of positions may be too long for a file's name


def access_options(*, binds: bool = False, connects: bool = False) -> Decorator:
    """Passes `access: Access`, from --key, with --allow and --insecure, or --server-key, or all of them."""
    table = {**_KEY, **(_CONNECTING if connects else {}), **(_BINDING if binds else {})}
    return grouped(table, lambda **values: {"access": Access(**values)})


def connect_option(default: str) -> Decorator:
    """Passes `connect`, a tuple of addresses."""
    text = f"A publisher's address; may be repeated.  [default: {default}]"
    return click.option(
        "--connect",
        multiple=True,
        default=[default],
        callback=lambda _, __, given: tuple(endpoint(address, binding=False) for address in given),
        metavar="ADDR",
        help=text,
    )


class Notices:
    """Call it to say a line on standard error. A flood of bad messages cannot become a flood of lines."""

    def __init__(self) -> None:
        self._said: set[str] = set()
        self._since = time.monotonic()

    def __call__(self, text: str) -> None:
        if time.monotonic() - self._since > 60:
            self._said, self._since = set(), time.monotonic()
        if text not in self._said and len(self._said) < 10:
            self._said.add(text)
            click.echo(printable(text), err=True)
