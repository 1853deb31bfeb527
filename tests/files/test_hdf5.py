"""HDF5 as h5py, netCDF, MATLAB and Octave lay it out, and classic netCDF."""

import h5py
import numpy as np
import pytest
from scipy.io import netcdf_file

from doa_stream import InputError
from tests.files.signals import opened, read, same, times_of, waves, without
from tests.files.test_arrays import fields

X = waves()
PAIRS = np.stack([X.real, X.imag], axis=-1)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.h5"


@pytest.fixture
def file(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        yield file


def test_attributes_belong_to_their_own_dataset(path, file):
    file.attrs["spacing"] = 0.1
    for name, spacing in {"a": 0.25, "b": "0.4", "c": None, "run/deep/d": None}.items():
        file[name] = X
        file[name].attrs.update({"spacing": spacing} if spacing else {"spacing_note": h5py.Empty("f")})
    file["run"].attrs["spacing"] = 0.3
    file.close()
    assert [opened(path, variable=name).array.spacing for name in ("a", "b", "c", "run")] == [
        0.25,
        0.4,
        0.1,
        0.3,
    ]


def test_array_types_and_records(path, file):
    file.create_dataset("pairs", X.shape, np.dtype(("f8", (2,))))[...] = PAIRS
    file.create_dataset("rows", (6,), np.dtype(("c16", (8,))))[...] = X
    table = np.zeros(6, [("time", "f8"), ("note", "S4"), ("iq", "c16", (8,))])
    table["time"], table["iq"] = np.arange(6) / 4, X
    file["table"] = table
    file.close()
    for name in ("pairs", "rows", "table"):
        same(read(path, variable=name), X)
    same(times_of(path, variable="table"), np.arange(6) / 4)
    same(times_of(path, variable="rows"), np.arange(6))


def test_what_was_never_written_is_not_zeros(path, file, tmp_path):
    part = file.create_dataset("part", X.shape, X.dtype, chunks=(4, 1))
    part[:, :3], part[:, 4:] = X[:, :3], X[:, 4:]
    file.create_dataset("never", X.shape, X.dtype)
    with h5py.File(tmp_path / "source.h5", "w") as source:
        source["x"] = X[:, :7]
    layout = h5py.VirtualLayout(X.shape, X.dtype)
    layout[:, :7] = h5py.VirtualSource("source.h5", "x", (6, 7))
    file.create_virtual_dataset("virtual", layout)
    file.close()
    same(read(path, variable="virtual"), without(X, 7))
    assert tmp_path / "source.h5" in opened(path, variable="virtual").paths
    (tmp_path / "source.h5").unlink()
    same(read(path, variable="part"), without(X, 3))
    with pytest.raises(InputError, match=r"source\.h5, which is missing"):
        read(path, variable="virtual")
    with pytest.raises(InputError, match="ever written"):
        read(path, variable="never")


def scale(file, name, values, *datasets, axis):
    """A netCDF dimension. With no values, it is a dataset to which nothing is written."""
    shape = (datasets[0].shape[axis],)
    dimension = file.create_dataset(name, shape, "f4" if values is None else None, values)
    dimension.make_scale(
        name if values is not None else "This is a netCDF dimension but not a netCDF variable."
    )
    for dataset in datasets:
        dataset.dims[axis].attach_scale(dimension)
    return dimension


def test_netcdf_packing_fill_values_and_coordinates(path, file):
    kept = [0, 1, 2, 4, 5, 6, 7]
    for name, values, gain, offset in (("re", X.real, 1e-4, 0.5), ("im", X.imag, 2e-4, -1.0)):
        codes = np.rint((values - offset) / gain).astype("i2")
        codes[:, 5] = -32768
        file[name] = codes[:, kept].T
        file[name].attrs.update(scale_factor=[gain], add_offset=[offset], _FillValue=np.int16([-32768]))
    scale(file, "rx", kept, file["re"], file["im"], axis=0)
    scale(file, "when", np.arange(6) * 250, file["re"], file["im"], axis=1).attrs["units"] = (
        "ms since 2026-01-01"
    )
    file.close()
    same(read(path), without(X, 3, 5), 2e-4)
    same(times_of(path), np.arange(6) / 4)


def test_a_dimension_with_no_coordinate_gives_no_times(path, file):
    file["x"] = np.moveaxis(PAIRS, 2, 0)
    for axis, name in enumerate(("complex", "time", "sensor")):
        scale(file, name, None, file["x"], axis=axis)
    file.close()
    same(read(path), X)
    assert not opened(path).timed


def test_classic_netcdf(tmp_path):
    with netcdf_file(path := tmp_path / "a.nc", "w") as file:
        file.createDimension("time", None)
        file.createDimension("sensor", 8)
        file.spacing = np.float64(0.25)
        for name, values in (("I", X.real), ("Q", X.imag)):
            variable = file.createVariable(name, "d", ("time", "sensor"))
            variable[:], variable.missing_value = np.where(np.arange(8) == 2, -999.0, values), -999.0
        time = file.createVariable("time", "i", ("time",))
        time[:], time.units = np.arange(6), "minutes since 2026-01-01"
    same(read(path), without(X, 2))
    same(times_of(path), 60.0 * np.arange(6))
    assert opened(path).array.spacing == 0.25


def test_matlab_cells_and_structures(path, file):
    def put(name, value, kind):
        item = file.create_group(name) if value is None else file.create_dataset(name, data=value)
        item.attrs.update({"MATLAB_class": np.bytes_(kind)} if kind else {})
        return item.ref

    def references(*items):
        return np.array([items], h5py.ref_dtype).T

    arrays = [put(f"#refs#/x{k}", fields(k * X.T), "double") for k in range(5)]
    inner = put("#refs#/s", None, "struct")
    file["#refs#/s/iq"] = file[arrays[2]]
    put("#refs#/s/spacing", [[0.3]], "double")
    put("c", references(arrays[1], inner), "cell")
    put("runs", None, "struct")
    put("runs/iq", references(*arrays[3:]), "")
    put("runs/spacing", references(*(put(f"#refs#/d{d}", [[d]], "double") for d in (0.1, 0.2))), "")
    file.close()
    with path.open("r+b") as raw:
        raw.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM")
    for k, (name, spacing) in enumerate(
        {"c/1": 0.5, "c/2/iq": 0.3, "runs/1/iq": 0.1, "runs/2": 0.2}.items(), 1
    ):
        same(read(path, variable=name), k * X)
        assert opened(path, variable=name).array.spacing == spacing


def test_octave(path, file):
    def put(name, kind, value=None):
        file.create_group(name).attrs["OCTAVE_NEW_FORMAT"] = np.uint8(1)
        file[f"{name}/type"] = np.bytes_(kind)
        return (
            file.create_group(f"{name}/value")
            if value is None
            else file[name].create_dataset("value", data=value)
        )

    put("s", "scalar struct")
    put("s/value/c", "cell")["dims"] = [1, 1]
    put("s/value/c/value/_0", "complex matrix", fields(X.T))
    put("s/value/spacing", "scalar", 0.25)
    put("label", "string", np.full((5, 2), 65, np.int8))
    put("t", "double_range", np.array((0, 0.5, 0.1), [("base", "f8"), ("limit", "f8"), ("increment", "f8")]))
    file.close()
    same(read(path), X)
    same(times_of(path), np.arange(6) / 10, 1e-15)
    assert opened(path).array.spacing == 0.25
