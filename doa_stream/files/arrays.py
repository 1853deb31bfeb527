"""From a file's named arrays to frames: which array, which axis, and what goes with it."""

import math
import re
from collections.abc import Iterator, Mapping
from itertools import chain, repeat
from pathlib import Path
from typing import Any

import numpy as np

from doa_stream.errors import InputError
from doa_stream.files.frames import Ambiguous, Frames, ReadOptions, RealAs
from doa_stream.files.variables import SLAB, Values, Variable, joined, paired
from doa_stream.limits import MAX_ROWS, MAX_SAMPLES, MAX_SOURCES
from doa_stream.model import Snapshot

TRUTHS = ("truth_deg", "truth_ids", "truth_crb_deg")
_COMPANIONS = {"mask", "time", "t", "seq", "spacing", "phase_sign", *TRUTHS}
_PARTS = (("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i"), ("i", "q"))
_NO_AXIS = -1

BOTH_SIDES = "the samples are real, so each source appears at both +theta and -theta"


def real_only(what: str) -> Ambiguous:
    return Ambiguous(
        f"{what} real numbers only, and angles need complex (I and Q) samples: pass --real-as pairs "
        "(re, im, re, im, ...), --real-as halves (all re, then all im) or --real-as samples",
        [{"real_as": "samples"}],
    )


def from_real(values: Values, real_as: RealAs, axis: int = -1) -> Values:
    """Complex samples from real numbers that lie along `axis`."""
    values = np.moveaxis(values, axis, 0)
    if real_as == "samples":
        real, imag = values, np.zeros_like(values)
    else:
        real, imag = (values[::2], values[1::2]) if real_as == "pairs" else np.split(values, 2)
    return np.moveaxis(joined(real, imag), 0, axis)


def tidy(samples: Values, zeros_missing: bool) -> Values:
    """A native, row-major copy."""
    with np.errstate(all="ignore"):
        samples = samples.astype(np.complex64 if samples.itemsize == 8 else np.complex128, order="C")
    if zeros_missing:
        samples[samples == 0] = np.nan
    return samples


def check_frame(rows: int, sensors: int) -> None:
    if rows > MAX_ROWS or rows * sensors > MAX_SAMPLES:
        raise InputError(
            f"a frame of {rows} rows and {sensors} sensors is over the limit of {MAX_ROWS} rows and "
            f"{MAX_SAMPLES} samples; is --sensor-axis right?"
        )


def _with_fields_joined(variable: Variable) -> Variable:
    fields = {name.lower(): name for name in variable.dtype.names or ()}
    for parts in _PARTS:
        if set(parts) <= set(fields) and all(variable.dtype[fields[p]].kind in "iuf" for p in parts):
            real, imag = (fields[part] for part in parts)
            return variable.mapped(lambda slab: joined(slab[real], slab[imag]))  # noqa: B023
    return variable


def _candidates(variables: Mapping[str, Variable]) -> dict[str, Variable]:
    """The numeric arrays, with the real and imaginary parts that are stored apart put together."""
    found = {name: _with_fields_joined(variable) for name, variable in variables.items()}
    found = {name: v for name, v in found.items() if v.dtype.kind in "iufc" and v.size > 1}
    reals = {name.lower(): name for name, v in found.items() if v.dtype.kind != "c"}
    for lower, name in reals.items():
        for first, second in _PARTS:
            twin = reals.get(re.sub(rf"{first}$|^{first}(?![a-z])", second, lower, count=1), name)
            if twin != name and {name, twin} <= set(found) and found[name].shape == found[twin].shape:
                found[f"{name}+{twin}"] = paired(found.pop(name), found.pop(twin))
    return found


