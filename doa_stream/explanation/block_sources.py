"""From a block's waves to its sources: one for each physical source, with a variance that holds."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import fft

from doa_stream.estimation.measurement import Options
from doa_stream.explanation.block_subspace import Explanation
from doa_stream.explanation.block_waves import groups
from doa_stream.model import Bools, Complexes, Floats, Ints

TYPICAL_ERROR = 0.02
"""The mean square error taken for an inexact array that is too small to measure its own: 8 degrees."""
POINT = 0.25
"""Beamwidths. Two waves this close have the covariance of one source spread over an eighth of a beam."""
CLOUD_GAP, CLOUD_WIDTH = 0.75, 0.3
"""Beamwidths. Three or more waves with such gaps and RMS width, strongest inside, are one source."""
WIDEST_BAND = 0.5
"""Of the carrier. A band spreads a source over that share of its sine, so no wider gap is put down to it."""
SWEEP_GAP = 1.25
"""Beamwidths. Waves that sample one continuous sweep lie about a beamwidth apart at most."""
FRINGE = 0.03
"""Of a spread source's power: a weaker wave within `SWEEP_GAP` of it is its skirt."""


class Sources(NamedTuple):
    sines: Floats
    variances: Floats
    powers: Floats
    curvatures: Floats
    resolved: bool

    def only(self, which: Bools | Ints) -> "Sources":
        sines, variances, powers, curvatures = (field[which] for field in self[:4])
        return Sources(sines, variances, powers, curvatures, self.resolved)


def variances_of(found: Explanation, array_error: float | None) -> tuple[Floats, Floats]:
    """Each sine's variance from the noise alone, and with the array's error."""
    waves, misfit = found.waves, found.misfit
    noise = waves.noise_variances * misfit.noise
    if found.patterns.are_rows:
        noise = noise * (waves.freedom / (waves.freedom - 1) if waves.freedom > 1.25 else 5)
        # A weak wave's fitted gains are partly noise, which tells nothing of its angle.
        noise = noise / np.maximum(1 - len(waves.gains) * misfit.noise / (waves.own + 1e-200), 0.2) ** 2
    error = misfit.error
    if error:
        # Only errors of phase move an angle, and there are few of them left to measure their size by.
        freedom = min(waves.freedom - len(waves.sines) / 2, found.patterns.line.size - 2.0)
        if freedom >= 1:
            error *= max(
                2
                * waves.quadrature
                / waves.misfit
                * waves.freedom
                / max(freedom, waves.freedom - len(waves.sines) / 2),
                1,
            )
        error = max(error, TYPICAL_ERROR * (1 - freedom / 3)) * (1 + 2 / max(freedom, 1))
    elif found.patterns.line.distinct == 2:
        error = TYPICAL_ERROR
    if array_error is not None:
        error = array_error**2 if error < 4 * array_error**2 else error
    return noise, noise + error * waves.error_variances if error else noise


def sources_of(found: Explanation, options: Options, series: Callable[[], Complexes] | None) -> Sources:
    """Join the waves that are one source. `series` gives consecutive rows, weighted as the patterns are."""
    waves, line = found.waves, found.patterns.line
    by_noise, variances = variances_of(found, options.array_error)
    amplitudes = found.amplitudes
    powers = (amplitudes.real**2 + amplitudes.imag**2).sum(axis=0)
    sources = Sources(waves.sines, variances, powers, waves.curvatures, True)
    if len(powers) < 2:
        return sources
    rising = sorted(math.remainder(sine, line.period) for sine in waves.sines.tolist())
    nearest = min(b - a for a, b in zip(rising, [*rising[1:], rising[0] + line.period], strict=True))
    if nearest > SWEEP_GAP * line.beamwidth and nearest**2 > 64 * max(variances.tolist()):
        return sources
    apart = line.distances(waves.sines)
    joined: list[Ints] = []
    if options.array_error != 0:
        joined = _spread(found, apart, powers, series)
    loose = _overlap(by_noise, apart * line.beamwidth) > 1
    for members in joined:
        loose[np.ix_(members, members)] = False
    linked = loose.copy()
    for members in joined:
        linked[np.ix_(members, members)] = True
    merged = groups(linked)
    if len(powers) - sum(len(members) - 1 for members in merged) < (options.sources or 0):
        merged, loose = [], loose & False
    for members in merged:
        sources = _merged(found, sources, members, bool(loose[members].any()))
    keep = np.ones(len(powers), bool)
    for members in merged:
        keep[members[1:]] = False
    sines, variances, powers, curvatures = sources.only(keep)[:4]
    overlap = _overlap(variances, line.distances(sines) * line.beamwidth).max(axis=1)
    # A close pair may be closer than it seems, and then its errors are larger.
    variances = variances / (1 - 0.75 * np.minimum(overlap, 1) ** 2) ** 2
    return Sources(sines, variances, powers, curvatures, not loose.any() and bool(overlap.max() <= 1))


