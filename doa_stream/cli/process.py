"""`doa-stream process`: snapshots in, estimates out."""

from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

import click

from doa_stream.cli.listening import listening_options
from doa_stream.cli.options import (
    PATH,
    Number,
    access_options,
    append_option,
    estimator_options,
    force_option,
    given_files,
    given_geometry,
)
from doa_stream.errors import InputError
from doa_stream.model import Snapshot
from doa_stream.pipeline import Settings
from doa_stream.running.live import Listening, Messages, process
from doa_stream.transport import ESTIMATES, Access, Publisher
from doa_stream.transport.subscriber import Notify


@click.command()
@access_options(binds=True, connects=True)
@listening_options
@click.option("--bind", metavar="ADDR", help=f"Where to publish estimates.  [default: {ESTIMATES}, if free]")
@click.option(
    "--out", type=PATH, help="Write estimates here: .jsonl, .csv, .tsv or .mcap.  [default: stdout]"
)
@force_option
@append_option
@click.option(
    "--max-lag",
    type=Number(0.0, 10),
    default=0.1,
    metavar="SECONDS",
    help="Skip to the newest frame when one has waited this long.  [default: 0.1]",
)
@click.option("--wait", is_flag=True, help="Start only when someone subscribes to the estimates.")
@click.option("--quiet", is_flag=True, help="Say only what goes wrong.")
@click.option("--example", hidden=True, help="A scenario like the stream, whose kernels are loaded first.")
@estimator_options
def command(
    listening: Listening,
    messages: Messages,
    bind: str | None,
    out: Path | None,
    force: bool,
    append: bool,
    max_lag: float,
    wait: bool,
    quiet: bool,
    example: str | None,
    settings: Settings,
) -> None:
    """Estimate the angles in a live stream.

    Each frame gives one JSON line, and a message to every subscriber.

    \b
    doa-stream process --connect 5555 --input gnuradio --sensors 5 --block 65536
    arecord -c 8 -r 48000 -f S16_LE | doa-stream process --input pcm --spacing-m 0.03
    """
    listening.check_output(out, *given_files())
    settings = replace(settings, **given_geometry())
    if quiet:
        messages = replace(messages, progress=lambda text: None, period=0)
    with _publisher(bind, listening.access, wait, messages.refusals) or nullcontext() as publisher:
        process(
            listening,
            settings,
            out=out,
            force=force,
            append=append,
            publisher=publisher,
            wait=wait,
            max_lag=max_lag,
            example=_first_frame(example) if example else None,
            messages=messages,
        )


def _first_frame(scenario: str) -> Snapshot:
    from doa_stream.simulation import load_scenario, simulate

    return next(iter(simulate(load_scenario(scenario), crb=False)))


def _publisher(bind: str | None, access: Access, needed: bool, notify: Notify) -> Publisher | None:
    try:
        return Publisher(bind or ESTIMATES, access)
    except InputError as error:
        if bind or needed or access.allow:
            raise
        notify(f"{error}; estimates are not published, unless you give --bind")
        return None
