"""Explaining a covariance's signal subspace by weighted subspace fitting, on a line that may have faults."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from doa_stream.checking.kernels.block_evidence import FAR_OFF, USUAL_ERROR, is_ordinary
from doa_stream.estimation.measurement import Options
from doa_stream.explanation.block_patterns import Misfit, Patterns
from doa_stream.explanation.block_waves import GROSS_ERROR, LENIENT, MOST_WAVES, Search, one_by_one
from doa_stream.explanation.kernels.block_fit import Waves
from doa_stream.explanation.kernels.block_subspace import SubspaceFit, esprit, fit_subspace
from doa_stream.extraction.block_line import Line
from doa_stream.model import Complexes, Fault, Floats
from doa_stream.recovery.kernels.order import Subspace

SILENT = 0.02
"""Of the signal on the louder sensors, 17 dB down: a sensor with less may be dead."""
STRAY = 0.3
"""The share outside the waves' span that shows an eigenvector to be no wave; at random it would be more."""
EDGE = 3.0
"""An eigenvalue is detected at about this times the root of the sensors over the rows, above the noise."""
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
    headroom: float
    """The strongest signal over the weakest that could be detected."""
    ambiguous: bool = False
    """Other angles, with another sensor reversed, fit as well."""


def explain_subspace(
    line: Line,
    subspace: Subspace,
    rows: float,
    response: Complexes,
    options: Options,
    expected: Floats,
) -> Explanation | None:
    """The waves behind the signal eigenvectors of `rows` independent rows; None if they are only noise."""
    weights = (response * subspace.noise**-0.5)[None]
    given = -1.0 if options.array_error is None else options.array_error**2
    for rank in range(min(subspace.rank, line.distinct - 1, max(MOST_WAVES, options.sources or 0)), 0, -1):
        values, vectors = subspace.values, subspace.vectors[:rank]
        sines = _esprit(line, vectors, weights)
        if sines is None:
            sines = one_by_one(Patterns(line, vectors, weights, np.ones(rank)), rank).sines
        geometry = line.places, line.turn, line.beamwidth / 3, line.beams
        fit = fit_subspace(values, vectors, weights, rows, given, sines, np.zeros(rank), *geometry)
        patterns, ambiguous = Patterns(line, fit.values, weights, fit.floors), False
        misfit = patterns.split(fit.waves)
        faults: dict[int, Fault] = {}
        if misfit.excess and not _holds(patterns, fit, misfit, options):
            patterns, waves, faults, ambiguous = _mended(patterns, _started(patterns), options, expected)
            if _strays(patterns, waves, values[0], patterns.split(waves)):
                continue
            signs = np.array([-1.0 if faults.get(k) == "reversed" else 1.0 for k in range(line.size)])
            vectors, weights = vectors * signs * (patterns.weights != 0), patterns.weights
            fit = fit_subspace(
                values, vectors, weights, rows, given, waves.sines, waves.curvatures, *geometry
            )
            patterns = Patterns(line, fit.values, weights, fit.floors)
            misfit = patterns.split(fit.waves)
        # A faint eigenvalue can hide in noise that is let differ by sensor, or pass for a stray.
        plain = rank == subspace.rank and subspace.noise[0] == subspace.noise[1]
        headroom = float(values[0]) * math.sqrt(rows / line.size) / (EDGE if plain else 20 * EDGE)
        amplitudes = fit.waves.gains * fit.amplitudes[:, None]
        return Explanation(patterns, fit.waves, misfit, amplitudes, faults, headroom, ambiguous)
    return None


def residual_of(found: Explanation, subspace: Subspace) -> float:
    """The norm of the whitened rows outside the waves' span, over their whole norm."""
    rank = len(found.patterns.values)
    inside = subspace.values[:rank].sum() + len(found.waves.sines) - rank
    inside *= 1 - found.waves.misfit / found.patterns.energy if found.misfit.excess else 1
    return math.sqrt(max(1 - inside / subspace.values.sum(), 0.0))


