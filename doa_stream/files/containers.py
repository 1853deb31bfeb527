"""The formats that hold named arrays, and how each is known."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from doa_stream.files.hdf5 import hdf5_variables
from doa_stream.files.matlab import matlab_variables
from doa_stream.files.netcdf import classic_variables
from doa_stream.files.npy import npy_variables, npz_variables
from doa_stream.files.text.octave import is_workspace, octave_variables
from doa_stream.files.variables import Variable

TABLES = (".csv", ".tsv", ".txt")


class Container(NamedTuple):
    kind: str
    starts: tuple[bytes, ...]
    suffixes: tuple[str, ...]
    variables: Callable[[Path], dict[str, Variable]]


_CONTAINERS = (
    Container("NumPy", (b"\x93NUMPY",), (".npy",), npy_variables),
    Container("NumPy", (b"PK\x03\x04",), (".npz",), npz_variables),
    Container("HDF5", (b"\x89HDF",), (".h5", ".hdf5", ".hdf", ".he5", ".nc4"), hdf5_variables),
    Container("MATLAB", (b"MATLAB ",), (".mat",), matlab_variables),
    Container("netCDF", (b"CDF\x01", b"CDF\x02"), (".nc",), classic_variables),
)


def container_of(path: Path, head: bytes) -> Container | None:
    """The format of a file of named arrays, by its first bytes or else by its extension."""
    suffix = path.suffix.lower()
    if is_workspace(path, head):
        return Container("Octave text", (), (), octave_variables)
    known = [one for one in _CONTAINERS if not (suffix in TABLES and one.kind == "MATLAB")]
    by_content = (one for one in known if head.startswith(one.starts))
    return next(by_content, None) or next((one for one in known if suffix in one.suffixes), None)
