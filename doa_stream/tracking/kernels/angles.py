"""From phase steps to degrees: the last thing done to a measurement or a track.

`scale` is the step of a source at +90 degrees.
"""

import math

import numpy as np

from doa_stream.compiled import inner, kernel
from doa_stream.model import Floats, Ints
from doa_stream.tracking.kernels.kalman import ID, MERGED, MISSED, RATE, STEP, STEP_VAR

REACH = 4.0  # standard deviations
# The rows of the sources' figures: the last two are the lowest sine that fits, and how many fit.
ANGLE, STD, POWER_DB, TRACK, LOWEST, DIRECTIONS = range(6)


@inner
def direction(
    step: float, variance: float, near: float, period: float, scale: float
) -> tuple[float, float, float, float]:
    """The angle and deviation of the alias nearest to the step `near`; the lowest alias's sine; their number.

    Near endfire the arcsine is steep and lopsided, so the deviation is a quarter of the longer side of the
    four-deviation interval. Elsewhere that is the usual `std / cos(theta)`.
    """
    sine, reach, turn = step / scale, REACH * math.sqrt(variance) / abs(scale), period / abs(scale)
    edge = 1 + min(reach, 0.2)
    first, last = np.ceil((-edge - sine) / turn), np.floor((edge - sine) / turn)
    chosen = sine + turn * min(max(np.floor((near / scale - sine) / turn + 0.5), first), last)
    size = min(abs(chosen), 1.0)
    angle = math.asin(size)
    longer = max(math.asin(min(size + reach, 1.0)) - angle, angle - math.asin(max(size - reach, -1.0)), reach)
    degrees = math.degrees(math.copysign(angle, chosen))
    return degrees, math.degrees(min(longer, np.pi)) / REACH, sine + turn * first, last - first + 1


@kernel
def in_degrees(
    steps: Floats,
    variances: Floats,
    powers: Floats,
    unit_db: float,
    owners: Ints,
    filters: Floats,
    period: float,
    scale: float,
) -> tuple[Floats, bool, Floats]:
    """The figures of the sources that real directions give, by ascending angle; whether a strong source has
    no real direction; and a row of id, angle, deviation, rate and frames missed for each confirmed track.
    """
    sources, count, strongest, invisible = np.empty((6, steps.size)), 0, 0.0, 0.0
    for a in range(steps.size):
        angle, std, lowest, number = direction(
            steps[a], variances[a], filters[owners[a], STEP], period, scale
        )
        strongest = max(strongest, powers[a])
        if number < 1:
            invisible = max(invisible, powers[a])
            continue
        at, count = count, count + 1
        while at and sources[ANGLE, at - 1] > angle:
            for row in range(len(sources)):
                sources[row, at] = sources[row, at - 1]
            at -= 1
        sources[ANGLE, at], sources[STD, at], sources[TRACK, at] = angle, std, filters[owners[a], ID]
        sources[POWER_DB, at] = 10 * math.log10(powers[a] + 1e-300) + unit_db
        sources[LOWEST, at], sources[DIRECTIONS, at] = lowest, number

    tracks, shown = np.empty((len(filters), 5)), 0
    for j in range(len(filters)):
        one = filters[j]
        angle, std, _, number = direction(one[STEP], one[STEP_VAR], one[STEP], period, scale)
        # The deviations' ratio is the arcsine's slope, kept finite at endfire.
        rate = one[RATE] * math.copysign(std, scale) / math.sqrt(one[STEP_VAR])
        tracks[shown, 0], tracks[shown, 1], tracks[shown, 2] = one[ID], angle, std
        tracks[shown, 3], tracks[shown, 4] = rate, one[MISSED] + one[MERGED]
        shown += one[ID] >= 0 and number >= 1
    return sources[:, :count], invisible > 0.1 * strongest, tracks[:shown]
