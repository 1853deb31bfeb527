"""The frame itself: what each sensor gave, and the signal recovered from that."""

from collections import deque
from typing import Any

import numpy as np
from matplotlib.ticker import FuncFormatter, MaxNLocator

from doa_stream.dashboard.history import History, Traits
from doa_stream.dashboard.panels.base import Panel, show
from doa_stream.dashboard.wording import ALARM, WARNING
from doa_stream.model import Ints

_PARTS: dict[str, Any] = {"magnitude": np.abs, "real": np.real, "imag": np.imag, "phase": np.angle}
_MOST_MARKS = 1024
_LEVELS_DB = (6, 60)
"""The least and the most range of levels on show."""


class Samples(Panel):
    """A block's magnitude is each sensor's level in dB; its other parts are the last row's.

    An outlier beyond the limits is drawn at the edge.
    """

    margins = (0.6, 0.3, 0.18, 0.32)

    def build(self) -> None:
        ax = self.ax
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
        ax.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:z.3g}"))
        styles: dict[str, dict[str, Any]] = {
            "recovered": {"color": self.palette[0], "lw": 0.9},
            "kept": {"color": self.ink, "marker": "o", "ms": 3, "mew": 0, "ls": ""},
            "outlier": {"color": ALARM, "marker": "x", "ms": 6, "mew": 1.4, "ls": ""},
            "missing": {"color": self.muted, "marker": "|", "ms": 7, "ls": ""},
            "faulty": {"color": WARNING, "marker": "^", "ms": 7, "mew": 0, "ls": ""},
        }
        self._styles = styles
        self.lines = {name: self.line(**style) for name, style in styles.items()}
        for name in ("missing", "faulty"):
            self.lines[name].set_transform(ax.get_xaxis_transform())
        self._spans: deque[tuple[float, float]] = deque(maxlen=150)

    def suit(self, traits: Traits) -> None:
        self._levels = traits.sound or (traits.blocks and self.layout.snapshot == "magnitude")
        self.ax.set_title("Sensor level (dB)" if self._levels else f"Sensor {self.layout.snapshot}")
        self.legend(**self._styles)
        self.lines["kept"].set_markersize(5 if self._levels else 3)
        self._spans.clear()

    def plot(self, history: History) -> None:
        estimate, n = history.report.estimate, history.report.snapshot.array.sensors
        samples, signal = self._values(history)
        if self.ax.get_autoscalex_on() and self.ax.get_xlim() != (-0.5, n - 0.5):
            self.ax.set_xlim(-0.5, n - 0.5, auto=None)
        left, right = sorted(self.ax.get_xlim())

        def seen(sensors: Ints) -> Ints:
            sensors = sensors[(left - 1 <= sensors) & (sensors <= right + 1)]
            return sensors[:: (len(sensors) - 1) // _MOST_MARKS + 1 or 1]

        observed = np.isfinite(samples)
        missing, outliers, every = (
            seen(np.flatnonzero(~observed)),
            seen(estimate.outliers),
            seen(np.arange(n)),
        )
        observed[estimate.outliers] = False
        kept = seen(np.flatnonzero(observed))
        # In a block a sensor is an outlier for one bad row, so its level is still worth a place.
        self._fit(np.concatenate([samples[kept], signal[every], samples[outliers] if self._levels else []]))
        bottom, top = sorted(self.ax.get_ylim())
        inset = 0.04 * (top - bottom)

        def part(values: Any) -> Any:  # Agg fails on coordinates that are very far away
            values = values if self._levels else _PARTS[self.layout.snapshot](values)
            return np.clip(values, bottom - 1e3 * inset, top + 1e3 * inset)

        show(self.lines["recovered"], every, part(signal[every]))
        show(self.lines["kept"], kept, part(samples[kept]))
        show(self.lines["outlier"], outliers, np.clip(part(samples[outliers]), bottom + inset, top - inset))
        show(self.lines["missing"], missing, 0.035)
        show(
            self.lines["faulty"],
            seen(np.array([k for ks in estimate.faulty.values() for k in ks], int)),
            0.04,
        )

    def _values(self, history: History) -> tuple[Any, ...]:
        """Each sensor's sample and recovered signal, or their levels."""
        both = history.report.snapshot.samples, history.report.estimate.signal
        if not self._levels:
            return both
        with np.errstate(divide="ignore", over="ignore"):
            own = [20 * np.log10(np.abs(row)).clip(-400, 400) for row in both]
        return tuple(np.full(len(own[0]), np.nan) if x is None else x for x in history.evidence.levels or own)

    def _fit(self, values: Any) -> None:
        # The extremes are held for a while, or the limits would follow every fade.
        sizes = values.real if self._levels else np.abs(values)
        if (sizes := sizes[sizes < 1e300]).size:
            self._spans.append((float(sizes.min()), float(sizes.max())))
        lows, highs = zip(*self._spans or [(0, 0)], strict=True)
        low, peak = min(lows), max(highs)
        if self._levels:
            self.fit(float(np.clip(low, peak - _LEVELS_DB[1], peak - _LEVELS_DB[0])), peak, (0.25, 0.25))
        elif self.layout.snapshot == "phase":
            self.fit(-np.pi, np.pi)
        elif peak > 1e-280:
            self.fit(0 if self.layout.snapshot == "magnitude" else -peak, peak, (0.13, 0.25))
