"""What panels share: moving artists, track colours, and limits that hold still."""

from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.transforms import ScaledTranslation
from numpy.typing import ArrayLike

from doa_stream.dashboard.history import UNTRACKED, History
from doa_stream.dashboard.layout import Layout
from doa_stream.dashboard.lettering import QuickText
from doa_stream.model import Floats


@dataclass
class Panel:
    """One cell of the grid. `build` runs once, `plot` on every redraw, and `write` less often."""

    ax: Axes
    name: str
    layout: Layout
    live: bool

    margins = (0.72, 0.45, 0.18, 0.32)
    """Inches to the left of the axes, below, to the right and above."""
    slow = False
    """Whether plotting as often as the texts are written is enough."""

    def __post_init__(self) -> None:
        self.ink: str = mpl.rcParams["text.color"]
        self.muted: str = mpl.rcParams["xtick.color"]
        self.palette: list[str] = mpl.rcParams["axes.prop_cycle"].by_key()["color"]
        self._fitted: tuple[float, float] | None = None
        self.build()

    def build(self) -> None:
        """Make the artists."""

    def plot(self, history: History) -> None:
        """Move the lines and marks."""

    def write(self, history: History) -> None:
        """Change the texts."""

    def colour(self, track: int | None) -> str:
        untracked = track is None or track == UNTRACKED
        return self.muted if untracked else self.palette[((track or 0) - 1) % len(self.palette)]

    def line(self, **style: Any) -> Line2D:
        return self.ax.add_line(Line2D([], [], animated=True, **style))

    def marks(self, marker: str, size: float, **style: Any) -> Line2D:
        return self.line(marker=marker, markersize=size, linestyle="none", **style)

    def text(self, x: float, y: float, dx: float = 0, dy: float = 0, **style: Any) -> Text:
        """Plain text at a fraction of the axes, moved by `dx` and `dy` points."""
        place = self.ax.transAxes + ScaledTranslation(dx / 72, dy / 72, self.ax.figure.dpi_scale_trans)
        text = QuickText(x, y, transform=place, animated=True, parse_math=False, clip_on=False, **style)
        self.ax.add_artist(text)
        return text

    def legend(self, **keys: dict[str, Any]) -> None:
        """A key in the title's row, from each entry's line style."""
        handles = [Line2D([], [], label=name, **style) for name, style in keys.items()]
        self.ax.legend(handles=handles, ncols=len(keys), loc="lower right", bbox_to_anchor=(1, 1))

    def fit(self, low: float, high: float, room: tuple[float, float] = (0.15, 0.15)) -> None:
        """Show `low` to `high`, unless the user has zoomed. New limits cost a full redraw: keep them rare."""
        bottom, top = self.ax.get_ylim()
        wanted = low - room[0] * (high - low), high + room[1] * (high - low)
        fits = bottom <= low and high <= top and top - bottom < 2 * (wanted[1] - wanted[0])
        if self.ax.get_autoscaley_on() and not (fits and (bottom, top) == self._fitted):
            self._fitted = self.ax.set_ylim(wanted, auto=None)


class TrackMarks:
    """Marks coloured by track. One line for each colour draws far faster than a scatter."""

    def __init__(self, panel: Panel, marker: str, size: float, **style: Any) -> None:
        colours = [*panel.palette, panel.muted]
        self._lines = [panel.marks(marker, size, color=colour, snap=False, **style) for colour in colours]

    def set(self, x: Floats, y: Floats, tracks: ArrayLike) -> None:
        ids, colours = np.asarray(tracks), len(self._lines) - 1
        slots = np.where(ids == UNTRACKED, colours, (ids - 1) % colours)
        for slot, line in enumerate(self._lines):
            show(line, x[slots == slot], y[slots == slot])


def show(line: Line2D, x: ArrayLike, y: ArrayLike) -> None:
    """Set a line's data, and spare the renderer an empty one."""
    line.set_visible(np.size(x) > 0)
    if line.get_visible():
        line.set_data(*np.broadcast_arrays(x, y))