def _holds(patterns: Patterns, fit: SubspaceFit, misfit: Misfit, options: Options) -> bool:
    """Whether the misfit is that of an ordinary array: small, on no one sensor, and like no other wave."""
    line, waves = patterns.line, fit.waves
    if not len(line.beams) or options.array_error is not None:
        return False
    return is_ordinary(
        misfit.error, fit.worst, fit.next_gain, waves.misfit, waves.freedom, len(fit.values), line.cells
    )


def _esprit(line: Line, patterns: Complexes, weights: Complexes) -> Floats | None:
    """None if too few of the sensors are neighbours."""
    if len(line.pairs) < max(len(patterns), line.size // 2):
        return None
    return esprit(patterns, weights[0], line.pairs) * (line.period / line.turn)


def _started(patterns: Patterns) -> Waves:
    """One wave for each pattern, from ESPRIT, or from the beams where it cannot run or leaves too much."""
    count, sines = len(patterns.values), _esprit(patterns.line, patterns.values, patterns.weights)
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
    if rank == 1 and (signs := _polarities(mended, waves)) is not None:
        faults |= dict.fromkeys(np.flatnonzero(signs < 0).tolist(), "reversed")
        mended = mended.scaled(signs)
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
        error, luck = mended.split(waves).error, _luck(mended, waves, guessed)
        if len(waves.sines) < len(plain.sines):
            # A null between two coherent waves is no fault, and they then fit far better.
            better = level < 3 * other or (
                len(plain.sines) > len(waves.sines) + 1 and error < USUAL_ERROR / 2
            )
        else:
            better = level < other and plain.misfit - waves.misfit > TELLING * len(faults) * level
        if better and luck < 20 * LENIENT and (error < GROSS_ERROR or (not guessed and 2 * level < other)):
            loud = (np.abs(waves.gains @ waves.steering) ** 2).sum(axis=0) > 5 * SILENT * np.sort(powers)[-2]
            faults = {k: kind for k, kind in faults.items() if kind != "dead" or loud[k]}
            return mended, waves, faults, ambiguous or luck > options.false_alarm
    return patterns, plain, {}, False


def _luck(patterns: Patterns, waves: Waves, guessed: int) -> float:
    """How often random phases would fit as well after some choice of this many sensors to mend.

    It is the volume of a tube of that misfit round the plane waves, over the volume of all phases.
    """
    used, line = int(np.count_nonzero(patterns.weights)), patterns.line
    spare = len(patterns.values) * (used + 1 - 3 * len(waves.sines) / len(patterns.values)) / 2
    if not guessed or spare <= 0:
        return float(guessed)
    log = spare * math.log(used * waves.misfit / patterns.energy / (4 * math.pi) + 1e-300) - math.lgamma(
        spare + 1
    )
    log += len(waves.sines) * math.log(used * line.cells / math.sqrt(12)) + math.log(
        math.comb(line.size, guessed)
    )
    return math.exp(min(log, 0.0))


def _polarities(patterns: Patterns, waves: Waves) -> Floats | None:
    """The signs that make one pattern a plane wave, if two or more are negative. Its square has none."""
    line, pattern = patterns.line, patterns.values[0] * patterns.weights[0].conj()
    if waves.misfit < GROSS_ERROR * waves.exposure or line.grid is None:
        return None
    half = line.beam_sines[line.energies(pattern[None] ** 2).argmax()] / 2
    turned = line.steering(-half - np.array([0, line.period / 2])) * pattern
    sides = np.sign((turned * np.exp(-0.5j * np.angle((turned**2).sum(axis=1, keepdims=True)))).real)
    signs = sides[np.abs(sides.sum(axis=1)).argmax()]
    signs = np.where(signs * signs.sum() < 0, -1.0, 1.0)
    fit = _started(patterns.scaled(signs))
    return (
        signs if 2 <= (signs < 0).sum() <= line.size / 3 and fit.misfit < USUAL_ERROR * fit.exposure else None
    )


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
        tied = any(_surprise(line, other.sines, fit.sines) > line.beamwidth / 2 for _, _, other in best)
        return sensor, "reversed", flipped, fit, tied and fit.misfit < GROSS_ERROR * fit.exposure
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
