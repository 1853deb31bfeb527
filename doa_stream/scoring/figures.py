"""A recording's matches, and the figures they add up to."""

from array import array
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from doa_stream.errors import InputError, check_number, on_command_line
from doa_stream.model import Bools, Floats, Snapshot
from doa_stream.scoring.matching import Event, Matcher, Record


@dataclass
class Score:
    """One stream's score. `events` has a column for each field of `Event`."""

    events: dict[str, Floats] = field(default_factory=dict)
    statuses: Counter[str] = field(default_factory=Counter)
    right_count: int = 0
    without_estimate: int = 0
    without_truth: int = 0

    def summary(self) -> dict[str, Any]:
        """The figures in built-in types, with None for what cannot be known."""
        events, frames = self.events, self.statuses.total()
        true = np.isfinite(events["truth"])
        return {
            "frames": frames,
            "frames_without_estimate": self.without_estimate,
            "frames_without_truth": self.without_truth,
            "statuses": dict(self.statuses.most_common()),
            "right_count": self.right_count / frames,
            "false_sources": int((~true).sum()),
            "matched_by_alias": int(events["by_alias"].sum()),
            **self._figures(true),
            "sources": [
                {"id": int(i), **self._figures(events["source"] == i)}
                for i in np.unique(events["source"][true])
            ],
        }

    def _figures(self, chosen: Bools) -> dict[str, Any]:
        events = {name: column[chosen] for name, column in self.events.items()}
        error, bound, std = np.abs(events["angle"] - events["truth"]), events["bound"], events["std"]
        found = np.isfinite(error)
        bounded, trusted = found & np.isfinite(bound) & (bound > 0), np.isfinite(std) & (events["ok"] > 0)
        return {
            "matched": int(found.sum()),
            "missed": int((~found).sum()),
            "id_switches": int(events["switched"].sum()),
            "rmse_deg": _rms(error[found]),
            "median_error_deg": float(np.median(error[found])) if found.any() else None,
            "crb_deg": _rms(bound[bounded]),
            "ratio": _rms(error[bounded] / bound[bounded]),
            "within_2_std": float(np.mean(error[trusted] <= 2 * std[trusted])) if trusted.any() else None,
        }


def score(frames: Iterable[tuple[Snapshot, Record | None]], gate_deg: float | None = None) -> Score:
    """Score one stream's snapshots, each with its estimate's `to_record`, or None if it has no estimate.

    An estimate further from a true source than `gate_deg`, or else than one beamwidth, is a false source.
    """
    if gate_deg is not None:
        check_number("gate_deg", gate_deg, 1e-12, 180)
    result, events = Score(), array("d")
    matcher, run, stream = Matcher(gate_deg), None, None
    for snapshot, record in frames:
        if snapshot.stream != (stream := stream or snapshot.stream):
            cure = "choose one with --stream" if on_command_line() else "score one at a time"
            raise InputError(f"there are streams {stream!r} and {snapshot.stream!r}; {cure}")
        if snapshot.run != run:
            matcher, run = Matcher(gate_deg), snapshot.run
        if snapshot.truth_deg is None:
            result.without_truth += 1
        elif record is None:
            result.without_estimate += 1
        else:
            result.statuses[record["status"]] += 1
            result.right_count += len(record["sources"]) == len(snapshot.truth_deg)
            for event in matcher.match(snapshot, record):
                events.extend(event)
    if result.without_estimate and not result.statuses:
        raise InputError("no estimate has the seq and time of a frame of this recording")
    if not result.statuses:
        cure = "give them with --truth" if on_command_line() else "with_truth puts them in"
        raise InputError(f"the recording holds no true angles; {cure}")
    result.events = dict(zip(Event._fields, np.array(events).reshape(-1, len(Event._fields)).T, strict=True))
    return result


def _rms(values: Floats) -> float | None:
    return float(np.sqrt(np.mean(values**2))) if values.size else None
