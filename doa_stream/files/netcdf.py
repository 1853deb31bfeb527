"""What netCDF's attributes say of a variable, in an HDF5 file or in a classic netCDF one."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from doa_stream.files.choosing import midscale
from doa_stream.files.companions import ATTRIBUTES
from doa_stream.files.frames import parsing
from doa_stream.files.variables import Values, Variable, sliced

CONVENTIONS = (
    "_fillvalue", "missing_value", "valid_min", "valid_max", "valid_range", "scale_factor", "add_offset",
    "_unsigned", "units",
)  # fmt: skip
"""The attributes of the netCDF and CF conventions that bear on a variable's values, in lower case."""
_DEFAULT_FILLS = {"h": -32767, "i": -2147483647, "f": 9.969209968386869e36, "d": 9.969209968386869e36}
"""What a classic file holds where nothing was written. By convention bytes have no such value."""


def text(value: Any) -> str:
    """An attribute as text."""
    value = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
    return (
        value.decode(errors="replace")
        if isinstance(value, bytes)
        else value
        if isinstance(value, str)
        else ""
    )


def _numbers(value: Any) -> Values:
    """An attribute as a vector of numbers, which is empty if it holds none."""
    with suppress(ValueError, TypeError):
        values = np.ravel(float(text(value)) if text(value) else value)
        if values.dtype.kind in "biufc":
            return values
    return np.zeros(0)


def stated(attributes: Mapping[str, Any]) -> dict[str, Variable]:
    """The attributes that give geometry or a rate."""
    values = {name: _numbers(attributes.get(name)) for name in ATTRIBUTES}
    return {name: sliced(value) for name, value in values.items() if value.size and value.dtype.kind != "c"}


def decoded(variable: Variable, attributes: Mapping[str, Any], unwritten: Any = None) -> Variable:
    """A variable with its own metadata, NaN for its fill values, and its packing undone.

    `unwritten` is the value that the file holds where nothing was written.
    """
    variable = replace(variable, attributes=stated(attributes), units=text(attributes.get("units")))
    if variable.dtype.kind not in "iufc":
        return variable
    fills = np.concatenate([_numbers(v) for v in (*map(attributes.get, CONVENTIONS[:2]), unwritten)])
    fills = fills[~np.isnan(fills)]
    if variable.dtype.kind == "i" and text(attributes.get("_unsigned")).lower() == "true":
        unsigned = np.dtype(f"u{variable.dtype.itemsize}")
        variable = variable.mapped(lambda slab: slab.astype(unsigned), dtype=unsigned)
        fills = fills % 2.0 ** (8 * unsigned.itemsize)
    low, high, span, scale, offset = (_numbers(attributes.get(name)).real[:2] for name in CONVENTIONS[2:7])
    low, high = (span[:1], span[1:]) if span.size == 2 else (low[:1], high[:1])
    if not any(part.size for part in (fills, low, high, scale, offset)):
        return variable
    zero = None if scale.size or offset.size or len(variable.shape) < 2 else midscale(variable)
    gain, shift = float(next(iter(scale), 1)), float(next(iter(offset), -(zero or 0)))
    dtype = np.result_type(variable.dtype, np.float32, *(part.dtype for part in (scale, offset) if part.size))

    def unpack(packed: Values) -> Values:
        codes = packed.real
        with np.errstate(all="ignore"):
            marks = fills.real.astype(codes.dtype) if codes.dtype.kind == "f" else fills.real
            missing = np.isin(codes, marks)
            for bound, outside in ((low, np.less), (high, np.greater)):
                missing |= outside(codes, bound[0]) if bound.size else False
            values = packed.astype(dtype) * gain + shift
        values[missing] = np.nan
        return np.asarray(values)

    return variable.mapped(unpack, dtype=dtype)


def classic_variables(path: Path) -> dict[str, Variable]:
    """The variables of a netCDF-3 file, which is what xarray writes with SciPy. They are held in memory."""
    from scipy.io import netcdf_file

    def lowered(owner: Any) -> dict[str, Any]:
        return {name.lower(): value for name, value in owner._attributes.items()}

    with parsing("netCDF"), warnings.catch_warnings(action="ignore"), netcdf_file(path, mmap=False) as file:
        found = stated(lowered(file))
        for name, item in file.variables.items():
            attributes, variable = lowered(item), replace(sliced(item.data), axes=tuple(item.dimensions))
            unwritten = None if "_fillvalue" in attributes else _DEFAULT_FILLS.get(item.typecode())
            found[name] = decoded(variable, attributes, unwritten)
    return found
