"""The dashboard in a desktop window."""

# mypy: allow-untyped-calls
import ctypes
import os
import sys
import time
from contextlib import suppress
from functools import cache, partial
from importlib import import_module
from threading import Event

import matplotlib as mpl
from matplotlib import pyplot
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.backends.registry import backend_registry

from doa_stream.dashboard.board import INTERACTIVE, Board
from doa_stream.dashboard.feeds import Feed
from doa_stream.dashboard.figure import LayeredFigure
from doa_stream.dashboard.layout import Layout
from doa_stream.dashboard.wording import label

_TOOLKITS = ("tkinter", "PySide6.QtWidgets", "PyQt6.QtWidgets", "PyQt5.QtWidgets")


@cache
def has_display() -> bool:
    """Whether matplotlib finds a screen, and a toolkit to draw on it."""
    _x_answers()
    try:
        pyplot.switch_backend(backend := mpl.get_backend())
    except ImportError:
        return False
    canvas = backend_registry.load_backend_module(backend).FigureCanvas
    return canvas.required_interactive_framework is not None and issubclass(canvas, FigureCanvasAgg)


def why_no_window() -> str:
    """The cause, and the cure if there is one, when `has_display` is false."""
    if sys.platform not in ("win32", "darwin") and not os.environ.get("WAYLAND_DISPLAY"):
        if not (display := os.environ.get("DISPLAY")):
            return "there is no display"
        if not _x_answers():
            return f"there is no display: DISPLAY is {label(display)}, which does not answer"
    if any(map(_imports, _TOOLKITS)):
        backend = label(mpl.get_backend(), 60)
        return f"matplotlib's backend is {backend}, which opens no window; MPLBACKEND chooses another"
    return (
        "there is a display, but no toolkit to draw on it: `pip install PySide6-Essentials`, "
        "or install Tk for this Python (python3-tk on Debian, python-tk in Homebrew)"
    )


@cache
def _x_answers() -> bool:
    # A bare X server such as Xvfb restarts when its last client leaves, and meanwhile refuses new ones.
    # matplotlib's probes come and go, so this connection is left open.
    with suppress(OSError):
        connect = ctypes.CDLL("libX11.so.6").XOpenDisplay
        connect.restype = ctypes.c_void_p
        return connect(None) is not None
    return True  # with no Xlib, only a toolkit can tell


def _imports(module: str) -> bool:
    with suppress(ImportError):
        return bool(import_module(module))
    return False


def run_window(feed: Feed, layout: Layout, stop: Event, heading: float | None = None) -> None:
    """Show the feed until it is done, the window is closed or `stop` is set."""
    with mpl.rc_context(INTERACTIVE):
        title = f"doa-stream: {label(feed.name, 80)}"
        board = Board(feed, layout, partial(pyplot.figure, title, FigureClass=LayeredFigure), heading=heading)
        canvas = board.figure.canvas
        canvas.mpl_connect("close_event", lambda _: stop.set())
        pyplot.show(block=False)
        due = 0.0
        while not (stop.is_set() or feed.done):
            clock = time.monotonic()
            due = max(due + 1 / layout.fps, clock - 0.1)  # a slow redraw is made up for, a long stall is not
            if board.refresh(clock):
                canvas.draw_idle()
            canvas.flush_events()
            while not stop.is_set() and (rest := due - time.monotonic()) > 0:
                time.sleep(min(rest, 0.02))
                canvas.flush_events()
        pyplot.close(board.figure)
