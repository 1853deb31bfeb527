"""`Processor`: snapshots in, estimates out."""

import math
from collections.abc import Sequence
from functools import cache
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from doa_stream.conditioning.calibration import correction
from doa_stream.errors import (
    InputError,
    check_block,
    check_choice,
    check_integer,
    check_interval,
    check_number,
    check_samples,
    check_sound,
    option,
)
from doa_stream.estimation.measurement import Options
from doa_stream.estimation.reporting import Tracked
from doa_stream.estimation.snapshots import SnapshotEstimator
from doa_stream.limits import MAX_ROWS, MAX_SAMPLES, MAX_SOURCES, MAX_THREADS
from doa_stream.model import Array, Estimate, Method, Samples
from doa_stream.tracking.kernels.kalman import Tracker
from doa_stream.tracking.kernels.report import Reporter

Number = TypeVar("Number", int, float)
TIME_ROUNDING = 1e-6
"""Of `hold`, so that a silence of just that long, summed from frame times, is within it."""


class Processor:
    """Estimates and tracks the directions of arrival on one array, frame after frame.

    `sources`, `outlier_rate` and `array_error` are taken from the data when None; an `outlier_rate` of 0
    keeps every sample, and an `array_error` of 0 means exact plane waves. `refine=False` reports the angles
    of `method` as they are, and `warm=False` starts every frame cold. The samples are divided by
    `calibration`. `false_alarm` is the chance that a frame's noise is taken for a source. `threads` share the
    FFTs of a large frame.

    Only sources within `sector`, in degrees, and of at least `min_power_db` are reported. A silent track is
    kept for `hold` seconds. Blocks and sound are limited to `band`, in hertz, given their `sample_rate`;
    `remove_dc` takes every constant out of a block.
    """

    def __init__(
        self,
        array: Array,
        sources: int | None = None,
        *,
        method: Method = "esprit",
        refine: bool = True,
        warm: bool = True,
        outlier_rate: float | None = None,
        calibration: ArrayLike | None = None,
        false_alarm: float = 1e-3,
        threads: int = 1,
        first_track_id: int = 1,
        array_error: float | None = None,
        sector: tuple[float, float] | None = None,
        min_power_db: float | None = None,
        hold: float | None = None,
        sample_rate: float | None = None,
        band: tuple[float, float] | None = None,
        remove_dc: bool = False,
    ) -> None:
        if not isinstance(array, Array):
            raise InputError(f"array must be an Array, such as Array(sensors=16), not {array!r:.60}")
        if sources is not None:
            sources = check_integer("sources", sources, 1, MAX_SOURCES)
            if sources >= array.sensors:
                raise InputError(f"{sources} sources are too many for {array.sensors} sensors")
        check_choice("method", method, ("esprit", "root-music"))
        if sample_rate is None and (band is not None or array.wave_speed):
            raise InputError(f"{'sound' if array.wave_speed else 'a band'} needs {option('sample_rate')}")
        self.array = array
        self._options = Options(
            sources,
            method,
            refine,
            warm,
            _optional("outlier_rate", outlier_rate, 0, 0.5),
            None if calibration is None else correction(calibration, array.sensors),
            check_number("false_alarm", false_alarm, 1e-12, 0.1),
            check_integer("threads", threads, 1, MAX_THREADS),
            _optional("array_error", array_error, 0, 1),
            _optional("sample_rate", sample_rate, 1e-12, 1e18),
            None if band is None else check_interval(option("band"), band, -1e18, 1e18),
            remove_dc,
        )
        low, high = (-90, 90) if sector is None else check_interval(option("sector"), sector, -90, 90)
        self._reporter = Reporter(
            Tracker(
                check_integer("first_track_id", first_track_id, 0, 2**52),
                -1.0 if hold is None else check_number(option("hold"), hold, 0, 1e9) * (1 + TIME_ROUNDING),
            ),
            math.sin(math.radians(low)),
            math.sin(math.radians(high)),
            -math.inf if min_power_db is None else check_number(option("min_power_db"), min_power_db),
        )
        self._seq = -1
        self._snapshots: SnapshotEstimator | None = None
        self._blocks: Tracked | None = None
        self._only_blocks = bool(array.wave_speed or band or remove_dc)
        if self._only_blocks:
            self._block_estimator()  # which checks the band
        else:
            _load_kernels()

    @property
    def next_track_id(self) -> int:
        """The id that the next confirmed track will get."""
        return self._reporter.tracker.next_id

    def reset(self) -> None:
        """Forget the tracks, the noise level and the sensors' record. Track ids are still not reused."""
        self._reporter.tracker.clear()
        self._blocks = None
        if self._snapshots:
            self._snapshots.clear()

    def process(self, snapshot: ArrayLike, *, seq: int | None = None, time: float | None = None) -> Estimate:
        """Estimate from samples of shape (sensors,), or jointly from (rows, sensors). NaN means missing.

        `seq` counts up by default, and `time`, in seconds, defaults to `seq`.
        """
        samples = self._admit(snapshot)
        if type(seq) is not int or not 0 <= seq < 2**63:
            seq = self._seq + 1 if seq is None else check_integer("seq", seq, -(2**63), 2**64 - 1)
        if type(time) is not float or not math.isfinite(time):
            time = float(seq) if time is None else check_number("time", time)
        self._seq = seq
        if samples.size > self.array.sensors or self._only_blocks:
            return self._block_estimator().estimate(samples, seq, time)
        return self._snapshot_estimator().estimate(samples.astype(np.complex128, copy=False), seq, time)

    def process_many(
        self,
        frames: ArrayLike,
        independent: bool = False,
        *,
        seq: ArrayLike | None = None,
        time: ArrayLike | None = None,
    ) -> Sequence[Estimate]:
        """The estimates of snapshots of shape (frames, sensors), as a loop over `process` gives them.

        `independent` frames all start cold, as with `warm=False`, and are shared among all cores.
        """
        samples, sensors = check_samples("frames", frames), self.array.sensors
        if self._only_blocks:
            raise InputError(
                "process_many takes single snapshots; give sound and blocks to process, one by one"
            )
        if samples.size and (samples.ndim != 2 or samples.shape[1] != sensors):
            raise InputError(f"frames must have shape (frames, {sensors}), not {samples.shape}")
        if not samples.size:
            return []
        count = len(samples)
        numbers = (
            range(self._seq + 1, self._seq + 1 + count) if seq is None else _each("seq", seq, count, int)
        )
        times = list(map(float, numbers)) if time is None else _each("time", time, count, float)
        self._seq = numbers[-1]
        return self._snapshot_estimator().estimate_many(samples, numbers, times, independent)

    def _snapshot_estimator(self) -> SnapshotEstimator:
        if self._snapshots is None:
            self._snapshots = SnapshotEstimator(self.array, self._options, self._reporter)
        return self._snapshots

    def _block_estimator(self) -> Tracked:
        if self._blocks is None:
            from doa_stream.estimation.blocks import BlockEstimator
            from doa_stream.estimation.sound import SoundEstimator

            kind = SoundEstimator if self.array.wave_speed else BlockEstimator
            self._blocks = Tracked(kind(self.array, self._options), self._reporter)
        return self._blocks

    def _admit(self, snapshot: ArrayLike) -> Samples:
        """Check the samples before any state changes."""
        sensors = self.array.sensors
        samples = (check_sound if self.array.wave_speed else check_block)("snapshot", snapshot)
        if samples.ndim > 2 or samples.shape[-1] != sensors or not samples.size:
            raise InputError(
                f"snapshot must have shape ({sensors},) or (rows, {sensors}), not {samples.shape}"
            )
        if samples.size > min(MAX_ROWS * sensors, MAX_SAMPLES):
            raise InputError(
                f"a block of shape {samples.shape} is over {MAX_ROWS} rows or {MAX_SAMPLES} samples"
            )
        return samples


def _optional(name: str, value: float | None, low: float, high: float) -> float | None:
    return None if value is None else check_number(option(name), value, low, high)


def _each(name: str, values: ArrayLike, count: int, kind: type[Number]) -> list[Number]:
    """One whole or finite number for each frame."""
    numbers = np.asarray(values)
    if numbers.shape != (count,):
        raise InputError(
            f"{name} must have one value for each of the {count} frames, not shape {numbers.shape}"
        )
    if numbers.dtype.kind in ("iu" if kind is int else "iuf") and np.isfinite(numbers).all():
        return list(map(kind, numbers.tolist()))
    given = np.asarray(values, dtype=object).tolist()
    return [
        kind(check_integer(name, k, -(2**63), 2**64 - 1) if kind is int else check_number(name, k))
        for k in given
    ]


@cache
def _load_kernels() -> None:
    """Run a made-up frame, so that compiling or loading the kernels does not hold up the first real one."""
    estimator = SnapshotEstimator(Array(4), Options(), Reporter(Tracker(1, -1.0), -1.0, 1.0, -math.inf))
    estimator.estimate(np.ones(4, complex), 0, 0.0)
