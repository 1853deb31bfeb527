"""Panels with time along the bottom: the angles, their errors, and the processor's health."""

import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.ticker import FuncFormatter, MaxNLocator

from doa_stream.dashboard.history import STATUSES, UNTRACKED, History, Kind, Rows, dropped
from doa_stream.dashboard.panels.base import Panel, TrackMarks, show
from doa_stream.dashboard.wording import STATUS_COLOURS, number
from doa_stream.model import Floats, Ints

_MOST_FRAMES = 640


class Timeline(Panel):
    """Live, time is counted back from the newest frame, so the axis holds still. A file shows whole."""

    def build(self) -> None:
        self.origin, self._timed = 0.0, True
        self.cursor = self.line(color=self.ink, linewidth=0.8, transform=self.ax.get_xaxis_transform())
        self.ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:z.7g}"))
        self.ax.xaxis.set_major_formatter(
            FuncFormatter(lambda value, _: f"{value:z.9g}" + " s" * self._timed)
        )
        self.ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10]))
        self.reset()

    def reset(self) -> None:
        self.ax.set_xlim(-self.layout.window_s, 0, auto=None)
        self._plotted: object = None

    def plot(self, history: History) -> None:
        if self.live:
            self.origin = history.now
        else:
            self._timed = history.timed
            first, last = history.frames.rows["t"][[0, -1]]
            self.origin = first if abs(first) > 1e6 else 0.0  # a Unix time would not fit under a tick
            margin = 0.005 * (last - first) or 1
            whole = first - self.origin - margin, last - self.origin + margin
            zoomed = not all(
                ax.get_autoscalex_on() for ax in self.ax.get_shared_x_axes().get_siblings(self.ax)
            )
            if not zoomed and self.ax.get_xlim() != whole:
                self.ax.set_xlim(whole, auto=None)
            show(self.cursor, history.now - self.origin, (0, 1))
        low, high = sorted(limit + self.origin for limit in self.ax.get_xlim())
        if self._plotted != (key := (history, history.count, low, high, self.ax.get_autoscaley_on())):
            self._plotted = key
            self.plot_between(history, low, high)

    def plot_between(self, history: History, low: float, high: float) -> None:
        """Plot the frames between two times."""


class _Tracks(Timeline):
    """A dot for each measurement, in a band of two standard deviations."""

    def build(self) -> None:
        super().build()
        self.dots = TrackMarks(self, "o", 3, markeredgewidth=0, zorder=3)
        self.bands = PolyCollection([], alpha=0.25, linewidths=0, animated=True, snap=False)
        self.ax.add_collection(self.bands, autolim=False)

    def plot_tracks(self, points: Rows, stride: int, column: str) -> None:
        self.dots.set(points["t"] - self.origin, points[column], points["id"])
        outlines, runs = [], _runs(points[points["id"] != UNTRACKED], stride)
        for run in runs:
            t, middle = run["t"] - self.origin, run["angle"] if column == "angle" else 0
            edges = [np.column_stack([t, middle + side * run["std"]]) for side in (-2, 2)]
            outlines.append(np.concatenate([edges[0], edges[1][::-1]]))
        self.bands.set_verts(outlines)
        self.bands.set_facecolor([self.colour(int(run["id"][0])) for run in runs])


class Angles(_Tracks):
    def build(self) -> None:
        super().build()
        self.ax.set_title("Angle (degrees)")
        self.aliases = TrackMarks(self, "o", 3, markeredgewidth=0, alpha=0.3)
        self.heads = TrackMarks(self, "o", 7, markeredgewidth=0, zorder=5)
        self.truth = LineCollection([], colors=self.ink, linewidths=0.7, zorder=4, animated=True)
        self.ax.add_collection(self.truth, autolim=False)
        strip = self.ax.get_xaxis_transform()
        self.statuses = [
            self.marks("|", 9, mew=2, color=STATUS_COLOURS[s], transform=strip) for s in STATUSES
        ]
        self.legend(
            estimate={"marker": "o", "ms": 4, "ls": "", "color": self.palette[0]},
            **{"±2 std": {"marker": "s", "ms": 8, "ls": "", "alpha": 0.3, "color": self.palette[0]}},
            alias={"marker": "o", "ms": 4, "mew": 0, "ls": "", "color": self.palette[0], "alpha": 0.4},
            truth={"lw": 0.7, "color": self.ink},
            status={"marker": "s", "ms": 6, "ls": "", "color": STATUS_COLOURS["ok"]},
        )

    def reset(self) -> None:
        super().reset()
        self.ax.set_ylim(self.layout.angles_deg or (-90, 90), auto=None)

    def plot(self, history: History) -> None:
        super().plot(history)
        now = history.points.between(history.now, history.now)
        now = now[now["kind"] == Kind.MEASURED]
        self.heads.set(now["t"] - self.origin, now["angle"], now["id"])

    def plot_between(self, history: History, low: float, high: float) -> None:
        points, stride = history.thinned(low, high, _MOST_FRAMES)
        measured, aliases, truth = (points[points["kind"] == kind] for kind in Kind)
        self.plot_tracks(measured, stride, "angle")
        self.aliases.set(aliases["t"] - self.origin, aliases["angle"], aliases["id"])
        self.truth.set_segments(
            [np.column_stack([r["t"] - self.origin, r["angle"]]) for r in _runs(truth, stride)]
        )

        frames = history.frames.between(low, high)  # not thinned: a single bad frame must show
        for code, strip in enumerate(self.statuses):
            times = frames["t"][frames["status"] == code]
            show(strip, times[_bins(times, (high - low) / _MOST_FRAMES)] - self.origin, 0)

        # A stray unconfirmed angle should not squeeze close sources into one line.
        sure = points["angle"][points["id"] != UNTRACKED]
        angles = sure if (measured["id"] != UNTRACKED).any() or truth.size else points["angle"]
        if angles.size and not self.layout.angles_deg:
            spread = max(
                3 * float(np.median(measured["std"])) if measured.size else 0, 0.01, np.ptp(angles) / 20
            )
            self.fit(max(angles.min() - spread, -90), min(angles.max() + spread, 90), (0.1, 0.1))


