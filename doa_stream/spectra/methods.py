"""The spectra of Bartlett, Capon and MUSIC."""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from doa_stream.errors import (
    InputError,
    check_choice,
    check_integer,
    check_interval,
    check_number,
    check_samples,
    check_sound,
)
from doa_stream.model import Array, Bools, Complexes, Floats, Samples
from doa_stream.spectra.beams import Beams, wideband_forms
from doa_stream.spectra.covariances import by_frequency, condensed, pairwise, smoothed

SpectrumMethod = Literal["bartlett", "capon", "music"]
Scan = Callable[[Floats], Floats]
"""Power at the sines of some angles."""

FLOOR = 1e-30
"""Of the largest sample's power: the square of rounding error. It stands in for no power at all."""
_LOADING = 1e-7
"""Of the mean eigenvalue, added to each so that samples with no noise can be inverted."""
_STEPS_A_BEAM = 16
"""A peak between two such angles is read at most 0.014 dB low."""
_FEWEST_ANGLES, _MOST_ANGLES = 1801, 2**22 + 1
_POLISHED_PEAKS = 64


class Spectrum(NamedTuple):
    """Power in decibels at each angle, in degrees from broadside."""

    angles_deg: Floats
    power_db: Floats


def spectrum(
    samples: ArrayLike,
    array: Array,
    angles_deg: ArrayLike | None = None,
    method: SpectrumMethod = "bartlett",
    *,
    sources: int | None = None,
    sample_rate: float | None = None,
    band: tuple[float, float] | None = None,
) -> Spectrum:
    """Power against angle, from samples of shape (sensors,) or (rows, sensors). NaN means missing.

    With a the steering vector, R the covariance and E its noise eigenvectors, the methods are
        bartlett   the mean over the rows of |a^H x / n|^2, over the n sensors that each row has
        capon      1 / (a^H R^-1 a)
        music      1 / |E^H a|^2, scaled to peak at 0 dB; `sources` defaults to the count by MDL
    so a unit plane wave peaks at 0 dB. With fewer rows than sensors R has no inverse, and is taken by
    forward-backward spatial smoothing if the sensors lie on a grid.

    Sound needs its `sample_rate`. Its spectrum is the sum over the frequencies in `band`, in hertz, and a
    wave with a mean square of 1 peaks at 0 dB. `sources` is then for each frequency, and defaults to 1.

    The default angles run from -90 to 90 and miss no peak.
    """
    if not isinstance(array, Array):
        raise InputError(f"array must be an Array, such as Array(sensors=16), not {array!r:.60}")
    check_choice("method", method, ("bartlett", "capon", "music"))
    if sources is not None:
        if method != "music":
            raise InputError(f"sources is for method='music'; {method} needs no count")
        sources = check_integer("sources", sources, 1, array.sensors - 1)
    given = (check_sound if array.wave_speed else check_samples)("samples", samples)
    if given.ndim not in (1, 2) or given.shape[-1] != array.sensors or not given.size:
        raise InputError(
            f"samples must have shape ({array.sensors},) or (rows, {array.sensors}), not {given.shape}"
        )
    rows, seen, unit_db = scaled(given)
    aperture = array.aperture
    if array.wave_speed:
        if sample_rate is None:
            raise InputError("the spectrum of sound needs its sample_rate")
        sample_rate = check_number("sample_rate", sample_rate, 1e-12, 1e18)
        band = None if band is None else check_interval("band", band, 0, 1e18)
        aperture *= sample_rate / 2 / array.wave_speed
    elif band is not None:
        raise InputError("band is for sound; complex samples are taken to be of one frequency")
    angles = _whole_range(aperture) if angles_deg is None else _check_angles(angles_deg)

    if not rows.any():
        return Spectrum(angles, np.full(angles.size, decibels(np.zeros(1))))
    if method != "bartlett" and seen.any(axis=0).sum() <= (sources or 1):
        raise InputError(f"samples has too few sensors that are not missing for {method}")
    if array.wave_speed and sample_rate:
        power = _of_sound(rows.real, seen, array, _sines(angles), method, sources, sample_rate, band)
    elif method == "bartlett":
        power = Beams(array, _sines(angles)).power(condensed(averaging(rows, seen)))
    else:
        scan = _adaptive(rows, seen, array, method, sources)
        power = scan(_sines(angles))
        if angles_deg is None:
            _polish(angles, power, scan)
    if method == "music":
        return Spectrum(angles, decibels(power / power.max()))
    return Spectrum(angles, decibels(power) + unit_db)


def scaled(samples: Samples) -> tuple[Complexes, Bools, float]:
    """Rows that cannot overflow, with 0 for each sample that is not finite; which are; and the unit in dB."""
    seen = np.isfinite(given := np.atleast_2d(samples))
    rows = np.ascontiguousarray(np.where(seen, given, 0), complex)
    parts = rows.view(float)
    parts /= (unit := float(np.abs(parts).max()) or 1.0)
    return rows, seen, 20 * math.log10(unit)


def averaging(rows: Complexes, seen: Bools) -> Complexes:
    """Rows weighted so that a beam is a mean over the sensors present, and its power over the rows."""
    counts = seen.sum(axis=1, keepdims=True)
    return np.asarray(rows / (np.maximum(counts, 1) * math.sqrt(np.count_nonzero(counts) or 1)))


