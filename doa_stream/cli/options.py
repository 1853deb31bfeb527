"""Options that several commands share. Each decorator hands its options to the command as one object."""

import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import wraps
from pathlib import Path
from typing import Any

import click

from doa_stream.errors import printable
from doa_stream.limits import MAX_ROWS, MAX_SOURCES, MAX_THREADS
from doa_stream.pipeline import Settings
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


COUNT = Number(1, 10**18)
_POSITIVE = Number(1e-12, 1e18)
GEOMETRY: Table = {
    "spacing": {"type": Number(1e-6, 100), "metavar": "D", "help": "Sensor spacing in wavelengths."},
    "spacing_m": {"type": _POSITIVE, "metavar": "M", "help": "Sensor spacing in metres."},
    "frequency": {"type": _POSITIVE, "metavar": "HZ", "help": "The carrier frequency, for --spacing-m."},
    "wave_speed": {"type": _POSITIVE, "metavar": "M/S", "help": "For --spacing-m.  [default: that of light]"},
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
    "threads": {
        "type": Number(1, MAX_THREADS),
        "default": 1,
        "metavar": "N",
        "help": "Cores for a large frame.",
    },
}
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


def flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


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
    same = {name: value for name, value in values.items() if name in Settings.__dataclass_fields__}
    return {"settings": Settings(refine=not no_refine, warm=not cold, calibration=response, **same)}


geometry_options = grouped(GEOMETRY)
"""Passes nothing on: `reading_options` and `given_spacing` find these values by themselves."""

estimator_options = grouped({**ESTIMATOR, **GEOMETRY}, _settings)
"""Passes `settings: Settings`. Includes the geometry options."""

force_option = click.option("--force", is_flag=True, help="Overwrite a file that exists.")
stream_option = click.option(
    "--stream", "streams", multiple=True, metavar="NAME", help="Take only this stream; may be repeated."
)


def given_spacing() -> float | None:
    """The spacing in wavelengths that the geometry options give, where there is no file to complete them."""
    from doa_stream.files import ReadOptions

    given = click.get_current_context().params
    return ReadOptions(**{name: given[name] for name in GEOMETRY}).wavelengths()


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
