"""Explaining a block with too few rows for a covariance: each has its own gains, gaps and outliers."""

import math
from copy import copy
from typing import NamedTuple

import numpy as np

from doa_stream.conditioning.block import Block
from doa_stream.conditioning.block_samples import LOUD, medians
from doa_stream.estimation.measurement import Options
from doa_stream.explanation.block_patterns import PRECISION, Patterns
from doa_stream.explanation.block_subspace import Explanation
from doa_stream.explanation.block_waves import MOST_WAVES, Search, one_by_one
from doa_stream.explanation.kernels.block_fit import Waves
from doa_stream.extraction.block_line import Line, root_music, shift_steps
from doa_stream.model import Bools, Complexes, Floats, Start
from doa_stream.recovery.block_hsnld import shared_subspace
from doa_stream.recovery.covariance import outlier_limit
from doa_stream.recovery.kernels.imputation import ONE_BY_ONE, impute
from doa_stream.recovery.kernels.order import noise_edge

HANKEL_ROWS = 4
"""HSNLD gets the strongest rows only, since what more would add the fit adds far more cheaply."""
SHORTEST_HANKEL = 16
SEARCHES, ROUNDS = 4, 12
"""The most searches for waves, and the most rounds of rejecting outliers before each."""
EVEN = 1.4
"""Calibrated gains within this ratio, 3 dB, leave the noise near enough to equal either way."""
MOST_OUTLIERS = 0.45
WARM_NOISE = 1.5
"""A fit from the last block's waves is kept unless its noise is this many times the last block's."""
NOISY_ROW = 4.0
"""A row whose median misfit is this many times the others' is weighted down to theirs."""


class Rows:
    """A block's samples, with NaN for a gap, and which of them are believed so far."""

    def __init__(self, samples: Complexes, line: Line, response: Complexes, options: Options) -> None:
        self.samples, self.line, self.options = samples, line, options
        self.response = response
        self.seen: Bools = samples == samples
        self.signs, self.scales = np.ones(line.size), np.ones((len(samples), 1))
        self.kept, self.robust = self.seen, options.outlier_rate != 0
        self._spread = math.inf
        if self.robust:
            # Before there is a fit, an outlier is a sample far above its row: a burst lifts the whole row.
            squares = (
                np.abs(samples / np.maximum(np.abs(self.response), np.median(np.abs(self.response)))) ** 2
            )
            levels = medians(squares, 1)[:, None]
            self.kept = self.seen & ~(squares > LOUD * np.maximum(levels, np.median(levels)))

    def patterns(self) -> Patterns:
        whole = self.kept.all() and (self.scales == 1).all()
        weights = self.response[None] if whole else self.kept * self.response * self.scales
        values = np.where(self.kept, self.samples * self.signs * self.scales, 0)
        return Patterns(self.line, values, weights, np.ones(len(values)), are_rows=True)

    @property
    def stride(self) -> int:
        """The stride of every row's sensors. Each row has its own gains, so they may be staggered."""
        grid, seen = self.line.grid, self.seen[:64]
        if grid is None or seen.all():
            return 1
        return max(int(np.gcd.reduce((grid - grid[seen.argmax(axis=1)][:, None]) * seen, axis=None)), 1)

    @property
    def mostly_overruled(self) -> bool:
        """Whether so much was rejected or reversed that the rest may agree by chance."""
        seen, kept = self.seen.sum(axis=0), self.kept.sum(axis=0)
        amiss = (seen >= 4) & ((2 * kept < seen) | (self.signs < 0))
        return bool(kept.sum() < (1 - MOST_OUTLIERS) * seen.sum() or amiss.sum() > max(self.line.size / 5, 1))

    def fitted(self, waves: Waves) -> Complexes:
        return waves.gains @ waves.steering * self.response

    def rejudge(self, waves: Waves, patterns: Patterns) -> bool:
        """Reject and restore samples by their errors of prediction. Returns whether any changed."""
        if not self.robust or waves.freedom < 2:
            return False
        judged = self.kept.sum(axis=1) > len(waves.sines)
        fitted, count = self.fitted(waves), int(self.kept[judged].sum())
        squares = np.abs(self.samples * self.signs - fitted) ** 2
        noise = (
            float(np.median(np.abs(waves.residual[self.kept & judged[:, None]]) ** 2))
            / math.log(2)
            * count
            / waves.freedom
        )
        noise = max(min(noise, waves.misfit / waves.freedom), PRECISION * patterns.energy / count, 1e-200)
        before = self.kept, self.signs, self.scales
        # A median of few samples scatters widely, and outliers may be most of them.
        levels, allowed = (
            medians(squares, 1)[:, None],
            NOISY_ROW if self.seen.mean(axis=0).sum() > 12 else LOUD,
        )
        self.scales = np.where(levels > allowed * noise, np.sqrt(noise / np.maximum(levels, noise)), 1.0)
        # The noise is itself an estimate, so the limit is Student's.
        limit = outlier_limit(self.options.outlier_rate, 1 - self.kept.sum() / self.seen.sum(), self._spread)
        limit = waves.freedom * math.expm1(limit / waves.freedom)
        mirrored = (np.abs(self.samples * self.signs + fitted) ** 2 < limit * noise) & (
            squares > limit * noise
        )
        flips = (mirrored.sum(axis=0) >= 2) & (3 * mirrored.sum(axis=0) > 2 * self.seen.sum(axis=0))
        self.signs = np.where(flips, -self.signs, self.signs)
        powers = np.abs(waves.gains * self.scales)[judged] ** 2 / noise
        # In short rows a false wave can live on outliers, so one that most rows lack must not vouch for any,
        # unless it is a burst: far stronger than anything that they leave.
        means = powers.mean(axis=0)
        powers = (
            means
            if count > ONE_BY_ONE * len(powers)
            else np.maximum(np.median(powers, axis=0), means > 4 * limit)
        )
        factors = (waves.steering * self.response * np.sqrt(powers)[:, None])[powers >= 1]
        verdict = impute(
            self.samples * self.signs * (self.scales / math.sqrt(noise)),
            self.line.zeros,
            np.ones(self.line.size),
            factors,
            limit,
            False,
        )
        self.kept, self._spread = verdict.kept, verdict.spread
        return bool(
            (before[0] != self.kept).any() or flips.any() or np.abs(before[2] / self.scales - 1).max() > 0.3
        )


