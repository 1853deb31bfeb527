import numpy as np
import pytest
from scipy.io import loadmat

from doa_stream import Array, InputError, Snapshot
from doa_stream.files import open_frames, open_writer
from tests.files.signals import read, same, save, waves, with_gaps

X = with_gaps(waves())
FORMATS = [".npy", ".npz", ".mat", ".sigmf", ".sigmf-meta", ".mcap"]


@pytest.mark.parametrize("suffix", FORMATS)
@pytest.mark.parametrize("samples", [X, X.astype(np.complex64), X[:1], with_gaps(waves()).reshape(2, 3, 8)])
def test_samples_come_back_exactly(tmp_path, suffix, samples):
    got = read(save(tmp_path / f"a{suffix}", samples))
    same(got, samples)
    assert got.dtype == samples.dtype


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".mcap"])
def test_geometry_times_and_truth_come_back(tmp_path, suffix):
    def facts(s):
        return s.array, s.seq, s.time, s.truth_deg, s.truth_ids, s.truth_crb_deg

    truths = [((), (), ()), ((10.0, 20.0), (1, 2), (0.1, np.inf)), ((20.5,), (2,), (0.2,))]
    sent = [Snapshot(X[k], Array(8, 0.4, 1), 3 * k, k * k / 7, "default", None, *truths[k]) for k in range(3)]
    with open_writer(tmp_path / f"a{suffix}") as writer:
        for snapshot in sent:
            writer.write(snapshot)
    assert list(map(facts, open_frames(tmp_path / f"a{suffix}"))) == list(map(facts, sent))


def test_numpy_and_scipy_read_what_is_written(tmp_path):
    same(np.load(save(tmp_path / "a.npy", X)), X)
    same(np.load(save(tmp_path / "a.npz", X))["samples"], X)
    same(loadmat(save(tmp_path / "a.mat", X))["samples"], X)


@pytest.mark.parametrize("suffix", FORMATS)
def test_an_old_file_survives_until_a_forced_write_succeeds(tmp_path, suffix):
    path = save(tmp_path / f"a{suffix}", X)
    files = sorted(tmp_path.iterdir())
    with pytest.raises(InputError, match="force=True"):
        open_writer(path)
    with pytest.raises(ZeroDivisionError), open_writer(path, force=True) as writer:
        writer.write(Snapshot(X[0], Array(8)))
        raise ZeroDivisionError
    with pytest.raises(InputError, match="no frames"), open_writer(path, force=True):
        pass
    same(read(path), X)
    with pytest.raises(KeyboardInterrupt), open_writer(path, force=True) as writer:
        writer.write(Snapshot(X[0], Array(8)))
        raise KeyboardInterrupt
    same(read(path), X[:1])
    assert sorted(tmp_path.iterdir()) == files


def test_an_array_file_holds_one_array(tmp_path):
    with open_writer(tmp_path / "a.npz") as writer:
        writer.write(Snapshot(X[0], Array(8)))
        with pytest.raises(InputError, match="array changes"):
            writer.write(Snapshot(X[0, :4], Array(4)))
        with pytest.raises(InputError, match="with streams"):
            writer.write(Snapshot(X[0], Array(8), stream="east"))
