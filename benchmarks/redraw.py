"""How fast the dashboard redraws with a full window of history.

    python -m benchmarks.redraw [SCENARIO ...] [--window]

Each redraw takes in the frames of one 25th of a second and draws. --window draws to the screen too.
"""

import argparse
import time
from functools import partial

import numpy as np
from matplotlib import pyplot
from matplotlib.backends.backend_agg import FigureCanvasAgg

from doa_stream import Processor
from doa_stream.dashboard.board import Board
from doa_stream.dashboard.feeds import Live
from doa_stream.dashboard.figure import LayeredFigure
from doa_stream.dashboard.layout import load_layout
from doa_stream.model import Report
from doa_stream.simulation import load_scenario, simulate


def measure(name: str, redraws: int, window: bool) -> str:
    scenario, layout = load_scenario(name), load_layout("default")
    processor = Processor(scenario.array)
    frames = int((layout.window_s + redraws / layout.fps) * scenario.rate)
    waiting = [
        Report(snapshot, processor.process(snapshot.samples, seq=snapshot.seq, time=snapshot.time))
        for snapshot in simulate(scenario, frames=frames, crb=False)
    ][::-1]

    def poll():
        while waiting and waiting[-1].snapshot.time <= clock:
            yield waiting.pop()

    feed = Live(poll, name, layout.window_s, None)
    if window:
        board = Board(feed, layout, partial(pyplot.figure, FigureClass=LayeredFigure))
        pyplot.show(block=False)
    else:
        FigureCanvasAgg((board := Board(feed, layout)).figure)
    times = []
    for clock in np.arange(0, layout.window_s + redraws / layout.fps, 1 / layout.fps):
        if clock < layout.window_s:
            feed.advance(clock)
            continue
        start = time.perf_counter(), time.thread_time()
        board.refresh(clock)
        board.figure.canvas.draw()
        board.figure.canvas.flush_events()
        times.append((time.perf_counter() - start[0], time.thread_time() - start[1]))
    pyplot.close("all")
    wall, cpu = 1e3 * np.array(times[1:]).T
    figures = (1e3 / wall.mean(), np.median(wall), wall.max(), cpu.mean())
    return f"| {name} | " + " | ".join(f"{figure:.0f}" for figure in figures) + " |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("scenarios", nargs="*", default=["standard", "paper"])
    parser.add_argument("--redraws", type=int, default=250)
    parser.add_argument("--window", action="store_true")
    options = parser.parse_args()
    print("| Scenario | Redraws a second | Median (ms) | Slowest (ms) | Mean CPU time (ms) |")
    print("|---|---|---|---|---|")
    for name in options.scenarios:
        print(measure(name, options.redraws, options.window), flush=True)


if __name__ == "__main__":
    main()
