"""One constant-rate Kalman filter for each source, as a row of `filters`.

Tracks live in phase steps, which are proportional to sin(theta) and wrap as the measurements do. `scale` is
the size of the step at endfire.
"""

import numpy as np

from doa_stream.compiled import inner, kernel
from doa_stream.estimation.kernels.waves import wrapped
from doa_stream.model import Floats, Ints

# The state and its covariance; the process noise and the mean innovation that it is learnt from; frames
# measured, unmeasured, and hidden by another track; a fading count of the frames with an unconfirmed source
# right beside; surprising measurements in a row; and the id, which is negative until the track is confirmed.
STEP, RATE, STEP_VAR, CROSS, RATE_VAR, AGILITY, DRIFT = range(7)
HITS, MISSED, MERGED, DOUBLED, SURPRISES, SILENT, ID, COLUMNS = range(7, 15)

CONFIRM_AFTER = 3  # measurements
EXPIRE_AFTER = 10  # frames without one; an unconfirmed track gets 1
MERGED_FOR = 100  # frames that a track may coast while another hides it
FIRST_RATE = 0.01  # in sin(theta) a frame: the spread of a new source's rate, about 0.6 degrees
SWERVE = 0.03  # in sin(theta): how far from its prediction a source may turn up and keep its id
SURPRISE = 12.0  # squared standard deviations that mean a manoeuvre


@kernel
def predict(filters: Floats, dt: float, scale: float) -> Floats:
    """Advance every filter by `dt`, and return the steps of those that the last frame measured."""
    present, count = np.empty(len(filters)), 0
    for j in range(len(filters)):
        one = filters[j]
        one[SILENT] += dt
        if one[MISSED] > EXPIRE_AFTER:  # held for longer than its rate can be trusted: it waits where it is
            continue
        kick = one[AGILITY] * dt
        one[STEP] += one[RATE] * dt
        one[STEP_VAR] += dt * (2 * one[CROSS] + dt * (one[RATE_VAR] + kick / 3))
        one[CROSS] += dt * (one[RATE_VAR] + kick / 2)
        one[RATE_VAR] += kick
        if not 4 * one[STEP_VAR] < scale * scale:  # after a long pause it would claim any source at all
            one[MISSED] = np.inf
        present[count] = one[STEP]
        count += one[MISSED] == 0
    return present[:count]


@kernel
def associate(
    filters: Floats, steps: Floats, variances: Floats, period: float, scale: float
) -> tuple[Floats, Ints, bool]:
    """The cost of each measurement in each filter, each one's cheapest (or -1), and whether two clash.

    The cost is minus the log-likelihood, with a heavy tail for manoeuvres, and infinite outside the gate.
    """
    costs, owners, clash = np.empty((steps.size, len(filters))), np.empty(steps.size, np.int64), False
    for a in range(steps.size):
        owners[a], lowest = -1, np.inf
        for j in range(len(filters)):
            error, spread = (
                abs(wrapped(steps[a] - filters[j, STEP], period)),
                filters[j, STEP_VAR] + variances[a],
            )
            costs[a, j] = np.inf
            if error <= 4 * np.sqrt(spread) + SWERVE * scale and filters[j, MISSED] < np.inf:
                newcomer = 3 * (filters[j, ID] < 0)
                costs[a, j] = np.log(spread) / 2 + 3 * np.log(1 + error * error / (5 * spread)) + newcomer
            if costs[a, j] < lowest:
                owners[a], lowest = j, costs[a, j]
        for b in range(a):
            clash |= owners[a] == owners[b] >= 0
    return costs, owners, clash


@inner
def correct(one: Floats, error: float, variance: float, dt: float) -> None:
    surprised = one[SURPRISES] > 0
    if surprised:  # admit that the state was off by this much
        one[STEP_VAR] += error * error
        one[CROSS] += error * error / (2 * dt)
        one[RATE_VAR] += error * error / (dt * dt)
    spread, cube = one[STEP_VAR] + variance, dt * dt * dt
    # Innovations that are large, or keep one sign, call for more process noise.
    one[DRIFT] += 0.25 * (error / np.sqrt(spread) - one[DRIFT])
    if surprised or abs(one[DRIFT]) > 0.9:
        one[AGILITY] = min(max(3 * one[AGILITY], 1e-4 * variance / cube), 10 * spread / cube)
    elif one[AGILITY] * cube > 1e-7 * variance:
        one[AGILITY] *= 0.93
    one[STEP] += one[STEP_VAR] / spread * error
    one[RATE] += one[CROSS] / spread * error
    one[RATE_VAR] = max(one[RATE_VAR] - one[CROSS] * one[CROSS] / spread, 0.0)
    one[CROSS] *= variance / spread
    one[STEP_VAR] *= variance / spread
    one[HITS] += 1
    one[MERGED] = 0


