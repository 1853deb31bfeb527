"""Panels with an axis of time, and the simplest of them: the processor's health."""

from typing import TypeVar

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.ticker import FuncFormatter, MaxNLocator
from numpy.typing import ArrayLike

from doa_stream.dashboard.history import STATUSES, History, Traits, dropped
from doa_stream.dashboard.panels.base import Panel, Side, show
from doa_stream.dashboard.wording import STATUS_COLOURS, WARNING, number
from doa_stream.model import Floats, Ints

T = TypeVar("T")

_NAMED_OUTAGES = 3


class Timeline(Panel):
    """Live, time is counted back from the frame on show, so the axis holds still. A file shows whole.

    An outage is shaded, and nothing is drawn across it.
    """

    time_side: Side = "x"

    @classmethod
    def suits(cls, name: str, traits: Traits) -> bool:
        needs = {
            "latency": traits.latency,
            "noise": traits.noise,
            "drops": traits.live,
            "rate": traits.live or traits.timed,
        }
        return traits.several and needs.get(name, True)

    def build(self) -> None:
        ax, upright = self.ax, self.time_side == "y"
        self._earliest = -np.inf
        self.origin, self._timed, self.outages = 0.0, True, np.empty((0, 2))
        self.across = ax.get_yaxis_transform() if upright else ax.get_xaxis_transform()
        self.cursor = self.line(color=self.ink, linewidth=0.8, transform=self.across, zorder=2.5)
        self.shades = PolyCollection([], color=WARNING, alpha=0.16, lw=0, animated=True, zorder=1.5)
        ax.add_collection(self.shades, autolim=False).set_transform(self.across)
        self.times, values = self.xy(ax.xaxis, ax.yaxis)
        values.set_major_formatter(FuncFormatter(lambda value, _: f"{value:z.7g}"))
        self.times.set_major_formatter(FuncFormatter(self._tick))
        self.times.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10]))
        self.reset()

    def reset(self) -> None:
        self.set_limits(self.time_side, (-self.layout.window_s, 0))
        self._plotted: object = None

    def _tick(self, value: float, _: object) -> str:
        return f"{value:z.9g}{' s' * self._timed}" if value >= self._earliest else ""

    def xy(self, time: T, value: T) -> tuple[T, T]:
        return (time, value) if self.time_side == "x" else (value, time)

    def plot(self, history: History) -> None:
        if self._timed != history.timed:
            self._timed = history.timed
            self.times.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=not history.timed))
        if self.live:
            self.origin, whole = history.now, (-self.layout.window_s * history.pace, 0.0)
        else:
            first, last = history.frames.rows["t"][[0, -1]]
            self.origin = first if abs(first) > 1e6 else 0.0  # a Unix time would not fit under a tick
            self._earliest = first - self.origin - 0.005 * (last - first)
            margin = max(0.005 * (last - first), history.interval / 2)
            whole = first - self.origin - margin, last - self.origin + margin
            show(self.cursor, *self.xy(np.array(history.now - self.origin), np.array([0, 1])))
        if self.following(self.time_side) and self.limits(self.time_side) != whole:
            self.set_limits(self.time_side, whole)
        low, high = (limit + self.origin for limit in self.limits(self.time_side))
        if self._plotted != (key := (history, history.count, low, high, *self.view())):
            self._plotted, self.outages = key, history.outages(low, high)
            half = min(history.interval / 2, (high - low) / 4)
            self.blanks = self.outages[np.diff(self.outages)[:, 0] > 2 * half] + (half, -half)
            corners = self.xy(self.blanks[:, [0, 0, 1, 1]] - self.origin, np.array([0, 1, 1, 0]))
            self.shades.set_verts(list(np.stack(np.broadcast_arrays(*corners), axis=-1)))
            self.shades.set_visible(len(self.blanks) > 0)
            self.plot_between(history, low, high)

    def view(self) -> tuple[object, ...]:
        """What the picture depends on, besides the frames and the span of time."""
        return self.ax.bbox.bounds, self.ax.get_autoscaley_on()

    def plot_between(self, history: History, low: float, high: float) -> None:
        """Plot the frames between two times."""

    def piece(self, times: ArrayLike) -> Ints:
        """How many of the outages in view are over by each time."""
        return np.asarray(np.searchsorted(self.outages[:, 1], times, "right"))


