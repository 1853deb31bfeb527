"""The spectrum over time, newest at the top, with the tracks on it."""

from typing import NamedTuple

import numpy as np
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.transforms import Bbox

from doa_stream.dashboard.evidence import Columns
from doa_stream.dashboard.history import UNTRACKED, History, Kind, Traits
from doa_stream.dashboard.panels.base import TrackMarks
from doa_stream.dashboard.panels.spectrum import DEPTH_DB, AnglesAcross
from doa_stream.dashboard.panels.timeline import StatusStrip, Timeline
from doa_stream.dashboard.raster import Raster
from doa_stream.dashboard.tables import Rows
from doa_stream.model import Floats, Ints

_SHADES = 256
_DOT_POINTS = 7
"""Between a track's dots, so that the ridge under them shows."""
_MOST_FRAMES = 2048
_BLUE = "#3d5a80"


class _Line(NamedTuple):
    """One frame's spectrum in dB."""

    power: Floats
    peak: float
    floor: float


class Waterfall(Timeline, AnglesAcross):
    """Each row of pixels is its nearest frame's spectrum. Where nothing was recovered it is the samples'."""

    time_side = "y"
    margins = (0.72, 0.3, 0.62, 0.3)

    def build(self) -> None:
        super().build()
        ax = self.ax
        ax.grid(False)
        ramp = LinearSegmentedColormap.from_list("power", [ax.get_facecolor(), _BLUE, self.ink], gamma=1.3)
        self._colours = np.ascontiguousarray(ramp(np.linspace(0, 1, _SHADES), bytes=True)).view(np.uint32)[
            :, 0
        ]
        self.picture, bar = Raster(lambda: ax.bbox), Raster(self._bar)
        bar.pixels = self._colours[:, None]
        ax.add_artist(self.picture)
        ax.add_artist(bar)
        self.scale = (0.0, 0.0)
        self._labels = [self.text(1, y, 7, dy, color=self.muted, size="small") for y, dy in ((0, 0), (1, -7))]
        self.dots = TrackMarks(self, "o", 5, mew=0.5, mec=ax.get_facecolor(), zorder=3)
        self.aliases = TrackMarks(self, "o", 5, mew=0.8, fillstyle="none", zorder=3)
        self.strip = StatusStrip(self, 1)
        self.recovered = True
        self._lines: dict[int, _Line | None] = {}
        self._lines_of: object = None

    def _bar(self) -> Bbox:
        box, point = self.ax.bbox, self.ax.figure.dpi / 72
        return Bbox.from_bounds(box.x1 + 8 * point, box.y0 + 11 * point, 7 * point, box.height - 23 * point)

    def reset(self) -> None:
        super().reset()
        self.reset_angles()

    def suit(self, traits: Traits) -> None:
        which = "recovered" if self.recovered else "as received"
        self.ax.set_title(f"Waterfall{'' if traits.timed else ' by frame'}, {which}")
        dot = {"marker": "o", "ms": 5, "mew": 0, "ls": ""}
        keys = {"unconfirmed": {**dot, "color": self.muted}, "track": {**dot, "color": self.palette[0]}}
        keys |= {"alias": {**keys["track"], "fillstyle": "none", "mew": 0.8}} if traits.aliases else {}
        self.legend(**keys | self.strip.keys(traits))

    def view(self) -> tuple[object, ...]:
        return self.ax.bbox.bounds, self.ax.get_xlim(), self.recovered

    def plot(self, history: History) -> None:
        self.follow_angles(history)
        super().plot(history)

    def plot_between(self, history: History, low: float, high: float) -> None:
        self._paint(history, low, high)
        self.strip.plot(history, low, high)
        points = history.thinned(low, high, _MOST_FRAMES)[0]
        for marks, kind in ((self.dots, Kind.MEASURED), (self.aliases, Kind.ALIAS)):
            own = self._spaced(points[points["kind"] == kind], high - low)
            marks.set(own["angle"], own["t"] - self.origin, own["id"], own["power"])

    def _spaced(self, points: Rows, span: float) -> Rows:
        """One point for each track in each slice of time. An alias or a new source is known by its angle."""
        (width, height), (left, right) = self.points, self.limits("x")
        slices = np.floor(points["t"] / (span * _DOT_POINTS / height))
        places = np.floor(points["angle"] / ((right - left) * _DOT_POINTS / width))
        nameless = (points["id"] == UNTRACKED) | (points["kind"] == Kind.ALIAS)
        names = np.where(nameless, places + 0.5, points["id"])
        order = np.lexsort((slices, names))
        first = (np.diff(slices[order], prepend=np.nan) != 0) | (np.diff(names[order], prepend=np.nan) != 0)
        spaced: Rows = points[order[first]]
        return spaced

    def write(self, history: History) -> None:
        for text, value in zip(self._labels, self.scale, strict=True):
            text.set_text(f"{value:z.0f} dB")

    def _paint(self, history: History, low: float, high: float) -> None:
        columns = self.columns(1)
        numbers, rows = np.unique(self._frames(history, low, high), return_inverse=True)
        known = self._lines if self._lines_of == (history, columns, self.recovered) else {}
        self._lines_of = history, columns, self.recovered
        self._lines = {
            k: known[k] if k in known else self._line(history, k, columns) for k in numbers.tolist()
        }
        shades = np.zeros((len(numbers), columns.count), np.uint8)
        if lines := [line for line in self._lines.values() if line]:
            bottom, top = self._rescale(lines)
            power = np.stack([line.power for line in lines])
            power -= bottom
            power *= (_SHADES - 1) / (top - bottom)
            shades[[line is not None for line in self._lines.values()]] = power.clip(0, _SHADES - 1, power)
            shades[:, np.abs(columns.angles()) > 90] = 0
        self.picture.pixels = self._colours.take(shades[rows, :: -1 if self.ax.xaxis_inverted() else 1])

    def _frames(self, history: History, low: float, high: float) -> Ints:
        """The number of the kept frame for each row of pixels, from the bottom; -1 where there is none."""
        count, kept = max(round(self.ax.bbox.height), 1), history.kept.between(low, high, 1)["t"]
        step = (high - low) / count
        times = (np.round(low / step) + 0.5 + np.arange(count)) * step  # fixed in time, so no row flickers
        nearest = np.searchsorted((kept[1:] + kept[:-1]) / 2, times)
        reach = max(history.interval, step) / 2
        blank = np.searchsorted(self.blanks.ravel(), times) % 2 == 1
        blank |= (times < kept[0] - reach) | (times > history.end + reach)
        return np.where(blank, -1, history.store.first + history.kept.index(kept[0]) + nearest)

    def _line(self, history: History, number: int, columns: Columns) -> _Line | None:
        if number < 0:
            return None
        evidence = history.store[number]
        for recovered in dict.fromkeys((self.recovered, False)):
            if (power := columns.power(evidence, recovered)) is not None:
                return _Line(power.astype(np.float32), power.max(), np.sort(power)[len(power) // 4])
        return None

    def _rescale(self, lines: list[_Line]) -> tuple[float, float]:
        """From the usual floor to the usual peak, in whole decibels that change only when they must."""
        top = np.ceil(sorted(line.peak for line in lines)[len(lines) * 9 // 10])
        floor = np.floor(sorted(line.floor for line in lines)[len(lines) // 2])
        wanted = float(np.clip(floor, top - DEPTH_DB, top - 3)), float(top)
        if np.abs(np.subtract(wanted, self.scale)).max() > (wanted[1] - wanted[0]) / 10:
            self.scale = wanted
        return self.scale
