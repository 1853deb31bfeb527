"""HDF5, which is also MATLAB's v7.3."""

import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from doa_stream.files.frames import extra, parsing
from doa_stream.files.variables import Values, Variable, sliced

_MAX_CHUNK_BYTES = 2**30
_ATTRIBUTES = ("spacing", "phase_sign")


def _slabs(path: Path, name: str, *where: int) -> Iterator[Values]:
    with parsing("HDF5"), extra("h5py", "HDF5").File(path, "r") as file:
        yield from sliced(file[name]).slabs(*where)


def hdf5_variables(path: Path, matlab: bool = False) -> dict[str, Variable]:
    """The datasets, by path. Links and data kept in other files are not followed."""
    h5py = extra("h5py", "reading MATLAB v7.3" if matlab else "reading HDF5")
    found: dict[str, Variable] = {}

    def visit(name: str, item: Any) -> None:
        is_data = isinstance(item, h5py.Dataset)
        group = name.rpartition("/")[0] if is_data else name
        for key in set(_ATTRIBUTES) & set(item.attrs):
            found[f"{group}/{key}".lstrip("/")] = sliced(np.asarray(item.attrs[key]))
        if not is_data or item.shape is None or item.external or name.startswith("#"):
            return
        if item.attrs.get("MATLAB_class") == b"char" or "MATLAB_empty" in item.attrs:
            return
        if (
            math.prod(item.chunks or ()) * item.dtype.itemsize > _MAX_CHUNK_BYTES
            or item.dtype.itemsize > 4096
        ):
            return
        variable = Variable(item.shape or (1,), item.dtype, partial(_slabs, path, name))
        # MATLAB stores its arrays with the axes reversed.
        found[name] = variable.transposed() if matlab or "MATLAB_class" in item.attrs else variable

    with parsing("HDF5"), h5py.File(path, "r") as file:
        visit("", file)
        file.visititems(visit)
    return found
