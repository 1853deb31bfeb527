"""Deciding whether a fit can be believed."""

import math

import numpy as np

from doa_stream.estimation.evidence import NEARBY, threshold
from doa_stream.estimation.fit import Fit, Frame
from doa_stream.estimation.kernels.projection import ENERGY, VARIANCE
from doa_stream.estimation.search import Candidate
from doa_stream.model import Status


def _inflated(energy: float, freedom: float) -> float:
    """A threshold in noise powers, raised for a noise level that is only estimated."""
    return freedom * math.expm1(min(energy / freedom, 50))


def all_significant(frame: Frame, fit: Fit, false_alarm: float) -> bool:
    """Whether each source would be detected where it was expected."""
    if fit.freedom < 1:
        return False
    needed = frame.rows * _inflated(threshold(NEARBY, frame.rows, false_alarm) / frame.rows, fit.freedom / frame.rows)
    return bool(min(fit.table[ENERGY].tolist()) > 1.5 * needed * fit.noise)


def hints_at_more(frame: Frame, fit: Fit, false_alarm: float) -> bool:
    """Whether the residual may hold another source, anywhere or beside one that was fitted."""
    falls, largest = frame.scan(fit)
    # The residual's own energy includes the source, and a peak can fall between the steps scanned.
    def level(cells: float) -> float:
        needed = threshold(cells, frame.rows, false_alarm)
        return -0.9 * fit.noise * fit.freedom * math.expm1(-needed / fit.freedom)

    if largest > level(frame.sensors):
        return True
    nearby = level(NEARBY)
    if largest < nearby:
        return False
    for step in fit.steps.tolist():
        centre = round(step / math.tau * len(falls))
        if max(falls[(centre + side) % len(falls)] for side in (-1, 0, 1)) > nearby:
            return True
    return False


def variances(frame: Frame, fit: Fit) -> list[float]:
    noise = fit.noise * fit.freedom / max(fit.freedom - 1, 0.25)
    return [min(max(noise * one, 1e-28), 10.0) for one in fit.table[VARIANCE].tolist()]


def judge(frame: Frame, fit: Fit, spreads: list[float]) -> Status:
    if not fit.rank:
        return "no_signal"
    steps = fit.steps.tolist()
    for a in range(fit.rank):
        for b in range(a):
            if frame.apart(steps[a], steps[b]) < 4 * (spreads[a] ** 0.5 + spreads[b] ** 0.5):
                return "unresolved"
    return "ok"
