"""The options that `process` and `record` share: where frames come from, and the status line."""

from functools import wraps
from typing import Any

import click

from doa_stream.cli.options import (
    COUNT,
    Command,
    Notices,
    Number,
    Table,
    add_options,
    connect_option,
    stream_option,
)
from doa_stream.limits import MAX_SENSORS
from doa_stream.running.listening import Listening
from doa_stream.running.status import Messages
from doa_stream.transport import SNAPSHOTS

_OPTIONS: Table = {
    "input": {
        "type": click.Choice(["wire", "gnuradio", "pcm"]),
        "default": "wire",
        "help": "gnuradio: complex samples from a ZMQ PUB sink. pcm: sound on standard input, raw or WAV.  "
        "[default: wire]",
    },
    "sensors": {
        "type": Number(2, MAX_SENSORS),
        "metavar": "N",
        "help": "The input's channels; GNU Radio and raw PCM need it.",
    },
    "sample_rate": {"type": Number(1e-6, 1e12), "metavar": "HZ", "help": "Samples a second on each channel."},
    "dtype": {"metavar": "TYPE", "help": "Raw PCM's type: int24, float32, S32_LE, ...  [default: int16]"},
    "lossless": {"is_flag": True, "help": "Skip nothing, and stop when a --lossless publisher ends."},
    "frames": {"type": COUNT, "metavar": "N", "help": "Stop after this many frames."},
}
_STATUS = click.option(
    "--status",
    type=Number(0.0, 1e9),
    default=10,
    metavar="SECONDS",
    help="Time between status lines; 0 gives only the last.  [default: 10]",
)


def listening_options(command: Command) -> Command:
    """Passes `listening: Listening` and `messages: Messages`. It needs `access_options` above it."""

    @wraps(command)
    def wrapper(connect: tuple[str, ...], streams: tuple[str, ...], status: float, **values: Any) -> Any:
        given = {name: values.pop(name) for name in (*_OPTIONS, "access")}
        messages = Messages(refusals=Notices(), period=status)
        return command(listening=Listening(connect, streams, **given), messages=messages, **values)

    return connect_option(SNAPSHOTS)(stream_option(add_options(_OPTIONS, _STATUS(wrapper))))
