"""What the last frames showed of each source, and of the noise.

One frame cannot tell a tapered wave from two sources far inside a beamwidth, nor a ghost from a weak
neighbour. A stream can: the array's doing keeps its relation to the source, and a second source does not.
"""

import numpy as np

from doa_stream.compiled import in_place
from doa_stream.explanation.kernels.array_error import LARGEST_ERROR, NEAR, STRONG, breadth, near_level
from doa_stream.explanation.kernels.projection import Fit
from doa_stream.explanation.kernels.shaping import beamwidths, gap, separation
from doa_stream.explanation.kernels.source import BENT, COLUMNS, CURVE, SLOPE, copy_sources
from doa_stream.model import Floats
from doa_stream.recovery.kernels.algebra import TINY, power, wrapped
from doa_stream.workspace import Workspace

TILT, SPREAD, FLUCTUATION = range(3)
"""The taper of all within a source's beamwidth together, its mean square, and how often it has changed."""
PAIRED, WIDTH, DEVIATION, WANDERING = range(3, 7)
"""Whether it was one of a resolved close pair; that pair's last width and its own error; how often it
jumped."""
FOLLOWING, MIRRORING, TRAITS = range(7, 10)
"""Running means of 1 where it followed a parent, or mirrored one, and -1 where it did not."""
FORGETTING = 0.2
"""The weight of one frame in those shares, and in the noise level."""
FLUCTUATES = 0.25
"""Two changes within three frames."""
FOLLOWS = 0.6
"""Five frames running. An independent source keeps its ratio by chance in one frame of seven."""
CHANGED, SLOW_DRIFT = 4.0, 0.02
"""A taper has changed if by this many standard deviations, and by more than a moving source's does a
frame."""
OWN_BEAM = 1.25
"""Beamwidths. An error that makes up to one cycle along the line has its sidebands within this."""
JUMPED, JUMP, WANDERS = 3.0, 0.02, 0.3
"""A source has jumped if by so many standard deviations plus so many beamwidths, which allow for its motion.
A pair that does so twice running is one spread source."""
BENT_DRIFT = 0.2
"""Times the curvature. A source that near is among echoes, which move its taper this much on the
ultrasound."""
SAME_RATIO, MOVED = 0.45, 1.0
"""Relative changes: a ratio of gains that stays within the first is kept, if the parent changed by the
second."""


class History(Workspace):
    def __init__(self, most: int, tracks: int) -> None:
        self.count, self.sources = 0, np.empty((most, COLUMNS))
        self.gains, self.traits, self.fresh = np.empty(most, complex), *np.zeros((2, most, TRAITS))
        self.expectations, self.expected = 0, np.empty(tracks)
        """The slopes of the confirmed tracks."""
        self.log_noise, self.log_share, self.roughness = 0.0, 0.0, 0.0
        """The usual log noise power, in the samples' unit and over their power; the share of rough frames."""
        self.had_leftover = self.scrambled = False
        self.frames, self.steady = 0, 0
        """Frames seen, and for how many of the last the sources have been the same ones."""
        super().__init__()


@in_place
def is_rough(history: History) -> bool:
    """Whether one of the last four frames was."""
    return history.roughness > FORGETTING / 2


@in_place
def recall(history: History, fit: Fit, a: int) -> int:
    """The last frame's source that is nearest to source `a`, if within half a beamwidth; else -1."""
    found, nearest = -1, 1 / 2
    for b in range(history.count):
        distance = beamwidths(fit, fit.sources[a, SLOPE], history.sources[b, SLOPE])
        if distance < nearest:
            found, nearest = b, distance
    return found


@in_place
def trait_of(history: History, fit: Fit, a: int, trait: int) -> float:
    """What earlier frames showed of source `a`; 0 if it is new."""
    known = recall(history, fit, a)
    return float(history.traits[known, trait]) if known >= 0 else 0.0


@in_place
def fluctuates(history: History, fit: Fit, a: int) -> bool:
    """Whether there has been more than one signal within this source's beamwidth."""
    return trait_of(history, fit, a, FLUCTUATION) > FLUCTUATES


@in_place
def is_within(fit: Fit, a: int, parent: int) -> bool:
    """Whether source `a` lies in `parent`'s own beam, which a curvature widens."""
    return bool(separation(fit, a, parent) < OWN_BEAM + 2 * abs(fit.sources[parent, CURVE]) / np.pi)


@in_place
def is_faint(fit: Fit, a: int, parent: int) -> bool:
    """Whether source `a` is weak enough to be an error of `parent`'s wave. A near one's are the largest."""
    near = abs(fit.sources[parent, CURVE]) > BENT and is_within(fit, a, parent)
    return bool(fit.energy[a] < (LARGEST_ERROR**2 if near else STRONG) * fit.energy[parent])


@in_place
def may_be_ghost_of(fit: Fit, history: History, a: int, parent: int) -> bool:
    """Whether source `a` is faint beside `parent`, and has not been seen to vary on its own."""
    if not (fit.may_shape and is_faint(fit, a, parent)):
        return False
    independent = trait_of(history, fit, a, FOLLOWING) < 0 or (
        separation(fit, a, parent) < 1 and fluctuates(history, fit, parent)
    )
    return separation(fit, a, parent) < breadth(fit, parent) and not independent


@in_place
def may_be_ghost(fit: Fit, history: History, a: int) -> bool:
    found = False
    for parent in range(fit.rank):
        found |= may_be_ghost_of(fit, history, a, parent)
    return found


