import json
import tarfile

import numpy as np
import pytest
import sigmf

from doa_stream import Array, InputError, Snapshot
from doa_stream.files import ReadOptions, open_frames, open_writer
from tests.files.signals import read, same, save, waves, with_gaps, without

X = waves()
LIGHT = 299_792_458


def recording(base, data, datatype="cf64_le", channels=8, captures=({},), **info):
    """A pair of files, written with none of the code under test."""
    info = {key.replace("__", ":"): value for key, value in info.items()}
    info |= {"core:datatype": datatype, "core:num_channels": channels, "core:version": "1.2.0"}
    captures = [{"core:sample_start": 0, **capture} for capture in captures]
    base.with_suffix(".sigmf-data").write_bytes(bytes(data))
    meta = base.with_suffix(".sigmf-meta")
    meta.write_text(json.dumps({"global": info, "captures": captures, "annotations": []}))
    return meta


def geometry(ys, frequency=LIGHT):
    return {"core:frequency": frequency, "spatial:element_geometry": [{"point": [0, y, 0]} for y in ys]}


@pytest.mark.parametrize(
    "datatype",
    ["ci8", "cu8", *(f"c{t}_{o}" for t in ("f32", "f64", "i32", "i16", "u32", "u16") for o in ("le", "be"))],
)
def test_every_complex_datatype_reads_as_the_sigmf_package_reads_it(tmp_path, datatype):
    bits = int(datatype[2:4])
    dtype = np.dtype(f"{'>' if datatype.endswith('be') else '<'}{datatype[1]}{bits // 8}")
    half = 1 if dtype.kind == "f" else 2 ** (bits - 1)
    parts = (0.9 * X.view(float) + (dtype.kind == "u")) * half
    path = recording(tmp_path / "a", parts.astype(dtype).tobytes(), datatype)
    same(read(path), 0.9 * X, 0.012)
    same(read(path), sigmf.fromfile(path).read_samples(), 1e-6)


@pytest.mark.parametrize("name", ["b.sigmf", "b.sigmf.gz", "b.sigmf.xz", "b.sigmf.zip"])
def test_archives_made_by_the_sigmf_package(tmp_path, name):
    sigmf.fromfile(recording(tmp_path / "a", X)).tofile(tmp_path / name)
    same(read(tmp_path / name), X)


def test_either_file_or_the_base_name_opens_a_pair(tmp_path):
    recording(tmp_path / "a", X)
    same(read(tmp_path / "a.sigmf-data"), X)
    same(read(tmp_path / "a"), X)
    for file in list(tmp_path.iterdir()):
        file.rename(file.with_name(file.name.upper()))
    same(read(tmp_path / "A.SIGMF-META"), X)


def test_a_collection_has_a_sensor_in_each_recording(tmp_path):
    names = [
        recording(
            tmp_path / f"ch{7 - k}",
            X[:, k] * np.exp(0.1j * k),
            channels=1,
            captures=[{"core:frequency": LIGHT, "spatial:phase_offset": np.degrees(0.1 * k)}],
        ).name
        for k in range(8)
    ]
    collection = sigmf.SigMFCollection(names, base_path=tmp_path)
    collection.set_collection_field("spatial:element_geometry", [{"point": [0, k / 4, 0]} for k in range(8)])
    collection.tofile(tmp_path / "all")
    with tarfile.open(tmp_path / "packed.sigmf", "w") as tar:
        for file in tmp_path.glob("*.sigmf-*"):
            tar.add(file, f"packed/{file.name}")
    for name in ("all.sigmf-collection", "packed.sigmf"):
        same(read(tmp_path / name), X, 1e-12)
        assert open_frames(tmp_path / name).array == Array(8, 0.25)
    with pytest.raises(InputError, match="one channel"):
        read(tmp_path / names[0])
    (tmp_path / names[3]).unlink()
    with pytest.raises(InputError, match=r"ch4\.sigmf-meta is missing"):
        read(tmp_path / "all.sigmf-collection")


