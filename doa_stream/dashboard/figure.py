"""A figure that redraws only what moves, on any canvas built on Agg."""

import warnings
from collections.abc import Callable, Hashable, Iterable
from typing import Any

import matplotlib as mpl
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.transforms import Bbox

from doa_stream.dashboard.lettering import QuickText


class LayeredFigure(Figure):
    """Three layers: the axes, kept as pixels until their limits change; the texts and what is in the `slow`
    axes, kept until `forget_slow`; and the other animated artists, drawn every time.

    Doing this inside `draw`, and not by blitting from outside, makes it work in a browser too, and keeps the
    toolbar's own redraws complete.
    """

    def __init__(self, *args: Any, style: Any, **kwargs: Any) -> None:
        self.style = style
        self.slow: set[Axes] = set()
        self.cells: dict[Axes, Callable[[], Bbox]] = {}
        """Where each axes is, with its labels, in inches."""
        self._heights: dict[Axes, tuple[float, ...]] = {}
        self._layers: dict[str, tuple[Hashable, Any]] = {}
        with mpl.rc_context(style):
            super().__init__(*args, **kwargs)

    def draw(self, renderer: RendererBase) -> None:
        if self.canvas.is_saving() or not isinstance(renderer, RendererAgg):
            self._draw_still(renderer)
            return
        slow: list[Artist] = []
        fast: list[Artist] = []
        for ax in filter(Axes.get_visible, self.axes):
            for artist in ax.get_children():
                if artist.get_animated() and artist.get_visible():
                    still = isinstance(artist, QuickText) and not artist.moves
                    (slow if ax in self.slow or still else fast).append(artist)
        view = self.bbox.bounds, self.dpi, *(tuple(ax.viewLim.intervalx) for ax in self.axes)
        heights = {ax: tuple(ax.viewLim.intervaly) for ax in self.axes}

        def draw_slow() -> None:
            if not self._layer("axes", view, renderer, lambda: self._draw_still(renderer)):
                self._mend([ax for ax in self.axes if heights[ax] != self._heights.get(ax)], view, renderer)
            self._heights = heights
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
                _draw(slow, renderer)

        self._layer("slow", (view, *heights.values()), renderer, draw_slow)
        _draw(fast, renderer)

    def forget(self) -> None:
        self._layers.clear()

    def forget_slow(self) -> None:
        self._layers.pop("slow", None)

    def words(self) -> tuple[tuple[str, object], ...]:
        """What the changing texts say now, and in what colours."""
        return tuple((t.get_text(), t.get_color()) for ax in self.axes for t in ax.texts if t.get_animated())

    def _draw_still(self, renderer: RendererBase) -> None:
        with mpl.rc_context(self.style):  # ticks are made while drawing
            super().draw(renderer)

    def _mend(self, rescaled: list[Axes], key: Hashable, renderer: Any) -> None:
        """Draw some axes again in the kept layer. The data often moves a y axis, which must not stall all."""
        with mpl.rc_context(self.style):
            for ax in filter(Axes.get_visible, rescaled):
                cell = self.cells[ax]()
                blank = Rectangle(cell.p0, cell.width, cell.height, transform=self.dpi_scale_trans)
                blank.set(facecolor=self.get_facecolor(), linewidth=0, antialiased=False)
                blank.draw(renderer)
                ax.draw(renderer)
        if rescaled:
            self._layers["axes"] = key, renderer.copy_from_bbox(self.bbox)

    def _layer(self, name: str, key: Hashable, renderer: Any, draw: Callable[[], None]) -> bool:
        """Put back a layer's pixels; or else draw it, and return True."""
        if name in self._layers and self._layers[name][0] == key:
            renderer.restore_region(self._layers[name][1])
            return False
        draw()
        self._layers[name] = key, renderer.copy_from_bbox(self.bbox)
        return True


def _draw(artists: Iterable[Artist], renderer: RendererBase) -> None:
    for artist in sorted(artists, key=Artist.get_zorder):
        artist.draw(renderer)
