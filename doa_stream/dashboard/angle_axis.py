"""Directions as a viewer reads them: angles from broadside, or compass bearings."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from doa_stream.compass import bearing_deg, check_heading

if TYPE_CHECKING:
    from matplotlib.axis import Axis


@dataclass(frozen=True)
class AngleAxis:
    """Data is always drawn at its angle. A `heading` changes the numbers, and the way an axis runs."""

    heading: float | None = None

    def __post_init__(self) -> None:
        if self.heading is not None:
            check_heading(self.heading)

    @property
    def name(self) -> str:
        return "Angle" if self.heading is None else "Bearing"

    @property
    def sign(self) -> int:
        """Angles grow anticlockwise, and bearings clockwise."""
        return 1 if self.heading is None else -1

    def value(self, angle_deg: float) -> float:
        return float(angle_deg if self.heading is None else bearing_deg(angle_deg, self.heading))

    def tick(self, angle_deg: float, _: object = None) -> str:
        value = round(self.value(angle_deg), 9)
        return f"{value if self.heading is None else value % 360:z.8g}°"

    def limits(self, low: float, high: float) -> tuple[float, float]:
        """For an axis whose numbers rise."""
        return (low, high) if self.heading is None else (high, low)

    def mark(self, axis: "Axis") -> None:
        """Put an axis's ticks at round values."""
        from matplotlib.ticker import FuncFormatter, MaxNLocator

        heading = self.heading or 0.0

        class Round(MaxNLocator):
            def tick_values(self, vmin: float, vmax: float) -> Any:
                ticks = super().tick_values(vmin - heading, vmax - heading)
                if (step := ticks[1] - ticks[0]) > 30:  # 50 and 100 do not divide a circle
                    ticks = range(-450, 451, 45 if step < 90 else 90)
                angles = np.asarray(ticks) + heading
                return angles[np.abs(angles) <= 90]

        axis.set_major_locator(Round("auto", steps=[1, 2, 3, 5, 10]))
        axis.set_major_formatter(FuncFormatter(self.tick))
