import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from doa_stream import Array, InputError, Snapshot
from doa_stream.files import load_positions, open_frames, open_writer
from tests.files.signals import opened, read, same, waves

PLACES = [0.04, 0.0, 0.09, 0.255]
X = waves(sensors=4)


@pytest.mark.parametrize(
    "content",
    [
        "0.04\n0\n0.09\n0.255\n",
        "0.04, 0, 0.09, 0.255",
        "[0.04, 0.0, 0.09, 0.255]\n",
        "# metres\n0.04  # left\n\n0\n9e-2\n0.255\n",
        "\ufeffx\r\n0,04\r\n0\r\n0,09\r\n0,255\r\n",
        "0,04\n0,00\n0,09\n0,255\n",
        "Array of 4 microphones\nx (mm)\n40\n0\n90\n255\n",
        "0.04 1.5\n0 1.5\n0.09 1.5\n0.255 1.5\n",
        "x;y;z\n2;0,04;1\n2;0;1\n2;0,09;1\n2;0,255;1\n",
        "0.04 0 0.09 0.255\n1 1 1 1\n0 0 0 0\n",
        ",0\n0,0.04\n1,0.0\n2,0.09\n3,0.255\n",
        "mic,x,gain\n2,0,1.5\n1,0.04,0.9\n3,0.09,1\n4,0.255,1\n",
        "40 mm\n0 mm\n9 cm\n0.255 m\nEnd of list\n",
        "sep=,\nReport\nmic,x,y\n,cm,cm\n1,4,7\n2,0,7\n3,9,7\n4,25.5,7\n",
        "# x y in cm\n4 1\n0 1\n9 1\n25.5 1\n",
        "a,0.04\nb,0\nc,0.09\nd,0.255\n",
        "0.024,0.032\n0,0\n0.054,0.072\n0.153,0.204\n",
    ],
)
def test_places_as_people_write_them(tmp_path, content):
    (tmp_path / "p.txt").write_bytes(content.encode())
    assert load_positions(str(tmp_path / "p.txt")) == pytest.approx(PLACES, abs=1e-12)


def test_a_list_or_an_array(tmp_path):
    assert load_positions("-0.5,0, 1.5") == (-0.5, 0, 1.5)
    assert load_positions(",".join(map(str, range(200)))) == tuple(range(200))
    np.save(tmp_path / "p.npy", PLACES)
    assert load_positions(tmp_path / "p.npy") == tuple(PLACES)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("0 0\n1 0\n1 1\n0 1\n", "not on a line"),
        ("0,0\n1,0\n1,1\n0,1\n", "on a line"),
        ("0,0,0\n0.5,0,0\n1.0,0,0.1\n1.5,0,0\n", "not on a line: channel 2"),
        ("0 0.0\n1 0.5\n2 1.0\n", "may be x or the channel's number"),
        ("0\nNaN\n1\n", "line 2: 'NaN' is not a finite"),
        ("x\n#DIV/0!\n0\n1\n", "line 2"),
        ("x\n0.1-\n0\n1\n", "line 2"),
        ("0\n0.5x\n1\n", "line 2"),
        ("0\noops\n1\n", "line 2"),
        ("0 0\n1\n2 0\n", "line 2 has 1 cells"),
        ("1\n1\n", "all the same"),
        ("1\n", "two or more"),
        ("", "no numbers"),
    ],
)
def test_bad_places_are_named(tmp_path, content, cause):
    (tmp_path / "p.txt").write_text(content)
    with pytest.raises(InputError, match=cause):
        load_positions(tmp_path / "p.txt")
    with pytest.raises(InputError, match="no such file"):
        load_positions("absent.txt")


@given(st.integers(0, 10**6))
def test_any_line_in_space_keeps_its_distances(tmp_path_factory, seed):
    rng, path = np.random.default_rng(seed), tmp_path_factory.getbasetemp() / "line.txt"
    points = rng.normal(size=3) + np.outer(rng.normal(size=6), rng.normal(size=3))
    np.savetxt(path, points)
    places = np.array(load_positions(path))
    same(np.abs(places[:, None] - places), np.linalg.norm(points[:, None] - points, axis=2), 1e-9)


@pytest.mark.parametrize(
    ("stated", "options", "places"),
    [
        ({}, {}, [0, 0.5, 1]),
        ({}, {"spacing": 0.4}, [0, 0.4, 0.8]),
        ({"spacing": 0.4}, {}, [0, 0.4, 1.2]),
        ({"spacing": np.nan, "positions": PLACES}, {}, [0.255, 0.04, 0]),
        ({}, {"positions": PLACES}, [0.255, 0.04, 0]),
        ({}, {"positions_m": (3, 0, 1), "frequency": 100, "wave_speed": 400}, [0.75, 0, 0.25]),
    ],
)
def test_chosen_channels_and_their_places(tmp_path, stated, options, places):
    np.savez(path := tmp_path / "a.npz", x=X, **stated)
    same(read(path, channels=(3, 0, 1), **options), X[:, [3, 0, 1]])
    same(opened(path, channels=(3, 0, 1), **options).array.places, np.array(places), 1e-12)
    with pytest.raises(InputError, match="channel 4, but there are 4"):
        opened(path, channels=(0, 4), **options)


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".sigmf", ".sigmf-meta", ".mcap"])
def test_positions_come_back(tmp_path, suffix):
    array = Array.from_positions([1.5, 0, 0, 0.7], 1)
    with open_writer(tmp_path / f"a{suffix}") as writer:
        writer.write(Snapshot(X[0], array))
    assert [snapshot.array for snapshot in open_frames(tmp_path / f"a{suffix}")] == [array]


def test_a_reader_of_uniform_arrays_must_stop_at_positions(tmp_path):
    import sigmf

    for name in ("a.npz", "a.sigmf", "a.npy"):
        with open_writer(tmp_path / name) as writer:
            try:
                writer.write(Snapshot(X[0], Array.from_positions(PLACES)))
            except InputError as error:
                assert name == "a.npy" and "cannot hold positions" in str(error)
                writer.write(Snapshot(X[0], Array(4)))
    assert np.isnan(np.load(tmp_path / "a.npz")["spacing"])
    assert np.load(tmp_path / "a.npz")["mask"].shape == (0,)
    extensions = sigmf.fromfile(tmp_path / "a.sigmf").get_global_field("core:extensions")
    assert [one["name"] for one in extensions if not one["optional"]] == ["doa_stream_geometry"]
    same(np.load(tmp_path / "a.npy"), X[:1])


@pytest.mark.parametrize("text", ["channel\n0\n1\n2\n", "channel,x\n0,\n1,\n2,\n", "id;x\n1;\n2;\n3;\n"])
def test_channel_numbers_alone_are_not_places(tmp_path, text):
    path = tmp_path / "places.csv"
    path.write_text(text)
    with pytest.raises(InputError, match="no column of places"):
        load_positions(path)
    for header, places in (("x", (0, 1, 2)), ("sensor", (0, 0.5, 2))):
        path.write_text("\n".join(map(str, (header, *places))))
        assert load_positions(path) == places
