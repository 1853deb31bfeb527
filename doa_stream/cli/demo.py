"""`doa-stream demo`: the simulator, the processor and the dashboard, each in its own process."""

from pathlib import Path
from typing import Any

import click

from doa_stream.cli.options import (
    COUNT,
    ESTIMATOR,
    GEOMETRY,
    estimator_options,
    force_option,
    given_arguments,
    given_files,
)
from doa_stream.cli.simulate import rate_option, seed_option
from doa_stream.cli.viewing import viewing_options
from doa_stream.dashboard import View
from doa_stream.errors import InputError
from doa_stream.files import check_apart
from doa_stream.running.demo import demo, free_picture
from doa_stream.running.status import say
from doa_stream.simulation import load_scenario


@click.command()
@click.argument("scenario", default="standard")
@click.option("--frames", type=COUNT, metavar="N", help="Stop after this many estimates.")
@click.option("--headless", is_flag=True, help="Show a summary in the terminal and save a PNG; no window.")
@viewing_options
@force_option
@rate_option
@seed_option
@estimator_options
def command(scenario: str, headless: bool, view: View, **_: Any) -> int:
    """Run a simulator, the processor and the dashboard.

    SCENARIO is a TOML file, or a ready one such as standard, paper, crossing or failing.
    """
    load_scenario(scenario)
    if view.save and view.save.suffix.lower() != ".png":
        raise InputError("the demo is saved as a .png; `replay --save` makes a .gif of a recording")
    check_apart(view.save, Path(scenario), *given_files())
    headless = not (view.web or view.web_bind) and (headless or not _has_display())
    viewing = given_arguments("frames", "layout", "web", "web_bind", "save", "force", "heading")
    if headless and not view.save:
        viewing.append(f"--save={free_picture()}")
    simulating, processing = given_arguments("rate", "seed"), given_arguments(*ESTIMATOR, *GEOMETRY)
    return demo(scenario, headless=headless, simulate=simulating, process=processing, dashboard=viewing)


def _has_display() -> bool:
    """Says why, if it has none."""
    from doa_stream.dashboard.window import has_display, why_no_window

    if not (found := has_display()):
        say(f"here is a summary, as {why_no_window()}")
    return found
