"""`doa-stream demo`: the simulator, the processor and the dashboard, each in its own process."""

import os
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path
from typing import Any

import click

from doa_stream.cli.options import (
    COUNT,
    ESTIMATOR,
    GEOMETRY,
    estimator_options,
    flag,
    force_option,
    given_spacing,
)
from doa_stream.cli.signals import stop_requests
from doa_stream.cli.simulate import rate_option, seed_option
from doa_stream.cli.viewing import viewing_options
from doa_stream.dashboard import View
from doa_stream.errors import InputError
from doa_stream.simulation import load_scenario

Child = subprocess.Popen[bytes]

_DRAIN_S = 1.0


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
    sensors = load_scenario(scenario).array.sensors
    given_spacing()
    if view.save and view.save.suffix.lower() != ".png":
        raise InputError("the demo is saved as a .png; `replay --save` makes a .gif of a recording")
    snapshots, estimates = _free_addresses(2)
    with stop_requests() as stop, ExitStack() as stack:
        # Each waits for the next to subscribe, so no frame is sent while the processor compiles.
        options = ["--bind", snapshots, "--wait", "--quiet", *_given("rate", "seed")]
        simulator = _start(stack, "simulate", *options, "--", scenario)
        options = ["--connect", snapshots, "--bind", estimates, f"--sensors={sensors}", "--wait", "--quiet"]
        processor = _start(stack, "process", *options, *_given(*ESTIMATOR, *GEOMETRY))
        options = ["--connect", estimates, *_given("frames", "layout", "web", "web_bind", "save", "force")]
        headless = not (view.web or view.web_bind) and (headless or not _has_display())
        if headless:
            options += ["--headless", *([] if view.save else [f"--save={_free_picture()}"])]
        dashboard = _start(stack, "dashboard", *options)

        ends = float("inf")
        while not (stop or time.monotonic() > ends or dashboard.poll() is not None):
            if simulator.poll() or processor.poll() is not None:
                return _failure("simulator", simulator) or _failure("processor", processor)
            if headless and simulator.returncode == 0:  # the scenario is over; a window would stay open
                ends = min(ends, time.monotonic() + _DRAIN_S)
            time.sleep(0.05)
        _end(dashboard, patience=60)  # it may have a picture to save
        return 0 if stop else _failure("dashboard", dashboard)


def _given(*names: str) -> list[str]:
    """These options as the user gave them, to pass on."""
    values, arguments = click.get_current_context().params, []
    for name in names:
        if values[name] is True:
            arguments.append(flag(name))
        elif values[name] is not None and values[name] is not False:
            arguments.append(f"{flag(name)}={values[name]}")
    return arguments


def _start(stack: ExitStack, *arguments: str) -> Child:
    """Ctrl-C reaches this process alone, which then ends the others in order."""
    same_imports = [] if str(Path.cwd()) in sys.path else ["-P"]
    command = [sys.executable, *same_imports, "-m", "doa_stream.cli.tethered", *arguments]
    child = Child(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, start_new_session=True)
    stack.callback(_end, child)
    return child


def _end(child: Child, patience: float = 2) -> None:
    try:
        child.terminate()
        with suppress(subprocess.TimeoutExpired):
            child.wait(patience)
    finally:
        child.kill()
        child.communicate()


def _failure(name: str, child: Child) -> int:
    """A child that ended with status 2 has already said why."""
    if child.returncode in (None, 0, 2):
        return child.returncode or 0
    click.echo(f"doa-stream: the {name} ended with status {child.returncode}", err=True)
    return 1


def _has_display() -> bool:
    from doa_stream.dashboard.window import has_display

    return has_display()


def _free_addresses(number: int) -> list[str]:
    with ExitStack() as stack:
        probes = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(number)]
        return [f"tcp://127.0.0.1:{probe.getsockname()[1]}" for probe in probes]


def _free_picture() -> Path:
    """A name that overwrites nothing: here, or in the temporary folder if here is read-only."""
    folder = Path() if os.access(".", os.W_OK) else Path(tempfile.gettempdir())
    names = (folder / f"doa-stream-demo{f'-{k}' if k > 1 else ''}.png" for k in count(1))
    return next(name for name in names if not os.path.lexists(name))
