"""The options that say how estimates are shown."""

from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

import click

from doa_stream.dashboard import View


def viewing_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Adds --layout, --web, --web-bind and --save, and passes them to the command as `view: View`.

    The command's own --force, --insecure and --heading, if it has them, apply to the view too.
    """

    @click.option(
        "--layout", metavar="FILE", help="A layout file, or default, replay, tracks, compact or sensors."
    )
    @click.option("--web", is_flag=True, help="Serve the dashboard to a browser.")
    @click.option("--web-bind", metavar="[HOST:]PORT", help="Where to serve it.  [default: 127.0.0.1:8988]")
    @click.option(
        "--save", type=click.Path(path_type=Path), help="Save the dashboard as a PNG, or a replay as a GIF."
    )
    @wraps(command)
    def wrapper(layout: str | None, web: bool, web_bind: str | None, save: Path | None, **others: Any) -> Any:
        given = click.get_current_context().params
        force, insecure = bool(given.get("force")), bool(given.get("insecure"))
        view = View(layout, web, web_bind, save, force, insecure, given.get("heading"))
        return command(view=view, **others)

    return wrapper
