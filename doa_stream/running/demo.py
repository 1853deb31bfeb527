"""The simulator, the processor and the dashboard, each in its own process, started and ended together."""

import os
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path

from doa_stream.running.status import say
from doa_stream.stopping import stop_requests

__all__ = ["demo"]

Child = subprocess.Popen[bytes]

_DRAIN_S = 1.0
_STOPPING_S, SAVING_S = 2.0, 60.0
"""How long a program may take to stop: any, and a dashboard with a picture to save."""


def demo(
    scenario: str | Path = "standard",
    *,
    headless: bool = False,
    simulate: Sequence[str] = (),
    process: Sequence[str] = (),
    dashboard: Sequence[str] = (),
    stop: threading.Event | None = None,
) -> int:
    """Run the three until the dashboard ends, `stop` is set, or Ctrl-C is pressed. Returns an exit status.

    `simulate`, `process` and `dashboard` are further arguments for those commands. A `headless` demo also
    ends with its scenario.
    """
    stop = stop or threading.Event()
    snapshots, estimates = _free_addresses(2)
    with stop_requests() as requests, ExitStack() as stack:
        # Each waits for the next to subscribe, so no frame is sent while the processor compiles.
        options = ["--bind", snapshots, "--wait", "--quiet", *simulate]
        simulator = _start(stack, "simulate", *options, "--", str(scenario))
        options = ["--connect", snapshots, "--bind", estimates, f"--example={scenario}", "--wait", "--quiet"]
        processor = _start(stack, "process", *options, *process)
        viewer = _start(stack, "dashboard", "--connect", estimates, *["--headless"] * headless, *dashboard)

        ends = float("inf")
        while not (requests or stop.is_set() or time.monotonic() > ends or viewer.poll() is not None):
            if simulator.poll() or processor.poll() is not None:
                return _failure("simulator", simulator) or _failure("processor", processor)
            if headless and simulator.returncode == 0:  # the scenario is over; a window would stay open
                ends = min(ends, time.monotonic() + _DRAIN_S)
            time.sleep(0.05)
        _end(viewer, SAVING_S)
        return 0 if requests or stop.is_set() else _failure("dashboard", viewer)


def free_picture() -> Path:
    """A name that overwrites nothing: here, or in the temporary folder if here is read-only."""
    folder = Path() if os.access(".", os.W_OK) else Path(tempfile.gettempdir())
    names = (folder / f"doa-stream-demo{f'-{k}' if k > 1 else ''}.png" for k in count(1))
    return next(name for name in names if not os.path.lexists(name))


def _start(stack: ExitStack, *arguments: str) -> Child:
    """Ctrl-C reaches this process alone, which then ends the others in order."""
    same_imports = [] if str(Path.cwd()) in sys.path or "" in sys.path else ["-P"]
    child = Child(
        [sys.executable, *same_imports, "-m", "doa_stream.cli.tethered", *arguments],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),  # the same, on Windows
    )
    stack.callback(_end, child)
    return child


def _end(child: Child, patience: float = _STOPPING_S) -> None:
    """Closing its standard input asks a child to stop. On Windows, `terminate` would give it no clean-up."""
    try:
        if child.stdin:
            child.stdin.close()
        with suppress(subprocess.TimeoutExpired):
            child.wait(patience)
    finally:
        child.kill()
        child.wait()


def _failure(name: str, child: Child) -> int:
    """A child that ended with status 2 has already said why."""
    if child.returncode in (None, 0, 2):
        return child.returncode or 0
    say(f"doa-stream: the {name} ended with status {child.returncode}")
    return 1


def _free_addresses(number: int) -> list[str]:
    with ExitStack() as stack:
        probes = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(number)]
        return [f"tcp://127.0.0.1:{probe.getsockname()[1]}" for probe in probes]
