"""From a frame's measurements to its estimate: keep what was asked for, track it, and put it into degrees."""

import math
from typing import NamedTuple

import numpy as np

from doa_stream.compiled import in_place, kernel
from doa_stream.limits import MAX_SOURCES
from doa_stream.model import Floats
from doa_stream.packed import (
    ANGLE,
    DIRECTIONS,
    HEAD,
    LOWEST,
    NO_SIGNAL,
    OK,
    PER_SOURCE,
    PER_TRACK,
    PERIOD,
    POOR_FIT,
    POWER_DB,
    RANGE,
    SOURCES,
    STATUS,
    STD,
    TRACK,
    TRACKS,
    UNRESOLVED,
)
from doa_stream.tracking.kernels.kalman import (
    BIAS_VAR,
    ID,
    MERGED,
    MISSED,
    MOST_TRACKS,
    RATE,
    SINE,
    SINE_VAR,
    Tracker,
    predict,
    update,
)
from doa_stream.workspace import Workspace

MEASURED_SINE, VARIANCE, BIAS_VARIANCE, LEVEL_DB, DISTANCE, MEASURES = range(6)
"""The columns of a frame's measurements. The bias is the part that is the same in every frame."""
LONGEST_RUN = HEAD + PER_SOURCE * MAX_SOURCES + PER_TRACK * MOST_TRACKS
REACH = 4.0
"""Standard deviations within which a sine beyond 1 is still a direction, by 0.2 at most."""
NEGLIGIBLE_DB = 10.0
"""A wave that no direction gives is passed over when it is this far below the strongest."""


class Reporter(Workspace):
    """The tracker, and the sines from `low` to `high` and the powers that are wanted."""

    def __init__(self, tracker: Tracker, low: float, high: float, floor_db: float) -> None:
        self.tracker, self.low, self.high, self.floor_db = tracker, low, high, floor_db
        self.wanted = np.empty(MAX_SOURCES, np.int64)
        super().__init__()


class Aliases(NamedTuple):
    lowest: float
    number: float
    nearest: float


@in_place
def aliases_within(
    sine: float, variance: float, period: float, low: float, high: float, near: float
) -> Aliases:
    """The sines from `low` to `high` that give the same samples, and the one of them nearest to `near`."""
    beyond = min(REACH * math.sqrt(variance), 0.2)
    first = np.ceil((low - beyond * (low <= -1) - sine) / period)
    last = np.floor((high + beyond * (high >= 1) - sine) / period)
    nearest = min(max(np.floor((near - sine) / period + 0.5), first), last)
    return Aliases(sine + period * first, last - first + 1, sine + period * nearest)


@in_place
def to_degrees(sine: float, variance: float, out: Floats) -> None:
    """The angle and its standard deviation, in the first two of `out`.

    Near endfire the arcsine is steep and lopsided, so the deviation is a quarter of the longer side of the
    four-deviation interval. Elsewhere that is the usual `std / cos(theta)`.
    """
    size, reach = min(abs(sine), 1.0), REACH * math.sqrt(variance)
    angle = math.asin(size)
    longer = max(math.asin(min(size + reach, 1.0)) - angle, angle - math.asin(max(size - reach, -1.0)))
    out[ANGLE] = math.degrees(math.copysign(angle, sine))
    out[STD] = math.degrees(min(max(longer, reach), np.pi)) / REACH


@in_place
def choose(reporter: Reporter, measures: Floats) -> bool:
    """Give the tracker the wanted sources. Returns whether a strong one has no real direction."""
    tracker, strongest, invisible = reporter.tracker, -np.inf, -np.inf
    tracker.measured, centre = 0, (reporter.low + reporter.high) / 2
    for a in range(len(measures)):
        sine, variance, level = measures[a, MEASURED_SINE], measures[a, VARIANCE], measures[a, LEVEL_DB]
        strongest = max(strongest, level)
        if aliases_within(sine, variance, tracker.period, -1.0, 1.0, centre).number < 1:
            invisible = max(invisible, level)
        inside = aliases_within(sine, variance, tracker.period, reporter.low, reporter.high, centre)
        if inside.number >= 1 and level >= reporter.floor_db:
            at, tracker.measured = tracker.measured, tracker.measured + 1
            reporter.wanted[at], tracker.sines[at], tracker.variances[at] = a, inside.nearest, variance
            tracker.biases[at] = measures[a, BIAS_VARIANCE]
    return invisible > strongest - NEGLIGIBLE_DB


