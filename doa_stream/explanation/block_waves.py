"""Finding the fewest waves, plane or curved, that explain a block's patterns."""

import math
from functools import cached_property

import numpy as np

from doa_stream.checking.kernels.block_evidence import (
    PROMISING,
    TYPICAL_ERROR,
    USUAL_ERROR,
    chance,
    chance_in_noise,
)
from doa_stream.estimation.measurement import Options
from doa_stream.explanation.block_patterns import PEAKS, PRECISION, Patterns
from doa_stream.explanation.kernels.block_fit import Waves
from doa_stream.model import Bools, Ints
from doa_stream.recovery.covariance import LOWEST_LIMIT

MOST_WAVES = 24
"""Counting stops here, unless `sources` asks for more."""
PATIENCE = 3
"""Waves tried past the last significant one: among equals, none stands out until most are in."""
GROSS_ERROR = 0.15
"""That of 1.5 dB and 20 degrees. Waves that leave such an error do not describe the samples."""
LENIENT = 0.01
"""The chance at which a wave is believed if the alternative is a gross error, or fewer than `sources`."""
AMPLE = 3
"""Degrees of freedom. With fewer left, echoes and regular errors fit two waves too often for that."""
FLAT = 0.05
"""Of the misfit: a tenth of the variance in size that a second wave of that energy would give."""
SHAPE = 0.03
"""Of a wave's energy: what an amplitude that changes by 30% each way adds to a flat one."""
NEIGHBOURS = 2.0
"""Beamwidths within which coherent waves may be one wave that is curved or tapered."""
COHERENT = 0.9
"""The squared correlation of two waves' gains above which they carry one signal."""
BENDS = np.array([0.3, *np.arange(1.5, 13, 1.5)])
"""Phases at the array's ends to start a curvature from, up to a thirtieth of the far-field distance."""


