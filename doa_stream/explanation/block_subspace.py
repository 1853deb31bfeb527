"""Explaining a covariance's signal subspace by weighted subspace fitting, on a line that may have faults."""

from typing import NamedTuple

import numpy as np
from scipy import special

from doa_stream.estimation.measurement import Options
from doa_stream.explanation.block_patterns import Misfit, Patterns
from doa_stream.explanation.block_waves import GROSS_ERROR, USUAL_ERROR, Search, one_by_one
from doa_stream.explanation.kernels.block_fit import Waves
from doa_stream.extraction.block_line import Line
from doa_stream.model import Complexes, Fault, Floats
from doa_stream.recovery.kernels.order import Subspace

SILENT = 0.02
"""Of the signal on the louder sensors, 17 dB down: a sensor with less may be dead."""
FAR_OFF = 0.25
"""A sensor whose squared relative error is under this is merely uncalibrated."""
STRAY = 0.3
"""The share outside the waves' span that shows an eigenvector to be no wave; at random it would be more."""
TELLING = 6.0
"""Times the misfit of a sound sensor: what mending one must gain. Chance gains that once in 400."""
SUSPECTS = 6
"""The sensors tried as reversed, worst first. On more, a reversed one is plainly the worst."""


class Explanation(NamedTuple):
    patterns: Patterns
    waves: Waves
    misfit: Misfit
    amplitudes: Complexes
    """The waves' covariance is `amplitudes.T @ amplitudes.conj()`."""
    faults: dict[int, Fault]
    """By place in the line."""
    ambiguous: bool = False
    """Other angles, with another sensor reversed, fit as well."""


def explain_subspace(
    line: Line,
    subspace: Subspace,
    rows: float,
    response: Complexes | None,
    options: Options,
    expected: Floats,
) -> Explanation | None:
    """The waves behind the signal eigenvectors of `rows` independent rows; None if they are only noise."""
    weights = np.asarray((1 + 0j if response is None else response) / np.sqrt(subspace.noise), complex)[None]
    for rank in range(min(subspace.rank, line.distinct - 1), 0, -1):
        signal = np.maximum(subspace.values[:rank] - 1, 1e-6)
        floors, vectors = (signal + 1) / (rows * signal**2), subspace.vectors[:rank]
        # An eigenvector's error is its own noise and the array's error, and it is weighted by their sum.
        error = (options.array_error or 0.0) ** 2
        patterns = _weighted(line, vectors, weights, floors, error)
        waves = _started(patterns)
        misfit, ambiguous = patterns.split(waves), False
        faults: dict[int, Fault] = {}
        if misfit.excess:
            error = USUAL_ERROR / 10 if options.array_error is None else error
            patterns = _weighted(line, vectors, weights, floors, error)
            patterns, waves, faults, ambiguous = _mended(patterns, _started(patterns), options, expected)
            misfit = patterns.split(waves)
            if _strays(patterns, waves, subspace.values[0], misfit):
                continue
            if options.array_error is None and rank > 1:
                lengths = np.sqrt((floors + error / line.size) / (floors + misfit.error / line.size))
                error, patterns.floors = misfit.error, patterns.floors * lengths**2
                patterns.values = patterns.values * lengths[:, None]
                waves = patterns.fit(waves.sines, waves.curvatures)
                misfit = patterns.split(waves)
        amplitudes = waves.gains * np.sqrt(signal * (floors + error / line.size))[:, None]
        return Explanation(patterns, waves, misfit, amplitudes, faults, ambiguous)
    return None


def _weighted(line: Line, vectors: Complexes, weights: Complexes, floors: Floats, error: float) -> Patterns:
    variances = floors + error / line.size
    return Patterns(line, vectors / np.sqrt(variances)[:, None], weights, floors / variances)


def _started(patterns: Patterns) -> Waves:
    """One wave for each pattern, from ESPRIT, or from the beams where it cannot run or leaves too much."""
    count, weights = len(patterns.values), patterns.weights
    sines = patterns.line.esprit(patterns.values / weights) if weights.all() else None
    if sines is None:
        return one_by_one(patterns, count)
    waves = patterns.fit(sines)
    if waves.misfit < USUAL_ERROR * waves.exposure:
        return waves
    return min(waves, one_by_one(patterns, count), key=lambda fit: fit.misfit)


def _strays(patterns: Patterns, waves: Waves, strongest: float, misfit: Misfit) -> bool:
    """Whether the weakest eigenvector is no wave, but noise that sensors share or one's own doing."""
    shares = (np.abs(waves.residual) ** 2).sum(axis=1) / ((np.abs(patterns.values) ** 2).sum(axis=1) + 1e-300)
    spare = 1 - len(waves.sines) / patterns.line.size
    if len(shares) == 1:  # a signal above the noise gets its best angle, however poor
        return bool(misfit.error > 2 * GROSS_ERROR and strongest < 1 + patterns.line.size / 2)
    noise = patterns.floors[-1] * patterns.line.size / (np.abs(patterns.values[-1]) ** 2).sum()
    return bool(shares[-1] > max(STRAY * spare, 3 * shares[0], 3 * noise * spare))


