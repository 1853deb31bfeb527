"""What panels share: moving artists, track colours, and limits that hold still."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.transforms import ScaledTranslation
from numpy.typing import ArrayLike

from doa_stream.dashboard.angle_axis import AngleAxis
from doa_stream.dashboard.history import UNTRACKED, History, Traits
from doa_stream.dashboard.layout import Layout
from doa_stream.dashboard.lettering import QuickText
from doa_stream.model import Floats, Ints

Side = Literal["x", "y"]

LETTER_EMS = 0.54
"""The mean width of a letter."""
SMALLEST_POINTS = 6.8
_KEY_EMS = 2.1
"""A legend entry's mark and the gaps around it."""
_SIZES = (1, 0.78, 0.6, 0.45)
_SIZE_STEP_DB = 10
"""A mark is one size smaller for each such step, to the nearest, below the strongest in its panel."""


@dataclass(eq=False)  # matplotlib hashes the owners of its callbacks
class Panel:
    """One cell of the grid. `build` runs once, `plot` on every redraw, and `write` less often."""

    ax: Axes
    name: str
    layout: Layout
    live: bool
    directions: AngleAxis = field(default_factory=AngleAxis)

    margins = (0.72, 0.3, 0.18, 0.32)
    """Inches to the left of the axes, below, to the right and above."""
    slow = False
    """Whether plotting as often as the texts are written is enough."""

    def __post_init__(self) -> None:
        self.ink: str = mpl.rcParams["text.color"]
        self.muted: str = mpl.rcParams["xtick.color"]
        self.palette: list[str] = mpl.rcParams["axes.prop_cycle"].by_key()["color"]
        self._fitted: tuple[float, float] | None = None
        self.build()

    @classmethod
    def suits(cls, name: str, traits: Traits) -> bool:
        """Whether it has anything to show of such a stream."""
        return True

    def build(self) -> None:
        """Make the artists."""

    def reset(self) -> None:
        """Go back to the limits that it began with."""

    def suit(self, traits: Traits) -> None:
        """Fit the title and the key to the stream."""

    def plot(self, history: History) -> None:
        """Move the lines and marks."""

    def write(self, history: History) -> None:
        """Change the texts."""

    @property
    def points(self) -> tuple[float, float]:
        """The width and the height."""
        return self.ax.bbox.width * 72 / self.ax.figure.dpi, self.ax.bbox.height * 72 / self.ax.figure.dpi

    def tracks(self, history: History) -> Ints:
        """What colours each source on show: its track; or its rank, where one frame can have no tracks."""
        estimate = history.report.estimate
        if not history.traits.several:
            return np.argsort(np.argsort(-estimate.power_db, kind="stable")) + 1
        return np.array([UNTRACKED if track is None else track for track in estimate.track_ids], np.int64)

    def colour(self, track: int | None) -> str:
        untracked = track is None or track == UNTRACKED
        return self.muted if untracked else self.palette[(int(track or 0) - 1) % len(self.palette)]

    def line(self, **style: Any) -> Line2D:
        return self.ax.add_line(Line2D([], [], animated=True, **style))

    def marks(self, marker: str, size: float, **style: Any) -> Line2D:
        return self.line(marker=marker, markersize=size, linestyle="none", **style)

    def text(self, x: float, y: float, dx: float = 0, dy: float = 0, **style: Any) -> QuickText:
        """Plain text at a fraction of the axes, moved by `dx` and `dy` points."""
        place = self.ax.transAxes + ScaledTranslation(dx / 72, dy / 72, self.ax.figure.dpi_scale_trans)
        text = QuickText(x, y, transform=place, animated=True, parse_math=False, clip_on=False, **style)
        self.ax.add_artist(text)
        return text

    def legend(self, **keys: Mapping[str, Any]) -> None:
        """A key beside the title, from each entry's line style. It shrinks to fit, then loses entries."""
        size, names = float(mpl.rcParams["font.size"]), list(keys)
        room = self.points[0] - LETTER_EMS * size * (len(self.ax.get_title("left")) + 2)

        def ems() -> float:
            return sum(LETTER_EMS * len(name) + _KEY_EMS for name in names)

        while len(names) > 1 and ems() * SMALLEST_POINTS > room:
            del names[0]
        handles = [Line2D([], [], label=name, **keys[name]) for name in names]
        size = max(min(0.83 * size, room / ems()), SMALLEST_POINTS)
        self.ax.legend(
            handles=handles, ncols=len(names), loc="lower right", bbox_to_anchor=(1, 1), fontsize=size
        )

    def limits(self, side: Side) -> tuple[float, float]:
        """The lower first, whichever way the axis runs."""
        low, high = sorted(self.ax.get_xlim() if side == "x" else self.ax.get_ylim())
        return low, high

    def set_limits(self, side: Side, limits: tuple[float, float]) -> None:
        (self.ax.set_xlim if side == "x" else self.ax.set_ylim)(limits, auto=None)

    def following(self, side: Side) -> bool:
        """Whether the user has left this axis alone, here and in every panel that shares it."""
        if side == "y":
            return self.ax.get_autoscaley_on()
        return all(ax.get_autoscalex_on() for ax in self.ax.get_shared_x_axes().get_siblings(self.ax))

    def fit(self, low: float, high: float, room: tuple[float, float] = (0.15, 0.15), sign: int = 1) -> None:
        """Show `low` to `high`, unless the user has zoomed. New limits cost a full redraw: keep them rare."""
        bottom, top = self.limits("y")
        wanted = low - room[0] * (high - low), high + room[1] * (high - low)
        fits = bottom <= low and high <= top and top - bottom < 2 * (wanted[1] - wanted[0])
        if self.following("y") and not (fits and (bottom, top) == self._fitted):
            self.set_limits("y", wanted if sign > 0 else (wanted[1], wanted[0]))
            self._fitted = self.limits("y")


class TrackMarks:
    """Marks coloured by track and sized by power. One line for each look draws far faster than a scatter."""

    def __init__(self, panel: Panel, marker: str, size: float, **style: Any) -> None:
        self._panel, self._marker, self._size, self._style = panel, marker, size, style
        self._lines: dict[int, Line2D] = {}

    def set(self, x: Floats, y: Floats, tracks: ArrayLike, power_db: Floats | None = None) -> None:
        ids, colours = np.asarray(tracks, np.int64), [*self._panel.palette, self._panel.muted]
        looks = np.where(ids == UNTRACKED, len(colours) - 1, (ids - 1) % (len(colours) - 1)) * len(_SIZES)
        if power_db is not None and power_db.size:
            strongest = np.sort(power_db)[power_db.size * 19 // 20]  # over time, not one lucky frame's
            steps = np.nan_to_num((strongest - power_db) / _SIZE_STEP_DB).round().clip(0, len(_SIZES) - 1)
            looks += steps.astype(int)
        for look in set(np.unique(looks).tolist()) - set(self._lines):
            colour, size = colours[look // len(_SIZES)], self._size * _SIZES[look % len(_SIZES)]
            self._lines[look] = self._panel.marks(self._marker, size, color=colour, snap=False, **self._style)
        for look, line in self._lines.items():
            show(line, x[looks == look], y[looks == look])


def show(line: Line2D, x: ArrayLike, y: ArrayLike) -> None:
    """Set a line's data, and spare the renderer an empty one."""
    line.set_visible(np.size(x) > 0)
    if line.get_visible():
        line.set_data(*np.broadcast_arrays(x, y))
