"""The half plane in front of the array, seen from above."""

import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.patches import Wedge
from numpy.typing import ArrayLike

from doa_stream.dashboard.history import History, other_aliases
from doa_stream.dashboard.panels.base import Panel, show
from doa_stream.dashboard.wording import geometry
from doa_stream.model import Floats

_RANGE_DB = 40


class Polar(Panel):
    """A ray for each source, shorter by one ring for each 10 dB below the strongest. Aliases are dotted."""

    margins = (0.15, 0.05, 0.15, 0.1)

    def build(self) -> None:
        ax = self.ax
        ax.set(xlim=(-1.25, 1.25), ylim=(-0.14, 1.18), aspect="equal")
        ax.set_axis_off()
        ax.add_patch(Wedge((0, 0), 1, 0, 180, facecolor=ax.get_facecolor(), linewidth=0, zorder=0))
        spokes = np.arange(-90, 91, 30) + (self.directions.heading or 0) % 30
        spokes = spokes[spokes <= 90]
        grid = [_point(np.arange(-90, 91), radius) for radius in (0.25, 0.5, 0.75, 1)]
        grid += [_point(angle, [0, 1]) for angle in spokes]
        ax.add_collection(LineCollection(grid, colors=self.muted, linewidths=0.6, alpha=0.35), autolim=False)
        for angle in spokes:
            x, y = _point(angle, 1.16 if abs(angle) > 30 else 1.11)[0]
            ax.text(
                x, y, self.directions.tick(angle), color=self.muted, ha="center", va="center", size="small"
            )
        ax.text(-1.3, 1.1, "From above")
        ax.text(1.3, 1.1, "rings: 10 dB", color=self.muted, ha="right", size="small")
        self.ends = self.text(0.5, 0, ha="center", color=self.muted, size="small")
        self.rays = LineCollection([], linewidths=2.5, capstyle="round", animated=True)
        self.aliases = LineCollection([], linewidths=1.2, linestyles=":", animated=True)
        self.wedges = PolyCollection([], linewidths=0, alpha=0.25, animated=True)
        for collection in (self.wedges, self.aliases, self.rays):
            ax.add_collection(collection, autolim=False)
        self.truth = self.marks("o", 7, color=self.ink, fillstyle="none", markeredgewidth=0.8, zorder=3)

    def plot(self, history: History) -> None:
        estimate = history.report.estimate
        powers = np.clip(estimate.power_db, -1e4, 1e4)
        lengths = np.maximum(1 + (powers - powers.max(initial=-1e4)) / _RANGE_DB, 0.1)
        colours = [self.colour(track) for track in self.tracks(history)]
        rays, wedges, aliases, alias_colours = [], [], [], []
        for i, (angle, length) in enumerate(zip(estimate.angles_deg, lengths, strict=True)):
            arc = np.clip(angle + min(abs(estimate.std_deg[i]), 90) * np.linspace(-2, 2, 16), -90, 90)
            rays.append(_point(angle, [0, length]))
            wedges.append(np.vstack([(0, 0), _point(arc, length)]))
            for alias in other_aliases(angle, estimate.aliases_deg[i]):
                aliases.append(_point(alias, [0, length]))
                alias_colours.append(colours[i])
        self.rays.set(segments=rays, color=colours)
        self.wedges.set(verts=wedges, facecolor=colours)
        self.aliases.set(segments=aliases, color=alias_colours)
        show(self.truth, *_point(history.report.snapshot.truth_deg or (), 1).T)

    def write(self, history: History) -> None:
        self.ends.set_text(geometry(history.report.snapshot.array))


def _point(angle_deg: ArrayLike, radius: ArrayLike) -> Floats:
    """Broadside is up and angles grow anticlockwise."""
    theta, r = np.radians(angle_deg), np.asarray(radius)
    return np.column_stack([-r * np.sin(theta), r * np.cos(theta)])
