"""How uncertain the steps are, and what follows for sources that lie close together."""

import math

import numpy as np

from doa_stream.estimation.fit import HARD_PASSES, Fit, Frame
from doa_stream.estimation.kernels.projection import POWER, VARIANCE
from doa_stream.estimation.kernels.uncertainty import uncertainty
from doa_stream.model import Floats

# Crowding is a pair's summed standard deviations over their distance.
_RESOLVED, _BEYOND_DOUBT = 1 / 2, 1 / 8


def _uncertainty(frame: Frame, fit: Fit, repeated: float = 0.0) -> tuple[Floats, Floats, float]:
    noise = fit.noise * fit.freedom / (fit.freedom - 1) if fit.freedom > 1.25 else 5 * fit.noise
    if repeated:
        noise += repeated / max(frame.observed - 1.5 * fit.rank - 1, 0.5)
    return uncertainty(fit.steps, fit.table[VARIANCE], noise, frame.period)


def resolve(frame: Frame, fit: Fit, repeated: float, counted: bool) -> tuple[Fit, Floats, bool]:
    """The fit to report, its steps' variances, and whether every pair in `fit` was resolved.

    A `repeated` misfit does not average out in a block. The sources were either `counted` or given.
    """
    variances, crowding, worst = _uncertainty(frame, fit, repeated)
    if worst <= _BEYOND_DOUBT:
        return fit, variances, True
    if worst > _RESOLVED:
        before, fit = fit.steps, _merged(frame, fit, counted)
        variances, crowding, _ = _uncertainty(frame, fit, repeated)
        variances += (
            frame.distances(fit.steps, before).min(axis=1) ** 2
        )  # a pair in antiphase fits off-centre
    # A close pair may be closer than it seems, and then its errors are larger.
    widening = 1 - 3 * np.minimum(crowding.max(axis=1), _RESOLVED) ** 2
    return fit, np.minimum(variances / widening**2, 10.0), worst <= _RESOLVED


def _merged(frame: Frame, fit: Fit, counted: bool) -> Fit:
    """Fit one source in place of each pair that the data cannot tell from a single, distorted wavefront.

    Such a pair has meaningless gains, often huge and opposite. Once there is one, other pairs within a
    beamwidth must be beyond doubt. If the sources were given, only pairs that are both lost merge.
    """
    limit = _RESOLVED
    while True:
        variances, crowding, _ = _uncertainty(frame, fit)
        loose = crowding > np.where(frame.distances(fit.steps, fit.steps) < frame.beamwidth, limit, _RESOLVED)
        if not counted:
            loose &= np.minimum.outer(variances, variances) > frame.beamwidth**2
        if not loose.any():
            return fit
        a, b = divmod(int(np.argmax(crowding * loose)), fit.rank)
        steps, powers, limit = fit.steps.copy(), fit.table[POWER], _BEYOND_DOUBT
        share = powers[a] / (powers[a] + powers[b] + 1e-100)
        steps[b] += share * math.remainder(steps[a] - steps[b], frame.period)
        fit = frame.fit_fixed(np.delete(steps, a), fit.weights, HARD_PASSES)


def contradicts(frame: Frame, rival: Fit, fit: Fit) -> bool:
    """Whether `rival` has no source within four standard deviations of one of `fit`'s."""
    nearest = frame.distances(fit.steps, rival.steps).min(axis=1)
    return bool(np.any(nearest**2 > 16 * _uncertainty(frame, fit)[0]))
