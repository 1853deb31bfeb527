"""The checks on a fit: whether it holds, and how far its angles can be believed."""

import math

import numpy as np

from doa_stream.estimation.evidence import NEARBY, threshold
from doa_stream.estimation.fit import NOTHING, Fit, Frame
from doa_stream.estimation.kernels.waves import synthesise
from doa_stream.model import Bools, Floats


def _level(frame: Frame, fit: Fit, cells: float, false_alarm: float) -> float:
    """Roughly the part of this misfit that a scan of noise over `cells` beamwidths takes at that rate."""
    freedom = max(fit.freedom, frame.rows + 0.5)
    excess = threshold(cells, frame.rows, false_alarm) - frame.rows
    return fit.noise * (
        frame.rows - math.sqrt(freedom * (freedom - frame.rows)) * math.expm1(-excess / freedom)
    )


def all_significant(frame: Frame, fit: Fit, false_alarm: float) -> bool:
    """Whether each source stands well clear of the noise."""
    if fit.freedom < 1:
        return False
    excess = 1.5 * (threshold(NEARBY, frame.rows, false_alarm) - frame.rows)
    needed = frame.rows + fit.freedom * math.expm1(min(excess / fit.freedom, 50))
    return fit.weakest > needed * fit.noise


def leftover(frame: Frame, fit: Fit, false_alarm: float) -> float:
    """The energy of a further source that the residual hints at, anywhere or beside another; else zero."""
    _, largest, beside = frame.scan(fit)
    slack = 1 - 0.1 / frame.rows  # a peak can fall between the steps scanned
    nearby = slack * _level(frame, fit, NEARBY, false_alarm)
    if largest > nearby and largest > slack * _level(frame, fit, frame.sensors, false_alarm):
        return largest
    return beside if beside > nearby else 0.0


def repeated_misfit(frame: Frame, fit: Fit) -> float:
    """The energy of a pattern that a block's residual has in every row, as wrong sensor responses leave."""
    spare = frame.observed - fit.rank
    if frame.rows == 1 or spare < 2:
        return 0.0
    residual = np.zeros((frame.rows, frame.sensors), complex)
    residual[frame.row_of_sample(), frame.indices] = [1, 1j] @ fit.stack[-1] * fit.weights
    pattern = residual[np.argmax(np.abs(residual).sum(axis=1))]
    for _ in range(8):
        along = residual @ pattern.conj() / (np.linalg.norm(pattern) + 1e-100)
        pattern = along.conj() @ residual
    largest, misfit = float(np.linalg.norm(along) ** 2), max(fit.misfit, fit.noise * fit.freedom)
    # The edge of the Marchenko-Pastur law, with a margin.
    if largest <= misfit / (frame.rows * spare) * (math.sqrt(frame.rows) + math.sqrt(spare) + 1) ** 2:
        return 0.0
    return (largest - (misfit - largest) / (spare - 1)) / _filled(frame, fit)


def is_credible(frame: Frame, fit: Fit) -> bool:
    """Whether a block's weakest source is more than a way to describe one arbitrary pattern.

    Many rows of one pattern are no more evidence of plane waves than one row is, so coherent sources and
    sources beside a repeated misfit must pass the test of a single snapshot.
    """
    if frame.rows == 1 or not fit.rank:
        return True
    repeated = repeated_misfit(frame, fit)
    used = int(_sensors_used(frame, fit).sum())
    spare, patterns = used - fit.rank, _patterns(frame, fit, repeated)
    if fit.rank > spare * max(len(patterns), 1):  # more than spatial smoothing could separate
        return False
    misfit = max(repeated, spare * fit.noise)
    if not repeated and used == frame.observed and max(len(patterns), 1) == fit.rank:
        return True
    # Each independent pattern must lie this near to the waves' span, less what is bought by choosing the
    # steps and the sensors to reject.
    evidence = spare * np.log1p(np.minimum(patterns, fit.weakest) / misfit).sum()
    evidence -= fit.rank / 2 * math.log1p(fit.weakest / misfit)
    choices = fit.rank * math.log(frame.sensors) - math.lgamma(fit.rank + 1)
    choices += (frame.observed - used) * math.log(10 * frame.observed)
    return bool(evidence > choices - math.log(1e-3 if repeated else 0.05))


def _sensors_used(frame: Frame, fit: Fit) -> Bools:
    """Which sensors had most of their samples kept."""
    return np.bincount(frame.indices, fit.weights - 0.5, frame.sensors) > 0


def _filled(frame: Frame, fit: Fit) -> float:
    return float(fit.weights.sum()) / (frame.rows * frame.observed)


def _patterns(frame: Frame, fit: Fit, repeated: float) -> Floats:
    """The energies of the independent patterns in the fitted rows: one for each group of coherent sources."""
    rows = synthesise(fit.steps, np.ascontiguousarray(np.linalg.qr(fit.gains, mode="r")), frame.sensors, 1.0)
    energies: Floats = np.linalg.svd(rows * _sensors_used(frame, fit), compute_uv=False) ** 2 * _filled(
        frame, fit
    )
    return energies[
        energies > fit.noise * (math.sqrt(frame.rows) + math.sqrt(frame.observed)) ** 2 + repeated
    ]


def is_scrambled(frame: Frame, fit: Fit) -> bool:
    """Whether the samples are far from any one plane wave, and yet all of nearly the same size.

    Noise and further sources make the sizes ripple. Shuffled channels and wrong phases do not.
    """
    if not fit.total or (frame.rows > 1 and not (fit.rank and len(_patterns(frame, fit, 0.0)) == 1)):
        return False
    # Over a block's rows the noise averages out, and leaves no ripple.
    noise = fit.misfit - repeated_misfit(frame, fit) if frame.rows > 1 else 0.0
    # Rejecting a few sensors outright could leave a handful that agree by chance, so those count too.
    weights = fit.weights
    if frame.rows > 1 and _sensors_used(frame, fit).sum() < min(0.8 * frame.observed, 12):
        weights = np.ones(len(weights))
    counts = np.bincount(frame.indices, weights)
    powers = np.bincount(frame.indices, weights * np.abs(frame.values) ** 2)[counts > 0] / counts[counts > 0]
    if not powers.sum() > 1e-200:
        return False
    ripple = (powers / powers.mean()).var() * math.exp(max(9 / math.sqrt(len(powers)), 1.0))
    if ripple >= 1:
        return False
    empty = frame.fit_fixed(NOTHING, weights)
    share = 1 - (frame.scan(empty, 8)[1] + noise) / empty.total
    return bool(share > 0.1 and ripple < share * (2 - share))
