"""The compiled steps against dense linear algebra."""

import copy
import pickle

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import least_squares

from benchmarks import scenes
from doa_stream import Array, Processor
from doa_stream.checking.kernels.scan import Scan, scan_residual
from doa_stream.conditioning.kernels.frame import Frame, Line, gather
from doa_stream.explanation.kernels import source
from doa_stream.explanation.kernels.evidence import threshold
from doa_stream.explanation.kernels.fitting import fit_sources
from doa_stream.explanation.kernels.projection import Fit
from doa_stream.extraction.kernels.eigen import eigenvalues
from doa_stream.extraction.kernels.subspace import extract
from doa_stream.recovery.kernels.hankel import Hankel

STEPS = np.array([-2.0, 0.4, 0.6])


def noisy_waves(rng, rows, n, noise):
    waves = np.exp(1j * np.outer(STEPS, np.arange(n)))
    mixing = rng.normal(size=(rows, 6)).view(complex)
    return mixing @ waves + noise * rng.normal(size=(rows, 2 * n)).view(complex)


def extracted(rows, music):
    """Kernels are plain Python until another kernel calls them, which is quick enough at this size."""
    hankel, steps = Hankel(2 * rows.shape[1] - 1, 1, 3, 1), np.empty(3)
    hankel.rank, hankel.factor[:] = 3, rows
    extract(hankel, music, steps)
    return np.sort(steps)


@given(st.integers(0, 10**6), st.integers(1, 9), st.sampled_from([1, 1e-3]))
def test_the_eigenvalues_are_lapacks(seed, size, spread):
    matrix = np.eye(size) + spread * np.random.default_rng(seed).normal(size=(size, 2 * size)).view(complex)
    found = np.empty(size, complex)
    eigenvalues(matrix.copy(), size, found)
    np.testing.assert_allclose(np.sort(found), np.sort(np.linalg.eigvals(matrix)), atol=1e-10)


@pytest.mark.parametrize("seed", range(3))
def test_esprit_is_the_least_squares_shift(seed):
    rows = noisy_waves(np.random.default_rng(seed), 3, 30, 0.05)
    expected = np.angle(np.linalg.eigvals(np.linalg.lstsq(rows.T[:-1], rows.T[1:])[0]))
    np.testing.assert_allclose(extracted(rows, False), np.sort(expected), atol=1e-10)


@pytest.mark.parametrize("seed", range(3))
def test_root_music_finds_the_roots_of_the_whole_polynomial(seed):
    rows = noisy_waves(np.random.default_rng(seed), 3, 30, 0.05)
    noise_projector = np.eye(30) - rows.T @ np.linalg.pinv(rows.T)
    roots = np.roots([np.trace(noise_projector, k) for k in range(29, -30, -1)])
    inside = roots[np.abs(roots) < 1]
    expected = np.sort(np.angle(inside[np.argsort(-np.abs(inside))[:3]]))
    np.testing.assert_allclose(extracted(rows, True), expected, atol=1e-7)
    assert np.abs(extracted(rows, False) - expected).max() > 1e-5


@given(st.floats(-80, 80), st.floats(1.1, 1000), st.floats(-1, 1))
def test_a_sources_wave_has_the_phase_of_its_path_lengths(angle, apertures, taper):
    line, distance, wave = Line(Array(41), None), 20 * apertures, np.empty((2, 41))
    curve = line.endfire * np.cos(np.radians(angle)) ** 2 * line.half / distance / 2
    row = np.array([line.endfire * np.sin(np.radians(angle)), curve, taper, 0, 1])
    source.sample_wave(row, line.endfire, line.places, wave)
    paths = scenes.wavefronts(0.5 * np.arange(41), [angle], distance)[:, 0]
    np.testing.assert_allclose([1, 1j] @ wave, paths / abs(paths) * np.exp(taper * line.places), atol=1e-8)


def test_the_fit_and_the_scan_match_dense_least_squares():
    rng = np.random.default_rng(1)
    samples = np.where(rng.random(40) < 0.3, np.nan, noisy_waves(rng, 1, 40, 0.02)[0])
    seen = np.flatnonzero(~np.isnan(samples))

    def residuals(steps):
        waves = np.exp(1j * np.outer(seen, steps))
        return (samples[seen] - waves @ np.linalg.lstsq(waves, samples[seen])[0]).view(float)

    best, frame = least_squares(residuals, STEPS, xtol=1e-14), Frame(Line(Array(40), None))
    fit = Fit(frame, 3, 0.0, False)
    numba.njit(gather)(frame, samples, np.ones(40))
    fit.rank, fit.weights[:], fit.sources[:, source.SLOPE] = 3, 1, (STEPS + 0.01) * frame.line.arm
    fit_sources(fit, False, 1e-6, False)
    np.testing.assert_allclose(fit.sources[:, source.SLOPE] / frame.line.arm, best.x, atol=5e-6)
    np.testing.assert_allclose(fit.misfit * frame.unit**2, 2 * best.cost, rtol=1e-6)
    scan = Scan(fit)
    numba.njit(scan_residual)(scan, 0.0, True)
    for k in (3, 6, 50):
        extended = np.sum(residuals([*best.x, 2 * np.pi * k / len(scan.falls)]) ** 2)
        np.testing.assert_allclose(scan.falls[k], fit.misfit - extended / frame.unit**2, rtol=1e-3)


def test_the_threshold_is_crossed_by_noise_at_its_stated_rate():
    noise = np.random.default_rng(0).normal(size=(3000, 32)).view(complex) / np.sqrt(2)
    peaks = (np.abs(np.fft.fft(noise, 128)) ** 2).max(axis=1) / 16
    assert np.mean(peaks > threshold(16, 0.05)) == pytest.approx(0.05, abs=0.015)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda one: pickle.loads(pickle.dumps(one))])
def test_a_copy_of_a_processor_carries_on_with_buffers_of_its_own(clone):
    draws, processor = scenes.standard_stream(np.random.default_rng(0), 12), Processor(Array(256))
    before = [processor.process(draw.samples) for draw in draws[:6]][-1]
    twin = clone(processor)
    one, other = ([each.process(draw.samples) for draw in draws[6:]][-1] for each in (processor, twin))
    assert (one.tracks, one.start, one.seq) == (other.tracks, "warm", 11)
    assert clone(before).tracks == before.tracks != one.tracks
