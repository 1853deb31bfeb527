"""An estimate in words, the same in a window and in a terminal."""

import math
from collections.abc import Iterable
from itertools import groupby

from doa_stream.dashboard.history import other_aliases
from doa_stream.errors import printable
from doa_stream.model import Estimate, Report, Status

STATUS_COLOURS: dict[Status, str] = {
    "ok": "#2ea043",
    "no_signal": "#768390",
    "unresolved": "#d29922",
    "poor_fit": "#e5534b",
    "too_few_sensors": "#a371f7",
}
WARNING, ALARM = STATUS_COLOURS["unresolved"], STATUS_COLOURS["poor_fit"]
COLUMNS = ("track", "angle °", "std °", "dB", "°/s", "alias °")

_MEANINGS: dict[Status, str] = {
    "no_signal": "nothing above the noise",
    "unresolved": "sources too close for this noise",
    "poor_fit": "plane waves do not explain the samples",
    "too_few_sensors": "too few sensors for these sources",
}


def label(text: str, most: int = 32) -> str:
    """Other people's text, safe to show and cut to length."""
    text = printable(text)
    return text if len(text) <= most else text[: most - 1] + "…"


def number(value: float) -> str:
    """Three figures, with no exponent for a large value, and a dash for an unknown one."""
    return "-" if math.isnan(value) else f"{value:,.0f}" if 100 <= abs(value) < 1e9 else f"{value:.3g}"


def summary(report: Report) -> str:
    estimate = report.estimate
    time = f"{estimate.time:.2f} s · " if estimate.time != estimate.seq else ""
    return (
        f"frame {estimate.seq} · {time}"
        f"{estimate.observed} of {report.snapshot.array.sensors} sensors, "
        f"{estimate.outliers.size} rejected · "
        f"{estimate.start} start · residual {number(100 * estimate.residual)}%"
    )


def cautions(estimate: Estimate) -> str:
    """Why the status is not ok, and which sensors are faulty. Empty when all is well."""
    notes = ["the aliases fit equally well"] if any(estimate.aliases_deg) else []
    if estimate.status != "ok" and not (notes and estimate.status == "unresolved"):
        notes.insert(0, _MEANINGS[estimate.status])
    notes += [
        f"{label(kind)} sensors: {_runs(sensors)}" for kind, sensors in estimate.faulty.items() if sensors
    ]
    return " · ".join(notes)


def source_rows(estimate: Estimate) -> list[tuple[int | None, tuple[str, ...]]]:
    """Each source's track and its cells under COLUMNS; then the tracks not measured in this frame."""
    rates = {track.id: f"{track.rate_deg_s:+z.2f}" for track in estimate.tracks}
    rows: list[tuple[int | None, tuple[str, ...]]] = []
    for i, track in enumerate(estimate.track_ids):
        angle = estimate.angles_deg[i]
        aliases = " ".join(f"{alias:.1f}" for alias in other_aliases(angle, estimate.aliases_deg[i]))
        name, rate = ("-", "-") if track is None else (f"#{track}", rates.get(track, "-"))
        power = f"{estimate.power_db[i]:z.1f}"
        rows.append((track, (name, *_angle(angle, estimate.std_deg[i]), power, rate, label(aliases, 18))))
    coasting = (track for track in estimate.tracks if track.missed)
    return rows + [
        (t.id, (f"#{t.id}", *_angle(t.angle_deg, t.std_deg), "-", rates[t.id], "coasting")) for t in coasting
    ]


def _angle(angle: float, std: float) -> tuple[str, str]:
    digits = 2 if std > 0.1 else 4
    return f"{angle:z.{digits}f}", f"{std:.{digits}f}" if std >= 1e-4 else f"{std:.0e}"


def _runs(sensors: Iterable[int], most: int = 6) -> str:
    """5, 6, 7, 20 as "5-7, 20"."""
    runs = [[k for _, k in run] for _, run in groupby(enumerate(sorted(sensors)), lambda p: p[1] - p[0])]
    text = ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs[:most])
    return text + (f" and {sum(map(len, runs[most:]))} more" if runs[most:] else "")