def decibels(power: Floats) -> Floats:
    return 10 * np.log10(np.maximum(power, FLOOR))


def _sines(angles_deg: Floats) -> Floats:
    return np.sin(np.radians(angles_deg))


def _whole_range(aperture: float) -> Floats:
    steps = 2 * math.ceil(_STEPS_A_BEAM * aperture * math.pi / 2)
    return np.linspace(-90, 90, min(max(steps + 1, _FEWEST_ANGLES), _MOST_ANGLES))


def _check_angles(angles_deg: ArrayLike) -> Floats:
    try:
        if np.iscomplexobj(angles_deg):
            raise TypeError("they are complex")
        angles = np.array(angles_deg, float, ndmin=1)
    except (TypeError, ValueError) as error:
        raise InputError(f"angles_deg must be real numbers: {error}") from None
    if angles.ndim != 1 or not angles.size or not (np.abs(angles) <= 90 + 1e-6).all():
        raise InputError("angles_deg must be a list of angles from -90 to 90, measured from broadside")
    return angles


def _adaptive(rows: Complexes, seen: Bools, array: Array, method: str, sources: int | None) -> Scan:
    there, looks = seen.any(axis=0), int(seen.any(axis=1).sum())
    least, grid = (sources or 1) + 1, array.grid if looks < there.sum() else None
    if grid is not None and len(covariance := smoothed(rows, seen, array, least)) >= least:
        line = Array(len(covariance), array.spacing, array.phase_sign)
        looks *= 2 * (int(grid.max()) + 2 - line.sensors)
        factor = _inverse_factor(covariance, looks, method, sources)
    else:
        covariance, line = np.nan_to_num(pairwise(rows[:, there], seen[:, there])), array
        factor = np.zeros((len(covariance), array.sensors), complex)
        factor[:, there] = _inverse_factor(covariance, looks, method, sources)
    return lambda sines: 1 / np.maximum(Beams(line, sines).power(factor), FLOOR)


def _of_sound(
    rows: Floats,
    seen: Bools,
    array: Array,
    sines: Floats,
    method: str,
    sources: int | None,
    sample_rate: float,
    band: tuple[float, float] | None,
) -> Floats:
    if method == "bartlett":
        rows = rows / np.maximum(seen.sum(axis=1, keepdims=True), 1)
        hertz, groups = by_frequency(rows, array, sample_rate, band)
        return np.asarray(wideband_forms(array, sines, hertz, condensed(groups)).sum(axis=0))
    there = seen.any(axis=0)
    hertz, groups = by_frequency(rows, array, sample_rate, band, least=4 * int(there.sum()))
    covariances = groups[..., there].mT @ groups[..., there].conj()
    factors = np.zeros((hertz.size, there.sum(), array.sensors), complex)
    factors[..., there] = _inverse_factor(covariances, groups.shape[1], method, sources or 1)
    powers = 1 / np.maximum(wideband_forms(array, sines, hertz, factors), FLOOR)
    # MUSIC's heights mean nothing, so each frequency gets one vote.
    return np.asarray((powers / powers.max(axis=1, keepdims=True) if method == "music" else powers).sum(0))


def _inverse_factor(covariance: Complexes, looks: int, method: str, sources: int | None) -> Complexes:
    """Rows whose beams' powers add up to the method's denominator. Leading axes are kept."""
    values, vectors = np.linalg.eigh(covariance)
    # Gaps scatter the eigenvalues both ways, and the most negative shows how far. Within twice that, none
    # says anything, so all are made equal.
    least = np.maximum(-2 * values[..., :1], FLOOR)
    values = np.maximum(values, least) + _LOADING * np.abs(values).mean(-1, keepdims=True)
    if method == "capon":
        return np.asarray(vectors.mT / np.sqrt(values)[..., None])
    size = values.shape[-1]
    return np.asarray(vectors.mT * (np.arange(size) < size - (sources or _count(values, looks)))[:, None])


def _count(rising: Floats, looks: int) -> int:
    """The number of sources, at least one, by Wax and Kailath's minimum description length."""
    size = rising.shape[-1]
    noise, smallest = np.arange(1, size), rising[..., :-1]
    misfit = noise * np.log(smallest.cumsum(-1) / noise) - np.log(smallest).cumsum(-1)
    lengths = looks * misfit + (size**2 - noise**2) * math.log(max(looks, 2)) / 2
    return int(size - noise[lengths.argmin()])


def _polish(angles: Floats, power: Floats, scan: Scan) -> None:
    """Move the angle nearest each high peak onto it: Capon's and MUSIC's can be narrower than any grid."""
    peaks = 1 + np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:]))
    peaks = peaks[np.argsort(-power[peaks])[:_POLISHED_PEAKS]]
    if not peaks.size:
        return
    for offsets in np.outer((angles[1] - angles[0]) / 8.0 ** np.arange(1, 7), np.arange(-6, 7)):
        tried = angles[peaks, None] + offsets
        found = scan(_sines(tried.ravel())).reshape(tried.shape)
        angles[peaks], power[peaks] = tried[np.arange(peaks.size), found.argmax(axis=1)], found.max(axis=1)
