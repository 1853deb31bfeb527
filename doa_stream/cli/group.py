"""The subcommands, each the `command` of the module of its name, and how their errors are told."""

import os
import sys
from importlib import import_module

import click
from threadpoolctl import threadpool_limits

from doa_stream.errors import InputError, naming_flags, printable

_COMMANDS = (
    "demo", "simulate", "process", "dashboard", "record", "replay",
    "info", "convert", "calibrate", "score", "batch", "keys",
)  # fmt: skip


class _Commands(click.Group):
    """Imports only the subcommand that runs, so none waits for another's libraries."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return import_module(f"{__package__}.{cmd_name}").command if cmd_name in _COMMANDS else None

    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:  # click would make this a failure
            # The reader has gone, as `head` does. Python would complain again when it flushes at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 0


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="doa-stream")
def cli() -> None:
    """Live direction-of-arrival estimation on an array that is partly broken."""


def run() -> int:
    """Run the command line and return its exit status."""
    threadpool_limits(1, "blas")
    try:
        with naming_flags():
            return int(cli.main(prog_name="doa-stream", standalone_mode=False) or 0)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return 2
    except click.ClickException as error:
        cause = " ".join(error.format_message().split())
    except InputError as error:
        cause = str(error)
    except MemoryError:
        cause = "there is not enough memory for this input"
    except click.Abort:
        raise KeyboardInterrupt from None
    except OSError as error:
        cause = f"{error.filename}: {error.strerror}" if error.filename else error.strerror or str(error)
    click.echo(f"doa-stream: {printable(cause)}", err=True)
    return 2
