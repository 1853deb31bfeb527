"""HDF5, which is also netCDF-4, MATLAB's v7.3 and Octave's -hdf5."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import count, product
from pathlib import Path
from typing import Any

import numpy as np

from doa_stream.errors import InputError
from doa_stream.files.choosing import with_fields_apart
from doa_stream.files.companions import ATTRIBUTES
from doa_stream.files.frames import extra, parsing
from doa_stream.files.netcdf import CONVENTIONS, decoded, stated, text
from doa_stream.files.variables import MAX_ITEM_BYTES, Values, Variable, octave_range, sliced

_MAX_CHUNK_BYTES = 2**30
_MAX_DEPTH, _MAX_MEMBERS, _MAX_ITEMS = 32, 1000, 100_000
_MARKS = ("matlab_class", "matlab_empty", "matlab_sparse", "matlab_object_decode", "class", "name")
_USED = {*ATTRIBUTES, *CONVENTIONS, *_MARKS, "octave_new_format", "octave_empty_matrix"}
_SMALL_FILL = 255
"""A fill value up to this size could as well be a sample, so it does not mark one as missing."""

Box = tuple[slice, ...]
Holes = Callable[[Box], Values]
"""For a box of a dataset, true wherever nothing was written."""


def hdf5_variables(path: Path, matlab: bool = False) -> dict[str, Variable]:
    """The datasets, by path. Links and external storage are not followed."""
    h5py = extra("h5py", "reading MATLAB v7.3" if matlab else "reading HDF5")
    with parsing("HDF5"), h5py.File(path, "r") as file:
        return dict(_Walk(path, h5py, matlab).variables("", file))


def _attributes(item: Any) -> dict[str, Any]:
    """Those that are used, by their names in lower case. No other is read, so none can block the file."""
    found = {}
    for name in item.attrs:
        if isinstance(name, str) and name.lower() in _USED:
            with suppress(OSError, TypeError):
                found[name.lower()] = item.attrs[name]
    return found


class _Walk:
    """Names the members of cells and structures as the reader of older .mat files does: `c/1`, `s/2/iq`."""

    def __init__(self, path: Path, h5py: Any, matlab: bool) -> None:
        self._path, self._h5py, self._matlab = path, h5py, matlab
        self._seen: set[Any] = set()
        self._visits = count()

    def variables(self, name: str, item: Any, flip: bool = False) -> Iterator[tuple[str, Variable]]:
        """The arrays at or under `item`. With `flip` their axes are stored in reverse."""
        is_group = isinstance(item, self._h5py.Group)
        if not (is_group or isinstance(item, self._h5py.Dataset)) or name.count("/") > _MAX_DEPTH:
            return
        if next(self._visits) > _MAX_ITEMS:
            raise InputError(f"it holds over {_MAX_ITEMS} groups and datasets")
        if is_group or sum(length > 1 for length in item.shape or ()) > 1:
            if item.id in self._seen:  # a second name for the same thing, or a loop
                return
            self._seen.add(item.id)
        attributes = _attributes(item)
        if {"matlab_empty", "matlab_sparse", "matlab_object_decode", "octave_empty_matrix"} & set(attributes):
            return
        if not is_group:
            yield from self._dataset(
                name, item, attributes, flip or self._matlab or "matlab_class" in attributes
            )
        elif "octave_new_format" in attributes and {"type", "value"} <= set(item):
            yield from self._octave(name, text(item["type"][()]), item["value"])
        else:
            yield from ((_joined(name, key), value) for key, value in stated(attributes).items())
            yield from self._group(name, item, text(attributes.get("matlab_class")) == "struct")

    def _members(self, group: Any) -> dict[str, Any]:
        names = (key for key in group if isinstance(key, str) and not key.startswith("#"))
        return {
            key: group[key] for key in names if isinstance(group.get(key, getlink=True), self._h5py.HardLink)
        }

    def _group(self, name: str, group: Any, structure: bool) -> Iterator[tuple[str, Variable]]:
        for key, member in self._members(group).items():
            # In an array of structures, a field is a list of references that has no class of its own.
            if structure and "MATLAB_class" not in member.attrs and (items := self._referred(member)):
                for k, item in enumerate(items, 1):
                    yield from self.variables(f"{name}/{k}/{key}" if items[1:] else f"{name}/{key}", item)
            else:
                yield from self.variables(_joined(name, key), member)

    def _referred(self, item: Any) -> list[Any]:
        """What a dataset of references refers to, in MATLAB's order."""
        if not isinstance(item, self._h5py.Dataset) or not self._h5py.check_dtype(ref=item.dtype):
            return []
        references = np.ravel(item[()])[:_MAX_MEMBERS] if 0 < (item.size or 0) <= _MAX_ITEMS else ()
        return [item.file[reference] if reference else None for reference in references]

    def _octave(self, name: str, kind: str, value: Any) -> Iterator[tuple[str, Variable]]:
        if kind == "cell":
            for k, cell in enumerate(self._cells(value), 1):
                yield from self.variables(f"{name}/{k}", cell)
        elif kind == "struct":  # each field is a cell, with an entry for each structure in the array
            for key, field in self._members(value).items():
                cells = self._cells(field["value"])
                for k, cell in enumerate(cells, 1):
                    yield from self.variables(f"{name}/{k}/{key}" if cells[1:] else f"{name}/{key}", cell)
        elif kind.endswith("range"):
            yield name, octave_range(*(float(value[()][key]) for key in ("base", "limit", "increment")))
        elif kind == "scalar struct" or (
            kind.endswith(("matrix", "scalar", "bool")) and "sparse" not in kind
        ):
            yield from self.variables(name, value, flip=True)

    def _cells(self, value: Any) -> list[Any]:
        members = self._members(value) if isinstance(value, self._h5py.Group) else {}
        keys = sorted((key for key in members if key.startswith("_")), key=lambda key: (len(key), key))
        return [members[key] for key in keys[:_MAX_MEMBERS]]

    def _dataset(
        self, name: str, item: Any, attributes: dict[str, Any], flip: bool
    ) -> Iterator[tuple[str, Variable]]:
        try:
            dtype, kind = item.dtype, text(attributes.get("matlab_class"))
        except (TypeError, ValueError):  # a type that NumPy lacks
            return
        for k, cell in enumerate(self._referred(item) if kind == "cell" else (), 1):
            yield from self.variables(f"{name}/{k}", cell)
        too_large = math.prod(item.chunks or ()) * dtype.itemsize > _MAX_CHUNK_BYTES
        if not item.size or item.external or kind in ("char", "cell") or too_large:
            return
        unwritten = not item.is_virtual and not item.id.get_storage_size()
        if dtype.itemsize > MAX_ITEM_BYTES or (unwritten and item.ndim < 2 and dtype.kind != "c"):
            return  # netCDF stores a dimension that has no coordinate as such a vector
        axes = (
            (name,) if text(attributes.get("class")) == "DIMENSION_SCALE" and item.ndim == 1 else _axes(item)
        )
        sources, fault = _sources(self._path, item) if item.is_virtual else ((), "")
        fault = f"no sample was ever written to {name:.60}" if unwritten else fault
        slabs = partial(_slabs, self._path, item.name, fault)
        whole = Variable(item.shape or (1,), dtype, slabs, axes=axes, sources=sources)
        if dtype.subdtype:  # h5py adds an array type's axes to what it reads
            whole = whole.widened(lambda slab: slab, dtype)
        holes = None if name.lower().endswith("mask") or fault else _holes(self._path, item)
        fill = None if "_fillvalue" in attributes or name.lower().endswith("mask") else _fill(item)
        for key, variable in with_fields_apart({name: whole}).items():
            variable = decoded(variable, attributes, fill)
            variable = _blanked(variable, item.shape, holes) if holes else variable
            yield key, variable.transposed() if flip else variable


