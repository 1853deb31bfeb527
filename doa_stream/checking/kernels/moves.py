"""The changes that the search tries on a fit: add, split, join, shape or drop a source."""

import numpy as np

from doa_stream.checking.kernels.scan import Scan, blank, highest, periodogram, scan_residual
from doa_stream.checking.kernels.verdict import APART, DECISIVE, FEW_SAMPLES, is_benign, look
from doa_stream.compiled import in_place
from doa_stream.explanation.kernels.array_error import near_level
from doa_stream.explanation.kernels.evidence import Priors
from doa_stream.explanation.kernels.fitting import soften
from doa_stream.explanation.kernels.projection import Fit, linearise
from doa_stream.explanation.kernels.resolution import Pair, join
from doa_stream.explanation.kernels.shaping import (
    KEEPS_SHAPE,
    beamwidths,
    gap,
    has_room,
    separation,
    wants_shape,
)
from doa_stream.explanation.kernels.source import (
    BENT,
    COLUMNS,
    CURVE,
    SHAPED,
    SLOPE,
    copy_sources,
    set_source,
)
from doa_stream.model import Floats
from doa_stream.recovery.kernels.algebra import power, zero
from doa_stream.workspace import Workspace

MOST_MOVES, MOST_BRANCHES = 24, 6
FALL = CURVE + 1
"""A peak is a slope, a curvature, and what that wave would take from the misfit."""
PEAK_WIDTH = 0.6
"""Beamwidths to each side, where a peak is 6 dB down."""
AFRESH, FROM_SOFT, FROM_HARD, SAME_OUTLIERS = range(4)
"""How a move is fitted: from the samples' sizes, from soft weights, from its parent's, or with its parent's
kept as they are."""
CURVE_STEP, CURVES = 1.8, 3
"""Curvatures scanned to each side. Midway between two, 7% of a wave is lost. The last is 1/14 of far
field."""
CURVED_SAMPLES = 20
"""With fewer, a scan of curvatures finds more chance peaks than sources."""
GRATING_LOBE = 0.2
"""Of the main lobe's power. A quarter of random halves of 32 sensors have a lobe this high."""
SPLIT = 0.15
"""Beamwidths to each side at which the halves start: from there Gauss-Newton reaches any pair in the beam."""


class Moves(Workspace):
    """Starting points for fits, and the weights of the fit that they came from."""

    def __init__(self, scan: Scan, priors: Priors) -> None:
        self.scan, self.priors, self.count = scan, priors, 0
        self.sources = np.empty((MOST_MOVES + 1, *scan.fit.sources.shape))
        self.ranks, self.kinds = np.empty((2, MOST_MOVES + 1), np.int64)
        self.peaks = np.empty((MOST_BRANCHES, FALL + 1))
        self.hard, self.soft = np.empty((2, scan.fit.weights.size))
        super().__init__()


@in_place
def new_move(moves: Moves, change: int, kind: int) -> int:
    """Where a copy of the fit's sources is, to be edited into so many more. A full list discards it."""
    fit, at = moves.scan.fit, moves.count
    copy_sources(fit.sources, fit.rank, moves.sources[at])
    moves.ranks[at], moves.kinds[at], moves.count = fit.rank + change, kind, min(at + 1, MOST_MOVES)
    return at


@in_place
def flatten(fit: Fit, slope: float, sources: Floats) -> None:
    """Make plane waves of the sources within a beamwidth of `slope`: a shape there stood in for a source."""
    for b in range(fit.rank):
        if beamwidths(fit, slope, fit.sources[b, SLOPE]) < 1:
            set_source(sources[b], fit.sources[b, SLOPE], 0.0)


@in_place
def split(moves: Moves, a: int, curve: float, kind: int) -> None:
    """Two waves with this curvature in place of source `a`."""
    fit, sources = moves.scan.fit, moves.sources[new_move(moves, 1, kind)]
    slope, offset = fit.sources[a, SLOPE], SPLIT * fit.frame.line.beamwidth
    flatten(fit, slope, sources)
    set_source(sources[a], slope - offset, curve)
    set_source(sources[fit.rank], slope + offset, curve)


@in_place
def simplify(moves: Moves) -> None:
    """Drop each doubtful source, with the same outliers so that none gets credit for a luckier choice of
    them; and join each close pair into one source with a shape.
    """
    fit, priors = moves.scan.fit, moves.priors
    for a in range(fit.rank - 1, -1, -1):
        if fit.own_energy[a] < DECISIVE * priors.anywhere * near_level(fit) or gap(fit, a) < APART:
            sources = moves.sources[new_move(moves, -1, SAME_OUTLIERS if fit.rough_gain == 0 else FROM_HARD)]
            for column in range(COLUMNS):
                sources[a, column] = sources[fit.rank - 1, column]
        if fit.sources[a, SHAPED] and gap(fit, a) < 1:
            flatten(fit, fit.sources[a, SLOPE], moves.sources[new_move(moves, 0, FROM_HARD)])
        for b in range(a if fit.may_shape else 0):
            if separation(fit, a, b) < APART:
                sources = moves.sources[new_move(moves, -1, FROM_HARD)]
                join(sources, fit.rank, Pair(0.0, a, b), fit.energy, fit.frame.period)
                sources[b, SHAPED] = 1.0


