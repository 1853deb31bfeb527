"""The buttons, slider and keys that move through a file, or back through a live stream."""

from collections.abc import Callable
from typing import Any

from doa_stream.dashboard.feeds import Feed, Live, Replay
from doa_stream.dashboard.history import History
from doa_stream.dashboard.panels.base import Panel, show
from doa_stream.dashboard.wording import WARNING

# The buttons, by the key that does the same.
_REPLAY = {"home": "start", "left": "◀ step", " ": "pause", "right": "step ▶", "-": "slower", "+": "faster"}
_LIVE = {"r": "record", "pageup": "◀ back", " ": "pause", "pagedown": "ahead ▶", "end": "live"}
_BUTTON_POINTS = 52
_SLIDER_POINTS = (_BUTTON_POINTS * len(_REPLAY) + 78, 110)
"""From the left end of the strip and from the right."""
_PAGES = 10
"""In a live stream's window, or in a whole file."""


class Controls(Panel):
    margins = (0.2, 0.05, 0.18, 0.0)

    def attach(self, replay: Feed) -> dict[str, Callable[[], None]]:
        """Listen to the mouse, and return what each key does. A live feed replays its own past."""
        feed = self.replay = replay
        self._dragging, canvas = False, self.ax.figure.canvas
        for name in ("button_press_event", "motion_notify_event", "button_release_event"):
            canvas.mpl_connect(name, self._mouse)
        canvas.mpl_connect("scroll_event", self._wheel)
        self.keys: dict[str, Callable[[], None]] = {
            "left": lambda: feed.step(-1),
            "right": lambda: feed.step(1),
            "pageup": lambda: self._page(-1),
            "pagedown": lambda: self._page(1),
            "home": lambda: feed.seek(0),
        }
        if isinstance(feed, Live):
            self.keys |= {" ": feed.toggle, "end": feed.resume, "r": feed.recording.toggle}
        elif isinstance(feed, Replay):
            self.keys |= {" ": feed.toggle, "end": lambda: feed.seek(feed.length)}
            self.keys |= dict.fromkeys(("-", "down"), lambda: feed.scale_speed(0.5))
            self.keys |= dict.fromkeys(("+", "=", "up"), lambda: feed.scale_speed(2))
        return self.keys

    def build(self) -> None:
        self.ax.set_axis_off()
        self.ax.set_navigate(False)
        box = {
            "boxstyle": "round,pad=0.4",
            "facecolor": self.ax.get_facecolor(),
            "edgecolor": self.muted,
            "lw": 0.5,
        }
        self.buttons = {}
        for i, (key, face) in enumerate((_LIVE if self.live else _REPLAY).items()):
            self.buttons[key] = self.text(
                0, 0.5, (i + 0.5) * _BUTTON_POINTS, ha="center", va="center", bbox=box
            )
            self.buttons[key].set(text=face, family="monospace", size="small", animated=key in (" ", "r"))
        self.speed = self.text(0, 0.5, _BUTTON_POINTS * len(self.buttons) + 4, va="center")
        self.place = self.text(1, 0.5, ha="right", va="center")
        style: dict[str, Any] = {"transform": self.ax.transAxes, "linewidth": 4, "solid_capstyle": "round"}
        self.rail = self.line(color=self.muted, alpha=0.4, **style)
        self.played = self.line(color=self.palette[0], marker="o", markersize=9, markevery=[1], **style)

    def plot(self, history: History) -> None:
        (left, right), feed = self._ends(), self.replay
        share = feed.position / (feed.length - 1) if feed.length > 1 else 1
        show(self.rail, (left, right), 0.5)
        show(self.played, (left, left + (right - left) * share), 0.5)

    def write(self, history: History) -> None:
        self.plot(history)  # a paused stream grows under the knob
        feed, unit = self.replay, " s" if history.timed else " frames"
        self.buttons[" "].set_text(" play " if feed.paused else "pause ")
        if isinstance(feed, Replay):
            self.speed.set_text(
                f"{feed.speed:.4g}" + ("\N{MULTIPLICATION SIGN}" if history.timed else " frames/s")
            )
            self.place.set_text(f"{feed.position + 1:,} of {feed.length:,}")
        elif isinstance(feed, Live):
            self.buttons["r"].set_text(" stop " if feed.recording.running else "record")
            self.speed.set(text="PAUSED" if feed.paused else "", color=WARNING)
            back = history.end - (history.now if feed.paused else history.kept.rows["t"][0])
            self.place.set_text(f"{back:,.0f}{unit} {'behind' if feed.paused else 'kept'}")

    def _page(self, pages: float) -> None:
        if history := self.replay.history:
            whole = (
                self.layout.window_s * history.pace if self.live else history.end - history.kept.rows["t"][0]
            )
            self.replay.scroll(pages * whole / _PAGES)

    def _wheel(self, event: Any) -> None:
        self._page(0.25 if event.step > 0 else -0.25)

    def _ends(self) -> tuple[float, float]:
        """The slider's ends, as fractions of the strip."""
        points = self.points[0]
        return _SLIDER_POINTS[0] / points, max(points - _SLIDER_POINTS[1], _SLIDER_POINTS[0] + 10) / points

    def _mouse(self, event: Any) -> None:
        left, right = self._ends()
        along = ((event.x + 0.5 - self.ax.bbox.x0) / self.ax.bbox.width - left) / (right - left)
        if event.name == "button_press_event" and event.inaxes is self.ax:
            slot = int((event.x - self.ax.bbox.x0) / self.ax.figure.dpi * 72 // _BUTTON_POINTS)
            if slot < len(self.buttons):
                self.keys[list(self.buttons)[slot]]()
            self._dragging = slot >= len(self.buttons) and -0.02 <= along <= 1.02
        if self._dragging:
            self.replay.seek(round(along * (self.replay.length - 1)))
            self._dragging = event.name != "button_release_event"
