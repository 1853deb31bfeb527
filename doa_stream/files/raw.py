"""Interleaved I and Q with no header, as radios write it."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from doa_stream.errors import InputError
from doa_stream.files.arrays import ArrayFrames
from doa_stream.files.frames import ReadOptions, counted
from doa_stream.files.variables import Values, Variable, joined, stored
from doa_stream.model import Snapshot

_ALIASES = {
    "complex64": "cf32", "complex128": "cf64", "fc32": "cf32", "fc64": "cf64", "cfile": "cf32",
    "float32": "cf32", "float64": "cf64", "int8": "ci8", "int16": "ci16", "int32": "ci32",
    "uint8": "cu8", "uint16": "cu16", "uint32": "cu32", "sc8": "ci8", "sc16": "ci16", "cs8": "ci8",
    "cs16": "ci16", "<c8": "cf32", "<c16": "cf64", ">c8": "cf32_be", ">c16": "cf64_be",
}  # fmt: skip


def sample_type(name: str) -> tuple[np.dtype[Any], int] | None:
    """The type of a sample's components and their number, from its SigMF, NumPy or radio name."""
    match = re.fullmatch(r"([cr])(f32|f64|[iu](?:8|16|32))(_le|_be)?", _ALIASES.get(name, name))
    if not match:
        return None
    order = ">" if match[3] == "_be" else "<"
    return np.dtype(f"{order}{match[2][0]}{int(match[2][1:]) // 8}"), 2 if match[1] == "c" else 1


def _scaled(slab: Values) -> Values:
    """Integers go to [-1, 1), as the sigmf package reads them."""
    if slab.dtype.kind != "f":
        half = 2 ** (8 * slab.itemsize - 1)
        slab = slab.astype(np.result_type(slab.dtype, np.float32)) / half - (slab.dtype.kind == "u")
    return joined(slab[..., 0], slab[..., 1]) if slab.shape[-1] == 2 else slab[..., 0]


def iq_variable(path: Path, offset: int, shape: tuple[int, ...], kind: tuple[np.dtype[Any], int]) -> Variable:
    components = stored(lambda _: path.open("rb"), offset, (*shape, kind[1]), kind[0])
    return components.mapped(_scaled, shape, complex if kind[1] == 2 else float)


class RawFrames(ArrayFrames):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        name = (options.dtype or path.suffix[1:]).lower()
        kind, sensors = sample_type(name), options.sensors
        if kind is None:
            raise InputError(f"--dtype {name!r:.40} is unknown: try complex64, complex128, ci16, ci8 or cu8")
        if sensors is None:
            raise InputError("raw IQ does not say how many sensors it has: pass --sensors")
        size, width = path.stat().st_size, sensors * kind[0].itemsize * kind[1]
        count, self._spare = divmod(size, width)
        by_sensor = options.sensor_axis == 0
        if not count or (by_sensor and self._spare):
            raise InputError(f"its {size} bytes are not whole frames of {sensors} {name} samples")
        samples = iq_variable(path, 0, (sensors, count) if by_sensor else (count, sensors), kind)
        super().__init__(path, options, f"raw {name}", {"": samples})
        if self._spare:
            self.notes.append("the size is not a whole number of frames: check --sensors and --dtype")

    def _snapshots(self, start: int) -> Iterator[Snapshot]:
        yield from super()._snapshots(start)
        if self._spare:
            spare = counted(self._spare, "byte")
            self.lose(f"it ends {spare} into a frame: the file is cut, or --sensors or --dtype is wrong")