def _mended(
    patterns: Patterns, start: Waves, options: Options, expected: Floats
) -> tuple[Patterns, Waves, dict[int, Fault], bool]:
    """The better of two explanations: more waves on sound sensors, or faulty sensors."""
    rank = len(patterns.values)
    plain = Search(patterns, options, rank).explain(start)
    mended, waves, ambiguous = patterns, start, False
    faults: dict[int, Fault] = {}
    powers = (np.abs(patterns.values / patterns.weights) ** 2).sum(axis=0)
    silent = powers < SILENT * np.sort(powers)[-2]
    silent &= patterns.energy * SILENT > patterns.floors.sum() * patterns.line.size  # or noise could hide it
    if silent.any() and len(np.unique(patterns.line.places[~silent])) > rank:
        faults = dict.fromkeys(np.flatnonzero(silent).tolist(), "dead")
        mended = patterns.scaled(1.0 - silent)
        waves = _started(mended)
    while 2 * (sum(kind != "dead" for kind in faults.values()) + 1) < patterns.line.size - silent.sum():
        if (found := _worst_sensor(mended, waves, faults, expected)) is None:
            break
        sensor, faults[sensor], mended, waves, tied = found
        ambiguous |= tied
    if faults:
        waves = Search(mended, options, rank).explain(waves)
        level, other = (fit.misfit / max(fit.freedom, 0.5) for fit in (waves, plain))
        guessed = sum(kind != "dead" for kind in faults.values())
        if len(waves.sines) < len(plain.sines):
            better = level < 3 * other  # a null between coherent waves is no fault: they then fit far better
        else:
            better = level < other and plain.misfit - waves.misfit > TELLING * len(faults) * level
        if better and (mended.split(waves).error < GROSS_ERROR or (not guessed and 2 * level < other)):
            loud = (np.abs(waves.gains @ waves.steering) ** 2).sum(axis=0) > 5 * SILENT * np.sort(powers)[-2]
            faults = {k: kind for k, kind in faults.items() if kind != "dead" or loud[k]}
            return mended, waves, faults, ambiguous
    return patterns, plain, {}, False


def _worst_sensor(
    patterns: Patterns, waves: Waves, known: dict[int, Fault], expected: Floats
) -> tuple[int, Fault, Patterns, Waves, bool] | None:
    """A sensor that is reversed or far worse than the rest; the fit without that fault; any tie."""
    line, errors = patterns.line, (np.abs(waves.residual) ** 2).sum(axis=0)
    sizes = (np.abs(patterns.values - waves.residual) ** 2).sum(axis=0)
    far = (errors > FAR_OFF * sizes) & (errors > 25 * patterns.floors.sum())
    if not far.any():
        return None
    order = [k for k in np.argsort(-errors / (sizes + 1e-300))[:SUSPECTS].tolist() if k not in known]
    trials = []
    for sensor in order:
        flipped = patterns.scaled(np.where(np.arange(line.size) == sensor, -1.0, 1.0))
        trials.append((sensor, flipped, _started(flipped)))
    if not trials:
        return None
    least = min(fit.misfit for _, _, fit in trials)
    best = [trial for trial in trials if trial[2].misfit < 1.2 * least + patterns.floors.sum()]
    sensor, flipped, fit = min(best, key=lambda trial: _surprise(line, trial[2].sines, expected))
    rest = (np.abs(fit.residual) ** 2).sum(axis=0)
    if fit.misfit < waves.misfit and rest[sensor] < FAR_OFF * sizes[sensor] + 2 * rest.mean():
        return sensor, "reversed", flipped, fit, len(best) > 1 and fit.misfit < GROSS_ERROR * fit.exposure
    sensor, count = order[0], len(patterns.values)
    without = patterns.scaled(1.0 * (np.arange(line.size) != sensor))
    fit = without.fit(waves.sines, waves.curvatures)
    share = min(fit.misfit / waves.misfit, 1.0)
    if far[sensor] and fit.freedom > 2 and line.size * special.betainc(fit.freedom, count, share) < 0.01:
        return sensor, "wrong", without, fit, False
    return None


def _surprise(line: Line, sines: Floats, expected: Floats) -> float:
    """How far these are from where tracks expect sources, or else from broadside."""
    known = expected if len(expected) else np.zeros(1)
    return float(np.abs(line.wrapped(sines[:, None] - known)).min(axis=1).sum())
