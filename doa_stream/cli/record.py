"""`doa-stream record`: a live stream into an MCAP file."""

import re
from pathlib import Path
from typing import Any

import click

from doa_stream.cli.listening import listening_options
from doa_stream.cli.options import (
    ESTIMATOR,
    PATH,
    access_options,
    channels_option,
    force_option,
    geometry_options,
    given_files,
    given_geometry,
)
from doa_stream.pipeline import Settings
from doa_stream.running.listening import Listening
from doa_stream.running.recording import record
from doa_stream.running.status import Messages


def _size(text: str) -> int:
    match = re.fullmatch(r"(\d{1,15}(?:\.\d+)?) *(?:([kmgt])(i)?)?b?", text.strip().lower())
    size = float(match[1]) * (1024 if match[3] else 1000) ** " kmgt".index(match[2] or " ") if match else 0
    if size < 1:
        raise click.BadParameter(f"{text!r:.60} is not a size, such as 500MB or 2GiB")
    return int(size)


@click.command()
@click.argument("file", type=PATH)
@access_options(connects=True)
@listening_options
@click.option("--rotate", type=_size, metavar="SIZE", help="Start a new file at this size, such as 500MB.")
@force_option
@click.option("--append", is_flag=True, help="If the recording exists, go on in its next part.")
@click.option("--block", **{**ESTIMATOR["block"], "help": "Rows in one frame, for GNU Radio and PCM."})
@channels_option
@geometry_options
def command(
    file: Path,
    listening: Listening,
    messages: Messages,
    rotate: int | None,
    force: bool,
    append: bool,
    block: int,
    **_: Any,
) -> None:
    """Save a live stream as FILE.mcap, until Ctrl-C."""
    listening.check_output(file, *given_files())
    settings = Settings(block=block, **given_geometry())
    record(listening, file, settings, force=force, append=append, rotate_bytes=rotate, messages=messages)