class StatusStrip:
    """Each frame's status along a timeline's edge, and a name on its outages. One bad frame shows."""

    def __init__(self, panel: Timeline, edge: float) -> None:
        self._panel, self._edge = panel, edge
        style = {"lw": 9, "solid_capstyle": "butt", "transform": panel.across, "snap": True, "zorder": 4}
        self._lines = [panel.line(color=STATUS_COLOURS[status], **style) for status in STATUSES]
        self._names = [
            panel.text(0, 0, ha="center", va="center", color=WARNING) for _ in range(_NAMED_OUTAGES)
        ]
        for name in self._names:
            name.set(transform=panel.across, zorder=6)
            name.moves = True

    @staticmethod
    def keys(traits: Traits) -> dict[str, dict[str, object]]:
        style = {"marker": "s", "ms": 6, "ls": ""}
        seen = (status for status in STATUSES if status in traits.statuses)
        return {status.replace("_", " "): {**style, "color": STATUS_COLOURS[status]} for status in seen}

    def plot(self, history: History, low: float, high: float) -> None:
        panel, frames = self._panel, history.frames.between(low, high, 1)
        length = panel.xy(*panel.points)[0]
        bins = max(int(length / 1.5), 1)
        width, half = (high - low) / bins, history.interval / 2
        # A status holds from halfway to the frame before, to halfway to the next.
        reach = np.where(np.diff(panel.piece(frames["t"])) > 0, half, np.diff(frames["t"]) / 2)
        spans = frames["t"] - np.append(half, reach), frames["t"] + np.append(reach, half)
        first, last = (np.clip((end - low) / width, 0, bins) for end in spans)
        for code, line in enumerate(self._lines):
            own = (frames["status"] == code) & (last > 0) & (first < bins)
            starts = first[own].astype(int)
            stops = np.maximum(last[own].round().astype(int), starts + 1)
            covered = np.cumsum(np.bincount(starts, None, bins + 1) - np.bincount(stops, None, bins + 1)) > 0
            ends = np.flatnonzero(np.diff(covered, prepend=False)).reshape(-1, 2) * width + low - panel.origin
            times = np.column_stack([ends, np.full(len(ends), np.nan)]).ravel()
            show(line, *panel.xy(times, np.full(times.size, self._edge)))
        blanks = panel.blanks.clip(low, high)
        widest = blanks[np.argsort(-np.diff(blanks)[:, 0])]
        widest = widest[np.diff(widest)[:, 0] * length > panel.xy(45, 12)[0] * (high - low)]
        for i, name in enumerate(self._names):
            name.set_text("no data" if i < len(widest) else "")
            if i < len(widest):
                name.set_position(panel.xy(widest[i].mean() - panel.origin, 0.5))


class Trend(Timeline):
    """One of the processor's numbers. Where frames share a pixel, the largest value shows."""

    slow = True
    margins = (0.6, 0.3, 0.18, 0.32)

    def build(self) -> None:
        super().build()
        title, self.unit = {
            "rate": ("Frame rate", "/s"),
            "latency": ("Latency", " ms"),
            "iterations": ("Iterations", ""),
            "drops": ("Drops/s", ""),
            "residual": ("Residual", "%"),
            "outliers": ("Rejected sensors", ""),
            "noise": ("Noise", " dB"),
        }[self.name]
        self.ax.set_title(title)
        whole = self.name in ("iterations", "outliers", "drops")
        self.ax.yaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10], integer=whole))
        self.ax.set_ylim(-0.1, 1.5, auto=None)
        self.curve = self.line(color=self.muted, linewidth=1, markersize=4)
        self.value = self.text(1, 1, dy=5, ha="right", weight="bold")

    def plot_between(self, history: History, low: float, high: float) -> None:
        frames = history.frames.between(low, high)
        starts = first_in_bins(frames["t"], (high - low) / 120)
        times, peaks = frames["t"][starts], np.fmax.reduceat(frames[self.name], starts)
        cuts = np.flatnonzero(np.diff(self.piece(times))) + 1
        show(self.curve, np.insert(times - self.origin, cuts, np.nan), np.insert(peaks, cuts, np.nan))
        self.curve.set_marker("." if len(times) < 30 else "")
        if (known := peaks[np.isfinite(peaks)]).size and self.name == "noise":
            self.fit(float(known.min()) - 1, float(known.max()) + 1)
        elif known.size:
            self.fit(0, float(known.max()) if known.max() > 0 else 1, (0.1, 0.5))

    def write(self, history: History) -> None:
        value = number(float(history.frame[self.name]))
        total = f"{dropped(history.report):,} in all"
        self.value.set_text(total if self.name == "drops" else value + self.unit * (value != "-"))


def first_in_bins(times: Floats, width: float) -> Ints:
    """The index of the first time in each occupied bin. Bins are fixed in time and scroll with the data."""
    return np.flatnonzero(np.diff(np.floor(times / max(width, 1e-12)), prepend=-np.inf))