def _joined(group: str, name: str) -> str:
    return f"{group}/{name}".lstrip("/")


def _slabs(path: Path, name: str, fault: str, *where: int) -> Iterator[Values]:
    if fault:
        raise InputError(fault)
    with parsing("HDF5"), extra("h5py", "HDF5").File(path, "r") as file:
        yield from sliced(file[name]).slabs(*where)


def _axes(item: Any) -> tuple[str, ...]:
    """Each axis's dimension scale, or else its label."""
    if not {"DIMENSION_LIST", "DIMENSION_LABELS"} & set(item.attrs):
        return ()
    try:
        return tuple(axis[0].name.lstrip("/") if len(axis) else axis.label for axis in item.dims)
    except (OSError, RuntimeError, KeyError, AttributeError):
        return ()


def _fill(item: Any) -> Any:
    fill = item.fillvalue if item.dtype.kind in "iufc" else 0
    return fill if abs(complex(fill)) > _SMALL_FILL else None


def _sources(path: Path, item: Any) -> tuple[tuple[Path, ...], str]:
    """The files behind a virtual dataset, and what is wrong if one is gone, for HDF5 would give zeros."""
    files = []
    for name, dataset in {(source.file_name, source.dset_name) for source in item.virtual_sources()}:
        beside = path.parent / (Path(name).name if Path(name).is_absolute() else name)
        places = [path] if name == "." else [path.parent / name, beside, Path(name)]
        files.append(next((place for place in places if place.is_file()), places[0]))
        with suppress(OSError), extra("h5py", "HDF5").File(files[-1], "r") as file:
            if dataset in file:
                continue
        return (), f"its virtual dataset needs {dataset:.60} in {name:.100}, which is missing"
    return tuple(sorted(files)), ""


