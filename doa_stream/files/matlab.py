"""MATLAB's .mat. SciPy reads v4 to v7 whole; v7.3 is HDF5 and streams."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, cast

import numpy as np

from doa_stream.errors import InputError
from doa_stream.files.frames import parsing
from doa_stream.files.hdf5 import hdf5_variables
from doa_stream.files.output import ArrayWriter
from doa_stream.files.variables import Variable, sliced
from doa_stream.model import Snapshot

_MAX_BYTES = 2**31 - 1024  # of one variable in a v5 file


def _leaves(name: str, value: Any) -> Iterator[tuple[str, Variable]]:
    """The arrays in a variable, which may be a structure or a cell array."""
    if not isinstance(value, np.ndarray) or name.count("/") > 8:
        return
    if value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _leaves(f"{name}/{field}", value[field].item())
    elif value.dtype == object:
        for k, cell in enumerate(value.ravel("F")[:1000], 1):
            yield from _leaves(f"{name}/{k}", cell)
    else:
        yield name, sliced(value)


def matlab_variables(path: Path) -> dict[str, Variable]:
    from scipy.io.matlab import loadmat, matfile_version

    with parsing("MATLAB"), warnings.catch_warnings(action="ignore"):
        if matfile_version(str(path))[0] == 2:
            return hdf5_variables(path, matlab=True)
        contents = loadmat(str(path))
    return dict(leaf for name, value in contents.items() if name[:2] != "__" for leaf in _leaves(name, value))


class MatlabWriter(ArrayWriter):
    def write(self, snapshot: Snapshot) -> None:
        if self.spool.tell() + 2 * snapshot.samples.nbytes > _MAX_BYTES:
            raise InputError(f"{self.path}: a .mat variable holds at most 2 GB; write .npz or .mcap instead")
        super().write(snapshot)

    def save(self, file: IO[bytes]) -> None:
        from scipy.io import savemat

        samples = np.memmap(self.spool, self.dtype, "r", shape=self.shape)
        companions = {name: values.astype(float) for name, values in self.companions().items()}
        savemat(cast(Any, file), {"samples": samples, **companions}, oned_as="column")
