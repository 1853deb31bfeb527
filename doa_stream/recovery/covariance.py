"""A block's covariance in spite of gaps and outliers, by expectation-maximisation of a factor model."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from doa_stream.checking.kernels.block_evidence import chance_in_noise
from doa_stream.conditioning.block_samples import LOUD, medians, parts_of, pieces, pooled, scaled, spread_rows
from doa_stream.conditioning.kernels.moments import ROUNDING, Moments, moments
from doa_stream.estimation.measurement import Options
from doa_stream.extraction.block_line import Line
from doa_stream.model import Bools, Complexes, Floats, Ints, Samples
from doa_stream.recovery.kernels.imputation import Imputed, impute
from doa_stream.recovery.kernels.order import Subspace, decompose

SAMPLE = 2048
"""A longer block is learnt from this many of its rows, so that all of it need be read only once or twice."""
PASSES, WHOLE_PASSES = 60, 4
SETTLED = 0.5
"""In standard errors of the covariance: a pass that changes it by less is the last."""
OUTLIER_SPREAD = 6.8
"""The log of how many times more widely outliers are spread than noise, 30 dB, in the odds of being one."""
LOWEST_LIMIT = 6.0
"""A lower limit would cut off enough of the noise, over 2% of its power, to bias it."""
RAREST = 0.005
"""The outlier rate assumed when none is seen. It keeps all but 6 clean samples in a million."""
BURST_ROWS = 256
"""The most rejected rows that are searched for a burst."""


class Factors(NamedTuple):
    """A row is `mean + (z @ loadings + unit noise) * deviations`."""

    mean: Complexes
    loadings: Complexes
    deviations: Floats
    limit: float
    """The score over which a sample is an outlier."""

    def impute(self, piece: Complexes, with_doubt: bool = False) -> Imputed:
        return impute(piece, self.mean, self.deviations, self.loadings, self.limit, with_doubt)


class Expectation(NamedTuple):
    moments: Moments
    rows: int
    """Those with any sample kept."""
    kept: float
    """The share of their samples that was kept."""
    seen: Ints
    rejected: Ints
    """For each sensor, how many of its samples."""
    below_median: float
    spread: float
    failed: Complexes
    """Whitened rows that lost half or more of the samples that the factors leave over."""

    def informative_rows(self, rank: int) -> Floats:
        """The rows that each eigenvalue is worth. A factor in the model feeds on its own filled values."""
        n, order = len(self.seen), np.arange(len(self.seen))
        spare = np.maximum((n * self.kept - order) / (n - order), self.kept ** (order + 1.0))
        return np.asarray(self.rows * np.where(order < rank, spare**2, 1.0))


def outlier_limit(given: float | None, measured: float, spread: float = math.inf) -> float:
    """The score at which a sample is as likely an outlier as not, given their rate and typical score."""
    rate = min(max(measured, RAREST), 0.5) if given is None else given
    # Samples that are rejected by chance score just over the limit, and say nothing of outliers' sizes.
    width = min(math.log(2 * spread), OUTLIER_SPREAD) if measured > 4 * RAREST else OUTLIER_SPREAD
    return max(math.log((1 - rate) / rate) + width, LOWEST_LIMIT) if rate else math.inf


def robust_covariance(
    rows: Samples, line: Line, unit: float, response: Complexes, options: Options
) -> tuple[Expectation, Factors]:
    """Alternate between filling the rows from a factor model and taking that model from their covariance."""
    sample = spread_rows(rows, max(SAMPLE, 8 * line.size))
    factors, bursts = _start(scaled(sample, line.channels, unit)[0], options), 0
    for part, passes in [(sample, PASSES)] + [(rows, WHOLE_PASSES)] * (sample is not rows):
        cached = [scaled(part, line.channels, unit)] if part is sample else None
        while passes:
            found = _expect(cached or (scaled(piece, line.channels, unit) for piece in pieces(part)), factors)
            before, passes, rank = factors, passes - 1, len(factors.loadings)
            if found.rows < 2:
                return found, factors
            subspace = decompose(
                found.moments.covariance, found.informative_rows(rank), 0.0, options.false_alarm
            )
            factors = _maximise(found, subspace, min(subspace.rank, rank + 1), options)
            precision = max(line.size / min(found.rows, len(sample)), 1e-4) ** 0.5
            settled = len(factors.loadings) == rank and _change(before, factors) < SETTLED * precision
            if (settled or passes % 8 == 1) and bursts < line.size:
                burst = _burst(found.failed, before, line, response, options.false_alarm)
                if burst is not None and rank < line.size - 1:
                    factors, bursts = (
                        before._replace(loadings=np.vstack([before.loadings, burst])),
                        bursts + 1,
                    )
                    passes, settled = passes + 1, False
            if settled:
                break
    return found, factors


def _start(piece: Complexes, options: Options) -> Factors:
    """No factors, and each sensor's power from its median."""
    mean = medians(piece.real, 0) + 1j * medians(piece.imag, 0)
    squares = np.abs(piece - mean) ** 2
    powers = medians(squares, 0) / math.log(2)
    # Samples of a few levels, or a constant modulus, can leave a median far under the rest.
    powers = np.maximum(powers, medians(np.abs(piece) ** 2, 0) * 1e-12 + 1e-30)
    powers = np.maximum(
        powers, medians(np.where(squares > powers, squares, np.nan), 0) / LOUD * (powers < 1e-11)
    )
    return Factors(
        mean, np.empty((0, len(mean)), complex), np.sqrt(powers), outlier_limit(options.outlier_rate, 0.1)
    )


