"""Showing a live stream or a file: in a window, a browser, a terminal or a picture.

matplotlib and tornado are imported only where they are needed, so that a terminal summary starts at once.
"""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from pathlib import Path

from doa_stream.dashboard.feeds import Feed, Live, Replay
from doa_stream.dashboard.layout import Layout, load_layout
from doa_stream.dashboard.terminal import run_terminal
from doa_stream.errors import InputError, check_number, printable
from doa_stream.model import Report

Screen = Callable[[Feed, Layout, threading.Event], object]


@dataclass(frozen=True)
class View:
    """How to show estimates. `layout` is a file or a ready layout's name; `web_bind` is "[HOST:]PORT"."""

    layout: str | None = None
    web: bool = False
    web_bind: str | None = None
    save: Path | None = None
    force: bool = False
    insecure: bool = False

    def __post_init__(self) -> None:
        if self.layout is not None:
            load_layout(self.layout)
        if (path := self.save) is None:
            return
        if path.suffix.lower() not in (".png", ".gif"):
            raise InputError(f"--save writes a .png or a .gif, not {path}")
        if path.is_dir() or not os.access(path.parent, os.W_OK):
            raise InputError(f"cannot write {path}: it is a folder, or its folder is missing or read-only")
        if path.exists() and not self.force:
            raise InputError(f"{path} exists; pass --force to overwrite it")

    @property
    def wanted(self) -> bool:
        """Whether any option asks for a dashboard."""
        return bool(self.layout or self.web or self.web_bind or self.save)


def watch(
    poll: Callable[[], Iterable[Report]],
    view: View | None = None,
    *,
    name: str = "a stream",
    frames: int | None = None,
    headless: bool = False,
) -> None:
    """Show a live stream until `frames` have come, the window is closed, or Ctrl-C; then save, if asked to.

    `poll` gives the reports that are waiting and never blocks. With no display, a summary is printed.
    """
    view = view or View()
    if view.save and view.save.suffix.lower() == ".gif":
        raise InputError("a live stream is saved as a .png; for a .gif, record it and replay the recording")
    layout = load_layout(view.layout or "default")
    feed, screen = Live(poll, name, layout.window_s, frames), _screen(view, window=not headless)
    if not (screen or headless):
        print(
            "no display, or no Tk or Qt to draw on it: here is a summary; --web serves a page",
            file=sys.stderr,
        )
    with _until_interrupted() as stop:
        if screen:
            screen(feed, layout, stop)
        else:
            run_terminal(feed, stop)
        if view.save and feed.history:
            _save(feed, layout, view.save)
        elif view.save:
            print(f"no estimate came, so {printable(view.save)} was not written", file=sys.stderr)


def play(
    reports: Iterable[Report],
    view: View | None = None,
    *,
    name: str = "replay",
    speed: float | None = None,
) -> None:
    """Take in all of a file's reports, then save them, serve them, or else show them in a window."""
    view = view or View()
    if speed is not None:
        check_number("speed", speed, 1e-6, 1e6)
    layout = load_layout(view.layout or "replay")
    screen = _screen(view, window=not view.save)
    if not (screen or view.save):
        raise InputError("there is no display for a window; use --web, or --save a PNG or a GIF")
    replay = Replay(reports, name, speed)
    if view.save:
        replay.seek(replay.history.count - 1)
        _save(replay, layout, view.save)
        replay.seek(0)
    if screen:
        with _until_interrupted() as stop:
            screen(replay, layout, stop)


def _screen(view: View, window: bool) -> Screen | None:
    if view.web or view.web_bind:
        if find_spec("tornado") is None:
            raise InputError('--web needs tornado: pip install tornado, or the "web" extra')
        from doa_stream.dashboard.web import listen, run_web

        return partial(run_web, sockets=listen(view.web_bind, view.insecure))
    if window:
        from doa_stream.dashboard.window import has_display, run_window

        return run_window if has_display() else None
    return None


def _save(feed: Feed, layout: Layout, path: Path) -> None:
    clock = time.monotonic()
    from doa_stream.dashboard.export import save_gif, save_png

    if isinstance(feed, Replay) and path.suffix.lower() == ".gif":
        save_gif(feed, layout, path)
    else:
        save_png(feed, layout, path, clock)
    print(f"saved {printable(path)}", file=sys.stderr)


@contextmanager
def _until_interrupted() -> Iterator[threading.Event]:
    """Ctrl-C and SIGTERM set the event. An exception would be swallowed by a toolkit's event loop."""
    stop = threading.Event()
    signals = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    before = {number: signal.signal(number, lambda *_: stop.set()) for number in signals}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