def _overlap(variances: Floats, distances: Floats) -> Floats:
    """Over 1 for a pair whose intervals of two standard deviations meet."""
    deviations = np.sqrt(np.abs(variances))
    return np.asarray(2 * (deviations[:, None] + deviations) / (distances + 1e-100))


def _centre(found: Explanation, members: Ints, gains: Complexes) -> tuple[Floats, Floats, Floats]:
    """For each row of `gains`, the energy of these waves together, and its first two moments in sine."""
    line, sines = found.patterns.line, found.waves.sines[members]
    offsets, steering = line.wrapped(sines - sines[0]), found.waves.steering[members]
    weighed = (gains @ (steering @ steering.conj().T / line.size)).conj()
    shifted = gains * offsets
    second = (shifted @ (steering @ steering.conj().T / line.size) * shifted.conj()).real.sum(axis=1)
    return (weighed * gains).real.sum(axis=1), (weighed * shifted).real.sum(axis=1), second


def _extent(found: Explanation, members: Ints) -> tuple[float, float, float]:
    """The power of these waves together, its centre, and its mean square width."""
    power, first, second = (
        float(part.sum()) for part in _centre(found, members, found.amplitudes[:, members])
    )
    power = max(power, 1e-200)
    return (
        power,
        found.waves.sines[members[0]] + first / power,
        max(second / power - (first / power) ** 2, 0.0),
    )


def _merged(found: Explanation, sources: Sources, members: Ints, lost: bool) -> Sources:
    """With the first of `members` standing for them all."""
    power, sine, width = _extent(found, members)
    alone = found.patterns.fit(np.append(np.delete(found.waves.sines, members), sine), None, 0)
    variance = variances_of(found._replace(waves=alone._replace(quadrature=0.0)), None)[1][-1]
    sines, variances, powers, curvatures = (field.copy() for field in sources[:4])
    first = members[0]
    sines[first], powers[first], curvatures[first] = sine, power, 0.0
    variances[first] = variance + (width if lost else width / 4)
    return Sources(sines, variances, powers, curvatures, sources.resolved)


def _spread(
    found: Explanation, apart: Floats, powers: Floats, series: Callable[[], Complexes] | None
) -> list[Ints]:
    """The sets of waves that each sample one source: spread in angle, wide in band, or moving."""
    line, sines, joined = found.patterns.line, found.waves.sines, []
    reach = np.clip(WIDEST_BAND * np.abs(line.wrapped(sines)) / line.beamwidth, CLOUD_GAP, SWEEP_GAP)
    for members in groups(apart < np.maximum.outer(reach, reach)):
        core = members[powers[members] > FRINGE * powers[members].max()]
        offsets = line.wrapped(sines[members] - sines[members[powers[members].argmax()]])
        cloud = (
            offsets.min() < 0 < offsets.max() and apart[np.ix_(core, members)].min(axis=1).max() < CLOUD_GAP
        )
        cloud = cloud and _extent(found, members)[2] < (CLOUD_WIDTH * line.beamwidth) ** 2
        if cloud or (series is not None and _sweeps(found, members, series())):
            joined.append(members)
        else:
            joined += [members[close] for close in groups(apart[np.ix_(members, members)] < POINT)]
    return joined


def _sweeps(found: Explanation, members: Ints, rows: Complexes) -> bool:
    """Whether the direction of these waves' sum is a ramp in frequency or in time, rather than a step."""
    gains = (rows @ np.linalg.pinv(found.waves.steering * found.patterns.weights[0]))[:, members]
    places = np.linspace(-1, 1, len(rows))
    for series in (fft.fftshift(fft.fft(gains * np.cos(np.pi / 2 * places)[:, None], axis=0), axes=0), gains):
        energies, moments, _ = _centre(found, members, series)
        energies = np.maximum(energies, 1e-12 * energies.max() + 1e-200)
        weights, sines = energies / energies.sum(), moments / energies
        sines, ramp = sines - weights @ sines, places - weights @ places
        sloped = (weights @ (sines * ramp)) ** 2 / (weights @ ramp**2 + 1e-100)
        below = np.clip(np.cumsum(weights)[:-1], 1e-9, 1 - 1e-9)
        stepped = (np.cumsum(weights * sines)[:-1] ** 2 / (below * (1 - below))).max()
        if sloped > max(stepped, (weights @ sines**2) / 2):
            return True
    return False