def _expect(source: Iterable[tuple[Complexes, Bools]], factors: Factors) -> Expectation:
    n = len(factors.mean)
    seen, rejected, doubt = np.zeros(n, int), np.zeros(n, int), np.zeros((n, n), complex)
    parts: list[tuple[Moments, float]] = []
    failed, rows, below, room = [], 0, 0.0, BURST_ROWS
    for piece, refused in source:
        found = factors.impute(piece, True)
        here, good = found.by_row
        seen += found.by_sensor[0] + refused
        rejected += found.by_sensor[0] - found.by_sensor[1] + refused
        lost = np.flatnonzero(here - good >= np.maximum((here - len(factors.loadings)) / 2, 2))[:room]
        failed.append((piece[lost] - factors.mean) / factors.deviations)
        live = found.rows if good.all() else found.rows[good > 0]
        room, doubt = room - len(lost), doubt + found.doubt
        if len(live):
            parts.append((moments(parts_of(live), np.arange(n), 1.0), len(live)))
            rows, below = rows + len(live), below + found.below_median * len(live)
            parts = [(pooled(parts), rows)]
    total = pooled(parts or [(moments(np.zeros((1, 2 * n)), np.arange(n), 1.0), 1)])
    total.covariance[:] += doubt * np.outer(factors.deviations, factors.deviations) / max(rows, 1)
    kept = min(max((seen - rejected).sum() / max(rows * n, 1), 1 / n), 1.0)
    return Expectation(
        total, rows, kept, seen, rejected, below / max(rows, 1), found.spread, np.concatenate(failed)
    )


def _maximise(found: Expectation, subspace: Subspace, rank: int, options: Options) -> Factors:
    level = subspace.values[rank:].mean()
    loadings = subspace.vectors[:rank] * np.sqrt(np.maximum(subspace.values[:rank, None] / level - 1, 1e-6))
    # Outliers still kept inflate the noise and so hide themselves, but they hardly move the median score.
    median = math.log(2) / -math.log1p(-min(max(found.below_median, 0.5), 0.9))
    limit = outlier_limit(options.outlier_rate, found.rejected.sum() / max(found.seen.sum(), 1), found.spread)
    return Factors(found.moments.mean, loadings, np.sqrt(subspace.noise * level), limit * median)


def _change(before: Factors, after: Factors) -> float:
    """How far the model's covariance moved, in units of itself."""
    n, ratio = len(before.mean), after.deviations / before.deviations
    old = before.loadings.T @ before.loadings.conj() + np.eye(n)
    new = (after.loadings.T @ after.loadings.conj() + np.eye(n)) * np.outer(ratio, ratio)
    floor = ROUNDING / 100 * old.trace() * np.eye(n)
    moved = np.linalg.solve(old + floor, new + floor) - np.eye(n)
    return math.sqrt(abs((moved * moved.T).sum()))


def _burst(
    failed: Complexes, factors: Factors, line: Line, response: Complexes, false_alarm: float
) -> Complexes | None:
    """A loading for the wave that the rejected rows share, if they do: outliers point nowhere."""
    if not len(failed):
        return None
    n, rank = line.size, len(factors.loadings)
    basis = np.linalg.qr(factors.loadings.T)[0].T
    rows = np.nan_to_num(failed)
    if rank:
        rows = impute(failed, line.zeros, np.ones(n), 1e3 * basis.copy(), math.inf, False).rows
        rows -= rows @ basis.conj().T @ basis
    sizes = np.linalg.norm(rows, axis=1) + 1e-100
    rows, weights = rows / sizes[:, None], response / factors.deviations
    whole = np.vdot(weights, weights).real
    spare = np.maximum(whole - line.energies(basis * weights.conj()), 0.03 * whole)
    shares = line.energies(rows * weights.conj()) / spare
    best = int(shares.argmax())
    # A random row's share of a beam is beta distributed. By Jensen's inequality this is a lower bound.
    evidence = -len(rows) * (n - rank - 1) * math.log1p(-min(shares[best] / len(rows), 1 - 1e-9))
    if chance_in_noise(evidence, len(rows), line.cells) > false_alarm or shares[best] < 1.5 * len(rows) / (
        n - rank
    ):
        return None
    wave = line.steering(line.beam_sines[best : best + 1])[0] * weights
    for _ in range(3):  # the rows' own direction, since the array is not exact
        wave = (rows @ wave.conj()).conj() @ rows
        wave /= np.linalg.norm(wave) + 1e-100
    return np.asarray(wave * np.median(sizes))
