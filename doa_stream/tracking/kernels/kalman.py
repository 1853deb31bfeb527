"""One constant-rate Kalman filter for each source, on the sine of its angle, as a row of `filters`."""

import numpy as np

from doa_stream.compiled import in_place
from doa_stream.limits import MAX_SOURCES
from doa_stream.model import Floats
from doa_stream.recovery.kernels.algebra import wrapped, zero
from doa_stream.tracking.kernels.assignment import Assignment, assign
from doa_stream.workspace import Workspace

# The state and its covariance; the variance of the error that no averaging removes; the process noise and
# the mean innovation that it is learnt from; frames measured, unmeasured, and hidden by another track; a
# fading count of the frames with an unconfirmed source right beside; surprising measurements in a row;
# seconds unmeasured; and the id, which is negative until the track is confirmed.
SINE, RATE, SINE_VAR, CROSS, RATE_VAR, BIAS_VAR, PROCESS_NOISE, DRIFT = range(8)
HITS, MISSED, MERGED, DOUBLED, SURPRISES, SILENT, ID, COLUMNS = range(8, 16)

MOST_TRACKS = 4 * MAX_SOURCES
CONFIRM_AFTER = 3
"""Measurements. Three false alarms at one place within five frames are too rare to be seen."""
EXPIRE_AFTER = 10
"""Frames without a measurement, unless a time to hold is given. An unconfirmed track gets 1."""
MERGED_FOR = 100
"""Frames that a track may coast while another hides it."""
FIRST_RATE = 0.01
"""Sine a frame: the spread of a new source's rate, about 0.6 degrees."""
GATE, SWERVE = 4.0, 0.03
"""A source keeps its id within so many standard deviations of its prediction, plus this much in sine."""
SURPRISE = 12.0
"""Squared standard deviations that mean a manoeuvre. Noise reaches them in one frame of 2000."""
DRIFTING = 0.9
"""The running mean of the standardised innovations at 2.4 of its own standard deviations."""
NEWCOMER = 3.0
"""The log odds against an unconfirmed track, so that it cannot take a confirmed one's measurement."""
HIDDEN_MISFIT = 30.0
"""Noise powers: two sources that leave less than this when taken for one may be measured as one."""


class Tracker(Workspace):
    """The filters, and one frame's measurements. A negative `hold` means `EXPIRE_AFTER` frames."""

    def __init__(self, next_id: int, hold: float) -> None:
        self.count, self.filters = 0, np.empty((MOST_TRACKS, COLUMNS))
        self.next_id, self.hold = next_id, hold
        self.time, self.dt, self.timed = np.nan, 1.0, False
        self.measured, self.period, self.beamwidth = 0, 2.0, 1.0
        self.sines, self.variances, self.biases = np.empty((3, MAX_SOURCES))
        self.assignment = Assignment(MAX_SOURCES, MOST_TRACKS)
        super().__init__()

    def clear(self) -> None:
        self.count, self.time, self.dt, self.timed = 0, np.nan, 1.0, False


@in_place
def predict(tracker: Tracker, time: float) -> None:
    """Advance every filter to `time`. If time has not moved on, the last time step is used again."""
    moved = 1e-30 < time - tracker.time < 1e30
    dt = tracker.dt = time - tracker.time if moved else tracker.dt
    for j in range(tracker.count):
        one = tracker.filters[j]
        if moved and not tracker.timed:  # only now is it known how long a frame is
            one[RATE], one[CROSS], one[SILENT] = one[RATE] / dt, one[CROSS] / dt, one[SILENT] * dt
            one[RATE_VAR], one[PROCESS_NOISE] = one[RATE_VAR] / (dt * dt), one[PROCESS_NOISE] / (dt * dt * dt)
        one[SILENT] += dt
        kick = one[PROCESS_NOISE] * dt
        variance = one[SINE_VAR] + dt * (2 * one[CROSS] + dt * (one[RATE_VAR] + kick / 3))
        lost = not variance < 1 / 4  # after a long pause it would claim any source at all
        if lost and not one[SILENT] <= tracker.hold:
            one[MISSED] = np.inf
        elif not lost and one[MISSED] <= EXPIRE_AFTER:  # one that is held for longer waits where it is
            one[SINE], one[SINE_VAR] = one[SINE] + one[RATE] * dt, variance
            one[CROSS] += dt * (one[RATE_VAR] + kick / 2)
            one[RATE_VAR] += kick
    tracker.time, tracker.timed = time, tracker.timed or moved


@in_place
def distance(tracker: Tracker, one: float, other: float) -> float:
    return abs(wrapped(one - other, tracker.period))


@in_place
def associate(tracker: Tracker) -> None:
    """The cost of a pair is minus its log-likelihood under Student's t of 5, whose tail admits manoeuvres."""
    for a in range(tracker.measured):
        for j in range(tracker.count):
            one, cost = tracker.filters[j], np.inf
            error, spread = (
                distance(tracker, tracker.sines[a], one[SINE]),
                one[SINE_VAR] + tracker.variances[a],
            )
            if error <= GATE * np.sqrt(spread) + SWERVE and one[MISSED] < np.inf:
                cost = (
                    np.log(spread) / 2
                    + 3 * np.log(1 + error * error / (5 * spread))
                    + NEWCOMER * (one[ID] < 0)
                )
            tracker.assignment.costs[a, j] = cost
    assign(tracker.assignment, tracker.measured, tracker.count)


