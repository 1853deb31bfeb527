"""Which axis of an array runs over the frames and which over the sensors, and whether a column is a clock."""

import re
from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from doa_stream.errors import InputError, option
from doa_stream.files.companions import are_times
from doa_stream.files.frames import SLAB, ReadOptions
from doa_stream.files.numbering import FRAME_WORDS, SENSOR_WORDS
from doa_stream.files.variables import Variable

NO_AXIS = -1
_PEEKED = 16
"""The frames that are read on opening, to see whether one of their columns is a clock."""


class Axes(NamedTuple):
    frame: int
    """`NO_AXIS` for a vector, which is one frame."""
    sensor: int


class Clocked(NamedTuple):
    samples: Variable
    times: Variable
    column: int


def called(variable: Variable, words: Collection[str]) -> list[int]:
    """The axes whose names hold one of these words."""
    names = (re.findall("[a-z]+", name.rpartition("/")[2].lower()) for name in variable.axes)
    return [k for k, name in enumerate(names) if any(w in words or w[:-1] in words for w in name)]


def find_axes(samples: Variable, options: ReadOptions, interleaved: bool, likely: int | None) -> Axes:
    """The sensors' axis is the one given or so named, or of the given or `likely` length, or the last."""
    shape, axis = samples.shape, options.sensor_axis
    long = [k for k, length in enumerate(shape) if length > 1]
    if not 1 <= len(long) <= 3:
        raise InputError(f"shape {shape} is not (sensors), (frames, sensors) or (frames, rows, sensors)")
    if axis is None and interleaved:
        axis = -1
    elif axis is None:
        sized = [k for k in long if shape[k] == options.sensors]
        named = [k for k in called(samples, SENSOR_WORDS) if k in long]
        untimed = [k for k in long if k not in called(samples, ("time", *FRAME_WORDS))]
        guessed = [k for k in untimed if shape[k] == likely and len(long) == 2]
        axis = ([k for k in named if k in sized] or sized or named or guessed or untimed or long)[-1]
    elif not -len(shape) <= axis < len(shape):
        raise InputError(f"{option('sensor_axis', axis)} is not an axis of shape {shape}")
    sensor = axis % len(shape)
    others = [k for k in range(len(shape)) if k != sensor] or [NO_AXIS]
    timed = [k for k in called(samples, ("time",)) if k in others]
    return Axes(timed[0] if timed else others[-1 if sensor == 0 else 0], sensor)


def split_clock(samples: Variable, axes: Axes, options: ReadOptions) -> Clocked | None:
    """The samples and the times apart, if the first or last column holds times, perhaps after an index."""
    along, across = axes
    if len(samples.shape) != 2 or not 3 <= (channels := samples.shape[across]) <= SLAB // _PEEKED:
        return None
    paired = samples.dtype.kind != "c" and options.real_as in ("pairs", "halves")
    if options.sensors == channels or (paired and not channels % 2):
        return None
    head = np.moveaxis(samples.slab(along, 0, _PEEKED), across, 0)
    evenly = not (paired or head.imag.any())  # a real signal can rise for a while too, but not evenly
    rising = {k for k in (0, 1, channels - 2, channels - 1) if are_times(head[k], evenly)}
    indexed = {0, 1} <= rising and channels > 4 and not paired
    column = 1 if indexed else 0 if 0 in rising else channels - 1
    if rising != ({0, 1} if indexed else {column}):
        return None
    rest = slice(-1) if column == channels - 1 else slice(column + 1, None)
    shape = tuple(len(range(n)[rest]) if k == across else n for k, n in enumerate(samples.shape))
    times = samples.mapped(lambda slab: slab.take([column], across).real, dtype=float).transposed(axes)
    others = samples.mapped(lambda slab: slab[:, rest] if across else slab[rest], shape, samples.dtype)
    return Clocked(others, replace(times, shape=(samples.shape[along], 1)), column)