def choose(variables: Mapping[str, Variable], wanted: str | None) -> tuple[str, Variable]:
    """The array that holds the samples."""
    found = _candidates(variables)
    wanted = wanted and wanted.lstrip("/")
    if wanted in found:
        return wanted, found[wanted]
    free = {name: v for name, v in found.items() if name.rpartition("/")[2].lower() not in _COMPANIONS}
    likely = {name: v for name, v in free.items() if v.dtype.kind == "c" or v.shape[2:][-1:] == (2,)} or free
    if wanted is None and len(likely) == 1:
        return next(iter(likely.items()))
    names = list(likely or variables)[:12]
    listing = ", ".join(f"{name:.60} {(likely or variables)[name].shape}".strip() for name in names)
    if not likely:
        raise InputError(f"it holds no array of samples{listing and ', only '}{listing}")
    if wanted is not None:
        raise InputError(f"it has no array of samples called {wanted!r:.60}; it has {listing}")
    raise Ambiguous(
        f"several variables could be the samples: {listing}; choose one with --variable",
        [{"variable": name} for name in names],
    )


class ArrayFrames(Frames):
    """Frames along one axis of an array, with the mask, times, geometry and truth stored beside it."""

    def __init__(
        self, path: Path, options: ReadOptions, kind: str, variables: Mapping[str, Variable]
    ) -> None:
        name, samples = choose(variables, options.variable if "" not in variables else None)
        super().__init__(path, options, f"{kind}, variable {name}" if name else kind)
        group = name.partition("+")[0].rpartition("/")[0]
        self._beside = {
            key.rpartition("/")[2].lower(): variables[key]
            for key in sorted(variables, key=len)
            if key != name and key.rpartition("/")[0] in ("", group) and variables[key].dtype.kind in "biuf"
        }
        self._samples = self._complex(samples)
        shape = self._samples.shape
        self.count = 1 if self._frame_axis == _NO_AXIS else shape[self._frame_axis]
        sensors = shape[self._sensor_axis]
        self.rows = self._samples.size // (self.count * sensors)
        check_frame(self.rows, sensors)
        spacing, sign = self._scalar("spacing"), self._scalar("phase_sign")
        self.array, self.stated = options.array(sensors, spacing, sign), spacing is not None
        self._mask = self._find_mask()
        self._time = self._per_frame("time", 1) or self._per_frame("t", 1)
        self.timed = bool(self._time or options.frame_rate)
        self._columns = [self._per_frame("seq", 1), *(self._per_frame(key, MAX_SOURCES) for key in TRUTHS)]
        if self.count > 1 and not self.stated and (options.sensor_axis, options.sensors) == (None, None):
            self.notes.append(
                f"shape {shape} is read as (frames, {'rows, ' * (self.rows > 1)}sensors); "
                "pass --sensor-axis 0 if the sensors come first"
            )

    def _complex(self, samples: Variable) -> Variable:
        """Find the axes, and return the samples as complex numbers."""
        real_as = self.options.real_as
        if samples.dtype.kind != "c" and samples.shape[1:][-1:] == (2,) and real_as != "samples":
            samples = samples.mapped(lambda slab: joined(slab[..., 0], slab[..., 1]), samples.shape[:-1])
            self.notes.append("the last axis, of length 2, is read as (real, imaginary)")
        self._find_axes(samples.shape)
        if samples.dtype.kind == "c":
            return samples
        if real_as is None:
            raise real_only(f"the array of shape {samples.shape} holds")
        shape, axis = list(samples.shape), self._sensor_axis
        if real_as == "samples":
            self.notes.append(BOTH_SIDES)
        elif shape[axis] % 2:
            raise InputError(f"--real-as {real_as} needs an even number of values, not {shape[axis]}")
        else:
            shape[axis] //= 2
        return samples.mapped(lambda slab: from_real(slab, real_as, axis), tuple(shape))

    def _find_axes(self, shape: tuple[int, ...]) -> None:
        axis, long = self.options.sensor_axis, [k for k, length in enumerate(shape) if length > 1]
        if not 1 <= len(long) <= 3:
            raise InputError(f"shape {shape} is not (sensors), (frames, sensors) or (frames, rows, sensors)")
        if axis is None:
            axis = ([k for k in long if shape[k] == self.options.sensors] or long)[-1]
        elif not -len(shape) <= axis < len(shape):
            raise InputError(f"--sensor-axis {axis} is not an axis of shape {shape}")
        self._sensor_axis = axis % len(shape)
        others = [k for k in range(len(shape)) if k != self._sensor_axis] or [_NO_AXIS]
        self._frame_axis = others[-1 if self._sensor_axis == 0 else 0]

    def _scalar(self, name: str) -> Any:
        variable = self._beside.get(name)
        return variable.load().item() if variable and variable.size == 1 else None

    def _per_frame(self, name: str, widest: int) -> Variable | None:
        """A variable with a row for each frame."""
        variable = self._beside.get(name)
        if variable is None:
            return None
        if variable.shape == (1, self.count):
            variable = variable.transposed()
        if variable.shape[0] == self.count and 0 < math.prod(variable.shape[1:]) <= widest:
            return variable
        self.notes.append(f"variable {name} is ignored: shape {variable.shape} is not one row a frame")
        return None

    def _find_mask(self) -> Variable | Values | None:
        mask, shape, invert = self._beside.get("mask"), self._samples.shape, self.options.invert_mask
        if mask is None:
            return None
        per_sensor = mask.size == max(mask.shape) == self.array.sensors
        if not per_sensor and mask.shape != shape:
            raise InputError(f"the mask's shape {mask.shape} fits neither the samples {shape} nor a frame")
        first = next(self._framed(self._samples, 0))
        empty = (first == 0) | np.isnan(first)
        seen = (mask.load().ravel() if per_sensor else next(self._framed(mask, 0))).astype(bool) ^ invert
        if not (seen & ~empty).any() and not empty.all() and (seen & empty).any():
            fix = "drop --invert-mask" if invert else "pass --invert-mask if true means missing"
            raise InputError(f"the mask keeps only the samples that are zero or NaN: {fix}")
        meaning = "missing" if invert else "observed; pass --invert-mask if it means missing"
        self.notes.append(f"in the mask, true means {meaning}")
        return seen if per_sensor else mask

    def _framed(self, variable: Variable, start: int) -> Iterator[Values]:
        """Slabs of shape (frames, rows, sensors)."""
        frame = (self.rows, self.array.sensors)
        if self._frame_axis == _NO_AXIS:
            yield from [] if start else [variable.load().reshape(1, *frame)]
            return
        for slab in variable.slabs(self._frame_axis, start, max(1, SLAB // math.prod(frame))):
            yield np.moveaxis(slab, (self._frame_axis, self._sensor_axis), (0, -1)).reshape(-1, *frame)

    def _frames(self, start: int) -> Iterator[Values]:
        masks = self._framed(self._mask, start) if isinstance(self._mask, Variable) else None
        for slab in self._framed(self._samples, start):
            samples = tidy(slab, self.options.zeros_missing)
            if self._mask is not None:
                seen = next(masks).astype(bool) ^ self.options.invert_mask if masks else self._mask
                if masks and np.shape(seen) != samples.shape:
                    raise InputError("the file is cut")
                np.copyto(samples, np.nan, where=~np.asarray(seen))
            # Copies, or one frame that is kept would keep its whole slab.
            yield from (frame.copy() for frame in (samples[:, 0] if self.rows == 1 else samples))

    def _snapshots(self, start: int) -> Iterator[Snapshot]:
        rate = self.options.frame_rate
        columns = (_rows(column, start) for column in (None if rate else self._time, *self._columns))
        for k, (samples, time, seq, angles, ids, bounds) in enumerate(
            zip(self._frames(start), *columns, strict=False), start
        ):
            number = int(seq[0]) if seq and 0 <= seq[0] < 2**63 else k
            if time is not None and not (time and math.isfinite(time[0])):
                self.lose(f"frame {k} has no finite time")
                continue
            yield Snapshot(
                samples,
                self.array,
                number,
                time[0] if time else number / (rate or 1),
                truth_deg=angles,
                truth_ids=ids and tuple(int(i) for i in ids if math.isfinite(i)),
                truth_crb_deg=bounds,
            )


def _rows(variable: Variable | None, start: int) -> Iterator[Any]:
    """Each row as a tuple, less the NaN that pads it."""
    if variable is None:
        return repeat(None)
    slabs = (slab.reshape(len(slab), -1).tolist() for slab in variable.slabs(0, start, 4096))
    return (tuple(float(value) for value in row if value == value) for row in chain.from_iterable(slabs))
