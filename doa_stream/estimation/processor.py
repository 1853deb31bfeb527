"""`Processor`: snapshots in, estimates out."""

import math
from collections.abc import Sequence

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
)
from doa_stream.estimation.blocks import BlockEstimator
from doa_stream.estimation.measurement import Estimator, Options
from doa_stream.estimation.reporting import Reporter
from doa_stream.estimation.snapshots import SnapshotEstimator
from doa_stream.estimation.sound import SoundEstimator
from doa_stream.limits import MAX_ROWS, MAX_SAMPLES, MAX_SOURCES, MAX_THREADS
from doa_stream.model import Array, Estimate, Method, Samples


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
            raise InputError(f"{'sound' if array.wave_speed else 'a band'} needs the sample_rate")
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
            None if band is None else check_interval("band", band, -1e18, 1e18),
            remove_dc,
        )
        self._limits = (
            None if sector is None else check_interval("sector", sector, -90, 90),
            _optional("min_power_db", min_power_db, -math.inf, math.inf),
            _optional("hold", hold, 0, 1e9),
        )
        self._seq = -1
        self._begin(check_integer("first_track_id", first_track_id, 0, 2**52))
        _load_kernels(method)

    @property
    def next_track_id(self) -> int:
        """The id that the next confirmed track will get."""
        return self._reporter.tracker.next_id

    def reset(self) -> None:
        """Forget the tracks, the noise level and the sensors' record. Track ids are still not reused."""
        self._begin(self.next_track_id)

    def process(self, snapshot: ArrayLike, *, seq: int | None = None, time: float | None = None) -> Estimate:
        """Estimate from samples of shape (sensors,), or jointly from (rows, sensors). NaN means missing.

        `seq` counts up by default, and `time`, in seconds, defaults to `seq`.
        """
        samples = self._admit(snapshot)
        if type(seq) is not int or not 0 <= seq < 2**63:
            seq = self._seq + 1 if seq is None else check_integer("seq", seq, -(2**63), 2**64 - 1)
        if type(time) is not float or not math.isfinite(time):
            time = float(seq) if time is None else check_number("time", time)
        self._seq, rows = seq, samples.reshape(-1, self.array.sensors)
        estimator = self._blocks if len(rows) > 1 or self.array.wave_speed else self._snapshots
        found = estimator.measure(rows, self._reporter.expect(time))
        return self._reporter.report(found, seq, time, samples.shape)

    def process_many(
        self,
        frames: ArrayLike,
        independent: bool = False,
        *,
        seq: Sequence[int] | None = None,
        time: Sequence[float] | None = None,
    ) -> Sequence[Estimate]:
        """The estimates of (frames, sensors), as a loop over `process` gives them."""
        samples = check_samples("frames", frames)
        return [
            self.process(row, seq=None if seq is None else seq[k], time=None if time is None else time[k])
            for k, row in enumerate(samples)
        ]

    def _begin(self, next_track_id: int) -> None:
        array, options = self.array, self._options
        self._reporter = Reporter(next_track_id, *self._limits)
        self._snapshots: Estimator = SnapshotEstimator(array, options)
        self._blocks: Estimator = (SoundEstimator if array.wave_speed else BlockEstimator)(array, options)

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
    return None if value is None else check_number(name, value, low, high)


_loading: set[Method] = set()


def _load_kernels(method: Method) -> None:
    """Run a made-up frame, so that compiling or loading the kernels does not hold up the first real one."""
    if method not in _loading:
        _loading.add(method)
        Processor(Array(16), method=method).process(np.exp(1j * np.arange(16)))
