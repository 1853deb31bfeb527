"""What goes in and what comes out: arrays, snapshots and estimates."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from doa_stream.geometry import Array as Array

Complexes = NDArray[np.complex128]
Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Samples = NDArray[np.inexact]

Status = Literal["ok", "no_signal", "unresolved", "poor_fit", "too_few_sensors"]
Start = Literal["warm", "cold"]
Method = Literal["esprit", "root-music"]
Fault = Literal["dead", "stuck", "wrong", "noisy", "reversed"]
Impairment = Literal["offset", "iq_image", "clipping"]


@dataclass(frozen=True, slots=True, eq=False)
class Snapshot:
    """One frame: samples of shape (sensors,) or (rows, sensors), with NaN for a missing sensor.

    They are complex, but real on an array that takes sound. `sample_rate` is in rows a second, if known.
    The truth is for display and scoring; the estimator never reads it. `truth_ids` names each true source
    from frame to frame, and `truth_crb_deg` is the square root of its Cramer-Rao bound.
    """

    samples: Samples
    array: Array
    seq: int = 0
    time: float = 0.0
    stream: str = "default"
    run: str | None = None
    truth_deg: tuple[float, ...] | None = None
    truth_ids: tuple[int, ...] | None = None
    truth_crb_deg: tuple[float, ...] | None = None
    sample_rate: float | None = None


class Track(NamedTuple):
    """A confirmed source, smoothed over frames. `missed` counts the frames since it was last measured."""

    id: int
    angle_deg: float
    std_deg: float
    rate_deg_s: float
    missed: int


@dataclass(slots=True, eq=False)
class Estimate:
    """What one frame says. The per-source fields run in step, ascending by angle."""

    seq: int
    time: float
    status: Status
    angles_deg: Floats
    std_deg: Floats
    power_db: Floats
    track_ids: tuple[int | None, ...]
    """Each source's track, or None until that track is confirmed."""
    aliases_deg: tuple[tuple[float, ...], ...]
    """For each source, all the angles that fit equally well, its own included; empty if there is only one."""
    outliers: Ints
    """The sensors whose samples were rejected; in a block, those rejected in any row."""
    observed: int
    """How many sensors gave a sample."""
    iterations: int
    start: Start
    residual: float
    """The norm of the misfit over the norm of the data, on the samples that were kept."""
    noise_db: float | None
    signal: Samples
    """The recovered signal on every sensor, shaped like the samples."""
    tracks: tuple[Track, ...] = ()
    faulty: Mapping[Fault, tuple[int, ...]] = field(default_factory=dict)
    """Sensors that have been bad for many frames, by kind of fault."""
    range_wavelengths: tuple[float | None, ...] = ()
    """Each source's distance from the array's centre, where its wavefront shows one; empty if none does."""
    impairments: tuple[Impairment, ...] = ()
    """What the receiver was seen to add to this frame. None of it is reported as a source."""

    def records(self) -> list[dict[str, Any]]:
        """A flat record for each source, or one for a frame with none, as `pandas.DataFrame` takes them."""
        frame = {"seq": self.seq, "time": self.time, "status": self.status}
        quality = {"noise_db": self.noise_db, "residual": self.residual, "observed": self.observed}
        figures = self.angles_deg.tolist(), self.std_deg.tolist(), self.power_db.tolist()
        names = "angle_deg", "std_deg", "power_db", "range_wavelengths", "track"
        sources = zip_longest(*figures, self.range_wavelengths, self.track_ids or (None,))
        return [
            {**frame, **dict(zip(names, source, strict=True)), **quality, "outliers": len(self.outliers)}
            for source in sources
        ]


@dataclass(frozen=True, slots=True, eq=False)
class Report:
    """An estimate as a viewer gets it: with its snapshot and the processor's running counters."""

    snapshot: Snapshot
    estimate: Estimate
    counters: Mapping[str, int] = field(default_factory=dict)
    """At least `received`, `processed`, `skipped` and `refused` on a live stream."""
    latency: float | None = None
    """Seconds from publishing the snapshot to having the estimate, where that is known."""
