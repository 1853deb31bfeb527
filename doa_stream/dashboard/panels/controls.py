"""The buttons, slider and keys of a replay."""

from collections.abc import Callable
from typing import Any

from doa_stream.dashboard.feeds import Replay
from doa_stream.dashboard.history import History
from doa_stream.dashboard.panels.base import Panel, show

# The buttons, by the key that does the same.
_FACES = {"home": "start", "left": "◀ step", " ": "pause", "right": "step ▶", "-": "slower", "+": "faster"}
_BUTTON_POINTS = 52
_SLIDER_POINTS = (_BUTTON_POINTS * len(_FACES) + 60, 110)
"""From the left end of the strip and from the right."""


class Controls(Panel):
    margins = (0.2, 0.05, 0.18, 0.0)

    def attach(self, replay: Replay) -> dict[str, Callable[[], None]]:
        """Listen to the mouse, and return what each key does."""
        self.replay, self._dragging = replay, False
        for name in ("button_press_event", "motion_notify_event", "button_release_event"):
            self.ax.figure.canvas.mpl_connect(name, self._mouse)
        self.keys: dict[str, Callable[[], None]] = {
            " ": replay.toggle,
            "left": lambda: replay.step(-1),
            "right": lambda: replay.step(1),
            "home": lambda: replay.seek(0),
            "end": lambda: replay.seek(replay.history.count),
        }
        self.keys |= dict.fromkeys(("-", "down"), lambda: replay.scale_speed(0.5))
        self.keys |= dict.fromkeys(("+", "=", "up"), lambda: replay.scale_speed(2))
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
        for i, (key, face) in enumerate(_FACES.items()):
            self.buttons[key] = self.text(
                0, 0.5, (i + 0.5) * _BUTTON_POINTS, ha="center", va="center", bbox=box
            )
            self.buttons[key].set(text=face, family="monospace", size="small", animated=key == " ")
        self.speed = self.text(0, 0.5, _BUTTON_POINTS * len(_FACES) + 4, va="center")
        self.place = self.text(1, 0.5, ha="right", va="center")
        style: dict[str, Any] = {"transform": self.ax.transAxes, "linewidth": 4, "solid_capstyle": "round"}
        self.rail = self.line(color=self.muted, alpha=0.4, **style)
        self.played = self.line(color=self.palette[0], marker="o", markersize=9, markevery=[1], **style)

    def plot(self, history: History) -> None:
        left, right = self._ends()
        show(self.rail, (left, right), 0.5)
        show(
            self.played, (left, left + (right - left) * self.replay.position / max(history.count - 1, 1)), 0.5
        )

    def write(self, history: History) -> None:
        self.buttons[" "].set_text(" play " if self.replay.paused else "pause ")
        self.speed.set_text(f"{self.replay.speed:.4g}\N{MULTIPLICATION SIGN}")
        self.place.set_text(f"{self.replay.position + 1:,} of {history.count:,}")

    def _ends(self) -> tuple[float, float]:
        """The slider's ends, as fractions of the strip."""
        points = self.ax.bbox.width / self.ax.figure.dpi * 72
        return _SLIDER_POINTS[0] / points, max(points - _SLIDER_POINTS[1], _SLIDER_POINTS[0] + 10) / points

    def _mouse(self, event: Any) -> None:
        left, right = self._ends()
        along = ((event.x - self.ax.bbox.x0) / self.ax.bbox.width - left) / (right - left)
        if event.name == "button_press_event" and event.inaxes is self.ax:
            slot = int((event.x - self.ax.bbox.x0) / self.ax.figure.dpi * 72 // _BUTTON_POINTS)
            if slot < len(_FACES):
                self.keys[list(_FACES)[slot]]()
            self._dragging = slot >= len(_FACES) and -0.02 <= along <= 1.02
        if self._dragging:
            self.replay.seek(round(along * (self.replay.history.count - 1)))
            self._dragging = event.name != "button_release_event"
