"""Which estimate belongs to which true source, frame after frame."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from doa_stream.model import Floats, Snapshot

Record = Mapping[str, Any]
"""An estimate as its JSON line holds it."""


class Event(NamedTuple):
    """A true source and its estimate. A miss has no `angle` and a false source no `truth`: they are NaN."""

    time: float
    ok: bool
    source: float = math.nan
    truth: float = math.nan
    bound: float = math.nan
    angle: float = math.nan
    std: float = math.nan
    track: float = math.nan
    by_alias: bool = False
    switched: bool = False


class Matcher:
    """Pairs one to one, within `gate_deg` or else within one beamwidth, for one run of one stream."""

    def __init__(self, gate_deg: float | None) -> None:
        self._gate_deg = gate_deg
        self._tracks: dict[int, int] = {}
        self._new_ids = count(1)
        self._ids: list[int] = []
        self._last = self._steps = np.empty(0)

    def match(self, snapshot: Snapshot, record: Record) -> Iterator[Event]:
        truth, sources = np.array(snapshot.truth_deg, float), record["sources"]
        gates = np.full(truth.size, self._gate_deg) if self._gate_deg else _beamwidths(snapshot, truth)
        ids = snapshot.truth_ids or self._follow(truth, gates)
        bounds = snapshot.truth_crb_deg or [math.nan] * truth.size
        angles = np.array([[_nearest_alias(source, true) for source in sources] for true in truth])
        angles = angles.reshape(truth.size, len(sources))
        pairs = _pair(angles - truth[:, None], gates)

        blank = Event(snapshot.time, record["status"] == "ok")
        for i, true in enumerate(truth):
            event = blank._replace(source=ids[i], truth=true, bound=bounds[i])
            if i in pairs:
                source, angle = sources[pairs[i]], angles[i, pairs[i]]
                event = _measured(event, source)._replace(angle=angle, by_alias=angle != source["angle_deg"])
                # Where two sources cross, no one can say which estimate is whose.
                rivals = np.abs(np.delete(truth, i) - true) <= 4 * (abs(angle - true) + event.std)
                if (track := source.get("track")) is not None and not rivals.any():
                    event = event._replace(switched=self._tracks.get(ids[i], track) != track)
                    self._tracks[ids[i]] = track
            yield event
        yield from (_measured(blank, source) for j, source in enumerate(sources) if j not in pairs.values())

    def _follow(self, truth: Floats, gates: Floats) -> Sequence[int]:
        """Ids for true angles that come without: each follows the source that was heading for it."""
        pairs = _pair(truth[:, None] - (self._last + self._steps), gates)
        self._ids = [self._ids[pairs[i]] if i in pairs else next(self._new_ids) for i in range(truth.size)]
        self._steps = np.array(
            [true - self._last[pairs[i]] if i in pairs else 0 for i, true in enumerate(truth)]
        )
        self._last = truth
        return self._ids


def _pair(errors: Floats, gates: Floats) -> dict[int, int]:
    """The column for each row, within that row's gate, that makes the squared errors least."""
    # Every unpaired row costs the same, or the one with the widest gate would take its neighbour's estimate.
    savings = np.where(np.abs(errors) < gates[:, None], errors**2 - gates.max(initial=0) ** 2, 0)
    rows, columns = linear_sum_assignment(savings)
    return {int(i): int(j) for i, j in zip(rows, columns, strict=True) if savings[i, j] < 0}


def _beamwidths(snapshot: Snapshot, angles_deg: Floats) -> Floats:
    """From each angle to its beam's first null, on the side of broadside.

    An uneven line counts as an even one of its length. For sound, it is the beam at the highest frequency
    that is aliased neither in space nor in time.
    """
    array, angles, wavelength = snapshot.array, np.abs(angles_deg), 1.0
    gap = array.aperture / (array.sensors - 1)
    if array.wave_speed:
        wavelength = 2 * max(gap, array.wave_speed / (snapshot.sample_rate or math.inf))
    null = np.sin(np.radians(angles)) - wavelength / (array.sensors * gap)
    return np.asarray(angles - np.degrees(np.arcsin(np.maximum(null, -1))))


def _nearest_alias(source: Record, true: float) -> float:
    own: float = source["angle_deg"]
    others = [alias for alias in source.get("aliases_deg") or () if abs(alias - own) > 1e-6]
    return min([own, *others], key=lambda angle: abs(angle - true))


def _measured(event: Event, source: Record) -> Event:
    std, track = (math.nan if source.get(key) is None else source[key] for key in ("std_deg", "track"))
    return event._replace(angle=source["angle_deg"], std=std, track=track)