class Candidates(NamedTuple):
    sines: Floats
    iterations: int


def candidates(rows: Rows, rank: int | None = None) -> Candidates:
    """The sines in HSNLD's subspace, at `rank` or at one more than the periodogram's clear peaks."""
    line, patterns = rows.line, rows.patterns()
    if line.grid is None or line.distinct < SHORTEST_HANKEL:
        return Candidates(np.empty(0), 0)
    if rank is None:
        energies = line.energies(patterns.values * rows.response.conj())
        count, level = len(patterns.values), float(np.median(energies))
        clear = max(level * (1 + 3 / math.sqrt(count)) ** 2, 0.06 * energies.max())  # over the first sidelobe
        peaks = np.count_nonzero(
            (energies > np.maximum(np.roll(energies, 1), np.roll(energies, -1))) & (energies > clear)
        )
        rank = min(
            int(peaks) + bool(peaks),
            max(int(rows.kept.sum()) // (3 * count), 1),
            line.distinct // 4,
            MOST_WAVES,
        )
    if not 0 < rank < line.distinct // 2:
        return Candidates(np.empty(0), 0)
    strongest = np.argsort(-np.abs(patterns.values).sum(axis=1))[:HANKEL_ROWS]
    usable = rows.kept[strongest] & (np.abs(rows.response) > 0.1 * np.median(np.abs(rows.response)))
    counts = line.on_grid(usable.astype(complex)).real
    values = line.on_grid(patterns.values[strongest] * usable / rows.response) / np.maximum(counts, 1)
    if not values.any():
        return Candidates(np.empty(0), 0)
    span, iterations = shared_subspace(values, counts > 0, rank, rows.robust)
    basis = np.linalg.qr(span.T)[0].T
    steps = shift_steps(basis[:, :-1], basis[:, 1:])
    steps = root_music(basis, steps) if rows.options.method == "root-music" else steps
    return Candidates(steps * (line.period / line.turn), iterations)


class Solution(NamedTuple):
    rows: Rows
    found: Explanation
    start: Start
    iterations: int


class RowSolver:
    """Starts from the last block's waves if they still fit, and else from HSNLD."""

    def __init__(self, options: Options) -> None:
        self._options, self._last = options, (np.empty(0), np.empty(0), 0.0)

    def solve(self, samples: Complexes, block: Block) -> Solution:
        """Noise is taken as equal in the raw samples, unless it is more nearly so once calibrated."""
        sizes, last = np.abs(block.response), self._last
        raw = self._solve(Rows(samples, block.line, block.response, self._options), block.unit)
        if sizes.max() < EVEN * sizes.min():
            return raw
        after_raw, self._last = self._last, last
        evened = self._solve(
            Rows(samples / sizes, block.line, block.response / sizes, self._options), block.unit
        )
        # False waves soak up the loudest noise, so it is judged on the fit with fewer.
        waves = min(raw.found.waves, evened.found.waves, key=lambda waves: len(waves.sines))
        kept = raw.rows.kept & evened.rows.kept
        if _cost(evened.rows, kept, waves) + kept.sum(axis=0) @ np.log(sizes**2) < _cost(
            raw.rows, kept, waves
        ):
            return evened
        self._last = after_raw
        return raw

    def _solve(self, rows: Rows, unit: float) -> Solution:
        (sines, curvatures, deviation), solution = self._last, None
        if self._options.warm and len(sines):
            warm = copy(rows)
            found = explain_rows(warm, sines, curvatures)
            if len(found.waves.sines) and math.sqrt(found.misfit.noise / WARM_NOISE) * unit < deviation:
                solution = Solution(warm, found, "warm", 0)
        if solution is None:
            start = candidates(rows)
            solution = Solution(rows, explain_rows(rows, start.sines), "cold", start.iterations)
        waves = solution.found.waves
        self._last = waves.sines, waves.curvatures, math.sqrt(solution.found.misfit.noise) * unit
        return solution


def _cost(rows: Rows, kept: Bools, waves: Waves) -> float:
    """Minus the log of the restricted likelihood of these waves, on the samples `kept`."""
    trial = copy(rows)
    trial.kept, trial.scales = kept, np.ones_like(rows.scales)
    fit = trial.patterns().fit(waves.sines, waves.curvatures)
    return fit.freedom * math.log(fit.misfit + 1e-200) + waves.gains.size * math.log(
        np.sum(np.abs(rows.response) ** 2)
    )


def explain_rows(rows: Rows, sines: Floats, curvatures: Floats | None = None) -> Explanation:
    """From these waves, settle the outliers and the waves in turn, each given the other."""
    patterns = rows.patterns()
    waves, searched = patterns.fit(sines, curvatures, 5), False
    for _ in range(SEARCHES):
        changed = False
        for _ in range(ROUNDS if len(waves.sines) or searched else 0):
            if not rows.rejudge(waves, patterns):
                break
            patterns, before = rows.patterns(), waves.misfit
            waves = patterns.fit(waves.sines, waves.curvatures, 5)
            if abs(waves.misfit - before) < 0.02 * before:
                break
            changed = True
        if searched and not changed:
            break
        count = len(waves.sines)
        waves = Search(patterns, rows.options).explain(patterns.fit(waves.sines, waves.curvatures))
        if (searched and len(waves.sines) == count) or patterns.split(waves).error > 1:
            break
        searched = True
    if not len(waves.sines) and _is_signal(patterns, rows.options.false_alarm):
        waves = one_by_one(patterns, 1)
    else:
        waves = patterns.fit(waves.sines, waves.curvatures)
    misfit, count = patterns.split(waves), len(waves.gains)
    faintest = (
        misfit.noise * count * (noise_edge(1, float(count), rows.options.false_alarm / rows.line.cells) - 1)
    )
    return Explanation(
        patterns, waves, misfit, waves.gains / math.sqrt(count), {}, patterns.energy / faintest
    )


def _is_signal(patterns: Patterns, false_alarm: float) -> bool:
    """Whether the rows share a pattern, wave or not, far above the noise."""
    values = patterns.values[:64]
    values = values / (np.linalg.norm(values, axis=0) + 1e-100)
    size, count = sorted((len(values), int(values.any(axis=0).sum())))
    if size < 2 or not np.abs(values).max() > 0.01:
        return False
    energies = np.linalg.svd(values, compute_uv=False) ** 2
    mean, edge = energies.sum() / size, noise_edge(size, float(count), false_alarm / 10)
    rest = max(energies[1:].sum() / (size - 1), PRECISION * mean)
    ratio = -math.log(energies[0] / mean) - (size - 1) * math.log(rest / mean)
    return bool(energies[0] > min(size * rest, 2 * edge * mean) and ratio > edge - 1 - math.log(edge))
