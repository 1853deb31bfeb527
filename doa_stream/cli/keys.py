"""`doa-stream keys`: CURVE key pairs."""

import os
from pathlib import Path

import click

from doa_stream.cli.options import force_option
from doa_stream.errors import InputError, printable
from doa_stream.transport import make_keys


@click.command()
@click.argument("names", metavar="NAME...", nargs=-1, required=True)
@force_option
def command(names: tuple[str, ...], force: bool) -> None:
    """Make keys for encrypted streams.

    Each NAME gets NAME.key to hand out, and NAME.key_secret to keep.

    \b
    doa-stream keys server laptop
    doa-stream simulate --bind '*:5555' --key server.key_secret --allow laptop.key
    doa-stream process --connect HOST:5555 --key laptop.key_secret --server-key server.key
    """
    for name in names:
        if name.endswith(("/", os.sep)) or Path(name).is_dir():
            raise InputError(f"{name} is a folder; name the key too, as in {Path(name) / 'server'}")
    for name in names:
        public, secret = make_keys(Path(name.removesuffix(".key_secret").removesuffix(".key")), force)
        click.echo(printable(f"wrote {public} (public) and {secret} (secret)"), err=True)
