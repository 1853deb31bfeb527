"""The panels that a layout can name."""

from doa_stream.dashboard.layout import PanelName
from doa_stream.dashboard.panels.base import Panel
from doa_stream.dashboard.panels.controls import Controls
from doa_stream.dashboard.panels.header import Header
from doa_stream.dashboard.panels.polar import Polar
from doa_stream.dashboard.panels.snapshot import Samples
from doa_stream.dashboard.panels.sources import Sources
from doa_stream.dashboard.panels.timeline import Angles, Errors, Timeline, Trend

__all__ = ["Controls", "Header", "Panel", "Timeline", "panel_class"]


def panel_class(name: PanelName) -> type[Panel]:
    special = {"angles": Angles, "error": Errors, "polar": Polar, "snapshot": Samples, "sources": Sources}
    return special.get(name, Trend)
