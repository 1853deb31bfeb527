"""What a layout file holds: which panels, where, and in what style."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Literal

import numpy as np

from doa_stream.bundled import bundled
from doa_stream.errors import InputError, check_number
from doa_stream.simulation.settings import load

PanelName = Literal[
    "spectrum", "waterfall", "angles", "error", "polar", "sources", "snapshot",
    "rate", "latency", "iterations", "drops", "residual", "outliers", "noise",
]  # fmt: skip


@dataclass(frozen=True)
class Layout:
    """`panels` is a grid, row by row; a name repeated over a rectangle of cells spans them."""

    panels: tuple[tuple[PanelName, ...], ...]
    heights: tuple[float, ...] | None = None
    widths: tuple[float, ...] | None = None
    size: tuple[int, int] = (1280, 800)
    style: str = "dark"
    window_s: float = 20.0
    fps: float = 25.0
    angles_deg: tuple[float, float] | None = None
    snapshot: Literal["magnitude", "real", "imag", "phase"] = "magnitude"
    history_s: float = 300.0

    def __post_init__(self) -> None:
        if len({len(row) for row in self.panels}) != 1 or not self.panels[0]:
            raise InputError("panels must be one or more rows of names, all of one length")
        for key, count in (("heights", len(self.panels)), ("widths", len(self.panels[0]))):
            if (shares := getattr(self, key)) is not None and len(shares) != count:
                raise InputError(f"{key} has {len(shares)} values, but the grid of panels needs {count}")
            for share in shares or ():
                check_number(key, share, 0.01, 10_000)
        for name, (rows, columns) in self.cells().items():
            if any(cell != name for row in self.panels[rows] for cell in row[columns]):
                raise InputError(f"the cells of panel {name!r} must form a rectangle")
        for pixels in self.size:
            check_number("size", pixels, 300, 8000)
        check_number("window_s", self.window_s, 1e-6, 1e9)
        check_number("history_s", self.history_s, 0, 1e9)
        check_number("fps", self.fps, 0.1, 240)
        if self.angles_deg and not -90 <= self.angles_deg[0] < self.angles_deg[1] <= 90:
            raise InputError(f"angles_deg must be [low, high] within -90 to 90, not {list(self.angles_deg)}")

    def cells(self) -> dict[PanelName, tuple[slice, slice]]:
        """The rows and columns that each panel spans."""
        places: dict[PanelName, list[tuple[int, int]]] = {}
        for i, row in enumerate(self.panels):
            for j, name in enumerate(row):
                places.setdefault(name, []).append((i, j))
        spans = {
            name: [slice(min(k), max(k) + 1) for k in zip(*at, strict=True)] for name, at in places.items()
        }
        return {name: (rows, columns) for name, (rows, columns) in spans.items()}

    def without(self, names: Iterable[PanelName]) -> "Layout":
        """The layout with these panels' cells given to their neighbours, where those stay rectangles."""
        layout = self
        for name in names:
            grid = np.array(layout.panels)
            # Each turn of the grid brings another side's neighbours to the left. Views write through.
            for turned in (grid, grid[:, ::-1], grid.T, grid.T[:, ::-1]):
                rows, columns = np.nonzero(turned == name)
                beside = turned[rows, columns.min() - 1]
                if columns.min() and not np.isin(np.delete(turned, rows, axis=0), beside).any():
                    turned[rows, columns] = beside
                    layout = replace(layout, panels=tuple(map(tuple, grid.tolist())))
                    break
        return layout


def load_layout(name_or_path: str | PathLike[str]) -> Layout:
    """Read a layout file, or a ready layout by name. Its `style` comes back as the path of a style sheet."""
    layout = load(Layout, name_or_path, bundled("dashboards"))
    for sheet in (Path(name_or_path).parent / layout.style, ready_style(layout.style)):
        if sheet.suffix == ".mplstyle" and sheet.is_file():
            return replace(layout, style=str(sheet))
    raise InputError(
        f'{name_or_path}: style must be "dark", "light" or a .mplstyle file, not {layout.style!r}'
    )


def ready_style(name: str) -> Path:
    return bundled("dashboards") / f"{name}.mplstyle"