@in_place
def reshape_all(moves: Moves) -> None:
    """Give a shape to every source that may want one. Among equals, none need be significant alone."""
    fit, wanting, total = moves.scan.fit, 0, 0.0
    for a in range(fit.rank):
        if not fit.sources[a, SHAPED] and fit.shape_gain[a] > KEEPS_SHAPE / 2 * fit.noise:
            wanting, total = wanting + 1, total + fit.shape_gain[a]
    if total > 2 * KEEPS_SHAPE * fit.noise and has_room(fit, wanting):
        sources = moves.sources[new_move(moves, 0, FROM_HARD)]
        for a in range(fit.rank):
            sources[a, SHAPED] = fit.sources[a, SHAPED] or fit.shape_gain[a] > KEEPS_SHAPE / 2 * fit.noise


@in_place
def try_grating_lobes(moves: Moves) -> None:
    """Move each source to where the kept samples' highest sidelobe would have a real one appear as it."""
    scan, fit, count = moves.scan, moves.scan.fit, moves.scan.fit.frame.count
    for i in range(count):
        fit.stack[fit.spare, 0, i], fit.stack[fit.spare, 1, i] = fit.frame.scales[i], 0.0
    main = periodogram(scan, fit.spare, 0.0)
    for t in range(scan.falls.size):
        scan.falls[t] = power(scan.spectrum[0, t])
    blank(scan, 0.0, APART, np.inf)
    lobe = highest(scan)
    for a in range(fit.rank if lobe.fall > GRATING_LOBE * main * main else 0):
        for side in range(-1 if beamwidths(fit, lobe.slope, -lobe.slope) > 1 / 2 else 1, 2, 2):
            source = moves.sources[new_move(moves, 0, AFRESH), a]
            set_source(source, source[SLOPE] + side * lobe.slope, 0.0)


@in_place
def note_peaks(moves: Moves, curve: float, wanted: int) -> None:
    """Enter the scan's highest peaks in `peaks`, which holds the `wanted` best, of each wave only one."""
    scan, peaks = moves.scan, moves.peaks
    for _ in range(wanted):
        peak, at = highest(scan), wanted - 1
        if peak.fall <= peaks[at, FALL]:
            return
        blank(scan, peak.slope, PEAK_WIDTH, np.inf)
        for k in range(wanted):
            same = beamwidths(scan.fit, peak.slope, peaks[k, SLOPE]) < PEAK_WIDTH
            at = k if same and abs(curve - peaks[k, CURVE]) < 1.5 * CURVE_STEP and peaks[k, FALL] else at
        if peak.fall > peaks[at, FALL]:
            while at and peaks[at - 1, FALL] < peak.fall:
                for column in range(peaks.shape[1]):
                    peaks[at, column] = peaks[at - 1, column]
                at -= 1
            peaks[at, SLOPE], peaks[at, CURVE], peaks[at, FALL] = peak.slope, curve, peak.fall


@in_place
def add_peaks(moves: Moves, first: int, last: int) -> None:
    """Add a source at each of the residual's peaks over slope and curvature, from the `first` highest to
    before the `last`, or split the source that a peak is beside.
    """
    scan, fit, bend = moves.scan, moves.scan.fit, 0.0
    for peak in moves.peaks:
        zero(peak)
    look(scan, moves.priors)
    note_peaks(moves, 0.0, last)
    for a in range(fit.rank):  # the sign of a curvature is the receiver's convention, and so is shared
        bend += fit.sources[a, CURVE] * (abs(fit.sources[a, CURVE]) > BENT)
    curved = fit.frame.count >= CURVED_SAMPLES and has_room(fit, 2)
    for k in range(-CURVES, CURVES + 1):
        if curved and k and k * bend >= 0:
            scan_residual(scan, k * CURVE_STEP, False)
            note_peaks(moves, k * CURVE_STEP, last)
    for place in range(first, last):
        peak, nearest, distance = moves.peaks[place], 0, np.inf
        for a in range(0 if peak[CURVE] else fit.rank):
            away = beamwidths(fit, peak[SLOPE], fit.sources[a, SLOPE])
            nearest, distance = (a, away) if away < distance else (nearest, distance)
        if peak[FALL] and distance > SPLIT:
            set_source(moves.sources[new_move(moves, 1, FROM_SOFT), fit.rank], peak[SLOPE], peak[CURVE])
        if peak[FALL] and distance < (SPLIT if place else 1.0) and not fit.sources[nearest, SHAPED]:
            split(moves, nearest, 0.0, FROM_SOFT)


@in_place
def propose(moves: Moves, inward: bool, first: int, last: int) -> None:
    """List the moves from the present fit: if `inward`, those that simplify, reshape or split it; and new
    sources as `add_peaks` does. May leave the fit with soft weights.
    """
    fit, moves.count = moves.scan.fit, 0
    count, room = fit.frame.count, fit.rank < moves.priors.capacity
    for i in range(count):
        moves.hard[i] = fit.weights[i]
    if inward:
        simplify(moves)
        reshape_all(moves)
    if inward and count < FEW_SAMPLES:
        try_grating_lobes(moves)
    for a in range(fit.rank if room and inward else 0):
        source = fit.sources[a]
        bent, suspect = abs(source[CURVE]) > BENT, source[SHAPED] and not is_benign(fit, moves.priors, a)
        if wants_shape(fit, a) or suspect or (source[SHAPED] and not bent):
            split(moves, a, 0.0, FROM_HARD)
        if suspect and bent:
            split(moves, a, source[CURVE], FROM_HARD)
    if room and first < last:
        soften(fit)  # while sources are missing, the residual hides the smaller outliers
        linearise(fit)
        for i in range(count):
            moves.soft[i] = fit.weights[i]
        add_peaks(moves, first, last)
