"""Estimates as a still picture."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from doa_stream.dashboard.angle_axis import AngleAxis
from doa_stream.dashboard.history import OUTAGE_STEPS, UNTRACKED
from doa_stream.dashboard.wording import STATUS_COLOURS, label
from doa_stream.errors import InputError
from doa_stream.model import Estimate, Report, Status

_MOST_STREAMS, _MOST_NAMED_TRACKS = 16, 8
_RANGE_DB = 40
"""A mark's width falls from the largest to the smallest over this range of power."""
_GREY = "0.6"
_SOURCE = np.dtype(
    {"names": ["frame", "track", "angle", "std", "power"], "formats": ["i8", "i8", "f8", "f8", "f8"]}
)


class _Stream(NamedTuple):
    """What is drawn of a stream's estimates. Their signals are let go as they come."""

    frames: list[tuple[int, float, Status]]
    sources: list[tuple[int, int, float, float, float]]


def plot(
    estimates: Iterable[Estimate | Report] | Estimate | Report, *, heading: float | None = None
) -> Figure:
    """Angles against time, coloured by track and sized by power, with each frame's status along the bottom.

    One frame is drawn as power against angle. Reports of several streams get a panel each. `heading`, the
    compass bearing of broadside, turns angles into bearings.
    """
    axis, streams = AngleAxis(heading), _gather(estimates)
    figure = pyplot.figure(figsize=(9, 1.5 + 3 * len(streams)), layout="constrained")
    for ax, (name, stream) in zip(
        figure.subplots(len(streams), squeeze=False).flat, streams.items(), strict=True
    ):
        (_one_frame if len(stream.frames) == 1 else _many_frames)(ax, stream, axis)
        ax.grid(alpha=0.3)
        if len(streams) > 1:
            ax.set_title(label(name), parse_math=False)
    if "inline" in mpl.get_backend():  # or a notebook would show it twice: as a result, and as a new figure
        pyplot.close(figure)
    return figure


def _gather(given: Iterable[Estimate | Report] | Estimate | Report) -> dict[str, _Stream]:
    streams: dict[str, _Stream] = defaultdict(lambda: _Stream([], []))
    for item in given if isinstance(given, Iterable) and not isinstance(given, str) else [given]:
        name, estimate = (item.snapshot.stream, item.estimate) if isinstance(item, Report) else ("", item)
        if not isinstance(estimate, Estimate):
            raise InputError(f"estimates must be Estimates or Reports, as replay gives, not {item!r:.60}")
        frames, sources = streams[name]
        tracks = (UNTRACKED if track is None else track for track in estimate.track_ids)
        found = zip(tracks, estimate.angles_deg, estimate.std_deg, estimate.power_db, strict=True)
        sources.extend((len(frames), *source) for source in found)
        frames.append((estimate.seq, estimate.time, estimate.status))
        if len(streams) > _MOST_STREAMS:
            raise InputError(f"estimates has over {_MOST_STREAMS} streams, too many for one picture")
    if not streams:
        raise InputError("estimates is empty; an iterator can be read only once, so keep it in a list")
    return streams


def _one_frame(ax: Axes, stream: _Stream, axis: AngleAxis) -> None:
    sources, (seq, _, status) = np.array(stream.sources, _SOURCE), stream.frames[0]
    angles, powers = sources["angle"], sources["power"]
    top = powers.max() if powers.size else 0.0
    floor = min(top - _RANGE_DB, powers.min(initial=top) - 5)
    ax.vlines(angles, floor, powers)
    ax.errorbar(angles, powers, xerr=2 * sources["std"], fmt="o", capsize=3)
    for rank, source in enumerate(np.sort(sources, order="power")[::-1][:_MOST_NAMED_TRACKS]):
        words = f"{axis.value(source['angle']):z.2f}° ± {2 * source['std']:.2g}, {source['power']:z.1f} dB"
        ax.text(0.99, 0.95 - 0.06 * rank, words, transform=ax.transAxes, ha="right", va="center")
    ax.set(
        xlim=axis.limits(-90, 90), ylim=(floor, top + 5), xlabel=f"{axis.name} (degrees)", ylabel="Power (dB)"
    )
    ax.set_title(f"frame {seq}: {status}; bars are ±2 std", loc="left", size="medium")
    axis.mark(ax.xaxis)


def _many_frames(ax: Axes, stream: _Stream, axis: AngleAxis) -> None:
    sources = np.array(stream.sources, _SOURCE)
    seqs, times, statuses = (np.array(column) for column in zip(*stream.frames, strict=True))
    unit = "Frame" if (seqs == times).all() else "Time (s)"
    if abs(times[0]) > 1e6:  # a Unix time would not fit under a tick
        unit, times = f"{unit} from {times[0]:.3f}", times - times[0]
    steps = np.diff(times)
    outages = np.cumsum([0, *((steps <= 0) | (steps > OUTAGE_STEPS * np.median(steps)))])
    widths = 1.5 + 3.5 * np.clip(
        1 + (sources["power"] - sources["power"].max(initial=-1e4)) / _RANGE_DB, 0, 1
    )
    tracks, lengths = np.unique(sources["track"], return_counts=True)
    longest = [track for track in tracks[np.argsort(-lengths, kind="stable")] if track != UNTRACKED]
    colours = {track: f"C{rank % 10}" for rank, track in enumerate(longest)} | {UNTRACKED: _GREY}
    shades = [colours[track] for track in sources["track"]]
    ax.scatter(times[sources["frame"]], sources["angle"], widths**2, shades or None, lw=0, zorder=3)
    # Set now, so that a wide band cannot flatten the tracks.
    ax.set_ylim(axis.limits(*(ax.get_ylim() if sources.size else (-90, 90))))
    named = sorted(longest[:_MOST_NAMED_TRACKS])
    for track in named:
        own = sources[sources["track"] == track]
        cuts = np.flatnonzero((np.diff(own["frame"]) > 1) | (np.diff(outages[own["frame"]]) > 0)) + 1
        t, angle, std = (
            np.insert(column.astype(float), cuts, np.nan)
            for column in (times[own["frame"]], own["angle"], own["std"])
        )
        ax.fill_between(t, angle - 2 * std, angle + 2 * std, color=colours[track], alpha=0.25, lw=0)
    keys = [Line2D([], [], marker="o", ls="", color=colours[k], label=f"track {k}") for k in named]
    if UNTRACKED in tracks:
        keys.append(Line2D([], [], marker="o", ls="", color=_GREY, label="unconfirmed"))
    for status, colour in STATUS_COLOURS.items():
        if (when := times[statuses == status]).size:
            strip = ax.get_xaxis_transform()
            keys += ax.plot(when, 0 * when, "|", ms=12, mew=2, color=colour, transform=strip, label=status)
    ax.legend(handles=keys, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    ax.set(xlabel=unit, ylabel=f"{axis.name} (degrees)")
    ax.set_title("Larger marks are stronger; bands are ±2 std", loc="left", size="medium")
    axis.mark(ax.yaxis)
