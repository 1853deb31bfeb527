"""A stream in words, the same in a window and in a terminal."""

import math
from collections.abc import Iterable
from itertools import groupby
from typing import NamedTuple

from doa_stream.dashboard.angle_axis import AngleAxis
from doa_stream.dashboard.feeds import Feed
from doa_stream.dashboard.history import History, other_aliases
from doa_stream.errors import printable
from doa_stream.model import Array, Estimate, Impairment, Status

STATUS_COLOURS: dict[Status, str] = {
    "ok": "#2ea043",
    "no_signal": "#768390",
    "unresolved": "#d29922",
    "poor_fit": "#e5534b",
    "too_few_sensors": "#a371f7",
}
QUIET, WARNING, ALARM = (STATUS_COLOURS[status] for status in ("no_signal", "unresolved", "poor_fit"))

_MEANINGS: dict[Status, str] = {
    "no_signal": "nothing above the noise",
    "unresolved": "sources too close for this noise",
    "poor_fit": "the sources do not explain the samples",
    "too_few_sensors": "too few sensors for these sources",
}
_IMPAIRMENTS: dict[Impairment, str] = {"offset": "DC offset", "iq_image": "IQ image", "clipping": "clipping"}


class Row(NamedTuple):
    """`source` is its place in the estimate, and None for a track that this frame did not measure."""

    source: int | None
    track: int | None
    cells: tuple[str, ...]


def label(text: str, most: int = 32) -> str:
    """Other people's text, safe to show and cut to length."""
    text = printable(text)
    return text if len(text) <= most else text[: max(most - 1, 0)] + "…"


def number(value: float) -> str:
    """Three figures, with no exponent for a large value, and a dash for an unknown one."""
    return "-" if math.isnan(value) else f"{value:,.0f}" if 100 <= abs(value) < 1e9 else f"{value:.3g}"


def waiting(feed: Feed) -> list[str]:
    """Why there is nothing to show yet, as far as is known, and what to do."""
    subscriber, name = feed.subscriber, label(feed.name, 80)
    if subscriber is None:
        return []
    if subscriber.wrong_port:
        return [
            f"{name} publishes snapshots, not estimates.",
            "Run `doa-stream process` on it, and connect the dashboard to that: port 5556 by default.",
        ]
    if subscriber.connected:
        return [
            "The processor is there, and has sent no estimate yet.",
            "On its first run it compiles, which can take a few minutes.",
            "If the wait goes on, check that snapshots reach it, and the name of any chosen stream.",
        ]
    return [f"Nothing answers at {name} yet.", "Estimates come from `doa-stream process`."]


def state(feed: Feed, history: History, clock: float) -> tuple[str, str] | None:
    """The word and the colour for a live stream that has stopped coming."""
    if feed.ended(history):
        return "ENDED", QUIET
    return None if (silence := history.silence(clock)) is None else (f"STALE {silence:.0f} s", ALARM)


def summary(history: History) -> str:
    snapshot, estimate, rows = history.report.snapshot, history.report.estimate, history.evidence.rows
    parts = [f"frame {estimate.seq}", *[f"{estimate.time:.2f} s"] * history.traits.timed]
    if snapshot.array.wave_speed and snapshot.sample_rate:
        parts.append(f"{rows / snapshot.sample_rate:.3g} s of sound")
    elif rows > 1:
        parts.append(f"block of {rows:,} rows")
    parts.append(
        f"{estimate.observed} of {snapshot.array.sensors} sensors, {estimate.outliers.size} rejected"
    )
    return " · ".join([*parts, f"residual {number(100 * estimate.residual)}%"])


def cautions(estimate: Estimate) -> str:
    """Why the status is not ok, which sensors are faulty, and what the receiver adds. Empty if nothing."""
    notes = ["the aliases fit equally well"] if any(estimate.aliases_deg) else []
    if estimate.status != "ok" and not (notes and estimate.status == "unresolved"):
        notes.insert(0, _MEANINGS[estimate.status])
    notes += [
        f"{label(kind)} sensors: {_runs(sensors)}" for kind, sensors in estimate.faulty.items() if sensors
    ]
    if estimate.impairments:
        notes.append("receiver: " + ", ".join(_IMPAIRMENTS.get(k, label(k)) for k in estimate.impairments))
    return " · ".join(notes)


def geometry(array: Array) -> str:
    """The line as it lies in a view from above, with positive angles to the left."""
    left, right = (array.places.argmin(), array.places.argmax())[:: -array.phase_sign]
    unit = "m" if array.wave_speed else "λ"
    size = (
        f"uneven, {array.aperture:.3g} {unit} long"
        if array.positions
        else f"{array.spacing:.3g} {unit} apart"
    )
    return f"sensor {left}  ◂ {size} ▸  sensor {right}"


def source_table(history: History, axis: AngleAxis) -> tuple[tuple[str, ...], list[Row]]:
    """The headings and the rows: sources, strongest first, then coasting tracks. No column is empty."""
    estimate, several = history.report.estimate, history.traits.several
    digits = 2 if history.timed else 3
    rates = {track.id: f"{axis.sign * track.rate_deg_s:+z.{digits}f}" for track in estimate.tracks}
    ranges = {i: number(far) for i, far in enumerate(estimate.range_wavelengths) if far is not None}
    rows = []
    for i in sorted(range(len(estimate.track_ids)), key=lambda i: -round(float(estimate.power_db[i]), 1)):
        angle, track = estimate.angles_deg[i], estimate.track_ids[i]
        aliases = " ".join(f"{axis.value(a):.1f}" for a in other_aliases(angle, estimate.aliases_deg[i]))
        name, rate = ("new", "-") if track is None else (f"#{track}", rates.get(track, "-"))
        cells = name, *_angle(axis.value(angle), estimate.std_deg[i]), f"{estimate.power_db[i]:z.1f}", rate
        rows.append(Row(i, track, (*cells, ranges.get(i, "-"), label(aliases, 18))))
    for t in (track for track in estimate.tracks if track.missed):
        cells = f"#{t.id}", *_angle(axis.value(t.angle_deg), t.std_deg), "coasting", rates[t.id]
        rows.append(Row(None, t.id, (*cells, "-", "")))
    columns = {
        "track": several,
        f"{axis.name.lower()} °": True,
        "std °": True,
        "power dB": True,
        "°/s" if history.timed else "°/frame": several,
        "range λ": bool(ranges),
        "alias °": any(estimate.aliases_deg),
    }

    def chosen(cells: Iterable[str]) -> tuple[str, ...]:
        return tuple(label(cell, 18) for cell, wanted in zip(cells, columns.values(), strict=True) if wanted)

    return chosen(columns), [row._replace(cells=chosen(row.cells)) for row in rows]


def _angle(angle: float, std: float) -> tuple[str, str]:
    digits = 2 if std > 0.1 else 4
    return f"{angle:z.{digits}f}", f"{std:.{digits}f}" if std >= 1e-4 else f"{std:.0e}"


def _runs(sensors: Iterable[int], most: int = 6) -> str:
    """5, 6, 7, 20 as "5-7, 20"."""
    runs = [[k for _, k in run] for _, run in groupby(enumerate(sorted(sensors)), lambda p: p[1] - p[0])]
    text = ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs[:most])
    return text + (f" and {sum(map(len, runs[most:]))} more" if runs[most:] else "")
