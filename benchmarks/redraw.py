"""How often the default layout redraws, with a simulator and the processor running, through real sockets.

    xvfb-run -s "-screen 0 1400x900x24" python -m benchmarks.redraw [SCENARIO ...] [--web]

The dashboard runs its own loop, in a window or for Chromium. Redraws are counted once its 20 s of history
are full. It draws only when an estimate has come, so a scenario under 25 frames a second sets its own limit.
"""

import argparse
import os
import tempfile
import threading
import time
from unittest.mock import patch

import numpy as np

from benchmarks.rig import Rig, free_address, until
from doa_stream.dashboard.feeds import Live
from doa_stream.dashboard.figure import LayeredFigure
from doa_stream.dashboard.layout import load_layout
from doa_stream.dashboard.web import listen, run_web
from doa_stream.dashboard.window import has_display, run_window, why_no_window
from doa_stream.transport import ReportSubscriber
from tests.view.browser import Browser


def measure(name: str, seconds: float, web: bool) -> str:
    layout, stop, draws, draw = load_layout("default"), threading.Event(), [], LayeredFigure.draw
    snapshots, estimates = free_address(), free_address()

    def counted(figure, renderer):
        draw(figure, renderer)
        if feed.history:
            draws.append((time.monotonic(), time.process_time(), feed.history.count))
            if draws[-1][0] - draws[0][0] > layout.window_s + seconds:
                stop.set()

    with (
        Rig() as rig,
        ReportSubscriber(estimates) as subscriber,
        patch.object(LayeredFigure, "draw", counted),
    ):
        rig.process(snapshots, bind=estimates, keep_output=False)
        rig.start("simulate", name, "--bind", snapshots, "--frames", 10**9)
        until(subscriber.poll)
        feed = Live.for_layout(subscriber, name, layout)
        if web:
            sockets, profile = listen("0", False), rig.enter_context(tempfile.TemporaryDirectory())
            page = f"http://127.0.0.1:{sockets[0].getsockname()[1]}/"
            rig.enter_context(Browser(profile, "about:blank", (1280, 990))).visit(page)
            run_web(feed, layout, stop, sockets)
        else:
            run_window(feed, layout, stop)
    wall, cpu, frames = np.array([row for row in draws if row[0] - draws[0][0] > layout.window_s]).T
    figures = (
        f"{np.ptp(frames) / np.ptp(wall):.0f}",
        f"{(len(wall) - 1) / np.ptp(wall):.1f}",
        f"{1e3 * np.diff(wall).max():.0f}",
        f"{1e3 * np.diff(cpu).mean():.0f}",
    )
    return f"| {name} | {'browser' if web else 'window'} | {' | '.join(figures)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("scenarios", nargs="*", default=["standard", "failing", "paper"])
    parser.add_argument("--seconds", type=float, default=10)
    parser.add_argument("--web", action="store_true")
    options = parser.parse_args()
    if not (options.web or has_display()):
        parser.error(why_no_window())
    print(
        "| Scenario | In a | Estimates a second | Redraws a second | Longest wait (ms) | CPU a redraw (ms) |"
    )
    print("|---|---|---|---|---|---|")
    for name in options.scenarios:
        print(measure(name, options.seconds, options.web), flush=True)
    print(f"Load average {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores")


if __name__ == "__main__":
    main()