@in_place
def write_sources(reporter: Reporter, measures: Floats, out: Floats) -> bool:
    """By ascending angle. Of its aliases a source takes the one at its track. Returns whether any has
    several.
    """
    tracker, aliased = reporter.tracker, False
    for a in range(tracker.measured):
        track, variance = tracker.filters[tracker.assignment.owners[a]], tracker.variances[a]
        found = aliases_within(
            tracker.sines[a], variance, tracker.period, reporter.low, reporter.high, track[SINE]
        )
        row = out[a * PER_SOURCE :]
        to_degrees(found.nearest, variance, row)
        row[POWER_DB], row[RANGE] = (
            measures[reporter.wanted[a], LEVEL_DB],
            measures[reporter.wanted[a], DISTANCE],
        )
        row[TRACK], row[LOWEST], row[DIRECTIONS] = track[ID], found.lowest, found.number
        aliased |= found.number > 1
        for at in range(a * PER_SOURCE, 0, -PER_SOURCE):
            for k in range(at, at + PER_SOURCE if out[at + ANGLE] < out[at - PER_SOURCE + ANGLE] else at):
                out[k], out[k - PER_SOURCE] = out[k - PER_SOURCE], out[k]
    return aliased


@in_place
def write_tracks(reporter: Reporter, out: Floats) -> int:
    """The confirmed tracks that lie in the sector, as the fields of `Track`. Returns how many."""
    tracker, count = reporter.tracker, 0
    for j in range(tracker.count):
        one, row = tracker.filters[j], out[count * PER_TRACK :]
        sine, variance = one[SINE], one[SINE_VAR] + one[BIAS_VAR]
        found = aliases_within(sine, variance, tracker.period, reporter.low, reporter.high, sine)
        if one[ID] >= 0 and found.number >= 1:
            to_degrees(found.nearest, variance, row[1:])
            row[0], row[4] = one[ID], one[MISSED] + one[MERGED]
            row[3] = one[RATE] * row[2] / math.sqrt(variance)  # the arcsine's slope, finite at endfire
            count += 1
    return count


@in_place
def report(reporter: Reporter, measures: Floats, beamwidth: float, out: Floats) -> int:
    """Finish the run in `out`, whose head is filled in but for the counts. Returns its length."""
    tracker = reporter.tracker
    tracker.period, tracker.beamwidth = out[PERIOD], beamwidth
    invisible = choose(reporter, measures)
    merged = update(tracker)
    aliased = write_sources(reporter, measures, out[HEAD:])
    if invisible:
        out[STATUS] = POOR_FIT
    elif out[STATUS] in (OK, UNRESOLVED) and not tracker.measured:
        out[STATUS] = NO_SIGNAL
    elif out[STATUS] == OK and (merged or aliased):
        out[STATUS] = UNRESOLVED
    length = HEAD + PER_SOURCE * tracker.measured
    tracks = write_tracks(reporter, out[length:])
    out[SOURCES], out[TRACKS] = tracker.measured, tracks
    return length + PER_TRACK * tracks


@in_place
def confirmed(tracker: Tracker, scale: float, out: Floats) -> int:
    """The sines of the confirmed tracks, times `scale`. Returns how many."""
    count = 0
    for j in range(tracker.count):
        out[count] = scale * tracker.filters[j, SINE]
        count += tracker.filters[j, ID] >= 0
    return count


@kernel
def expect(tracker: Tracker, time: float, out: Floats) -> int:
    """For an estimator that runs in Python: advance to `time`, and list where the tracks are."""
    predict(tracker, time)
    return confirmed(tracker, 1.0, out)


@kernel
def report_measures(reporter: Reporter, measures: Floats, beamwidth: float, out: Floats) -> int:
    """`report`, for an estimator that runs in Python."""
    return report(reporter, measures, beamwidth, out)
