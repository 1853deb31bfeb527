"""Showing a live stream or a file: in a window, a browser, a terminal or a picture.

matplotlib and tornado are imported only where they are needed, so that a terminal summary starts at once.
"""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from importlib.util import find_spec
from os import PathLike
from pathlib import Path

from doa_stream.compass import check_heading
from doa_stream.dashboard.feeds import Feed, Live, Replay, Source
from doa_stream.dashboard.layout import Layout, load_layout
from doa_stream.dashboard.terminal import run_terminal
from doa_stream.errors import InputError, check_number, option, printable
from doa_stream.model import Report
from doa_stream.stopping import on_stop

Screen = Callable[[Feed, Layout, threading.Event], object]


@dataclass(frozen=True, init=False)
class View:
    """How to show estimates. `layout` is a file or a ready layout's name; `web_bind` is "[HOST:]PORT".

    `heading`, the compass bearing of broadside, turns angles into bearings.
    """

    layout: str | None
    web: bool
    web_bind: str | None
    save: Path | None
    force: bool
    insecure: bool
    heading: float | None

    def __init__(
        self,
        layout: str | PathLike[str] | None = None,
        web: bool = False,
        web_bind: str | int | None = None,
        save: str | PathLike[str] | None = None,
        force: bool = False,
        insecure: bool = False,
        heading: float | None = None,
    ) -> None:
        for name, given in (("layout", layout), ("save", save)):
            if not isinstance(given, str | PathLike | None):
                raise InputError(f"{name} must be a name or a path, not {given!r:.60}")
        vars(self).update(
            layout=None if layout is None else os.fspath(layout),
            web=web,
            web_bind=None if web_bind is None else str(web_bind),
            save=None if save is None else Path(save),
            force=force,
            insecure=insecure,
            heading=None if heading is None else check_heading(heading),
        )
        style = None if layout is None else load_layout(layout).style
        if (path := self.save) is None:
            return
        from doa_stream.files import check_apart

        check_apart(path, self.layout, style)
        if path.suffix.lower() not in (".png", ".gif"):
            raise InputError(f"{option('save')} writes a .png or a .gif, not {path}")
        if path.is_dir() or not os.access(path.parent, os.W_OK):
            raise InputError(f"cannot write {path}: it is a folder, or its folder is missing or read-only")
        if path.exists() and not self.force:
            raise InputError(f"{path} exists; pass {option('force', True)} to overwrite it")

    @property
    def wanted(self) -> bool:
        """Whether any option asks for a dashboard."""
        return bool(self.layout or self.web or self.web_bind or self.save)


def watch(
    poll: Source,
    view: View | None = None,
    *,
    name: str = "a stream",
    frames: int | None = None,
    headless: bool = False,
) -> None:
    """Show a live stream until `frames` have come, the window is closed, or Ctrl-C; then save, if asked to.

    `poll` is a `ReportSubscriber`, or a function that gives the reports that are waiting and never blocks.
    With no display, a summary is printed.
    """
    view = view or View()
    if view.save and view.save.suffix.lower() == ".gif":
        raise InputError("a live stream is saved as a .png; for a .gif, record it and replay the recording")
    layout = load_layout(view.layout or "default")
    screen, stop = _screen(view, window=not headless), threading.Event()
    feed = Live.for_layout(poll, name, layout if screen else replace(layout, history_s=0), frames)
    if not (screen or headless):
        print(f"{_why_no_window()}. Here is a summary; {option('web', True)} serves a page", file=sys.stderr)
    with on_stop(stop.set):  # an exception would be swallowed by a toolkit's event loop
        try:
            if screen:
                screen(feed, layout, stop)
            else:
                run_terminal(feed, stop, view.heading)
        finally:
            feed.recording.stop()
        if view.save and feed.history:
            _save(feed, layout, view.save, view.heading)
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
        raise InputError(
            f"{_why_no_window()}. With no window, use {option('web', True)}, "
            f"or {option('save', ...)} for a PNG or a GIF"
        )
    replay = Replay(reports, name, speed)
    if view.save:
        replay.seek(replay.history.count - 1)
        _save(replay, layout, view.save, view.heading)
        replay.seek(0)
    if screen:
        with on_stop((stop := threading.Event()).set):
            screen(replay, layout, stop)


def _screen(view: View, window: bool) -> Screen | None:
    if view.web or view.web_bind:
        if find_spec("tornado") is None:
            raise InputError(f'{option("web")} needs tornado: pip install tornado, or the "web" extra')
        from doa_stream.dashboard.web import listen, run_web

        return partial(run_web, sockets=listen(view.web_bind, view.insecure), heading=view.heading)
    if window:
        from doa_stream.dashboard.window import has_display, run_window

        return partial(run_window, heading=view.heading) if has_display() else None
    return None


def _why_no_window() -> str:
    from doa_stream.dashboard.window import why_no_window

    return why_no_window()


def _save(feed: Feed, layout: Layout, path: Path, heading: float | None) -> None:
    clock = time.monotonic()
    from doa_stream.dashboard.export import save_gif, save_png

    if isinstance(feed, Replay) and path.suffix.lower() == ".gif":
        save_gif(feed, layout, path, heading)
    else:
        save_png(feed, layout, path, clock, heading)
    print(f"saved {printable(path)}", file=sys.stderr)
