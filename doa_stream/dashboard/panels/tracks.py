"""The angles over time, and their errors."""

import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.ticker import MaxNLocator

from doa_stream.dashboard.history import UNTRACKED, History, Kind, Traits
from doa_stream.dashboard.panels.base import TrackMarks
from doa_stream.dashboard.panels.timeline import StatusStrip, Timeline
from doa_stream.dashboard.tables import Rows

_MOST_FRAMES = 640


class _Tracks(Timeline):
    """A dot for each measurement, in a band of two standard deviations."""

    def build(self) -> None:
        super().build()
        self.dots = TrackMarks(self, "o", 3.2, markeredgewidth=0, zorder=3)
        self.bands = PolyCollection([], alpha=0.25, linewidths=0, animated=True, snap=False)
        self.ax.add_collection(self.bands, autolim=False)

    def plot_bands(self, points: Rows, stride: int, centred: bool) -> None:
        outlines, runs = [], self.runs(points[points["id"] != UNTRACKED], stride)
        for run in runs:
            t, middle = run["t"] - self.origin, 0 if centred else run["angle"]
            edges = [np.column_stack([t, middle + side * run["std"]]) for side in (-2, 2)]
            outlines.append(np.concatenate([edges[0], edges[1][::-1]]))
        self.bands.set_verts(outlines)
        self.bands.set_facecolor([self.colour(int(run["id"][0])) for run in runs])

    def runs(self, points: Rows, stride: int) -> list[Rows]:
        """Split points into unbroken runs of one id."""
        points = points[np.argsort(points["id"], kind="stable")]
        others = (np.diff(points["id"]) != 0) | (np.diff(self.piece(points["t"])) != 0)
        breaks = np.flatnonzero(others | (np.diff(points["frame"]) > stride)) + 1
        return [run for run in np.split(points, breaks) if len(run) > 1]


class Angles(_Tracks):
    def build(self) -> None:
        super().build()
        self.directions.mark(self.ax.yaxis)
        self.aliases = TrackMarks(self, "o", 3, markeredgewidth=0, alpha=0.3)
        self.heads = TrackMarks(self, "o", 8, markeredgewidth=0, zorder=5)
        self.truth = LineCollection([], colors=self.ink, linewidths=0.7, zorder=4, animated=True)
        self.ax.add_collection(self.truth, autolim=False)
        self.strip = StatusStrip(self, 0)

    def suit(self, traits: Traits) -> None:
        self.ax.set_title(self.directions.name + ("" if traits.timed else " by frame"))
        dot = {"marker": "o", "ms": 4, "mew": 0, "ls": "", "color": self.palette[0]}
        keys = {"estimate": dot, "±2 std": {**dot, "marker": "s", "ms": 8, "alpha": 0.3}}
        keys |= {"alias": {**dot, "alpha": 0.4}} if traits.aliases else {}
        keys |= {"truth": {"lw": 0.7, "color": self.ink}} if traits.truth else {}
        self.legend(**keys | self.strip.keys(traits))

    def reset(self) -> None:
        super().reset()
        self.set_limits("y", self.directions.limits(*self.layout.angles_deg or (-90, 90)))

    def plot(self, history: History) -> None:
        super().plot(history)
        now = history.points.between(history.now, history.now)
        now = now[now["kind"] == Kind.MEASURED]
        self.heads.set(now["t"] - self.origin, now["angle"], now["id"], now["power"])

    def plot_between(self, history: History, low: float, high: float) -> None:
        points, stride = history.thinned(low, high, _MOST_FRAMES)
        measured, aliases, truth = (points[points["kind"] == kind] for kind in Kind)
        self.dots.set(measured["t"] - self.origin, measured["angle"], measured["id"], measured["power"])
        self.plot_bands(measured, stride, centred=False)
        self.aliases.set(aliases["t"] - self.origin, aliases["angle"], aliases["id"])
        self.truth.set_segments(
            [np.column_stack([run["t"] - self.origin, run["angle"]]) for run in self.runs(truth, stride)]
        )
        self.strip.plot(history, low, high)

        # A stray unconfirmed angle should not squeeze close sources into one line.
        sure = points["angle"][points["id"] != UNTRACKED]
        angles = sure if (measured["id"] != UNTRACKED).any() or truth.size else points["angle"]
        if angles.size and not self.layout.angles_deg:
            spread = max(
                3 * float(np.median(measured["std"])) if measured.size else 0, 0.01, np.ptp(angles) / 20
            )
            lowest, highest = max(angles.min() - spread, -90), min(angles.max() + spread, 90)
            self.fit(lowest, highest, (0.1, 0.1), self.directions.sign)


class Errors(_Tracks):
    """At the scale of the angles the bands are often thinner than a dot. Here they fill the panel."""

    slow = True
    margins = (0.72, 0.3, 0.18, 0.32)

    def build(self) -> None:
        super().build()
        self.ax.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        self.ax.set_ylim(-1, 1, auto=None)
        self.bands.set_alpha(0.15)

    def suit(self, traits: Traits) -> None:
        self.ax.set_title("Error from the truth, in ±2 std (°)" if traits.truth else "Uncertainty: 2 std (°)")

    def plot_between(self, history: History, low: float, high: float) -> None:
        points, stride = history.thinned(low, high, max(int(self.points[0] / 1.5), 1))
        points, known = points[points["kind"] == Kind.MEASURED], history.traits.truth
        values = self.directions.sign * points["error"] if known else 2 * points["std"]
        self.dots.set(points["t"] - self.origin, values, points["id"])
        self.plot_bands(points if known else points[:0], stride, centred=True)
        if points.size:
            reach = max(1.3 * float(np.quantile(np.fmax(2 * points["std"], np.abs(values)), 0.9)), 1e-12)
            self.fit(-reach if known else 0, reach, (0.15 if known else 0, 0.15))
