"""The dashboard itself: a layout's panels on one figure, kept in step with a feed."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import matplotlib as mpl
import numpy as np
from matplotlib.gridspec import GridSpec
from matplotlib.transforms import Bbox

from doa_stream.dashboard.angle_axis import AngleAxis
from doa_stream.dashboard.feeds import Feed, Replay
from doa_stream.dashboard.figure import LayeredFigure
from doa_stream.dashboard.history import Traits
from doa_stream.dashboard.layout import Layout, PanelName, ready_style
from doa_stream.dashboard.panels import Controls, Header, Panel, Spectra, Timeline, Waterfall, panel_class
from doa_stream.errors import InputError

P = TypeVar("P", bound=Panel)

INTERACTIVE: Any = {
    **{f"keymap.{name}": [] for name in ("back", "forward", "xscale", "yscale", "grid", "grid_minor")},
    "keymap.home": ["h"],
    "figure.raise_window": False,
}
"""Settings that free the keys we use, and those that would put an axis on a log scale."""

_DPI = 100
_HEADER_INCHES, _CONTROLS_INCHES = 0.62, 0.42
_SLOW_PERIOD_S = 0.25
"""For the texts, which no one can read faster, and for the panels that only creep along."""


class Board:
    """`make_figure` is `pyplot.figure` for a window; without it the figure has no canvas of note."""

    def __init__(
        self,
        feed: Feed,
        layout: Layout,
        make_figure: Callable[..., Any] = LayeredFigure,
        controls: bool = True,
        heading: float | None = None,
    ) -> None:
        self.feed, self.layout, self._directions = feed, layout, AngleAxis(heading)
        style = _style(layout.style)
        size = layout.size[0] / _DPI, layout.size[1] / _DPI
        self.figure: LayeredFigure = make_figure(figsize=size, dpi=_DPI, layout="none", style=style)
        self.keys: dict[str, Callable[[], None]] = {
            "n": feed.next_stream,
            "N": lambda: feed.next_stream(-1),
            "a": self.reset_zoom,
        }
        self._shown: object = None
        self._shown_slowly: object = None
        self._written = -math.inf
        self._traits: Traits | None = None
        self._size: object = None
        self._cells: dict[str, Bbox] = {}
        with mpl.rc_context(style):
            self._build(controls)
        self.figure.canvas.mpl_connect("key_press_event", self._key)

    def _build(self, controls: bool) -> None:
        footer = _CONTROLS_INCHES * controls
        self._place(self.layout)

        def body(name: str) -> Callable[[float, float], Bbox]:
            return lambda w, h: Bbox(
                self._cells[name].get_points() * (w, h - _HEADER_INCHES - footer) + (0, footer)
            )

        self.header = self._add(Header, "header", lambda w, h: Bbox.from_extents(0, h - _HEADER_INCHES, w, h))
        self.panels: dict[str, Panel] = {
            name: self._add(panel_class(name), name, body(name)) for name in self.layout.cells()
        }
        panels = list(self.panels.values())
        by_time = [panel for panel in panels if isinstance(panel, Timeline) and panel.time_side == "x"]
        for sharing in (by_time, [panel for panel in panels if isinstance(panel, Spectra | Waterfall)]):
            for ax in (panel.ax for panel in sharing[1:]):
                ticks = ax.xaxis.major
                ax.sharex(sharing[0].ax)
                ax.xaxis.major = ticks  # a narrow panel has room for fewer
        if "waterfall" in self.panels:
            self.keys["w"] = self._switch_waterfall
        if controls:
            self.panels["controls"] = strip = self._add(
                Controls, "controls", lambda w, h: Bbox.from_extents(0, 0, w, footer)
            )
            self.keys |= strip.attach(self.feed)
        for panel in self.panels.values():
            panel.ax.set_visible(False)  # until there is something to show

    def _place(self, layout: Layout) -> None:
        shape = len(layout.panels), len(layout.panels[0])
        grid = GridSpec(*shape, None, 0, 0, 1, 1, 0, 0, layout.widths, layout.heights)
        self._cells |= {name: grid[cells].get_position(self.figure) for name, cells in layout.cells().items()}

    def _add(self, kind: type[P], name: str, cell: Callable[[float, float], Bbox]) -> P:
        """Add a panel whose cell, in inches, follows from the figure's size. A layout engine is too slow."""

        def locate(*_: object) -> Bbox:
            size = self.figure.get_size_inches()
            low, high = cell(*size).get_points()
            low, high = low + kind.margins[:2], high - kind.margins[2:]
            return Bbox(np.array([low, np.maximum(high, low + 0.1)]) / size)

        ax = self.figure.add_axes(locate().bounds, axes_locator=locate)
        self.figure.cells[ax] = lambda: cell(*self.figure.get_size_inches())
        if kind.slow:
            self.figure.slow.add(ax)
        return kind(
            ax, name, self.layout, live=not isinstance(self.feed, Replay), directions=self._directions
        )

    def _suit(self, traits: Traits) -> None:
        """Give the room of the panels that have nothing to show of this stream to the others."""
        names: list[PanelName] = list(self.layout.cells())
        idle = [name for name in reversed(names) if not panel_class(name).suits(name, traits)]
        self._place(layout := self.layout.without(idle))
        for name, panel in self.panels.items():
            panel.ax.set_visible(traits.several if name == "controls" else name in layout.cells())
        self._traits, self._size = traits, None

    def _arrange(self) -> None:
        """Move the axes now, since panels plot to the size that they have, and draw everything afresh."""
        for ax in self.figure.axes:
            locate: Any = ax.get_axes_locator()
            ax.apply_aspect(locate())
        with mpl.rc_context(self.figure.style):
            for panel in self.panels.values():
                panel.suit(self._traits or Traits())
        self._size, self._shown, self._shown_slowly = (self.figure.bbox.bounds, self.figure.dpi), None, None
        self.figure.forget()

    def refresh(self, clock: float) -> bool:
        """Take in what is new at this time of the wall clock. True if the figure then needs drawing."""
        self.feed.advance(clock)
        stepped = self.feed.paused and self._view() != self._shown
        return self.update(clock, slow=stepped or clock - self._written >= _SLOW_PERIOD_S)

    def update(self, clock: float, slow: bool = True) -> bool:
        """Bring the artists in line with the feed; with `slow`, all of them. True if any changed."""
        history = self.feed.history
        if history and history.traits != self._traits:
            self._suit(history.traits)
        if arranged := self._size != (self.figure.bbox.bounds, self.figure.dpi):
            self._arrange()
        panels = [panel for panel in self.panels.values() if panel.ax.get_visible()]
        shown, slow = self._view(), slow or arranged
        moved = arranged or shown != self._shown
        crept = slow and shown != self._shown_slowly
        for panel in panels:
            if history and (crept if panel.slow else moved):
                panel.plot(history)
        self._shown = shown
        if not slow:
            return moved
        self._shown_slowly, self._written, before = shown, clock, self.figure.words()
        self.header.describe(self.feed, clock)
        if history:
            for panel in panels:
                panel.write(history)
        if crept := crept or self.figure.words() != before:
            self.figure.forget_slow()
        return moved or crept

    def _view(self) -> object:
        history = self.feed.history
        return history and (history, history.now, *(p.ax.viewLim.bounds for p in self.panels.values()))

    def reset_zoom(self) -> None:
        for panel in self.panels.values():
            panel.ax.set_autoscale_on(True)
            panel.reset()
        self._shown = self._shown_slowly = None

    def _switch_waterfall(self) -> None:
        if isinstance(panel := self.panels["waterfall"], Waterfall):
            panel.recovered, self._traits = not panel.recovered, None

    def _key(self, event: Any) -> None:
        if action := self.keys.get(event.key):
            action()
            self._written = -math.inf


def _style(name: str) -> Any:
    sheet = Path(name) if name.endswith(".mplstyle") else ready_style(name)
    try:
        sheets = [mpl.rc_params_from_file(path, True, False) for path in (ready_style("dark"), sheet)]
    except ValueError as error:
        raise InputError(f"{sheet}: {error}") from None
    return {**sheets[0], **sheets[1], "text.usetex": False}