@pytest.mark.parametrize("ys", [[0, 0.4, 0.8, 1.2], [0.6, 0.2, -0.2, -0.6], [0, 1.6, 0.4, 2.4]])
def test_spatial_geometry_makes_angles_clockwise_azimuths(tmp_path, ys):
    toward = np.array([np.cos(np.radians(25)), -np.sin(np.radians(25))])  # 25 degrees right of +x
    ranges = np.hypot(1e7 * toward[0], 1e7 * toward[1] - np.array(ys))
    path = recording(tmp_path / "a", np.exp(-2j * np.pi * ranges), channels=4, captures=[geometry(ys)])
    (snapshot,) = open_frames(path)
    ratios = snapshot.samples / snapshot.array.steering([25])[:, 0]
    assert snapshot.array.spacing == pytest.approx(0.4)
    same(ratios[~np.isnan(ratios)], np.full(4, ratios[0]), 1e-5)


def test_an_uneven_line_gives_positions_unless_a_spacing_is_given(tmp_path):
    path = recording(tmp_path / "a", X, channels=4, captures=[geometry([0, 0.4, 0.9, 1.2])])
    assert open_frames(path).array.positions == pytest.approx([0, 0.4, 0.9, 1.2])
    assert open_frames(path, ReadOptions(spacing=0.3)).array == Array(4, 0.3)


def test_captures_carry_headers_gaps_and_frequencies(tmp_path):
    captures = [
        {"core:header_bytes": 4, "core:global_index": 100, **geometry(np.arange(8) / 2)},
        {
            "core:header_bytes": 4,
            "core:global_index": 120,
            "core:sample_start": 2,
            "core:frequency": LIGHT / 2,
        },
    ]
    data = b"head" + X[:2].tobytes() + b"head" + X[2:].tobytes() + b"end"
    path = recording(tmp_path / "a", data, captures=captures, core__sample_rate=4, core__trailing_bytes=3)
    same(read(path), X)
    frames = open_frames(path)
    assert [s.time for s in frames] == [0, 0.25, 5, 5.25, 5.5, 5.75]
    assert [s.array.spacing for s in frames] == [0.5] * 2 + [0.25] * 4
    assert [s.seq for s in frames.read(3)] == [3, 4, 5]


@pytest.mark.parametrize(
    ("data", "info", "cause"),
    [
        (X.tobytes()[:-9], {}, "cut: it ends after 5 whole frames"),
        (X, {"core__sha512": "0" * 128}, "does not match core:sha512"),
        (X, {"core__extensions": [{"name": "odd", "version": "1.0.0", "optional": False}]}, "requires.*odd"),
        (X, {"datatype": "rf32_le"}, "real-only"),
        (X, {"datatype": "complex"}, "complex"),
        (X, {"channels": 2**31}, "limit"),
        (X, {"core__dataset": "../outside.bin"}, "missing|does not match"),
    ],
)
def test_faults_are_named(tmp_path, data, info, cause):
    (tmp_path / "inner").mkdir()
    (tmp_path / "outside.bin").write_bytes(X.tobytes())
    with pytest.raises(InputError, match=cause):
        read(recording(tmp_path / "inner" / "a", data, **info))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["a.sigmf", "a.sigmf-meta"])
def test_the_sigmf_package_accepts_what_is_written(tmp_path, name):
    theirs = sigmf.fromfile(save(tmp_path / name, with_gaps(X)))
    theirs.validate()
    same(theirs.read_samples(), with_gaps(X), 1e-6)
    assert theirs.sample_rate == 100


def test_a_gap_in_time_becomes_a_capture(tmp_path):
    times = [10, 10.5, 11, 20, 20.5, 21]
    with open_writer(tmp_path / "a.sigmf") as writer:
        for frame, time in zip(X, times, strict=True):
            writer.write(Snapshot(frame, Array(8), time=time))
    assert [s.time for s in open_frames(tmp_path / "a.sigmf")] == times
    assert len(sigmf.fromfile(tmp_path / "a.sigmf").get_captures()) == 2


def test_the_sigmf_logo(measured):
    path = measured / "sigmf" / "sigmf_logo.sigmf-meta"
    frames = open_frames(path, ReadOptions(real_as="samples"))
    got = np.array([s.samples for s in frames.read(frames.count - 50_000)])
    same(got, sigmf.fromfile(path).read_samples()[-50_000:])