@in_place
def correct(one: Floats, error: float, variance: float, dt: float) -> None:
    """The Kalman update. Innovations that are large, or keep one sign, triple the process noise; else it
    fades.
    """
    surprised = one[SURPRISES] > 0
    if surprised:  # admit that the state was off by this much
        one[SINE_VAR] += error * error
        one[CROSS] += error * error / (2 * dt)
        one[RATE_VAR] += error * error / (dt * dt)
    spread, cube = one[SINE_VAR] + variance, dt * dt * dt
    one[DRIFT] += 0.25 * (error / np.sqrt(spread) - one[DRIFT])
    if surprised or abs(one[DRIFT]) > DRIFTING:
        one[PROCESS_NOISE] = min(max(3 * one[PROCESS_NOISE], 1e-4 * variance / cube), 10 * spread / cube)
    elif one[PROCESS_NOISE] * cube > 1e-7 * variance:
        one[PROCESS_NOISE] *= 0.93
    one[SINE] += one[SINE_VAR] / spread * error
    one[RATE] += one[CROSS] / spread * error
    one[RATE_VAR] = max(one[RATE_VAR] - one[CROSS] * one[CROSS] / spread, 0.0)
    one[CROSS] *= variance / spread
    one[SINE_VAR] *= variance / spread
    one[HITS] += 1
    one[MERGED] = 0


@in_place
def hides_others(tracker: Tracker, a: int) -> bool:
    """Spare the tracks that have just gone unmeasured, if measurement `a`'s noise could not show them.

    Two sources in phase, d apart in radians at the line's end, leave d^4 / 240 over the variance there.
    """
    scale, found = np.pi / tracker.beamwidth, False
    noise = max(tracker.variances[a] - tracker.biases[a], 0.0)
    blur = np.sqrt(np.sqrt(480 * HIDDEN_MISFIT * noise) / scale)
    for j in range(tracker.count):
        one = tracker.filters[j]
        just_lost = one[ID] >= 0 and one[MISSED] == 1 and one[MERGED] < MERGED_FOR
        if just_lost and distance(tracker, tracker.sines[a], one[SINE]) < blur:
            one[MISSED], one[SILENT], one[MERGED], found = 0, 0, one[MERGED] + 1, True
    return found


@in_place
def has_neighbour(tracker: Tracker, owner: int) -> bool:
    """Whether another confirmed track lies within a beamwidth of this one."""
    found, filters = False, tracker.filters
    for j in range(tracker.count):
        near = distance(tracker, filters[owner, SINE], filters[j, SINE]) < tracker.beamwidth
        found |= j != owner and filters[j, ID] >= 0 and near
    return found


@in_place
def seen_double(tracker: Tracker) -> bool:
    """Whether a source that stands alone now has twice lately been seen as two, too seldom for two tracks."""
    found, owners = False, tracker.assignment.owners
    for a in range(tracker.measured):
        one, beside, unconfirmed = tracker.filters[owners[a]], False, False
        for b in range(tracker.measured):
            if b != a and distance(tracker, tracker.sines[a], tracker.sines[b]) < tracker.beamwidth / 2:
                beside = True
                unconfirmed |= one[ID] < 0 or tracker.filters[owners[b], ID] < 0
        one[DOUBLED] = min(one[DOUBLED] + 1, 4.0) if unconfirmed else one[DOUBLED] * (0.5 if beside else 0.98)
        found |= not beside and one[DOUBLED] > 1
    return found


@in_place
def delete_silent(tracker: Tracker) -> None:
    """Drop the tracks whose time is up, and the oldest silent ones if new ones might find no room."""
    filters, owners, count = tracker.filters, tracker.assignment.owners, 0
    for j in range(tracker.count):
        one = filters[j]
        one[MISSED] += 1
        for a in range(tracker.measured):
            if owners[a] == j:
                owners[a], one[MISSED], one[SILENT] = count, 0, 0
        lives = one[MISSED] <= (EXPIRE_AFTER if one[ID] >= 0 else 1)
        lives = lives if tracker.hold < 0 else one[SILENT] <= tracker.hold and one[MISSED] < np.inf
        if lives and (one[MISSED] == 0 or count + tracker.count - j + tracker.measured <= MOST_TRACKS):
            for column in range(COLUMNS):
                filters[count, column] = one[column]
            count += 1
    tracker.count = count


@in_place
def update(tracker: Tracker) -> bool:
    """Associate, delete, update, confirm and initiate. Returns whether a measurement stands for two."""
    associate(tracker)
    delete_silent(tracker)
    owners, merged = tracker.assignment.owners, False
    for a in range(tracker.measured):
        sine, variance, new = tracker.sines[a], tracker.variances[a], owners[a] < 0
        owners[a] = tracker.count if new else owners[a]
        one = tracker.filters[owners[a]]
        if new:
            tracker.count += 1
            zero(one)
            one[SINE], one[SINE_VAR], one[HITS], one[ID] = sine, variance, 1, -1
            one[RATE_VAR] = (FIRST_RATE / tracker.dt) ** 2
            continue
        if one[ID] >= 0 and hides_others(tracker, a):
            merged = True  # the measurement lies between the tracks and would bend them, so all coast
            continue
        error = wrapped(sine - one[SINE], tracker.period)
        one[SURPRISES] = one[SURPRISES] + 1 if error * error > SURPRISE * (one[SINE_VAR] + variance) else 0
        if one[ID] >= 0 and one[SURPRISES] == 1 and has_neighbour(tracker, owners[a]):
            continue  # beside another track, a lone surprise is no manoeuvre
        correct(one, error, variance, tracker.dt)
        one[BIAS_VAR] += (tracker.biases[a] - one[BIAS_VAR]) / min(one[HITS] - 1, EXPIRE_AFTER)
        if one[ID] < 0 and one[HITS] >= CONFIRM_AFTER:
            one[ID], tracker.next_id = tracker.next_id, tracker.next_id + 1
    return seen_double(tracker) or merged
