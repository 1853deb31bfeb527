import json
import tarfile

import numpy as np
import pytest
import sigmf

from doa_stream import Array, InputError, Snapshot
from doa_stream.files import ReadOptions, open_frames, open_writer
from tests.files.signals import read, same, save, waves, with_gaps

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
