"""MATLAB's .mat. v7.3 is HDF5, and SciPy reads v4 and writes v5.

The arrays of v5 to v7 are located here: SciPy holds them in memory, and a damaged file can crash it.
"""

import math
import struct
import tempfile
import warnings
import zlib
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import IO, Any, NamedTuple, cast

import numpy as np

from doa_stream.errors import InputError
from doa_stream.files.choosing import centred
from doa_stream.files.frames import Chunk, parsing
from doa_stream.files.hdf5 import hdf5_variables
from doa_stream.files.output import ArrayWriter
from doa_stream.files.variables import Variable, paired, sliced, stored

_MAX_BYTES = 2**31 - 1024  # of one variable in a v5 file
_MAX_DEPTH, _MAX_MEMBERS = 8, 1000
_NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _NUMERIC, _COMPLEX = 1, 2, range(6, 16), 0x800
_UNSIGNED = (9, 11, 13, 15)


class _Element(NamedTuple):
    kind: int
    offset: int
    size: int


class _Level5:
    """The numeric arrays in a file of tagged elements."""

    def __init__(self, path: Path, order: str, scratch: object = None) -> None:
        self._path, self._order = path, order
        self._scratch = scratch  # lives as long as the variables that are read from it

    def _open(self, _: bool = False) -> IO[bytes]:
        return self._path.open("rb")

    def _bytes(self, element: _Element) -> bytes:
        with self._open() as file:
            file.seek(element.offset)
            return file.read(min(element.size, 2**20))

    def _integers(self, element: _Element) -> list[int]:
        return list(map(int, np.frombuffer(self._bytes(element), f"{self._order}u4")[:32]))

    def _elements(self, at: int, end: int) -> Iterator[_Element]:
        while at < end:
            kind, size = struct.unpack(f"{self._order}II", self._bytes(_Element(0, at, 8)))
            small = kind >> 16  # up to four bytes are kept inside the tag
            element = _Element(kind & 0xFFFF, at + 4, small) if small else _Element(kind, at + 8, size)
            if element.offset + element.size > end:
                raise ValueError("a variable runs past the end")
            yield element
            at += 8 if small else 8 + size + (-size % 8) * (kind != _COMPRESSED)

    def variables(self, start: int) -> Iterator[tuple[str, Variable]]:
        for element in islice(self._elements(start, self._path.stat().st_size), 100 * _MAX_MEMBERS):
            if element.kind == _COMPRESSED and self._scratch is None:
                yield from self._inflated(element).variables(0)
            else:
                yield from self._matrix(element, None)

    def _inflated(self, element: _Element) -> "_Level5":
        scratch, inflater = tempfile.TemporaryDirectory(), zlib.decompressobj()
        with self._open() as file, Path(scratch.name, "variable").open("wb") as copy:
            file.seek(element.offset)
            for done in range(0, element.size, 2**14):
                copy.write(inflater.decompress(file.read(min(2**14, element.size - done))))
                if copy.tell() > 2**32:
                    raise ValueError("a variable is larger than the format allows")
        return _Level5(Path(copy.name), self._order, scratch)

    def _matrix(self, matrix: _Element, name: str | None) -> Iterator[tuple[str, Variable]]:
        """A numeric array, or those inside a structure or a cell array."""
        if matrix.kind != _MATRIX:
            raise ValueError(f"an element has the unknown type {matrix.kind}")
        parts = self._elements(matrix.offset, matrix.offset + matrix.size)
        flags = self._integers(next(parts))[0] if matrix.size else 0
        if (kind := flags & 0xFF) not in (_CELL, _STRUCT, *_NUMERIC):
            return
        shape, own = tuple(self._integers(next(parts))), self._bytes(next(parts)).decode(errors="replace")
        name = name or own
        if not name or name.count("/") > _MAX_DEPTH:  # with no name, it is MATLAB's own bookkeeping
            return
        if kind in _NUMERIC:
            numbers = [self._numbers(next(parts), shape, kind) for _ in range(2 if flags & _COMPLEX else 1)]
            yield name, paired(*centred(*numbers)) if flags & _COMPLEX else numbers[0]
            return
        members = [str(k) for k in range(1, min(math.prod(shape), _MAX_MEMBERS) + 1)]
        if kind == _STRUCT:
            width, text = self._integers(next(parts))[0], self._bytes(next(parts))
            fields = [text[k : k + width].split(b"\0")[0].decode() for k in range(0, len(text), width or 1)]
            members = (
                fields if len(members) == 1 else [f"{k}/{f}" for k in members for f in fields[:_MAX_MEMBERS]]
            )
        for member, part in zip(members, parts, strict=False):
            yield from self._matrix(part, f"{name}/{member}")

    def _numbers(self, element: _Element, shape: tuple[int, ...], kind: int) -> Variable:
        dtype = np.dtype(self._order + _NUMBERS[element.kind])
        if element.size != math.prod(shape) * dtype.itemsize:
            raise ValueError(f"{element.size} bytes do not fill the shape {shape}")
        numbers = stored(self._open, element.offset, shape[::-1], dtype).transposed()
        if (
            dtype.kind == "u" and kind not in _UNSIGNED
        ):  # whole numbers are kept in the smallest type that fits
            wide = np.result_type(dtype, np.float32)
            return numbers.mapped(lambda slab: slab.astype(wide), dtype=wide)
        return numbers


def matlab_variables(path: Path) -> dict[str, Variable]:
    with path.open("rb") as file:
        header = file.read(128)
    if header[124:] == b"\0\x02IM":
        return hdf5_variables(path, matlab=True)
    with parsing("MATLAB"), warnings.catch_warnings(action="ignore"):
        if 0 in header[:4]:
            from scipy.io import loadmat

            return {name: sliced(v) for name, v in loadmat(str(path)).items() if isinstance(v, np.ndarray)}
        if header[126:] not in (b"IM", b"MI"):
            raise ValueError("it has no MAT header; from Octave, use save -v7")
        return dict(_Level5(path, "<" if header[126:] == b"IM" else ">").variables(128))


class MatlabWriter(ArrayWriter):
    def write_chunk(self, chunk: Chunk) -> None:
        if self.spool.tell() + 2 * chunk.samples.nbytes > _MAX_BYTES:
            raise InputError(f"{self.path}: a .mat variable holds at most 2 GB; write .npz or .mcap instead")
        super().write_chunk(chunk)

    def save(self, file: IO[bytes]) -> None:
        from scipy.io import savemat

        samples = np.memmap(self.spool, self.dtype, "r", shape=self.shape)
        companions = {name: values.astype(float) for name, values in self.companions().items()}
        savemat(cast(Any, file), {"samples": samples, **companions}, oned_as="column")