class Errors(_Tracks):
    """At the scale of the angles the bands are often thinner than a dot. Here they fill the panel."""

    slow = True

    def build(self) -> None:
        super().build()
        self.ax.set_title("Error from the truth, in ±2 std (degrees)")
        self.ax.yaxis.set_major_locator(MaxNLocator(4, symmetric=True, steps=[1, 2, 5, 10]))
        self.ax.set_ylim(-1, 1, auto=None)
        self.bands.set_alpha(0.15)
        self.note = self.text(1, 1, dy=5, ha="right", color=self.muted)

    def plot_between(self, history: History, low: float, high: float) -> None:
        points, stride = history.thinned(low, high, _MOST_FRAMES // 2)
        points = points[points["kind"] == Kind.MEASURED]
        self.plot_tracks(points, stride, "error")
        if points.size:
            sizes = np.fmax(2 * points["std"], np.abs(points["error"]))
            reach = max(1.3 * float(np.quantile(sizes, 0.9)), 1e-12)
            self.fit(-reach, reach)

    def write(self, history: History) -> None:
        self.note.set_text("truth unknown" if history.report.snapshot.truth_deg is None else "")


class Trend(Timeline):
    """One of the processor's numbers. Where frames share a pixel, the largest value shows."""

    slow = True

    def build(self) -> None:
        super().build()
        title, self.unit = {
            "rate": ("Frame rate", "/s"),
            "latency": ("Latency", " ms"),
            "iterations": ("Iterations", ""),
            "drops": ("Drops a second", ""),
            "residual": ("Residual", "%"),
            "outliers": ("Outliers", ""),
            "noise": ("Noise", " dB"),
        }[self.name]
        self.ax.set_title(title)
        self.ax.yaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
        self.ax.set_ylim(-0.1, 1.5, auto=None)
        self.curve = self.line(color=self.muted, linewidth=1)
        self.value = self.text(1, 1, dy=5, ha="right", weight="bold")

    def plot_between(self, history: History, low: float, high: float) -> None:
        frames = history.frames.between(low, high)
        starts = _bins(frames["t"], (high - low) / 120)
        peaks = np.fmax.reduceat(frames[self.name], starts)
        show(self.curve, frames["t"][starts] - self.origin, peaks)
        if (known := peaks[np.isfinite(peaks)]).size and self.name == "noise":
            self.fit(float(known.min()) - 1, float(known.max()) + 1)
        elif known.size:
            self.fit(0, float(known.max()) if known.max() > 0 else 1, (0.1, 0.5))

    def write(self, history: History) -> None:
        value = number(float(history.frame[self.name]))
        total = f"{dropped(history.report):,} in all"
        self.value.set_text(total if self.name == "drops" else value + self.unit * (value != "-"))


def _runs(points: Rows, stride: int) -> list[Rows]:
    """Split points into unbroken runs of one id."""
    points = points[np.argsort(points["id"], kind="stable")]
    if len(points) < 2:
        return []
    steps = np.diff(points["t"])
    gaps = steps > max(3 * np.median(steps), np.ptp(points["t"]) / 100)
    breaks = np.flatnonzero(gaps | (np.diff(points["id"]) != 0) | (np.diff(points["frame"]) > stride)) + 1
    return [run for run in np.split(points, breaks) if len(run) > 1]


def _bins(times: Floats, width: float) -> Ints:
    """The index of the first time in each occupied bin. Bins are fixed in time and scroll with the data."""
    return np.flatnonzero(np.diff(np.floor(times / max(width, 1e-12)), prepend=-np.inf))