@inner
def hides_others(filters: Floats, step: float, variance: float, period: float, sensors: float) -> bool:
    """Spare the tracks that have just gone unmeasured, if this measurement's noise could not show them."""
    # Two sources in phase and this far apart leave a misfit of 30 noise powers when taken for one.
    blur, found = 4 * np.sqrt(15 * np.sqrt(variance) / sensors), False
    for j in range(len(filters)):
        one = filters[j]
        just_lost = one[ID] >= 0 and one[MISSED] == 1 and one[MERGED] < MERGED_FOR
        if just_lost and abs(wrapped(step - one[STEP], period)) < blur:
            one[MISSED], one[MERGED], found = 0, one[MERGED] + 1, True
    return found


@inner
def is_crowded(filters: Floats, owner: int, period: float, sensors: float) -> bool:
    """Whether another confirmed track lies within a beamwidth of this one."""
    found = False
    for j in range(len(filters)):
        near = abs(wrapped(filters[owner, STEP] - filters[j, STEP], period)) < 2 * np.pi / sensors
        found |= j != owner and filters[j, ID] >= 0 and near
    return found


@inner
def seen_double(filters: Floats, owners: Ints, steps: Floats, period: float, sensors: float) -> bool:
    """Whether a source that stands alone now has lately been seen as two, too seldom for two tracks."""
    found = False
    for a in range(steps.size):
        one, beside, unconfirmed = filters[owners[a]], False, False
        for b in range(steps.size):
            if b != a and abs(wrapped(steps[a] - steps[b], period)) < np.pi / sensors:
                beside = True
                unconfirmed |= one[ID] < 0 or filters[owners[b], ID] < 0
        one[DOUBLED] = min(one[DOUBLED] + 1, 4.0) if unconfirmed else one[DOUBLED] * (0.5 if beside else 0.98)
        found |= not beside and one[DOUBLED] > 1
    return found


@kernel
def update(
    old: Floats,
    owners: Ints,
    steps: Floats,
    variances: Floats,
    period: float,
    dt: float,
    scale: float,
    sensors: float,
    next_id: int,
    hold: float,
) -> tuple[Floats, int, bool]:
    """Delete, update, confirm and initiate. `owners` is rewritten to index the new filters.

    Returns those, the next id, and whether a measurement seems to stand for two sources.
    """
    filters, count = np.zeros((len(old) + steps.size, COLUMNS)), 0
    for j in range(len(old)):
        old[j, MISSED] += 1
        for a in range(steps.size):
            if owners[a] == j:
                owners[a], old[j, MISSED], old[j, SILENT] = count, 0, 0
        lives = old[j, MISSED] <= (EXPIRE_AFTER if old[j, ID] >= 0 else 1)
        if old[j, MISSED] < np.inf and (lives if hold < 0 else old[j, SILENT] <= hold):
            for column in range(COLUMNS):
                filters[count, column] = old[j, column]
            count += 1
    merged = False
    for a in range(steps.size):
        if owners[a] < 0:
            owners[a], one, count = count, filters[count], count + 1
            one[STEP], one[STEP_VAR], one[HITS], one[ID] = steps[a], variances[a], 1, -1
            one[RATE_VAR] = (FIRST_RATE * scale / dt) * (FIRST_RATE * scale / dt)
            continue
        one = filters[owners[a]]
        if one[ID] >= 0 and hides_others(filters, steps[a], variances[a], period, sensors):
            merged = True  # the measurement lies between the tracks and would bend them, so all coast
            continue
        error = wrapped(steps[a] - one[STEP], period)
        surprised = error * error > SURPRISE * (one[STEP_VAR] + variances[a])
        one[SURPRISES] = one[SURPRISES] + 1 if surprised else 0
        if one[ID] >= 0 and one[SURPRISES] == 1 and is_crowded(filters[:count], owners[a], period, sensors):
            continue  # beside another track, a lone surprise is no manoeuvre
        correct(one, error, variances[a], dt)
        if one[ID] < 0 and one[HITS] >= CONFIRM_AFTER:
            one[ID], next_id = next_id, next_id + 1
    return filters[:count], next_id, seen_double(filters, owners, steps, period, sensors) or merged
