"""Interleaved samples with no header, as radios and sound recorders write them."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from doa_stream.errors import InputError, option
from doa_stream.files.arrays import ArrayFrames
from doa_stream.files.frames import ReadOptions, counted
from doa_stream.files.variables import Values, Variable, stored

_ALIASES = {
    "complex64": "cf32", "complex128": "cf64", "fc32": "cf32", "fc64": "cf64", "cfile": "cf32",
    "float32": "cf32", "float64": "cf64", "int8": "ci8", "int16": "ci16", "int32": "ci32",
    "uint8": "cu8", "uint16": "cu16", "uint32": "cu32", "sc8": "ci8", "sc16": "ci16", "cs8": "ci8",
    "cs16": "ci16", "<c8": "cf32", "<c16": "cf64", ">c8": "cf32_be", ">c16": "cf64_be",
    "s16le": "ri16", "s32le": "ri32", "f32le": "rf32", "f64le": "rf64_le",
}  # fmt: skip
Kind = tuple[np.dtype[Any], int]
"""The type of a sample's components, and their number."""


def sample_type(name: str) -> Kind | None:
    """The type of a sample's components and their number, from its SigMF, NumPy or radio name."""
    match = re.fullmatch(r"([cr])(f32|f64|[iu](?:8|16|32))(_le|_be)?", _ALIASES.get(name, name))
    if not match:
        return None
    order = ">" if match[3] == "_be" else "<"
    return np.dtype(f"{order}{match[2][0]}{int(match[2][1:]) // 8}"), 2 if match[1] == "c" else 1


def scaled(slab: Values) -> Values:
    """Samples from their components, on the last axis. Integers go to [-1, 1), as in the sigmf package."""
    values = slab.astype(np.result_type(slab.dtype, np.float32), copy=False)
    if slab.dtype.kind != "f":
        values *= 2.0 ** (1 - 8 * slab.itemsize)
        if slab.dtype.kind == "u":
            values -= 1
    if slab.shape[-1] == 2:
        values = np.ascontiguousarray(values).view(np.result_type(values.dtype, np.complex64))
    return values[..., 0]


def iq_variable(path: Path, offset: int, shape: tuple[int, ...], kind: Kind) -> Variable:
    components = stored(lambda _: path.open("rb"), offset, (*shape, kind[1]), kind[0])
    return components.mapped(scaled, shape, complex if kind[1] == 2 else float)


def raw_type(path: Path, options: ReadOptions) -> tuple[str, Kind]:
    """The samples' type and its name. NumPy's names for real types mean I and Q, unless this is sound."""
    name = (options.dtype or path.suffix[1:]).lower()
    kind = sample_type(name)
    if kind is None:
        raise InputError(
            f"{option('dtype')} {name!r:.40} is unknown: try complex64, complex128, ci16, ci8 or cu8"
        )
    sound = options.means_sound() and options.sample_rate and re.fullmatch(r"(float|u?int)\d+", name)
    return name, (kind[0], 1) if sound else kind


class RawFrames(ArrayFrames):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        (name, kind), sensors = raw_type(path, options), options.sensors
        if sensors is None and not options.channels:
            sensors = len(options.positions or options.positions_m or ()) or None
        if sensors is None:
            raise InputError(
                f"raw IQ does not say how many sensors it has: pass {option('sensors', ...)}; "
                "for one file a channel, name them all"
            )
        size, width = path.stat().st_size, sensors * kind[0].itemsize * kind[1]
        count, spare = divmod(size, width)
        by_sensor = options.sensor_axis == 0
        if not count or (by_sensor and spare):
            raise InputError(f"its {size} bytes are not whole frames of {sensors} {name} samples")
        samples = iq_variable(path, 0, (sensors, count) if by_sensor else (count, sensors), kind)
        cut = f"it ends {counted(spare, 'byte')} into a frame: the file is cut, or {option('sensors')} or "
        faults = [f"{cut}{option('dtype')} is wrong"] if spare else []
        super().__init__(path, options, f"raw {name}", {"": samples}, interleaved=True, faults=faults)
        if spare:
            self.notes.append(
                f"the size is not a whole number of frames: check {option('sensors')} and {option('dtype')}"
            )
