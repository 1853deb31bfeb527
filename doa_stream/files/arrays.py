"""From a file's named arrays to frames: which axis is which, and what goes with each frame."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import repeat
from pathlib import Path
from typing import Any

import numpy as np

from doa_stream.errors import InputError, option
from doa_stream.files.axes import NO_AXIS, called, find_axes, split_clock
from doa_stream.files.choosing import centred, with_fields_apart
from doa_stream.files.choosing import choose as choose
from doa_stream.files.companions import RATE_ROWS, Companions, even_rate
from doa_stream.files.companions import TRUTHS as TRUTHS
from doa_stream.files.frames import BulkFrames, Chunk, ReadOptions
from doa_stream.files.numbering import FRAME_WORDS, SENSOR_WORDS, pivot, slots_of, spread
from doa_stream.files.samples import BOTH_SIDES, ONE_CHANNEL, check_frame, from_real, no_carrier, real_only
from doa_stream.files.samples import tidy as tidy
from doa_stream.files.variables import SLAB, Values, Variable, joined, sliced, squeezed
from doa_stream.limits import MAX_SOURCES

_PART_WORDS = {"complex", "ri", "reim", "iq", "part", "parts", "component"}


class ArrayFrames(BulkFrames):
    """Frames along one axis of an array, with the mask, times, geometry and truth stored beside it.

    With `interleaved`, the format itself says that the last axis holds the channels. `faults` are the parts
    that are already known to be lost.
    """

    def __init__(
        self,
        path: Path,
        options: ReadOptions,
        kind: str,
        variables: Mapping[str, Variable],
        *,
        interleaved: bool = False,
        faults: Sequence[str] = (),
    ) -> None:
        variables = with_fields_apart(variables)
        name, samples = choose(variables, options.variable if "" not in variables else None)
        super().__init__(path, options, f"{kind}, variable {name}" if name else kind)
        self.paths = tuple(dict.fromkeys((path, *samples.sources)))
        self._beside, self._interleaved = Companions(variables, name, samples), interleaved
        self._faults = faults
        self._time: Variable | None = None
        self._slots: list[int] | None = None
        samples = self._pivoted(centred(samples)[0])
        sound = self._as_sound(samples)
        self._samples = sound or self._complex(samples)
        shape = self._samples.shape
        self.count = count = 1 if self._frame_axis == NO_AXIS else shape[self._frame_axis]
        self.rows = self._samples.size // (count * shape[self._sensor_axis])
        check_frame(self.rows, shape[self._sensor_axis])
        along, across = (self._axis_name(self._samples, k) for k in (self._frame_axis, self._sensor_axis))
        self._time = self._time or self._beside.times(count, along)
        sensors = self._place_sensors(across)
        self.array, self.stated = self._beside.array(options, sensors, across, bool(sound))
        self._mask = self._find_mask()
        # A sample rate says nothing of the time between frames of several rows, if the file does.
        given = None if self._time and self.rows > 1 else options.sample_rate
        self._rate = options.frame_rate or (given and given / self.rows)
        self.sample_rate = self._sample_rate(self._time if self.rows == 1 else None, self.rows)
        if sound and self.sample_rate and not self._time:
            self._rate = self.sample_rate / self.rows
        self.timed = bool(self._time or self._rate)
        self._seq = self._beside.per_frame("seq", count, 1, along)
        self._truths = [self._beside.per_frame(key, count, MAX_SOURCES, along) for key in TRUTHS]
        self.notes += dict.fromkeys((*samples.notes, *self._beside.notes))
        told = self.stated or interleaved or (options.sensor_axis, options.sensors) != (None, None)
        if count > 1 and not (told or sound or called(self._samples, SENSOR_WORDS)):
            self.notes.append(
                f"shape {shape} is read as (frames, {'rows, ' * (self.rows > 1)}sensors); "
                f"pass {option('sensor_axis', 0)} if the sensors come first"
            )

    @staticmethod
    def _axis_name(variable: Variable, axis: int) -> str:
        return variable.axes[axis] if variable.axes and axis != NO_AXIS else ""

    def _pivoted(self, samples: Variable) -> Variable:
        """A table with one sample a row, as (frames, sensors). Any other array is left as it is."""
        rows = samples.size
        labels = self._beside.vector(SENSOR_WORDS, rows) if rows == max(samples.shape) else None
        if labels is None or labels.dtype.kind not in "iuf":
            return samples
        sensors = labels.load()
        if not (np.abs(sensors) < 2**53).all() or (sensors % 1).any() or np.unique(sensors).size == rows:
            return samples
        if not np.ptp(sensors):
            raise InputError(ONE_CHANNEL)
        time = self._beside.times(rows, "")
        keys = [squeezed(key).load() for key in (time, self._beside.vector(FRAME_WORDS, rows)) if key]
        table, firsts = pivot(squeezed(samples).load(), sensors.astype(np.int64), keys)
        self._time, self._interleaved = time and sliced(keys[0][firsts]), True
        self.notes.append("it has one sample a row, and is gathered into frames by its sensor numbers")
        return replace(sliced(table), notes=samples.notes, sources=samples.sources)

    def _sample_rate(self, times: Variable | None, rows: int) -> float | None:
        options = self.options
        rate = options.sample_rate or (options.frame_rate or 0) * rows or self._beside.sample_rate()
        return rate or (even_rate(times.slab(0, 0, RATE_ROWS).ravel()) if times else None)

    def _as_sound(self, samples: Variable) -> Variable | None:
        """The samples, if they are real, with a rate and lengths in metres. Also finds their axes."""
        shape, options = samples.shape, self.options
        parts = shape[2:][-1:] == (2,) and not (options.real_as or self._beside.get("wave_speed"))
        in_file = any(map(self._beside.get, ("spacing_m", "positions_m")))
        if samples.dtype.kind == "c" or parts or not options.means_sound(1.0 if in_file else None):
            return None
        if samples.size == max(shape):
            raise InputError(ONE_CHANNEL)
        samples = self._find_axes(samples, self._beside.channels() or min(n for n in shape if n > 1))
        count = shape[self._frame_axis]
        times = self._time or self._beside.times(count, self._axis_name(samples, self._frame_axis))
        rows = samples.size // (count * samples.shape[self._sensor_axis])
        if self._sample_rate(times if rows == 1 else None, rows):
            return samples
        if options.places_sensors and (options.real_as or shape[-1] == 2):
            raise no_carrier(options)
        return None

    def _complex(self, samples: Variable) -> Variable:
        """Find the axes, and return the samples as complex numbers."""
        real_as = self.options.real_as
        if samples.dtype.kind != "c" and real_as != "samples" and not self._interleaved:
            for axis in [k for k in called(samples, _PART_WORDS) if samples.shape[k] == 2][:1]:
                samples = samples.transposed([*(k for k in range(len(samples.shape)) if k != axis), axis])
            if samples.shape[1:][-1:] == (2,):
                samples = samples.mapped(lambda slab: joined(slab[..., 0], slab[..., 1]), samples.shape[:-1])
                self.notes.append("the last axis, of length 2, is read as (real, imaginary)")
        samples = self._find_axes(samples)
        if samples.dtype.kind == "c":
            return samples
        if real_as is None:
            raise real_only(f"the array of shape {samples.shape} holds")
        shape, axis = list(samples.shape), self._sensor_axis
        if real_as == "samples":
            self.notes.append(BOTH_SIDES)
        elif shape[axis] % 2:
            raise InputError(
                f"{option('real_as', real_as)} needs an even number of values, not {shape[axis]}"
            )
        else:
            shape[axis] //= 2
        return samples.mapped(lambda slab: from_real(slab, real_as, axis), tuple(shape))

    def _find_axes(self, samples: Variable, likely: int | None = None) -> Variable:
        """Find the axes, and return the samples less any column of times."""
        self._frame_axis, self._sensor_axis = axes = find_axes(
            samples, self.options, self._interleaved, likely
        )
        usable = samples.dtype.kind == "c" or self.options.real_as or likely
        if self._interleaved or not usable or not (found := split_clock(samples, axes, self.options)):
            return samples
        self._time = self._time or found.times
        self.notes.append(
            f"column {found.column + 1} is real and rises, so it is read as the time; "
            f"pass {option('sensors', samples.shape[axes.sensor])} if it is a sensor"
        )
        return found.samples

    def _place_sensors(self, axis: str) -> int:
        """How many there are, with the gaps in their numbers."""
        channels = self._samples.shape[self._sensor_axis]
        labels = self._beside.vector(SENSOR_WORDS, channels, axis)
        numbers = labels.load() if labels and labels.dtype.kind in "iuf" and not labels.units else None
        if numbers is not None and (np.abs(numbers) < 2**53).all() and not (numbers % 1).any():
            slots = slots_of(numbers.astype(np.int64).tolist())
            if slots and slots != list(range(channels)) and not self._has_positions(channels):
                self._slots = slots
                self.notes.append("the sensors are placed by their numbers in the file, not by their order")
                return max(slots) + 1
        return channels

    def _has_positions(self, channels: int) -> bool:
        given = self.options.positions or self.options.positions_m or ()
        return len(given) == channels or bool(self._beside.vector(("positions", "positions_m"), channels))

    def _find_mask(self) -> Variable | Values | None:
        mask, shape, invert = self._beside.get("mask"), self._samples.shape, self.options.invert_mask
        if mask is None:
            return None
        per_sensor = mask.size == max(mask.shape) == shape[self._sensor_axis]
        if not per_sensor and mask.shape != shape:
            raise InputError(f"the mask's shape {mask.shape} fits neither the samples {shape} nor a frame")
        first = next(self._framed(self._samples, 0))
        empty = (first == 0) | np.isnan(first)
        seen = (mask.load().ravel() if per_sensor else next(self._framed(mask, 0))).astype(bool) ^ invert
        inverting = option("invert_mask", True)
        if not (seen & ~empty).any() and not empty.all() and (seen & empty).any():
            fix = f"drop {inverting}" if invert else f"pass {inverting} if true means missing"
            raise InputError(f"the mask keeps only the samples that are zero or NaN: {fix}")
        meaning = "missing" if invert else f"observed; pass {inverting} if it means missing"
        self.notes.append(f"in the mask, true means {meaning}")
        return seen if per_sensor else mask

    @property
    def _step(self) -> int:
        """The frames in a slab."""
        return max(1, SLAB // (self.rows * self.array.sensors))

    def _framed(self, variable: Variable, start: int) -> Iterator[Values]:
        """Slabs of shape (frames, rows, channels)."""
        frame = (self.rows, self._samples.shape[self._sensor_axis])
        if self._frame_axis == NO_AXIS:
            yield from [] if start else [variable.load().reshape(1, *frame)]
            return
        for slab in variable.slabs(self._frame_axis, start, self._step):
            yield np.moveaxis(slab, (self._frame_axis, self._sensor_axis), (0, -1)).reshape(-1, *frame)

    def _slabs(self, start: int) -> Iterator[Values]:
        """The same with NaN for what is missing, and the channels in their places."""
        masks = self._framed(self._mask, start) if isinstance(self._mask, Variable) else None
        for slab in self._framed(self._samples, start):
            samples = tidy(slab, self.options.zeros_missing)
            if self._mask is not None:
                seen = next(masks).astype(bool) ^ self.options.invert_mask if masks else self._mask
                if masks and np.shape(seen) != samples.shape:
                    raise InputError("the file is cut")
                np.copyto(samples, np.nan, where=~np.asarray(seen))
            yield spread(samples, self._slots, self.array.sensors) if self._slots else samples

    def _chunks(self, start: int, truth: bool = True) -> Iterator[Chunk]:
        columns = (None if self._rate else self._time, self._seq, *(self._truths if truth else ()))
        readers = (_rows(column, start, self._step) for column in columns)
        for samples, times, stated, *truths in zip(self._slabs(start), *readers, strict=False):
            count = min(len(part) for part in (samples, times, stated, *truths) if part is not None)
            seq = np.arange(start, start + count)
            if stated is not None:
                usable = (stated[:count, 0] >= 0) & (stated[:count, 0] < 2**63)
                seq[usable] = stated[:count, 0][usable]
            time = seq / (self._rate or 1) if times is None else times[:count, 0].astype(float)
            kept = np.isfinite(time)
            for k in np.flatnonzero(~kept).tolist():
                self.lose(f"frame {start + k} has no finite time")
            start, rows = start + count, slice(count) if kept.all() else np.flatnonzero(kept)
            if kept.any():
                chunks = self._chunked(samples[rows], seq[rows], time[rows], self.array)
                yield from _with_truth(chunks, [None if t is None else t[rows] for t in truths])
        for fault in self._faults:
            self.lose(fault)


def _rows(variable: Variable | None, start: int, step: int) -> Iterator[Any]:
    """Slabs with a row for each frame."""
    if variable is None:
        return repeat(None)
    return (slab.reshape(len(slab), math.prod(slab.shape[1:])) for slab in variable.slabs(0, start, step))


def _with_truth(chunks: Iterator[Chunk], truths: list[Values | None]) -> Iterator[Chunk]:
    """If there is any truth, each frame on its own with its rows of that, less the NaN that pads them."""
    if all(truth is None for truth in truths):
        yield from chunks
        return
    for k, frame in enumerate(frame for chunk in chunks for frame in chunk.snapshots()):
        angles, ids, bounds = (
            None if truth is None else tuple(float(v) for v in truth[k].tolist() if v == v)
            for truth in truths
        )
        numbers = None if ids is None else tuple(int(i) for i in ids if math.isfinite(i))
        yield Chunk.of([replace(frame, truth_deg=angles, truth_ids=numbers, truth_crb_deg=bounds)])
