"""NumPy's .npy and .npz. Only headers and plain numbers are read, so nothing is ever unpickled."""

import shutil
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from doa_stream.errors import InputError, option
from doa_stream.files.frames import parsing
from doa_stream.files.output import ArrayWriter, stated_geometry
from doa_stream.files.variables import MAX_ITEM_BYTES, Opener, Variable, stored
from doa_stream.model import Snapshot


def _variable(opener: Opener) -> Variable:
    with parsing("NumPy"), warnings.catch_warnings(action="ignore"), opener(False) as file:
        read_header = npy.read_array_header_1_0 if npy.read_magic(file)[0] == 1 else npy.read_array_header_2_0
        shape, fortran, dtype = read_header(file)
        offset = file.tell()
    if min(shape, default=0) < 0 or dtype.itemsize > MAX_ITEM_BYTES:
        raise InputError(f"its header is damaged: shape {shape}, items of {dtype.itemsize} bytes")
    dtype = np.dtype(object) if dtype.hasobject else dtype
    if fortran:
        return stored(opener, offset, shape[::-1], dtype).transposed()
    return stored(opener, offset, shape, dtype)


def _unpickled(variables: dict[str, Variable]) -> dict[str, Variable]:
    plain = {name: variable for name, variable in variables.items() if not variable.dtype.hasobject}
    if variables and not plain:
        raise InputError("it holds pickled Python objects, which are never loaded; save a complex array")
    return plain


def npy_variables(path: Path) -> dict[str, Variable]:
    return _unpickled({"": _variable(lambda _: path.open("rb"))})


@contextmanager
def _member(path: Path, name: str, seeking: bool) -> Iterator[IO[bytes]]:
    with parsing("NumPy"), zipfile.ZipFile(path) as archive, archive.open(name) as member:
        if not seeking:
            yield member
            return
        with tempfile.TemporaryFile() as copy:  # a zip member starts again for every step back
            shutil.copyfileobj(member, copy)
            yield copy


def npz_variables(path: Path) -> dict[str, Variable]:
    with parsing("NumPy"), zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if name.endswith(".npy")]
    if not 0 < len(names) <= 1000:
        raise InputError(f"this zip holds {len(names)} NumPy arrays, not 1 to 1000; save a workbook as CSV")
    return _unpickled({name[:-4]: _variable(partial(_member, path, name)) for name in names})


def _save_samples(writer: ArrayWriter, file: IO[bytes]) -> None:
    npy.write_array_header_1_0(
        file, {"descr": writer.dtype.str, "fortran_order": False, "shape": writer.shape}
    )
    shutil.copyfileobj(writer.spool, file)


class NpyWriter(ArrayWriter):
    def begin(self, first: Snapshot) -> None:
        # Nothing in the file would stop these from being read as a uniform array, or as I and Q.
        if first.array.positions or (first.array.wave_speed and first.array.sensors == 2):
            what = "positions" if first.array.positions else "the fact that two channels are sound"
            raise InputError(f"{self.path} cannot hold {what}: write .npz, .mat, .sigmf or .mcap")
        super().begin(first)

    def save(self, file: IO[bytes]) -> None:
        _save_samples(self, file)
        array = self.first.array
        needed = stated_geometry(array) | {"sample_rate": self.first.sample_rate} if array.wave_speed else {}
        values: dict[str, Any] = {**(needed or {"spacing": array.spacing}), "phase_sign": array.phase_sign}
        given = (option(name, int(v) if v == int(v) else float(f"{v:g}")) for name, v in values.items())
        self.notes.append(f".npy holds only the samples: read it with {' '.join(given)}")


class NpzWriter(ArrayWriter):
    def save(self, file: IO[bytes]) -> None:
        with zipfile.ZipFile(file, "w") as archive:
            with archive.open("samples.npy", "w", force_zip64=True) as member:
                _save_samples(self, member)
            for name, values in self.companions().items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.save(member, values, allow_pickle=False)
