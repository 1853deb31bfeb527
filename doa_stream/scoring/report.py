"""A score for people: a table, and a plot."""

from pathlib import Path
from typing import Any

import numpy as np
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from doa_stream.errors import printable
from doa_stream.files.output import replacing
from doa_stream.scoring.figures import Score

_COLUMNS = {
    "matched": ("matched", ","),
    "missed": ("missed", ","),
    "id_switches": ("id\nswitches", ","),
    "rmse_deg": ("RMSE °", ".3g"),
    "median_error_deg": ("median\nerror °", ".3g"),
    "crb_deg": ("√CRB °", ".3g"),
    "ratio": ("error\n/ √CRB", ".2f"),
    "within_2_std": ("within\n2 std", ".1%"),
}
_MOST_ROWS, _MOST_DOTS = 16, 20_000
_CROWDED = 1000
"""Dots that fill the plot's width. Fewer are drawn larger."""


def table(summary: dict[str, Any]) -> RenderableType:
    statuses = ", ".join(f"{frames:,} {printable(status)}" for status, frames in summary["statuses"].items())
    lines = [
        f"{summary['frames']:,} frames: {statuses}",
        f"right count in {summary['right_count']:.1%} of frames; false sources: {summary['false_sources']:,}",
    ]
    notes = {
        "frames_without_estimate": "frames have no estimate and are left out",
        "frames_without_truth": "frames have no truth and are left out",
        "matched_by_alias": "estimates were matched through an alias",
    }
    lines += [f"{summary[key]:,} {note}" for key, note in notes.items() if summary[key]]
    grid = Table("source", box=None, pad_edge=False, padding=(0, 1), collapse_padding=False)
    for heading, _ in _COLUMNS.values():
        grid.add_column(heading, justify="right", no_wrap=True)
    for row in [*summary["sources"][:_MOST_ROWS], summary]:
        cells = ("-" if row[key] is None else format(row[key], form) for key, (_, form) in _COLUMNS.items())
        grid.add_row(str(row.get("id", "all")), *cells)
    return Group(Text("\n".join(lines)), grid)


def save_plot(result: Score, path: Path) -> None:
    """The angles, their errors inside the bound, and how those errors are spread."""
    from matplotlib.figure import Figure

    figure = Figure((11, 7), layout="constrained")
    axes = figure.subplot_mosaic("aa\neh", width_ratios=(3, 1), height_ratios=(3, 2))
    axes["e"].sharex(axes["a"])
    e = result.events
    error = e["angle"] - e["truth"]
    found = np.isfinite(error)
    drawn = found & (np.random.default_rng(0).random(error.size) * found.sum() < _MOST_DOTS)
    colours = ["grey" if np.isnan(track) else f"C{(int(track) - 1) % 10}" for track in e["track"][drawn]]
    dot = np.clip(np.sqrt(_CROWDED / max(drawn.sum(), 1)), 1, 3)

    axes["a"].scatter(
        e["time"][drawn], e["angle"][drawn], 9 * dot**1.5, colours, lw=0, label="estimate, by track"
    )
    axes["a"].plot(e["time"][drawn], e["truth"][drawn], "k.", ms=1.5 * dot, mew=0, label="truth")
    for name, chosen, column, style in (
        ("missed", np.isnan(e["angle"]), "truth", "ko"),
        ("false", np.isnan(e["truth"]), "angle", "rx"),
        ("id switch", e["switched"] > 0, "angle", "mD"),
    ):
        axes["a"].plot(
            e["time"][chosen], e[column][chosen], style, mfc="none", label=f"{name} ({chosen.sum():,})"
        )
    axes["a"].set(xlabel="time (s)", ylabel="angle (degrees)")
    axes["a"].legend(ncols=5, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False, markerscale=1.5)

    bounded = (np.isfinite(e["bound"]) & (e["bound"] > 0)).any()
    scale, unit = (e["bound"], "√CRB") if bounded else (e["std"], "std")
    for side in (-2, 2):
        axes["e"].plot(e["time"][drawn], side * scale[drawn], ".", ms=1.5 * dot, mew=0, color="0.3")
    axes["e"].scatter(e["time"][drawn], error[drawn], 5 * dot**1.5, colours, lw=0)
    axes["e"].set(xlabel="time (s)", ylabel=f"error and ±2 {unit} (degrees)")
    if (
        found.any()
        and 0 < (reach := 2 * np.quantile(np.abs(error[found]), 0.98)) < np.abs(error[found]).max()
    ):
        axes["e"].set_ylim(-reach, reach)
        axes["e"].set_title(f"{(np.abs(error) > reach).sum():,} off the scale", loc="right", size="small")

    if (usable := found & np.isfinite(scale) & (scale > 0)).any():
        edges = np.linspace(-5, 5, 41)
        axes["h"].hist(
            np.clip(error[usable] / scale[usable], -5, 5), edges.tolist(), density=True, color="0.7"
        )
        axes["h"].plot(edges, np.exp(-(edges**2) / 2) / np.sqrt(2 * np.pi), "k", lw=1)
    axes["h"].set(xlabel=f"error / {unit}, and a unit normal", yticks=[])
    with replacing(path) as file:
        figure.savefig(file, dpi=110, format=path.suffix[1:].lower() or None)
