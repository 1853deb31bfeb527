"""Sensors that are known by number: where each belongs, and tables with one sample a row."""

import math
import re
from collections.abc import Sequence

import numpy as np

from doa_stream.errors import InputError
from doa_stream.files.variables import Values
from doa_stream.limits import MAX_SAMPLES
from doa_stream.model import Ints

SENSOR_WORDS = (
    "sensor", "element", "elem", "antenna", "ant", "channel", "chan", "ch", "microphone", "mic",
    "hydrophone", "receiver", "rx",
)  # fmt: skip
FRAME_WORDS = ("frame", "snapshot", "snap", "seq", "sample", "pulse", "chirp", "sweep")
_SPARSEST = 8
"""Places for each sensor. Numbers that are further apart are serial numbers, and say nothing of places."""


def slots_of(numbers: Sequence[int]) -> list[int] | None:
    """Each sensor's place on an even grid, so that a gap in the numbers is a missing sensor.

    None if the numbers repeat, or are too far apart to be places.
    """
    first = min(numbers)
    step = math.gcd(*(number - first for number in numbers)) or 1
    slots = [(number - first) // step for number in numbers]
    return slots if len(set(slots)) == len(slots) and max(slots) <= _SPARSEST * len(slots) else None


def numbers_in(names: Sequence[str]) -> list[int] | None:
    """The number in each name, if the names differ in that one number and in nothing else."""
    pieces = [re.split("([0-9]{1,18})", name) for name in names]
    if len({len(parts) for parts in pieces}) != 1:
        return None
    differing = [k for k, column in enumerate(zip(*pieces, strict=True)) if len(set(column)) > 1]
    if len(differing) != 1 or not differing[0] % 2:
        return None
    return [int(parts[differing[0]]) for parts in pieces]


def spread(samples: Values, slots: Sequence[int] | Ints, sensors: int) -> Values:
    """The channels on the last axis in their places, with NaN in the others."""
    placed = np.full((*samples.shape[:-1], sensors), np.nan, samples.dtype)
    placed[..., slots] = samples
    return placed


def pivot(samples: Values, sensors: Ints, keys: Sequence[Values]) -> tuple[Values, Ints]:
    """A table of (frames, sensors) from one sample a row, and the number of each frame's first row.

    `keys` are the columns that may say which frame a row belongs to, such as times and counters.
    """
    numbers, column = np.unique(sensors, return_inverse=True)
    slots = np.array(slots_of(numbers.tolist()) or range(numbers.size))[column]
    _, firsts, frame = np.unique(_frame_keys(column, keys), return_index=True, return_inverse=True)
    if firsts.size * (slots.max() + 1) > 4 * MAX_SAMPLES:
        raise InputError(f"a table with one sample a row may hold {4 * MAX_SAMPLES} samples at most")
    table = np.full((firsts.size, slots.max() + 1), np.nan, np.result_type(samples, np.float32))
    table[frame, slots] = samples
    return table, firsts


def _frame_keys(sensor: Ints, keys: Sequence[Values]) -> Values:
    """For each row, a number that it shares with the other rows of its frame."""
    sensors, rows = sensor.max() + 1, sensor.size
    ranks = [np.unique(key, return_inverse=True)[1] for key in keys]
    shared = [rank for rank in ranks if 0 < rank.max() < rows - 1]  # an index, or a constant, tells nothing
    if len(shared) > 1:
        shared.append(np.unique(shared, axis=1, return_inverse=True)[1].ravel())
    # A clock that ticks within a frame makes more groups than the rows could fill to half.
    shared = [rank for rank in shared if (rank.max() + 1) * sensors < 2 * rows] or shared
    for rank in shared:
        if np.unique(rank * sensors + sensor).size == rows:
            return rank
    counts = np.bincount(sensor)
    if shared:
        _, once = np.unique(shared[-1] * sensors + sensor, return_index=True)
        row = np.setdiff1d(np.arange(rows), once)[0]
        raise InputError(f"row {row + 1} of the table is a second sample for one sensor in one frame")
    if np.count_nonzero(np.diff(sensor)) >= sensors:
        # Frame after frame: a frame ends where a sensor comes again, or where rising numbers fall.
        rounds = sensor[: rows - rows % sensors].reshape(-1, sensors)
        if np.ptp(counts) == 0 and (rounds == rounds[0]).all():
            return np.arange(rows) // int(sensors)
        return np.cumsum(np.diff(sensor, prepend=sensor[0] - 1) <= 0)
    if np.ptp(counts):
        raise InputError("the sensors have unequal numbers of rows, and no column of times or frame numbers")
    return np.arange(rows) % int(counts[0])
