"""Frames long enough for their FFTs to be folded."""

import numba
import numpy as np
import pytest

from doa_stream import Array, Processor, recover
from doa_stream.recovery.kernels import fourier

transform = numba.njit(fourier.transform)


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("size", [1, 250, 2**15, 3**10, 5**3 * 7**3, 32771])
def test_the_transform_is_numpys_in_folded_order(size, threads):
    plan = fourier.Fourier(size, threads)
    rows = np.random.default_rng(size).normal(size=(2, 2 * plan.size)).view(complex)
    work = rows.copy()
    transform(plan, work, True)
    unfolded = work.reshape(2, plan.folds, -1).transpose(0, 2, 1).reshape(2, -1)
    np.testing.assert_allclose(unfolded, np.fft.fft(rows), atol=1e-10)
    transform(plan, work, False)
    np.testing.assert_allclose(work, rows, atol=1e-12)


@pytest.mark.parametrize(("n", "threads"), [(2**15, 1), (40_001, 2)])
def test_a_long_frame_is_recovered_and_a_new_source_in_it_is_found(n, threads):
    rng, array = np.random.default_rng(n), Array(n)
    waves = array.steering([-31.0, 12.0, 50.0])
    damage = np.where(rng.random(n) < 0.5, np.nan, 9.0 * (rng.random(n) < 0.05))
    two = waves @ [1, 0.5j, 0]
    np.testing.assert_allclose(recover(two + damage, 2, threads=threads).signal, two, atol=1e-4)
    processor = Processor(array, threads=threads)
    damage = damage + 0.01 * rng.normal(size=2 * n).view(complex)
    assert processor.process(two + damage).angles_deg == pytest.approx([-31, 12], abs=1e-5)
    three = two + 0.01 * waves[:, 2]
    assert processor.process(three + damage).angles_deg == pytest.approx([-31, 12, 50], abs=1e-3)