def _holes(path: Path, item: Any) -> Holes | None:
    """None if all of the dataset has been written."""
    if item.is_virtual:
        bounds = [source.vspace.get_select_bounds() for source in item.virtual_sources()]
        mapped = sum(source.vspace.get_select_npoints() for source in item.virtual_sources())
        return partial(_unmapped, [b for b in bounds if b]) if mapped < item.size else None
    chunks = math.prod(
        -(-length // chunk) for length, chunk in zip(item.shape, item.chunks or (), strict=False)
    )
    if item.chunks and item.id.get_num_chunks() < chunks:
        return partial(_unallocated, path, item.name)
    return None


def _within(box: Box, low: Any, high: Any) -> Box:
    """The part of `box` from corner `low` to just before `high`, as an index into the box."""
    return tuple(
        slice(max(a - s.start, 0), max(b - s.start, 0)) for s, a, b in zip(box, low, high, strict=True)
    )


def _unmapped(bounds: list[Any], box: Box) -> Values:
    holes = np.ones([side.stop - side.start for side in box], bool)
    for low, high in bounds:
        holes[_within(box, low, np.add(high, 1))] = False
    return holes


def _unallocated(path: Path, name: str, box: Box) -> Values:
    holes = np.zeros([side.stop - side.start for side in box], bool)
    with parsing("HDF5"), extra("h5py", "HDF5").File(path, "r") as file:
        item = file[name]
        sides = (range(s.start - s.start % n, s.stop, n) for s, n in zip(box, item.chunks, strict=True))
        for corner in product(*sides):
            if item.id.get_chunk_info_by_coord(corner).byte_offset is None:
                holes[_within(box, corner, np.add(corner, item.chunks))] = True
    return holes


def _blanked(variable: Variable, shape: tuple[int, ...], holes: Holes) -> Variable:
    """With NaN where nothing was written to the dataset, whose axes are the variable's first."""
    if variable.dtype.kind not in "iufc":
        return variable
    dtype = np.result_type(variable.dtype, np.float32)

    def slabs(axis: int, start: int, step: int) -> Iterator[Values]:
        for slab in variable.slabs(axis, start, step):
            box = [
                slice(start, start + slab.shape[k]) if k == axis else slice(0, n) for k, n in enumerate(shape)
            ]
            values = slab.astype(np.result_type(slab.dtype, np.float32))
            values[holes(tuple(box))] = np.nan
            start += slab.shape[axis]
            yield values

    return replace(variable, dtype=dtype, slabs=slabs)
