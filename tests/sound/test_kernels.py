"""The compiled loops, against NumPy and dense matrices."""

import numpy as np
import pytest

from doa_stream.checking.echoes import repeats
from doa_stream.conditioning.clicks import clean
from doa_stream.conditioning.kernels.lanes import phasor, ranked, sort_columns
from doa_stream.conditioning.spectrogram import transform
from doa_stream.extraction.wideband_votes import Grid, vote_shape
from doa_stream.recovery.wideband_cells import lay_out, pick_cells
from tests.sound.fields import AIR, EIGHT, RATE, arriving, diffuse, hiss


def prepared(samples, places):
    spectra = transform(clean(samples, None, 14, True), 256, RATE)
    seconds, band = (places - places.max() / 2) / AIR, (np.arange(129) > 1) & (np.arange(129) < 122)
    return spectra, lay_out(np.ones(len(places), bool), seconds, band, RATE, None), np.ones(len(places), "f4")


def test_phasors_ranks_and_sorts():
    rng = np.random.default_rng(0)
    turns = rng.uniform(-300, 300, 5000).astype(np.float32)
    cosine, sine = phasor(turns)
    assert np.abs(cosine + 1j * sine - np.exp(2j * np.pi * turns.astype(float))).max() < 2e-6
    rows = rng.integers(9, size=(17, 5)).astype(np.float32)
    expected = np.sort(rows, axis=0)
    assert [ranked(rows[:, 0], rank) for rank in range(17)] == expected[:, 0].tolist()
    sort_columns(rows)
    assert np.array_equal(rows, expected)


def test_votes_are_those_of_dense_matrices_as_the_background_changes():
    rng, places = np.random.default_rng(1), np.array([0, 0.03, 0.1, 0.12, 0.2])
    grid, (slope, scale) = None, vote_shape(5)
    for samples in (
        diffuse(rng, 3000, places),
        rng.standard_normal((3000, 5)),
        diffuse(rng, 3000, places, flat=True),
    ):
        spectra, layout, signs = prepared(samples, places)
        cells = pick_cells(spectra, layout, signs)[0]
        grid = grid or Grid(cells, 48, 1)
        inverses = layout.choices.reshape(-1, 5, 5, 129)[cells.kinds[cells.bins], :, :, cells.bins]
        x = (cells.plain[0] + 1j * cells.plain[1]).T[:, :, None]
        a = np.exp(
            -2j * np.pi * spectra.step * cells.bins[:, None, None] * np.outer(layout.seconds, grid.sines)
        )
        aa, ax, xx = ((u.conj() * (inverses @ v)).sum(axis=1) for u, v in ((a, a), (a, x), (x, x)))
        match = np.abs(ax) ** 2 / (aa * xx).real
        assert np.allclose(grid.cast(cells), scale * (1 + slope * match / (1 - 0.9 * match)) ** 4, rtol=0.01)


@pytest.mark.parametrize("lag", [20, 64, 127, 190, 700])
def test_the_part_that_repeats_is_measured_at_any_lag(lag):
    rng = np.random.default_rng(lag)
    sound = hiss(rng, 16000)
    samples = arriving(sound, -30) + arriving(np.roll(sound, lag) + hiss(rng, 16000), 30)
    spectra, layout, signs = prepared(samples, EIGHT)
    half = 0.5 * (1 - lag / 16000) ** 2
    found = repeats(spectra, layout, signs, np.outer([-0.5, 0.5], layout.seconds))
    assert found == pytest.approx(np.array([[0, half], [-half, 0]]), abs=0.04)
