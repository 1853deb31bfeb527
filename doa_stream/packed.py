"""Estimates as the kernels write them: flat runs of numbers, unpacked when someone asks."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import fields
from typing import Any, get_args, overload

import numpy as np

from doa_stream.model import Complexes, Estimate, Fault, Floats, Impairment, Ints, Samples, Status, Track

STATUSES: tuple[Status, ...] = get_args(Status)
OK, NO_SIGNAL, UNRESOLVED, POOR_FIT, TOO_FEW_SENSORS = range(5)
STATUS, WARM, ITERATIONS, OBSERVED, RESIDUAL, NOISE_DB, PERIOD, MIRRORED, SOURCES, TRACKS, HEAD = range(11)
"""A frame's run starts with these. The noise is NaN if unknown, and aliases are a period apart in sine."""
ANGLE, STD, POWER_DB, TRACK, RANGE, LOWEST, DIRECTIONS, PER_SOURCE = range(8)
"""Then come these for each source. The last two are the lowest sine that fits, and how many fit."""
PER_TRACK = len(Track._fields)
"""Then come the fields of each track."""


def aliases(lowest: float, count: float, period: float) -> tuple[float, ...]:
    """The angles of `count` sines a period apart, if there are several."""
    sines = (min(max(lowest + k * period, -1.0), 1.0) for k in range(int(count)))
    return tuple(math.degrees(math.asin(sine)) for sine in sines) if count > 1 else ()


class Packed(Estimate):
    """An `Estimate` that fills each field in when it is first read."""

    __slots__ = ("figures", "maker")
    figures: Floats
    maker: Callable[[], Samples]

    def __getattr__(self, name: str) -> Any:
        if name not in _UNPACK:
            raise AttributeError(f"'Estimate' object has no attribute {name!r}")
        value = _UNPACK[name](self)
        setattr(self, name, value)
        return value

    def __reduce__(self) -> tuple[Any, ...]:
        return Estimate, tuple(getattr(self, field.name) for field in fields(self))

    def __repr__(self) -> str:
        return repr(Estimate(*self.__reduce__()[1]))

    def column(self, which: int) -> Floats:
        """One figure of every source."""
        return self.figures[HEAD + which : HEAD + PER_SOURCE * int(self.figures[SOURCES]) : PER_SOURCE]


def packed(
    seq: int,
    time: float,
    figures: Floats,
    outliers: Ints,
    faulty: Mapping[Fault, tuple[int, ...]],
    impairments: tuple[Impairment, ...] = (),
) -> Packed:
    """An estimate that still needs its `signal`, or a `maker` of one."""
    estimate = Packed.__new__(Packed)
    estimate.seq, estimate.time, estimate.figures, estimate.outliers = seq, time, figures, outliers
    estimate.status, estimate.faulty = STATUSES[int(figures[STATUS])], faulty
    estimate.impairments = ("iq_image",) if figures[MIRRORED] else impairments
    return estimate


class Estimates(Sequence[Estimate]):
    """The estimates of many frames, each made when it is first asked for."""

    def __init__(self, seq: Sequence[int], time: Sequence[float], signals: Complexes) -> None:
        self._seq, self._time, self.signals = seq, time, signals
        self._made: list[Estimate | None] = []
        self._firsts: list[int] = []
        self._runs: list[tuple[Floats, Ints, list[int], dict[Fault, tuple[int, ...]]]] = []

    def add(self, figures: Floats, outliers: Ints, ends: Ints, faulty: dict[Fault, tuple[int, ...]]) -> None:
        """Take the next frames from one call's output. `ends` has a row of zeros, and then one for each."""
        self._firsts.append(len(self._made))
        self._runs.append(
            (figures[: ends[-1, 0]].copy(), outliers[: ends[-1, 1]].copy(), ends.ravel().tolist(), faulty)
        )
        self._made += [None] * (len(ends) - 1)

    def __len__(self) -> int:
        return len(self._made)

    def __iter__(self) -> Iterator[Estimate]:
        return map(self._estimate, range(len(self)))

    @overload
    def __getitem__(self, index: int) -> Estimate: ...
    @overload
    def __getitem__(self, index: slice) -> list[Estimate]: ...
    def __getitem__(self, index: int | slice) -> Estimate | list[Estimate]:
        chosen = range(len(self))[index]
        return self._estimate(chosen) if isinstance(chosen, int) else list(map(self._estimate, chosen))

    def _estimate(self, k: int) -> Estimate:
        estimate = self._made[k]
        if estimate is None:
            run = bisect_right(self._firsts, k) - 1
            (figures, outliers, ends, faulty), at = self._runs[run], 2 * (k - self._firsts[run])
            a, b, c, d = ends[at : at + 4]
            estimate = self._made[k] = packed(
                self._seq[k], self._time[k], figures[a:c], outliers[b:d], faulty.copy()
            )
            estimate.signal = self.signals[k]
        return estimate


def _tracks(estimate: Packed) -> tuple[Track, ...]:
    rows = estimate.figures[HEAD + PER_SOURCE * int(estimate.figures[SOURCES]) :].reshape(-1, PER_TRACK)
    return tuple(
        Track(int(k), angle, std, rate, int(missed)) for k, angle, std, rate, missed in rows.tolist()
    )


def _ranges(estimate: Packed) -> tuple[float | None, ...]:
    ranges = estimate.column(RANGE)
    return tuple(one or None for one in ranges.tolist()) if ranges.any() else ()


def _aliases(estimate: Packed) -> tuple[tuple[float, ...], ...]:
    runs = zip(estimate.column(LOWEST).tolist(), estimate.column(DIRECTIONS).tolist(), strict=True)
    return tuple(aliases(lowest, count, estimate.figures[PERIOD]) for lowest, count in runs)


_UNPACK: dict[str, Callable[[Packed], Any]] = {
    "angles_deg": lambda one: one.column(ANGLE).copy(),
    "std_deg": lambda one: one.column(STD).copy(),
    "power_db": lambda one: one.column(POWER_DB).copy(),
    "track_ids": lambda one: tuple(int(k) if k >= 0 else None for k in one.column(TRACK).tolist()),
    "aliases_deg": _aliases,
    "range_wavelengths": _ranges,
    "observed": lambda one: int(one.figures[OBSERVED]),
    "iterations": lambda one: int(one.figures[ITERATIONS]),
    "start": lambda one: "warm" if one.figures[WARM] else "cold",
    "residual": lambda one: float(one.figures[RESIDUAL]),
    "noise_db": lambda one: None if np.isnan(one.figures[NOISE_DB]) else float(one.figures[NOISE_DB]),
    "tracks": _tracks,
    "signal": lambda one: one.maker(),
}
