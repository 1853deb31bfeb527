import io
import pickle
import sys
import tracemalloc
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io.matlab
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from doa_stream import Array, InputError
from doa_stream.files import ReadOptions, arrays, load_calibration, open_frames
from doa_stream.files.matlab import matlab_variables
from tests.files.signals import read, same, times_of, waves, with_gaps, without

X = with_gaps(waves())
PAIRS = np.stack([X.real, X.imag], axis=-1)


def fields(samples, names=("real", "imag")):
    return np.rec.fromarrays([samples.real, samples.imag], names=names)


def save_hdf5(path, variables):
    with h5py.File(path, "w") as file:
        for name, value in variables.items():
            file[name] = value


def save_matlab_73(path, variables):
    """As MATLAB does it: a 512-byte header, the axes reversed, and complex numbers as two fields."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            value = np.atleast_2d(value).T
            file[name] = fields(value) if np.iscomplexobj(value) else value + 0
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
        file["label"] = np.full((5, 2), 65, np.uint16)
        file["label"].attrs["MATLAB_class"] = np.bytes_("char")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM")


CONTAINERS = {
    "a.npz": lambda path, variables: np.savez(path, **variables),
    "compressed.npz": lambda path, variables: np.savez_compressed(path, **variables),
    "v5.mat": savemat,
    "v7.mat": lambda path, variables: savemat(path, variables, do_compression=True),
    "v73.mat": save_matlab_73,
    "a.h5": save_hdf5,
}


@pytest.fixture(params=CONTAINERS)
def store(request, tmp_path):
    def write(**variables):
        CONTAINERS[request.param](tmp_path / request.param, variables)
        return tmp_path / request.param

    return write


@pytest.fixture
def npy(tmp_path):
    def write(values, name="a.npy"):
        with (tmp_path / name).open("wb") as file:
            np.save(file, values)
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    "values",
    [X, X.astype(">c16"), np.asfortranarray(X), PAIRS, np.asfortranarray(PAIRS), fields(X, ("I", "Q"))],
)
def test_npy_layouts_give_the_same_frames(npy, values):
    same(read(npy(values, "UPPER.NPY")), X)


@pytest.mark.parametrize("values", [X[0], X[:1], X[:1].T, PAIRS[0], X[:1, None]])
def test_a_vector_is_one_frame(npy, values):
    same(read(npy(values)), X[:1])


@pytest.mark.parametrize(
    "variables",
    [
        {"x": X, "fs": 1.0, "angles": np.arange(3.0)},
        {"x": PAIRS},
        {"I": X.real, "Q": X.imag},
        {"x_re": X.real, "x_im": X.imag},
    ],
)
def test_the_samples_are_found_among_other_variables(store, variables):
    same(read(store(**variables)), X)


def test_a_matlab_structure_is_searched(tmp_path):
    savemat(tmp_path / "a.mat", {"run": {"name": "roof", "iq": X, "spacing": 0.4}})
    same(read(tmp_path / "a.mat"), X)
    assert open_frames(tmp_path / "a.mat").array.spacing == 0.4


@pytest.mark.parametrize(
    "name", ["testcomplex", "testmatrix", "test3dmatrix", "testmulti", "teststruct", "testcell"]
)
def test_files_written_by_matlab_read_as_scipy_reads_them(name):
    paths = sorted((Path(scipy.io.matlab.__file__).parent / "tests" / "data").glob(f"{name}_*.mat"))
    if not paths:
        pytest.skip("this SciPy has no test data")
    for path in paths:
        ours, theirs = matlab_variables(path), scipy.io.loadmat(path)
        assert ours
        for key, variable in ours.items():
            top, _, member = key.partition("/")
            wanted = theirs[top][0, int(member) - 1] if member.isdigit() else theirs[top]
            same(variable.load(), wanted[member].item() if member.isalpha() else wanted)


def test_a_matlab_file_with_an_unknown_number_type_is_refused(tmp_path):
    savemat(path := tmp_path / "a.mat", {"x": X})
    path.write_bytes(path.read_bytes().replace(b"\x09\0\0\0\x80\x01", b"\x63\0\0\0\x80\x01"))
    with pytest.raises(InputError, match="damaged"):
        read(path)


def test_several_candidates_are_named(store):
    path = store(left=X, right=2 * X)
    with pytest.raises(InputError, match=r"left \(6, 8\), right \(6, 8\).*with variable"):
        read(path)
    with pytest.raises(InputError, match=r"'lift'.*left"):
        read(path, variable="lift")
    same(read(path, variable="right"), 2 * X)


def test_sensors_on_the_first_axis(store):
    path = store(x=X.T.copy())
    assert "sensor_axis=0" in open_frames(path).notes[0]
    same(read(path, sensor_axis=0), X)
    same(read(path, sensors=8), X)


def test_masks_mark_missing_sensors(store):
    seen = ~np.isnan(X)
    same(read(store(x=waves(), mask=seen)), X)
    same(read(store(x=waves(), mask=~seen), invert_mask=True), X)
    same(read(store(x=waves(), mask=seen[0])), np.where(seen[0], waves(), np.nan))
    with pytest.raises(InputError, match="invert_mask=True"):
        read(store(x=np.nan_to_num(X), mask=~seen))
    with pytest.raises(InputError, match="mask's shape"):
        read(store(x=X, mask=seen[:, :3]))


def test_zeros_are_missing_only_when_asked(npy):
    path = npy(np.nan_to_num(X))
    same(read(path), np.nan_to_num(X))
    same(read(path, zeros_missing=True), X)


def test_times_and_geometry_come_from_the_file_unless_overridden(store):
    path = store(x=X, time=np.arange(6) / 4, spacing=0.3, phase_sign=1)
    assert [s.time for s in open_frames(path)] == [0, 0.25, 0.5, 0.75, 1, 1.25]
    assert open_frames(path).array == Array(8, 0.3, 1)
    sound = ReadOptions(spacing_m=0.05, frequency=1715, wave_speed=343, phase_sign=-1, frame_rate=10)
    assert open_frames(path, sound).array == Array(8, 0.25, -1)
    assert list(open_frames(path, sound))[5].time == 0.5


def test_real_numbers_are_refused_until_the_user_says_what_they_are(npy):
    with pytest.raises(InputError, match=r"real numbers only.*real_as="):
        read(npy(X.real))
    same(read(npy(X.real), real_as="samples"), X.real)
    same(read(npy(np.r_[X[3].real, X[3].imag]), real_as="halves"), X[3:4])
    same(read(npy(PAIRS.reshape(6, 16)), real_as="pairs"), X)
    same(read(npy(np.vstack([X.real.T, X.imag.T])), real_as="halves", sensor_axis=0), X)


def test_nothing_is_unpickled(npy, tmp_path, monkeypatch):
    path = npy(np.array([{"a": 1}, 2], dtype=object))
    np.savez(tmp_path / "mixed.npz", x=X, settings=np.array([{}, {}]))
    monkeypatch.setattr(pickle, "load", lambda *a, **k: pytest.fail("unpickled"))
    with pytest.raises(InputError, match="pickled"):
        read(path)
    same(read(tmp_path / "mixed.npz"), X)


def test_a_cut_npy_gives_its_whole_frames_and_then_says_so(npy):
    path = npy(X)
    path.write_bytes(path.read_bytes()[:-200])
    frames = open_frames(path)
    same(np.array([s.samples for s in frames.read()]), X[:4])
    with pytest.raises(InputError, match="cut: it ends after 4 rows of 6"):
        frames.check()


def test_other_cut_files_are_named(store):
    path = store(x=X)
    path.write_bytes(path.read_bytes()[:-150])
    with pytest.raises(InputError, match="cut"):
        read(path)


@pytest.mark.parametrize("shape", [(4, 2**31), (2**40, 64), (2**20, 2**20, 64), (2**70, 4)])
@pytest.mark.parametrize("zipped", [False, True])
def test_a_header_that_claims_too_much_allocates_little(tmp_path, shape, zipped):
    header, path = io.BytesIO(), tmp_path / "claim"
    np.lib.format.write_array_header_1_0(header, {"descr": "<c16", "fortran_order": False, "shape": shape})
    path.write_bytes(header.getvalue())
    if zipped:
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("x.npy", header.getvalue())
    tracemalloc.start()
    with pytest.raises(InputError, match=r"limit|cut"):
        read(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e7


@given(
    shape=st.tuples(st.integers(2, 9), st.integers(2, 4), st.integers(2, 7)),
    sensors_first=st.booleans(),
    order=st.sampled_from("CF"),
    slab=st.integers(1, 100),
    start=st.integers(0, 9),
)
def test_any_layout_read_from_any_frame_matches_numpy(
    tmp_path_factory, shape, sensors_first, order, slab, start
):
    values = np.arange(np.prod(shape)).reshape(shape) * (1 + 2j)
    path = tmp_path_factory.getbasetemp() / "property.npz"
    np.savez(path, x=np.array(values.T if sensors_first else values, order=order))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(arrays, "SLAB", slab)
        got = list(open_frames(path, ReadOptions(sensor_axis=0 if sensors_first else None)).read(start))
    assert [s.seq for s in got] == [s.time for s in got] == list(range(start, shape[0]))
    assert all(np.array_equal(s.samples, values[s.seq]) for s in got)


@pytest.mark.parametrize(
    ("name", "dtype", "stored", "value"),
    [
        ("a.cf32", None, "<f4", 100 + 20j),
        ("a.bin", "complex128", "<f8", 100 + 20j),
        ("a.bin", "ci16_be", ">i2", (100 + 20j) / 32768),
        ("a.dat", "int8", "i1", (100 + 20j) / 128),
        ("a.CU8", None, "u1", (-28 - 108j) / 128),
    ],
)
def test_raw_iq(tmp_path, name, dtype, stored, value):
    np.tile([100, 20], 12).astype(stored).tofile(tmp_path / name)
    same(read(tmp_path / name, dtype=dtype, sensors=4), np.full((3, 4), value))
    with pytest.raises(InputError, match="pass sensors="):
        read(tmp_path / name, dtype=dtype)
    with pytest.raises(InputError, match="into a frame: the file is cut, or sensors"):
        read(tmp_path / name, dtype=dtype, sensors=5)


def test_calibrations_are_vectors(npy):
    same(load_calibration(npy(X[0])), X[0])
    same(load_calibration(npy(np.arange(1.0, 5))), np.arange(1.0, 5))
    with pytest.raises(InputError, match="one value a sensor"):
        load_calibration(npy(X))


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    save_hdf5(tmp_path / "a.h5", {"x": X})
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(InputError, match="pip install h5py"):
        read(tmp_path / "a.h5")


@pytest.mark.parametrize(("dtype", "bits"), [("u1", 8), ("u2", 16), ("u2", 12)])
def test_unsigned_codes_are_offset_binary(store, dtype, bits):
    half, x = 2 ** (bits - 1), waves()
    codes = np.rint(0.9 * half * np.stack([x.real, x.imag], axis=-1) + half - 0.5).astype(dtype)
    same(read(store(x=codes)), 0.9 * half * x, 0.71)
    same(read(store(I=codes[..., 0], Q=codes[..., 1])), 0.9 * half * x, 0.71)


def test_whole_numbers_that_matlab_stores_as_bytes_are_not_offset(tmp_path):
    savemat(path := tmp_path / "a.mat", {"x": np.full((3, 4, 2), 120, np.uint8)})
    flags = b"\x06\0\0\0\x08\0\0\0"  # after this tag comes the array's class: uint8 is 9, and double 6
    path.write_bytes(path.read_bytes().replace(flags + b"\x09", flags + b"\x06"))
    same(read(path), np.full((3, 4), 120 + 120j))


TIMES = np.arange(6) / 4
FRAME, SENSOR = np.divmod(np.delete(np.arange(48), [2, 8, 23]), 8)


def records(**columns):
    dtype = [(name, values.dtype, values.shape[1:]) for name, values in columns.items()]
    return np.array(list(zip(*columns.values(), strict=True)), dtype)


@pytest.mark.parametrize(
    "values",
    [
        records(time=TIMES, iq=X),
        records(re=X.real, im=X.imag, stamp=np.datetime64(0, "ms") + np.arange(6) * 250),
        records(time=TIMES, **{f"s{k}": X[:, k] for k in range(8)}),
        records(
            t=TIMES, **{f"{p}{k}": v[:, k] for k in range(8) for p, v in (("re", X.real), ("im", X.imag))}
        ),
        records(time=TIMES[FRAME], antenna=SENSOR + 1, I=X.real[FRAME, SENSOR], Q=X.imag[FRAME, SENSOR]),
        np.c_[TIMES, X],
        np.c_[X, TIMES],
        np.c_[np.arange(6), TIMES, X],
    ],
)
def test_records_and_columns_of_times(npy, values):
    same(read(npy(values)), X)
    same(times_of(npy(values)), TIMES)


def test_a_reference_sensor_or_a_ramp_is_no_column_of_times(npy):
    referred = waves(40) / np.exp(1j * np.angle(waves(40)[:, :1]))
    referred[:, 0] = referred[:, 0].real
    same(read(npy(referred)), referred)
    same(read(npy(ramp := np.arange(24.0).reshape(3, 8)), real_as="samples"), ramp)


def test_one_variable_for_each_channel(store):
    same(read(store(**{f"ch{k}": X[:, k] for k in range(8) if k != 4})), without(X, 4))
    path = store(**{f"x{k}": X[:, k] for k in range(8)})
    with pytest.raises(InputError, match=r"variable='x\*'"):
        read(path)
    same(read(path, variable="x*"), X)
