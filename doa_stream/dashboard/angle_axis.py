"""Directions as a viewer reads them: angles from broadside, or compass bearings."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from doa_stream.errors import check_number

if TYPE_CHECKING:
    from matplotlib.axis import Axis


@dataclass(frozen=True)
class AngleAxis:
    """Data is always drawn at its angle. With a `heading`, only the numbers that are written change."""

    heading: float | None = None

    def __post_init__(self) -> None:
        if self.heading is not None:
            check_number("heading", self.heading, -360, 360)

    @property
    def name(self) -> str:
        return "Angle" if self.heading is None else "Bearing"

    def value(self, angle_deg: float) -> float:
        return float(angle_deg if self.heading is None else (self.heading + angle_deg) % 360)

    def mark(self, axis: "Axis") -> None:
        """Put an axis's ticks at round values."""
        from matplotlib.ticker import FuncFormatter, MaxNLocator

        heading = self.heading or 0.0

        class Round(MaxNLocator):
            def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
                ticks = super().tick_values(vmin + heading, vmax + heading)
                return [tick - heading for tick in ticks if abs(tick - heading) <= 90]

        def words(angle: float, _: object) -> str:
            value = round(self.value(angle), 9)
            return f"{value if self.heading is None else value % 360:z.8g}°"

        axis.set_major_locator(Round("auto", steps=[1, 2, 3, 5, 10]))
        axis.set_major_formatter(FuncFormatter(words))