def collection(folder, samples, numbers, indexed=False, **fields):
    """One recording for each of these sensors."""
    for k in numbers:
        index = {"spatial__channel_index": k, "spatial__num_elements": samples.shape[1]} if indexed else {}
        recording(folder / f"ch{k}", samples[:, k].tobytes(), channels=1, **index)
    streams = [{"name": f"ch{k}", "hash": ""} for k in numbers]
    (path := folder / "all.sigmf-collection").write_text(
        json.dumps({"collection": {"core:streams": streams, **fields}})
    )
    return path


@pytest.mark.parametrize(("absent", "indexed"), [(3, False), (3, True), (0, True), (7, True)])
def test_a_gap_in_a_collection_is_a_missing_sensor(tmp_path, absent, indexed):
    numbers = [k for k in range(8) if k != absent]
    same(read(collection(tmp_path, X, numbers[::-1] if indexed else numbers, indexed)), without(X, absent))


def test_512_recordings_open_with_few_files(tmp_path):
    resource = pytest.importorskip("resource")
    path = collection(tmp_path, x := waves(sensors=512), range(512))
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (256, limits[1]))
    try:
        same(read(path), x)
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)


@pytest.mark.parametrize("mode", ["w", "w:gz"])
def test_recordings_of_one_name_in_two_folders(tmp_path, mode):
    with tarfile.open(path := tmp_path / "two.sigmf", mode) as tar:
        for k in (1, 2):
            (tmp_path / f"run{k}").mkdir()
            recording(tmp_path / f"run{k}" / "cap", k * X)
            tar.add(tmp_path / f"run{k}", f"./run{k}")
    same(read(path, variable="run1/cap"), X)
    same(read(path, variable="run2"), 2 * X)
    for unclear in (None, "cap"):
        with pytest.raises(InputError, match="several recordings: run1/cap, run2/cap"):
            read(path, variable=unclear)
    with pytest.raises(InputError, match="no recording called 'run3'"):
        read(path, variable="run3")


@pytest.mark.parametrize(
    ("info", "capture"),
    [
        ({"core__extensions": {"antenna": "optional", "signal": "v1.0.0"}}, {}),
        ({"core__extensions": [{"name": "odd", "optional": True}], "core__author": 7}, {}),
        ({"core__geolocation": "roof", "core__sample_rate": None, "core__sha512": ""}, {}),
        ({}, {"core:datetime": "yesterday", "core:frequency": "high", "no namespace": []}),
    ],
)
def test_a_field_that_is_not_used_blocks_nothing(tmp_path, info, capture):
    same(read(recording(tmp_path / "a", X, captures=[capture], **info)), X)


@pytest.mark.parametrize("ys", [[0, 0.5, 1.25, 1.75], [0.9, 0.13, 0, 0.5], [0, 0.5, 0.5, 1]])
def test_elements_off_the_grid_keep_their_channels(tmp_path, ys):
    x = np.exp(-2j * np.pi * np.array(ys) * np.sin(np.radians(25)))  # it reaches the lowest y first
    (snapshot,) = open_frames(recording(tmp_path / "a", x, channels=4, captures=[geometry(ys)]))
    same(snapshot.samples, x)
    same(snapshot.array.steering([25])[:, 0], x, 1e-12)


@pytest.mark.parametrize("ys", [np.arange(8) / 4, [0, 0.3, 0.5, 0.9, 1.1, 1.6, 2, 2.1]])
def test_an_element_of_unknown_position_is_missing_and_the_rest_keep_theirs(tmp_path, ys):
    capture = geometry(ys)
    capture["spatial:element_geometry"][3] = {"unknown": True}
    path = recording(tmp_path / "a", X, captures=[capture])
    got, places = read(path), open_frames(path).array.places
    same(got[:, ~np.isnan(got[0])], np.delete(X, 3, axis=1))
    same(places[~np.isnan(got[0])], np.delete(ys, 3), 1e-12)


def test_elements_off_a_line_are_refused(tmp_path):
    square = [{"point": [x, y, 0]} for x in (0, 1) for y in (0, 1)]
    capture = {"core:frequency": LIGHT, "spatial:element_geometry": square}
    with pytest.raises(InputError, match="not on a line"):
        read(recording(tmp_path / "a", X, channels=4, captures=[capture]))
