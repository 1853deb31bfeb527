"""What the panels draw of one frame: small enough to keep, and with its spectra."""

import math
from dataclasses import dataclass, fields, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from doa_stream.model import Array, Estimate, Floats, Report, Samples
from doa_stream.spectra.beams import Beams, wideband_forms
from doa_stream.spectra.covariances import by_frequency, condensed
from doa_stream.spectra.methods import averaging, decibels, scaled

_STEPS_A_BEAM = 4
"""A peak between two such angles is drawn at most 0.2 dB low."""
_MOST_ANGLES = 2**17
_BLOCK_ANGLES, _SOUND_ANGLES = 721, 121
_MOST_BLOCK_SAMPLES, _MOST_SOUND_SAMPLES = 2**16, 2**18
"""Of a larger frame, only this much goes into its spectrum, which then takes a few milliseconds."""
_WHITENED = 1e-4
"""A frequency this far below the strongest is taken for noise, and is raised no further."""


class Pair(NamedTuple):
    """Decibels, of the samples and of the signal recovered from them; None where there is nothing."""

    received: Floats | None
    recovered: Floats | None


@dataclass(frozen=True, eq=False)
class Evidence:
    """A report cut to its last row. A frame of several `rows` is summed up in `spectra` and `levels`."""

    report: Report
    rows: int = 1
    spectra: Pair | None = None
    """At even steps of angle from -90 to 90."""
    levels: Pair | None = None
    """Each sensor's mean square."""

    @classmethod
    def of(cls, report: Report) -> "Evidence":
        snapshot, array = report.snapshot, report.snapshot.array
        samples, signal = np.atleast_2d(snapshot.samples), np.atleast_2d(report.estimate.signal)
        if signal.shape[1:] != (array.sensors,) or not signal.size:
            signal = np.zeros((1, array.sensors))
        # Copies, since a view would keep its whole block alive.
        values = {field.name: getattr(report.estimate, field.name) for field in fields(Estimate)}
        estimate = Estimate(**values | {"signal": signal[-1].copy()})
        last = replace(report, snapshot=replace(snapshot, samples=samples[-1].copy()), estimate=estimate)
        if len(samples) == 1 and not array.wave_speed:
            return cls(last)
        if array.wave_speed:
            spectra = (_of_sound(rows, array, snapshot.sample_rate or 1.0) for rows in (samples, signal))
        else:
            spectra = (_of_block(rows, array) for rows in (samples, signal))
        return cls(last, len(samples), Pair(*spectra), Pair(_levels(samples), _levels(signal)))

    @property
    def size(self) -> int:
        """About how many bytes it holds, 3 kB of them in Python's objects."""
        arrays = self.report.snapshot.samples, self.report.estimate.signal, *(self.spectra or ())
        return 3000 + sum(array.nbytes for array in arrays if array is not None)


@dataclass(frozen=True)
class Columns:
    """Equal slices of angle, about a pixel wide. Each shows the highest power in it, so no peak is lost."""

    low: float
    high: float
    count: int

    def angles(self, each: int = 1) -> Floats:
        return self.low + (self.high - self.low) * (np.arange(self.count * each) + 0.5) / (self.count * each)

    def power(self, evidence: Evidence, recovered: bool) -> Floats | None:
        """The Bartlett spectrum in dB, of the recovered signal or of the samples."""
        report, width = evidence.report, (self.high - self.low) / self.count
        if evidence.spectra:
            if (table := evidence.spectra[recovered]) is None:
                return None
            angles = self.angles(math.ceil(width * table.size / 180))
            power = np.interp(angles, np.linspace(-90, 90, table.size), table)
        else:
            rows, seen, unit_db = scaled(report.estimate.signal if recovered else report.snapshot.samples)
            if not rows.any():
                return None
            power = decibels(_beams(self, report.snapshot.array).power(averaging(rows, seen))) + unit_db
        return np.asarray(power.reshape(self.count, -1).max(axis=1))


@lru_cache(maxsize=4)
def _beams(columns: Columns, array: Array) -> Beams:
    wanted = _steps(array.aperture, columns.high - columns.low)
    return Beams(array, np.sin(np.radians(columns.angles(math.ceil(wanted / columns.count)))))


@lru_cache(maxsize=4)
def _whole_beams(array: Array) -> Beams:
    return Beams(array, _whole(max(_steps(array.aperture), _BLOCK_ANGLES)))


def _steps(aperture: float, degrees: float = 180) -> int:
    return min(math.ceil(_STEPS_A_BEAM * aperture * math.radians(degrees)), _MOST_ANGLES)


def _whole(count: int) -> Floats:
    return np.sin(np.linspace(-np.pi / 2, np.pi / 2, count))


def _of_block(samples: Samples, array: Array) -> Floats | None:
    rows, seen, unit_db = scaled(samples[:: math.ceil(samples.size / _MOST_BLOCK_SAMPLES)])
    if not rows.any():
        return None
    return decibels(_whole_beams(array).power(condensed(averaging(rows, seen)))) + unit_db


def _of_sound(samples: Samples, array: Array, sample_rate: float) -> Floats | None:
    """The share of the power that comes from each direction, with all frequencies made equally loud.

    Unwhitened, the low frequencies that carry most of a sound's power, and none of its direction, would
    leave the spectrum flat.
    """
    assert array.wave_speed is not None
    rows = scaled(samples[: _MOST_SOUND_SAMPLES // array.sensors])[0].real
    if len(rows) < 2 or not (channels := rows.any(axis=0).sum()):
        return None
    hertz, groups = by_frequency(rows, array, sample_rate, None)
    powers = (np.abs(groups) ** 2).sum(axis=(1, 2))
    if not powers.any():
        return None
    weights = 1 / np.maximum(powers, _WHITENED * powers.max())
    aperture = array.aperture * hertz[powers > _WHITENED * powers.max()].max() / array.wave_speed
    sines = _whole(min(max(_steps(aperture), _SOUND_ANGLES), _BLOCK_ANGLES))
    forms = wideband_forms(array, sines, hertz, condensed(groups))
    return decibels(weights @ forms / (channels * weights @ powers))


def _levels(samples: Samples) -> Floats | None:
    rows, seen, unit_db = scaled(samples[:: math.ceil(samples.size / _MOST_SOUND_SAMPLES)])
    if not rows.any():
        return None
    powers, counts = (rows.real**2 + rows.imag**2).sum(axis=0), seen.sum(axis=0)
    return np.where(counts > 0, decibels(powers / np.maximum(counts, 1)) + unit_db, np.nan)
