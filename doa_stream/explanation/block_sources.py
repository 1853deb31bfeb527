"""From a block's waves to its sources: one for each physical source, with a variance that holds."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import fft

from doa_stream.checking.kernels.block_evidence import CLOUD_GAP, SWEEP_GAP, allowance, reach
from doa_stream.estimation.measurement import Options
from doa_stream.explanation.block_subspace import Explanation
from doa_stream.explanation.block_waves import groups
from doa_stream.model import Bools, Complexes, Floats, Ints

POINT = 1 / 3
"""Beamwidths. Two waves this close have the covariance of one spread source, but for a third eigenvalue."""
NEXT = 0.05
"""A spread source's next eigenvalue is at least this times the last, times its ratio to the one before."""
CLOUD_WIDTH = 0.5
"""Beamwidths, RMS. Three or more waves within it, the strongest inside, are one spread source."""
RAMP = 1.15
"""How much more a ramp must explain than the best step. Of an even ramp, a step explains 1/1.33."""
FRINGE = 0.03
"""Of a spread source's power: a weaker wave within `SWEEP_GAP` of it is its skirt."""


class Sources(NamedTuple):
    sines: Floats
    variances: Floats
    powers: Floats
    curvatures: Floats
    biases: Floats
    """The part of each variance that is the array's, and does not average out over blocks."""
    resolved: bool

    def only(self, which: Bools | Ints) -> "Sources":
        sines, variances, powers, curvatures, biases = (field[which] for field in self[:5])
        return Sources(sines, variances, powers, curvatures, biases, self.resolved)


def variances_of(found: Explanation, array_error: float | None) -> tuple[Floats, Floats]:
    """Each sine's variance from the noise alone, and with the array's error."""
    waves, misfit = found.waves, found.misfit
    noise = waves.noise_variances * misfit.noise
    if found.patterns.are_rows:
        noise = noise * (waves.freedom / (waves.freedom - 1) if waves.freedom > 1.25 else 5)
        # A weak wave's fitted gains are partly noise, which tells nothing of its angle.
        noise = noise / np.maximum(1 - len(waves.gains) * misfit.noise / (waves.own + 1e-200), 0.2) ** 2
    sensors = min(found.patterns.line.distinct, int(found.patterns.weights.any(axis=0).sum()))
    widening, error = allowance(
        misfit.error,
        -1.0 if array_error is None else array_error**2,
        waves.quadrature / (waves.misfit + 1e-300),
        waves.freedom,
        len(waves.sines),
        sensors,
    )
    return widening * noise, widening * noise + error * waves.error_variances


def sources_of(found: Explanation, options: Options, series: Callable[[], Complexes] | None) -> Sources:
    """Join the waves that are one source. `series` gives consecutive rows, weighted as the patterns are."""
    waves, line = found.waves, found.patterns.line
    by_noise, variances = variances_of(found, options.array_error)
    amplitudes = found.amplitudes
    powers = (amplitudes.real**2 + amplitudes.imag**2).sum(axis=0)
    sources = Sources(waves.sines, variances, powers, waves.curvatures, variances - by_noise, True)
    if len(powers) < 2:
        return sources
    apart = line.distances(waves.sines)
    if apart.min() > SWEEP_GAP and (apart.min() * line.beamwidth) ** 2 > 64 * variances.max():
        return sources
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
    sources = sources.only(keep)
    sines, variances = sources.sines, sources.variances
    overlap = _overlap(variances, line.distances(sines) * line.beamwidth).max(axis=1)
    # A close pair may be closer than it seems, and then its errors are larger.
    variances = variances / (1 - 0.75 * np.minimum(overlap, 1) ** 2) ** 2
    return sources._replace(variances=variances, resolved=not loose.any() and bool(overlap.max() <= 1))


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
    by_noise, whole = variances_of(found._replace(waves=alone._replace(quadrature=0.0)), None)
    sines, variances, powers, curvatures, biases = (field.copy() for field in sources[:5])
    first = members[0]
    sines[first], powers[first], curvatures[first] = sine, power, 0.0
    variances[first] = whole[-1] + (width if lost else width / 4)
    biases[first] = whole[-1] - by_noise[-1]
    return Sources(sines, variances, powers, curvatures, biases, sources.resolved)


def _spread(
    found: Explanation, apart: Floats, powers: Floats, series: Callable[[], Complexes] | None
) -> list[Ints]:
    """The sets of waves that each sample one source: spread in angle, wide in band, or moving."""
    line, sines, joined = found.patterns.line, found.waves.sines, []
    near = np.array([reach(sine, line.beamwidth) for sine in line.wrapped(sines).tolist()])
    for members in groups(apart < np.maximum.outer(near, near)):
        core = members[powers[members] > FRINGE * powers[members].max()]
        offsets = line.wrapped(sines[members] - sines[members[powers[members].argmax()]])
        cloud = (
            offsets.min() < 0 < offsets.max() and apart[np.ix_(core, members)].min(axis=1).max() < CLOUD_GAP
        )
        cloud = cloud and _extent(found, members)[2] < (CLOUD_WIDTH * line.beamwidth) ** 2
        cloud = cloud and _may_be_continuous(found, members, powers)
        if cloud or (series is not None and _sweeps(found, members, series())):
            joined.append(members)
        else:
            close = [members[group] for group in groups(apart[np.ix_(members, members)] < POINT)]
            joined += [group for group in close if _may_be_continuous(found, group, powers)]
    return joined


def _may_be_continuous(found: Explanation, members: Ints, powers: Floats) -> bool:
    """A spread source's eigenvalues fall away steadily. If the next would have shown, these are points."""
    signal = found.amplitudes[:, members] @ found.waves.steering[members]
    values = np.linalg.svd(signal, compute_uv=False)[: len(members)] ** 2 / found.patterns.line.size
    if len(values) < 2:
        return True
    return bool(NEXT * values[-1] ** 2 * found.headroom <= values[-2] * powers.max())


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
        if sloped > max(RAMP * stepped, (weights @ sines**2) / 2):
            return True
    return False
