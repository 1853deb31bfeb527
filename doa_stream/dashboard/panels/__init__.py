"""The panels that a layout can name."""

from doa_stream.dashboard.layout import PanelName
from doa_stream.dashboard.panels.base import Panel
from doa_stream.dashboard.panels.controls import Controls
from doa_stream.dashboard.panels.header import Header
from doa_stream.dashboard.panels.polar import Polar
from doa_stream.dashboard.panels.snapshot import Samples
from doa_stream.dashboard.panels.sources import Sources
from doa_stream.dashboard.panels.spectrum import Spectra
from doa_stream.dashboard.panels.timeline import Timeline, Trend
from doa_stream.dashboard.panels.tracks import Angles, Errors
from doa_stream.dashboard.panels.waterfall import Waterfall

__all__ = ["Controls", "Header", "Panel", "Spectra", "Timeline", "Waterfall", "panel_class"]

_CLASSES: dict[PanelName, type[Panel]] = {
    "angles": Angles,
    "error": Errors,
    "polar": Polar,
    "snapshot": Samples,
    "sources": Sources,
    "spectrum": Spectra,
    "waterfall": Waterfall,
}


def panel_class(name: PanelName) -> type[Panel]:
    return _CLASSES.get(name, Trend)
