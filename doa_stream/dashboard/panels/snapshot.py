"""The frame itself: what each sensor gave, and the signal recovered from that."""

from collections import deque
from typing import Any

import numpy as np
from matplotlib.ticker import FuncFormatter, MaxNLocator

from doa_stream.dashboard.history import History
from doa_stream.dashboard.panels.base import Panel, show
from doa_stream.dashboard.wording import ALARM, WARNING
from doa_stream.model import Floats, Ints

_PARTS: dict[str, Any] = {"magnitude": np.abs, "real": np.real, "imag": np.imag, "phase": np.angle}
_MOST_MARKS = 1024


class Samples(Panel):
    """Of a block, the last row. An outlier beyond the limits is drawn at the edge."""

    def build(self) -> None:
        ax = self.ax
        ax.set_title(f"{self.layout.snapshot.capitalize()} by sensor")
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
        self.legend(**styles)
        self.lines = {name: self.line(**style) for name, style in styles.items()}
        for name in ("missing", "faulty"):
            self.lines[name].set_transform(ax.get_xaxis_transform())
        self._peaks: deque[float] = deque(maxlen=150)

    def plot(self, history: History) -> None:
        estimate, n = history.report.estimate, history.report.snapshot.array.sensors
        samples, signal = (np.atleast_2d(x)[-1] for x in (history.report.snapshot.samples, estimate.signal))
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
        if len(signal) != n:
            every = every[:0]
        self._fit(np.abs(np.concatenate([samples[kept], signal[every]])))
        bottom, top = sorted(self.ax.get_ylim())
        inset = 0.04 * (top - bottom)

        def part(values: Any) -> Any:  # Agg fails on coordinates that are very far away
            return np.clip(_PARTS[self.layout.snapshot](values), bottom - 1e3 * inset, top + 1e3 * inset)

        show(self.lines["recovered"], every, part(signal[every]))
        show(self.lines["kept"], kept, part(samples[kept]))
        show(self.lines["outlier"], outliers, np.clip(part(samples[outliers]), bottom + inset, top - inset))
        show(self.lines["missing"], missing, 0.035)
        show(
            self.lines["faulty"],
            seen(np.array([k for ks in estimate.faulty.values() for k in ks], int)),
            0.04,
        )

    def _fit(self, sizes: Floats) -> None:
        # The peak is held for a while, or the limits would follow every fade.
        self._peaks.append(float(sizes[sizes < 1e300].max(initial=0)))
        if self.layout.snapshot == "phase":
            self.fit(-np.pi, np.pi)
        elif (peak := max(self._peaks)) > 1e-280:
            self.fit(0 if self.layout.snapshot == "magnitude" else -peak, peak, (0.13, 0.25))