@in_place
def is_part(fit: Fit, history: History, a: int) -> bool:
    """Whether wave `a` is taken for a part of a stronger source, being a possible ghost within its beam."""
    found = False
    for parent in range(fit.rank):
        found |= is_within(fit, a, parent) and may_be_ghost_of(fit, history, a, parent)
    return found


@in_place
def note_tilt(history: History, fit: Fit, a: int, known: int) -> None:
    """The derivative of the log amplitude at the centre is the same for a pair as for one tapered wave."""
    total, derivative = 0j, 0j
    for b in range(fit.rank):
        offset = wrapped(fit.sources[b, SLOPE] - fit.sources[a, SLOPE], fit.frame.period)
        if abs(offset) < fit.frame.line.beamwidth:
            total += fit.gains[b]
            derivative += fit.gains[b] * complex(fit.tilt[b], offset)
    tilt = history.fresh[a, TILT] = (derivative * total.conjugate()).real / (power(total) + TINY)
    if known >= 0:
        variance = 3 * near_level(fit) / (fit.frame.count * power(total) + TINY)  # of a difference of two
        least = max(CHANGED * np.sqrt(variance), SLOW_DRIFT, BENT_DRIFT * abs(fit.sources[a, CURVE]))
        changed = abs(tilt - history.traits[known, TILT]) > least
        history.fresh[a, FLUCTUATION] += FORGETTING * (changed - history.fresh[a, FLUCTUATION])
    history.fresh[a, SPREAD] += FORGETTING * (min(tilt * tilt, 1.0) - history.fresh[a, SPREAD])


@in_place
def note_wandering(history: History, fit: Fit, a: int, known: int, variance: float) -> None:
    """Two sources stay where they were. The two waves that fit a spread, fading source do not."""
    fresh, beamwidth = history.fresh[a], fit.frame.line.beamwidth
    width, deviation = gap(fit, a), np.sqrt(variance) / beamwidth
    was_paired, fresh[PAIRED] = fresh[PAIRED], 2 * JUMPED * deviation < width < 1
    fresh[WANDERING] *= fresh[FLUCTUATION] > FLUCTUATES
    if fresh[PAIRED] and fresh[WIDTH]:
        # From the last frame the tracks' motion is allowed for. From an earlier one only the width is known.
        moved = beamwidths(fit, fit.sources[a, SLOPE], history.sources[known, SLOPE])
        jump = moved if was_paired else abs(width - fresh[WIDTH]) / 2
        jumped = jump > JUMPED * np.hypot(deviation, fresh[DEVIATION]) + JUMP
        fresh[WANDERING] += FORGETTING * (jumped - fresh[WANDERING])
    if fresh[PAIRED]:
        fresh[WIDTH], fresh[DEVIATION] = width, deviation


@in_place
def note_parents(history: History, fit: Fit, a: int, known: int) -> None:
    """See whether a weak source kept its ratio to a strong neighbour, or to the conjugate of its mirror
    image.
    """
    frame, slope = fit.frame, fit.sources[a, SLOPE]
    for trait in (FOLLOWING, MIRRORING):
        mirror, candidates, tested, kept = trait == MIRRORING, False, False, False
        for b in range(fit.rank):
            offset = slope + fit.sources[b, SLOPE] if mirror else slope - fit.sources[b, SLOPE]
            beside = abs(wrapped(offset, frame.period)) < frame.line.beamwidth * (0.5 if mirror else NEAR)
            if beside and is_faint(fit, a, b):
                candidates, parent = True, recall(history, fit, b)
                change = fit.gains[b] * frame.unit / (history.gains[parent] + TINY) if parent >= 0 else 1 + 0j
                expected = history.gains[known] / frame.unit * (change.conjugate() if mirror else change)
                error = power(fit.gains[a] - expected) / (power(expected) + TINY)
                tested |= power(change - 1) > MOVED**2 or (error > MOVED**2 and parent >= 0)
                kept |= error < SAME_RATIO**2
        if tested:
            history.fresh[a, trait] += FORGETTING * (2 * kept - 1 - history.fresh[a, trait])
        history.fresh[a, trait] *= candidates


@in_place
def remember(history: History, fit: Fit, variances: Floats, changed: bool) -> None:
    """Take in a frame's final fit. If the scene has `changed`, the usual noise is this one's."""
    for a in range(fit.rank):
        known = recall(history, fit, a)
        for trait in range(TRAITS):
            history.fresh[a, trait] = history.traits[known, trait] if known >= 0 else 0.0
        note_tilt(history, fit, a, known)
        note_wandering(history, fit, a, known, variances[a])
        if known >= 0:
            note_parents(history, fit, a, known)
    copy_sources(fit.sources, fit.rank, history.sources)
    for a in range(fit.rank):
        history.gains[a] = fit.gains[a] * fit.frame.unit
        for trait in range(TRAITS):
            history.traits[a, trait] = history.fresh[a, trait]
    weight = 1.0 if changed or not history.frames else FORGETTING
    history.log_noise += weight * (log_noise(fit) - history.log_noise)
    history.log_share += weight * (log_share(fit) - history.log_share)
    history.roughness += FORGETTING * ((fit.rough_gain > 0) - history.roughness)
    history.count, history.frames = fit.rank, history.frames + 1
    history.steady = 1 if changed else history.steady + 1


@in_place
def log_noise(fit: Fit) -> float:
    return float(np.log(fit.noise) + 2 * np.log(fit.frame.unit))


@in_place
def log_share(fit: Fit) -> float:
    return float(np.log(fit.noise * fit.frame.count / (fit.total + TINY)))
