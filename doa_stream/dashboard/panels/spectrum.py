"""Power against angle: of the samples as they came, and of the signal recovered from them."""

from collections import deque
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from doa_stream.dashboard.evidence import Columns
from doa_stream.dashboard.history import UNTRACKED, History, Kind, Traits
from doa_stream.dashboard.panels.base import Panel, TrackMarks, show
from doa_stream.model import Floats

DEPTH_DB = 40
"""How far below the peak a spectrum is followed. Further down there are only the nulls between sidelobes."""
_LEAST_DEPTH_DB, _MOST_DEPTH_DB = 3, 80
_LONG_APERTURE = 256
"""Wavelengths. Beyond this a beam is thinner than a pixel when all angles are on show."""
_BEAMS_AROUND = 16


class AnglesAcross(Panel):
    """A panel with the angle along the bottom: all of it, unless the beams would be too thin to see."""

    def reset_angles(self) -> None:
        self.directions.mark(self.ax.xaxis)
        self.set_limits("x", self.directions.limits(*self.layout.angles_deg or (-90, 90)))

    def follow_angles(self, history: History) -> None:
        """Keeps no state, so that two panels that share the axis agree."""
        if self.layout.angles_deg or not self.following("x"):
            return
        array, (left, right) = history.report.snapshot.array, self.limits("x")
        needed = wanted = np.array([-90.0, 90.0])
        if array.aperture > _LONG_APERTURE and not array.wave_speed:
            span = (history.now - self.layout.window_s * history.pace, history.now)
            points = history.thinned(*(span if self.live else (-np.inf, np.inf)), 64)[0]
            if (sure := points["id"] != UNTRACKED).any():  # a stray angle should not widen the view
                points = points[sure]
            if points.size:
                ends = np.sin(np.radians([points["angle"].min(), points["angle"].max()]))
                around = np.array([-1, 1]) * _BEAMS_AROUND / array.aperture
                needed, wanted = (np.degrees(np.arcsin((ends + k * around).clip(-1, 1))) for k in (0.25, 1))
        if not (left <= needed[0] and needed[1] <= right and right - left < 2 * np.ptp(wanted)):
            self.set_limits("x", self.directions.limits(*wanted))

    def columns(self, pixels: float) -> Columns:
        """Slices of the angles in view, each so many pixels wide."""
        return Columns(*self.limits("x"), max(round(self.ax.bbox.width / pixels), 1))


class Spectra(AnglesAcross):
    margins = (0.72, 0.28, 0.62, 0.32)

    def build(self) -> None:
        self.ax.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        self.styles: dict[str, dict[str, Any]] = {
            "as received": {"color": self.muted, "lw": 0.8, "alpha": 0.8},
            "recovered": {"color": self.ink, "lw": 0.95},
            "estimate": {"color": self.palette[0], "marker": "o", "ms": 6, "mew": 0, "ls": ""},
            "alias": {"color": self.palette[0], "marker": "o", "ms": 6, "fillstyle": "none", "ls": ""},
            "truth": {"color": self.ink, "marker": "v", "ms": 6, "mew": 0, "ls": ""},
        }
        self.received, self.recovered, self.truth = (
            self.line(**self.styles[name]) for name in ("as received", "recovered", "truth")
        )
        self.truth.set_transform(self.ax.get_xaxis_transform())
        self.estimates = TrackMarks(self, "o", 9, mew=0.8, mec=self.ax.get_facecolor(), zorder=4)
        self.aliases = TrackMarks(self, "o", 8, fillstyle="none", zorder=4)
        self.reset()
        self.suit(Traits())

    def reset(self) -> None:
        self.reset_angles()
        self._spans: deque[tuple[float, float]] = deque(maxlen=100)

    def suit(self, traits: Traits) -> None:
        self.ax.set_title(f"{self.directions.name} spectrum{', whitened' * traits.sound} (dB)")
        unused = {"alias": not traits.aliases, "truth": not traits.truth}
        self.legend(**{name: style for name, style in self.styles.items() if not unused.get(name)})
        self._spans.clear()

    def plot(self, history: History) -> None:
        self.follow_angles(history)
        columns, points = self.columns(1), history.points.between(history.now, history.now)
        angles, curves = columns.angles(), [columns.power(history.evidence, which) for which in (False, True)]
        drawn = [curve for curve in curves if curve is not None]
        heights = points["power"]
        if history.report.snapshot.array.wave_speed and drawn:  # a whitened spectrum is not in those units
            heights = np.interp(points["angle"], angles, drawn[-1])
        if drawn:
            self._fit(drawn, heights[points["kind"] == Kind.MEASURED])
        for line, curve in zip((self.received, self.recovered), curves, strict=True):
            real = (np.abs(angles) <= 90) & (curve is not None)
            show(line, angles[real], [] if curve is None else curve[real])
        bottom, top = self.limits("y")
        for marks, kind in ((self.estimates, Kind.MEASURED), (self.aliases, Kind.ALIAS)):
            own = points["kind"] == kind
            tracks = self.tracks(history) if kind == Kind.MEASURED and own.any() else points["id"][own]
            marks.set(points["angle"][own], heights[own].clip(bottom, top), tracks, points["power"][own])
        show(self.truth, points["angle"][points["kind"] == Kind.TRUE], 0.975)

    def _fit(self, curves: list[Floats], marks: Floats) -> None:
        """Hold the limits of the last few seconds, or they would follow every fade."""
        peak, lowest = curves[-1].max(), min(np.sort(curve)[len(curve) // 20] for curve in curves)
        low = min(max(lowest, peak - DEPTH_DB), peak - _LEAST_DEPTH_DB, marks.min(initial=peak))
        high = max(curves[0].max(), marks.max(initial=peak))
        self._spans.append((max(low, peak - _MOST_DEPTH_DB), min(high, peak + _MOST_DEPTH_DB)))
        lows, highs = zip(*self._spans, strict=True)
        self.fit(max(min(lows), self._spans[-1][0] - DEPTH_DB), max(highs), (0.06, 0.14))
