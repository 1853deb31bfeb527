"""The options that say how a file is read, and what every command says about it."""

import math
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar

import click

from doa_stream.errors import flag, printable
from doa_stream.files import Frames, ReadOptions, open_frames

T = TypeVar("T")

_OPTIONS: dict[str, dict[str, Any]] = {
    "variable": {"metavar": "NAME", "help": "The variable, dataset or recording that holds the samples."},
    "sensor_axis": {"type": int, "metavar": "K", "help": "0 if the sensors come first.  [default: the last]"},
    "sensors": {"type": int, "metavar": "N", "help": "How many sensors there are; raw IQ needs it."},
    "dtype": {"metavar": "TYPE", "help": "Read raw IQ of this type: complex64, ci16, cu8, cf32_be, ..."},
    "real_as": {
        "type": click.Choice(["pairs", "halves", "samples"]),
        "help": "Read real numbers as re, im, re, im; as all re, then all im; or as real samples.",
    },
    "decimal": {"type": click.Choice([".", ","]), "help": "The decimal mark of a text file."},
    "zeros_missing": {"is_flag": True, "help": "A sample that is exactly 0 is missing."},
    "invert_mask": {"is_flag": True, "help": "In the file's mask, true means missing."},
    "frame_rate": {"type": float, "metavar": "HZ", "help": "Frames a second, in place of the file's times."},
    "sample_rate": {"type": float, "metavar": "HZ", "help": "Rows a second, for sound and for --band."},
    "streams": {"multiple": True, "metavar": "NAME", "help": "Read only this stream of a recording."},
}


def reading_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Adds the file options and passes them to the command as `reading: ReadOptions`.

    The command's geometry options (--spacing and the rest), if it has them, are included.
    """

    @wraps(command)
    def wrapper(**values: Any) -> Any:
        given = click.get_current_context().params
        reading = ReadOptions(**{f.name: given[f.name] for f in fields(ReadOptions) if f.name in given})
        return command(reading=reading, **{k: v for k, v in values.items() if k not in _OPTIONS})

    for name, settings in reversed(_OPTIONS.items()):
        click.option(flag(name), name, **settings)(wrapper)
    return wrapper


def say(text: object) -> None:
    """One line on standard error."""
    click.echo(
        printable(text), file=sys.stderr
    )  # a progress bar stands in for it, and keeps lines above itself


def open_announced(path: Path | Sequence[Path], reading: ReadOptions) -> Frames:
    """Open a file, or a file for each channel, and say how it is read."""
    frames = open_frames(
        path if isinstance(path, Path) else list(path) if len(path) > 1 else path[0], reading
    )
    say(frames.description)
    for note in frames.notes:
        say(f"  {note}")
    return frames


@contextmanager
def meter(total: int | None, unit: str = "frames", show: bool = True) -> Iterator[Callable[[int], object]]:
    """A function to tell how many are done: it draws a bar on a terminal, or else a line now and then."""
    if show and sys.stderr.isatty():
        from rich import progress as bars
        from rich.console import Console

        columns = bars.BarColumn(), bars.MofNCompleteColumn(), unit, bars.TimeRemainingColumn()
        with bars.Progress(
            *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
        ) as bar:
            task = bar.add_task("", total=total)
            yield _every(0.1, lambda done: bar.update(task, completed=done))
    else:
        yield _every(
            10 if show else math.inf, lambda done: say(f"{done}{f' of {total}' if total else ''} {unit}")
        )


def _every(seconds: float, show: Callable[[int], object]) -> Callable[[int], None]:
    due = time.monotonic() + seconds

    def advance(done: int) -> None:
        nonlocal due
        if time.monotonic() > due:
            due = time.monotonic() + seconds
            show(done)

    return advance


@contextmanager
def progress(
    items: Iterable[T], total: int | None, unit: str = "frames", show: bool = True
) -> Iterator[Iterable[T]]:
    """`items`, counted on a `meter`."""

    def counted(advance: Callable[[int], object]) -> Iterator[T]:
        for done, item in enumerate(items):
            advance(done)
            yield item

    with meter(total, unit, show) as advance:
        yield counted(advance)
