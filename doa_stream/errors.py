"""The error for bad input, the checks that raise it, and how a message names an option."""

import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Integral, Real

import numpy as np
from numpy.typing import NDArray


class InputError(ValueError):
    """An option, a file or a message is wrong. The text is one line that names the cause."""


_FLAGS = {"streams": "--stream", "min_power_db": "--min-power", "warm": "--cold", "refine": "--no-refine"}
"""The flags that are not their argument's name with dashes."""
_commands: list[None] = []
"""An entry for each `naming_flags` that is in force. All threads share it, as a command has several."""


@contextmanager
def naming_flags() -> Iterator[None]:
    """Within this, messages are for a user of the command line."""
    _commands.append(None)
    try:
        yield
    finally:
        _commands.pop()


def on_command_line() -> bool:
    """Whether one of our commands is running. Another program's click command is a Python caller."""
    context = sys.modules["click"].get_current_context(silent=True) if "click" in sys.modules else None
    owner = getattr(context.command.callback, "__module__", None) if context else None
    return bool(_commands) or str(owner).startswith("doa_stream.cli")


def flag(name: str) -> str:
    """The command line's name for the argument `name`."""
    return _FLAGS.get(name) or f"--{name.replace('_', '-')}"


def option(name: str, value: object = None) -> str:
    """The argument `name`, with any `value`, as the reader of a message would type it.

    | Call                        | Python          | Command line      |
    | `option("sensors")`         | `sensors`       | `--sensors`       |
    | `option("sensors", ...)`    | `sensors=...`   | `--sensors`       |
    | `option("force", True)`     | `force=True`    | `--force`         |
    | `option("sensor_axis", 0)`  | `sensor_axis=0` | `--sensor-axis 0` |

    Call it when the message is made, and not on import.
    """
    if on_command_line():
        bare = value is None or value is ... or isinstance(value, bool)
        return flag(name) if bare else f"{flag(name)} {value}"
    return name if value is None else f"{name}={'...' if value is ... else repr(value)}"


def check_integer(name: str, value: object, low: int, high: int) -> int:
    """Return `value` if it is a whole number from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise InputError(f"{name} must be a whole number from {low} to {high}, not {value!r:.60}")
    return int(value)


def check_number(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """Return `value` if it is a finite number from `low` to `high`."""
    try:
        number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    except OverflowError:
        number = math.inf
    if not (math.isfinite(number) and low <= number <= high):
        span = "" if (low, high) == (-math.inf, math.inf) else f" from {low:g} to {high:g}"
        raise InputError(f"{name} must be a finite number{span}, not {value!r:.60}")
    return number


def check_choice(name: str, value: object, choices: tuple[str, ...]) -> str:
    """Return `value` if it is one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be {' or '.join(map(repr, choices))}, not {value!r:.60}")
    return value


def check_interval(name: str, value: object, low: float, high: float) -> tuple[float, float]:
    """Return `value` if it is a rising pair of numbers from `low` to `high`."""
    if not isinstance(value, tuple | list | np.ndarray) or np.shape(value) != (2,):
        raise InputError(f"{name} must be a pair of numbers, low and high, not {value!r:.60}")
    start, end = (check_number(f"each end of {name}", one, low, high) for one in value)
    if not start < end:
        raise InputError(f"{name} must run from low to high, not from {start:g} to {end:g}")
    return start, end


def check_samples(name: str, value: object) -> NDArray[np.complex128]:
    """Return `value` as a contiguous, writable complex array, with NaN where a masked array is masked."""
    try:
        if type(value) is not np.ndarray and isinstance(value, np.ma.MaskedArray):
            value = np.where(np.ma.getmaskarray(value), np.nan, value.data)
        samples = np.ascontiguousarray(value, dtype=np.complex128)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of complex numbers: {error}") from None
    # Kernels would be compiled a second time for a read-only or unaligned array.
    return samples if samples.flags.behaved else samples.copy()


def check_block(name: str, value: object) -> NDArray[np.inexact]:
    """As `check_samples`, but a block in single precision is left so, since a copy would take most time."""
    if type(value) is np.ndarray and value.dtype == np.complex64 and value.ndim == 2 and value.flags.carray:
        return value
    return check_samples(name, value)


def check_sound(name: str, value: object) -> NDArray[np.inexact]:
    """Return `value` as a real array of single or double precision."""
    if type(value) is np.ndarray and value.dtype in (np.float32, np.float64):
        return value
    samples = check_samples(name, value)
    if np.nan_to_num(samples.imag).any():
        raise InputError(f"{name} must be real, since the array has a wave_speed and so takes sound")
    return samples.real


def printable(text: object) -> str:
    """Other people's text on one line, with control characters spelled out so no terminal obeys them."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in str(text))