class Search:
    """Adds, bends and removes waves. There are at least `least`, one for each independent signal."""

    def __init__(self, patterns: Patterns, options: Options, least: int = 0) -> None:
        self.patterns, self.line, self.options, self.least = patterns, patterns.line, options, least
        self.exact = options.array_error == 0
        count, sensors = (
            len(patterns.values),
            min(int(np.count_nonzero(patterns.weights.any(axis=0))), self.line.distinct),
        )
        self.most = max(
            min(sensors * count // (count + 1), sensors - 1, max(MOST_WAVES, options.sources or 0)), least
        )
        self.rounding = PRECISION * patterns.energy + 1e-200

    def explain(self, waves: Waves) -> Waves:
        """The waves that the patterns bear out, starting from these."""
        best = trial = self.simplified(waves)
        failures = 0
        patience = PATIENCE * (3 if self.patterns.split(best).error > GROSS_ERROR else 1)
        for _ in range(self.most + patience):
            if failures >= patience or len(trial.sines) >= self.most:
                break
            sine, gain = self.patterns.next_wave(trial)
            if not self._promising(trial, gain):
                break
            before, trial = trial, self._grown(trial, sine)
            if trial.misfit >= before.misfit or trial.freedom < 0.5:
                break
            if self._believed(before, trial, lenient=not failures):
                simple = self.simplified(trial)
                if simple.misfit < 0.98 * best.misfit or len(simple.sines) > len(best.sines):
                    best, trial, failures = simple, simple, 0
                    continue
            failures += PATIENCE * 3 if self._flat else 1
        return best

    def _promising(self, waves: Waves, gain: float) -> bool:
        """Whether a wave that gains about this is worth a fit, or else the misfit may hide several."""
        patterns = self.patterns
        if waves.misfit <= self.rounding:
            return False
        if patterns.split(waves).error > USUAL_ERROR or (patterns.are_rows and self.line.size <= 16):
            return True
        count = len(patterns.values)
        left = max(waves.misfit - 1.1 * gain, 0.0)
        return self._chance(1.1 * gain, left, waves.freedom - count - 0.5, self.line.cells) < PROMISING

    def _chance(self, gain: float, misfit: float, freedom: float, cells: float, free: float = 0) -> float:
        patterns, error = self.patterns, self.options.array_error
        count, misfit = free or len(patterns.values), max(misfit, self.rounding)
        if patterns.are_rows:
            return chance(gain, misfit, freedom, count, cells)
        level = float(patterns.floors.max()) + (error or 0.0) ** 2 * patterns.energy / patterns.values.size
        known = chance_in_noise(gain / level, count, cells)
        return known if error is not None else max(known, chance(gain, misfit, freedom, count, cells))

    def _believed(self, before: Waves, after: Waves, lenient: bool = True) -> bool:
        """Whether `after`, with one more wave or one more curvature, is significantly better."""
        patterns, options = self.patterns, self.options
        bent = len(after.sines) == len(before.sines)
        gain, cells, free = (
            before.misfit - after.misfit,
            1.0 if bent else self.line.cells,
            1.0 if bent else 0.0,
        )
        needed = options.false_alarm
        if patterns.are_rows and len(patterns.weights) > 1 and options.outlier_rate != 0:
            gain -= _owed_to_outliers(patterns, before, after)
        error = 0.0 if patterns.are_rows else patterns.split(before).error
        if not patterns.are_rows and not bent and options.array_error is None:
            # The array's own error, such as coupling at its ends, makes coherent waves this weak.
            usual = (
                TYPICAL_ERROR
                / (1 if patterns.split(after).excess else 4)
                * patterns.energy
                / patterns.values.size
            )
            faint = chance_in_noise(gain / usual, 1, cells) > options.false_alarm
            if self._flat or (faint and len(after.sines) > (options.sources or 0)):
                return False
        unlikely = lenient and error > GROSS_ERROR and after.freedom >= AMPLE
        if unlikely or (not patterns.are_rows and not bent and len(after.sines) <= (options.sources or 0)):
            needed = max(needed, LENIENT)
        if self._chance(gain, after.misfit, after.freedom, cells, free) > needed:
            return False
        return not (patterns.are_rows and len(before.sines)) or self._clear_of_errors(after, gain, cells)

    @cached_property
    def _flat(self) -> bool:
        """Whether there is one pattern, flat in size. Wrong phases leave it so, but two waves beat."""
        patterns = self.patterns
        if len(patterns.values) > 1 or self.options.array_error is not None:
            return False
        there = patterns.weights[0] != 0
        sizes = np.abs(patterns.values[0, there] / patterns.weights[0, there])
        if sizes.var() >= FLAT * one_by_one(patterns, 1).misfit / patterns.energy * sizes.mean() ** 2:
            return False
        pair = one_by_one(patterns, 2)  # half a period apart and in quadrature, two waves do not beat
        return pair.freedom <= 1 or bool(patterns.split(pair).excess)

    def _clear_of_errors(self, waves: Waves, gain: float, cells: float) -> bool:
        """Many rows of one error are no more evidence of a wave than one row is."""
        given, spare = self.options.array_error, self.line.size - 1.5 * len(waves.sines)
        if given is not None:
            level = given**2 * self.patterns.energy / self.line.size
            return not level or chance_in_noise(gain / level, 1, cells) < self.options.false_alarm
        weakest = int(waves.own.argmin())
        own, others = waves.gains[:, weakest], np.delete(waves.gains, weakest, axis=1)
        if len(own) > len(waves.sines) > 1 and cells > 1:
            rest = own - others @ np.linalg.lstsq(others, own)[0]
            if 2 * np.vdot(rest, rest).real > np.vdot(own, own).real:
                return True  # it varies by itself, which no error does
        misfit, spare = self.patterns.split(waves), max(spare, 1)
        return chance(gain, misfit.excess + misfit.noise * spare, spare, 1, cells) < self.options.false_alarm

    def _grown(self, waves: Waves, sine: float) -> Waves:
        """With one more wave at about `sine`, or with its neighbour bent if that does nearly as well."""
        patterns, line, count = self.patterns, self.line, len(waves.sines)
        best = patterns.fit(np.append(waves.sines, sine), np.append(waves.curvatures, 0.0))
        if patterns.has_high_sidelobes and not waves.curvatures.any():
            best = min(best, one_by_one(patterns, count + 1), key=lambda fit: fit.misfit)
        if count and line.uniform and not patterns.are_rows and patterns.weights.all():
            fresh = patterns.fit(line.smoothed(patterns.values / patterns.weights, count + 1))
            best = fresh if fresh.misfit < best.misfit else best
        if count and not self.exact and line.distinct > 4:
            apart = np.abs(line.wrapped(waves.sines - sine)) / line.beamwidth
            nearest = int(apart.argmin())
            if apart[nearest] < 2 * NEIGHBOURS and not waves.curvatures[nearest]:
                bent = self._as_one(waves, np.array([nearest]), True)
                if self._flat or bent.misfit * best.freedom < best.misfit * bent.freedom:
                    return bent
        return best

    def _as_one(self, waves: Waves, members: Ints, curved: bool) -> Waves:
        """Refit with one wave in place of `members`, started from the best focus on them."""
        patterns, line = self.patterns, self.line
        part = waves.residual + waves.gains[:, members] @ waves.steering[members] * patterns.weights
        part = part[np.argsort(-np.abs(part).sum(axis=1))[:8]] if len(patterns.weights) == 1 else part
        part = part * patterns.weights.conj()
        centre = waves.sines[members[waves.own[members].argmax()]]
        sines = centre + line.beamwidth * np.arange(-2 * NEIGHBOURS, 2 * NEIGHBOURS + 0.1, 0.25)
        bends = np.concatenate([BENDS, -BENDS]) if curved else np.zeros(1)
        bends = bends[np.abs(bends) <= line.size / 2]  # beyond that the sensors undersample the wavefront
        squares, beams = (2 * line.places / line.aperture) ** 2, line.steering(-sines).T
        focus = [(np.abs(part[:8] * np.exp(-1j * bend * squares) @ beams) ** 2).sum(axis=0) for bend in bends]
        bend, beam = divmod(int(np.argmax(focus)), len(sines))
        sine = float(line.wrapped(sines[beam : beam + 1])[0])
        curvature = 8 * bends[bend] / (line.turn * line.aperture**2 * max(1 - sine**2, 0.05))
        return patterns.fit(
            np.append(np.delete(waves.sines, members), sine),
            np.append(np.delete(waves.curvatures, members), curvature),
        )

    def simplified(self, waves: Waves) -> Waves:
        """Without the waves that are not significant, or that only shape a neighbour."""
        while len(waves.sines) > self.least:
            weakest = int(waves.own.argmin())
            fewer = self.patterns.without(waves, weakest)
            if self._believed(fewer, waves):
                if (joined := self._joined(waves)) is None:
                    break
                fewer = joined
            waves = fewer
        return waves

    def _joined(self, waves: Waves) -> Waves | None:
        """With a run of coherent neighbours as one wave, if one explains them to within its `SHAPE`."""
        least = max(self.least, self.options.sources or 0)
        if self.exact or len(waves.sines) <= max(least, 1):
            return None
        products = waves.gains.conj().T @ waves.gains
        powers = products.diagonal().real
        linked = np.abs(products) ** 2 > COHERENT * np.outer(powers, powers)
        for members in groups(linked & (self.line.distances(waves.sines) < NEIGHBOURS)):
            if len(waves.sines) - len(members) + 1 < least:
                continue
            part = waves.gains[:, members] @ waves.steering[members] * self.patterns.weights
            one = self._as_one(waves, members, False)
            if self.line.distinct > 4 and self._believed(one, bent := self._as_one(waves, members, True)):
                one = bent
            if one.misfit - waves.misfit < SHAPE * np.vdot(part, part).real:
                return one
        return None


def _owed_to_outliers(patterns: Patterns, before: Waves, after: Waves) -> float:
    """The part of a wave's gain that rejecting one sample of a row would have gained as well."""
    squares, counts = np.abs(before.residual) ** 2, np.count_nonzero(patterns.weights, axis=1)
    worst = squares.max(axis=1) * counts / np.maximum(counts - len(before.sines), 1)
    gains = squares.sum(axis=1) - (np.abs(after.residual) ** 2).sum(axis=1)
    noise = after.misfit / max(after.freedom, 0.5)
    return float(np.minimum(worst - noise, gains - noise)[worst > LOWEST_LIMIT * noise].clip(0).sum())


def groups(linked: Bools) -> list[Ints]:
    """The sets of two or more that a symmetric relation joins, directly or through others."""
    if not linked.any():
        return []
    reach = linked | np.eye(len(linked), dtype=bool)
    for _ in range(math.ceil(math.log2(len(linked)))):
        reach = reach @ reach
    return [np.flatnonzero(row) for i, row in enumerate(reach) if row.argmax() == i and row.sum() > 1]


def one_by_one(patterns: Patterns, count: int) -> Waves:
    """`count` waves on any line, each started where the others leave most."""
    waves = patterns.fit(np.empty(0))
    if patterns.has_high_sidelobes:
        fits = [waves]
        for _ in range(count):
            longer = sorted(
                (new for fit in fits for new in patterns.extensions(fit)), key=lambda fit: fit.misfit
            )
            fits = [
                b
                for a, b in zip([None, *longer], longer, strict=False)
                if not a or b.misfit > 1.01 * a.misfit
            ][:PEAKS]
        return fits[0]
    for _ in range(count):
        waves = patterns.fit(np.append(waves.sines, patterns.next_wave(waves)[0]))
    return waves
