"""`doa-stream dashboard`."""

import os

import click

from doa_stream.cli.options import (
    COUNT,
    Notices,
    access_options,
    connect_option,
    force_option,
    heading_option,
    stream_option,
)
from doa_stream.cli.viewing import viewing_options
from doa_stream.dashboard import View, watch
from doa_stream.transport import ESTIMATES, Access, ReportSubscriber


@click.command("dashboard")
@connect_option(ESTIMATES)
@stream_option
@click.option("--frames", type=COUNT, metavar="N", help="Stop when a stream has given N estimates.")
@click.option("--headless", is_flag=True, help="Show a summary in the terminal, not a window.")
@viewing_options
@heading_option
@force_option
@click.option("--insecure", is_flag=True, help="Let --web-bind serve other machines. The page has no login.")
@access_options(connects=True)
def command(
    connect: tuple[str, ...],
    streams: tuple[str, ...],
    frames: int | None,
    headless: bool,
    view: View,
    access: Access,
    **_: object,
) -> None:
    """Show a processor's estimates live.

    With no display it prints a summary instead. --save writes a PNG when it stops.
    """
    if view.save:
        from doa_stream.files import check_apart

        check_apart(view.save, *access.files)
    if hasattr(os, "nice"):
        os.nice(5)  # where cores are short, the processor goes first
    with ReportSubscriber(connect, streams, access, notify=Notices()) as subscriber:
        watch(subscriber, view, name=", ".join(subscriber.addresses), frames=frames, headless=headless)
