"""`spectrum` against the textbook formulas, and `plot` against its data."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot
from scipy.io import loadmat

from doa_stream import Array, InputError
from doa_stream.plotting import plot
from doa_stream.spectra import spectrum
from tests.view.reports import report

METHODS = ("bartlett", "capon", "music")
ANGLES = np.linspace(-90, 90, 361)
UNEVEN = [0.9, 0.0, 0.37, 2.93, 1.41, 2.2]
MICROPHONES = Array.from_positions([0, 0.04, 0.09, 0.165, 0.265], wave_speed=343)


def waves(places, sign, angles):
    return np.exp(sign * 2j * np.pi * np.outer(np.sin(np.radians(angles)), places))


def noise(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def beamformed(rows, places, sign, angles):
    steering, powers = waves(places, sign, angles), []
    for row in np.atleast_2d(rows):
        if (there := np.isfinite(row)).any():
            powers.append(np.abs(steering[:, there].conj() @ row[there] / there.sum()) ** 2)
    return 10 * np.log10(np.mean(powers, axis=0))


def peaks(found, count):
    power = found.power_db
    tops = 1 + np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:]))
    return np.sort(found.angles_deg[tops[np.argsort(-power[tops])[:count]]])


def sound(rng, angle, rows=4000, rate=16000):
    """Noise with a mean square of 1, later at each microphone by its path."""
    hertz, source = np.fft.rfftfreq(rows, 1 / rate), np.fft.rfft(rng.normal(size=rows))
    source[[0, -1]] = 0
    delays = MICROPHONES.places * np.sin(np.radians(angle)) / 343
    heard = np.fft.irfft(source[:, None] * np.exp(-2j * np.pi * np.outer(hertz, delays)), axis=0)
    return heard / heard[:, 0].std()


@given(
    st.sampled_from([2, 5, 48, 49, 64, 257]), st.sampled_from([1, 3, 70]), st.floats(0.1, 3),
    st.sampled_from([-1, 1]), st.booleans(), st.integers(0, 999),
)  # fmt: skip
def test_bartlett_is_the_direct_beamformer(sensors, rows, spacing, sign, even, seed):
    rng = np.random.default_rng(seed)
    places = spacing * (np.arange(sensors) if even else rng.uniform(0, sensors, sensors))
    samples = 30 * waves(places, sign, [rng.uniform(-90, 90)]) + noise(rng, rows, sensors)
    samples[:, 1:][rng.random((rows, sensors - 1)) < 0.3] = np.nan
    array = Array(sensors, spacing, sign) if even else Array.from_positions(places, sign)
    expected = beamformed(samples, places, sign, ANGLES)
    np.testing.assert_allclose(spectrum(samples, array, ANGLES).power_db, expected, atol=0.005)


def test_bartlett_on_a_measured_snapshot(measured):
    samples = loadmat(measured / "radar86.mat")["bv_final"][0]
    found = spectrum(samples, Array(86, 0.5, 1))
    expected = beamformed(samples, 0.5 * np.arange(86), 1, found.angles_deg)
    np.testing.assert_allclose(found.power_db, expected, atol=0.005)
    np.testing.assert_allclose(peaks(found, 2), [0, 7], atol=0.5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("rows", [1, 40])
@pytest.mark.parametrize(
    "array",
    [Array(4), Array(200), Array.from_positions(UNEVEN), Array.from_positions([0, 0.5, 2, 3, 5.5, 6, 6.5])],
    ids=["short", "long", "uneven", "sparse"],
)
def test_a_unit_wave_peaks_at_its_angle_and_0_db_despite_a_gap(method, rows, array):
    samples = waves(array.places, -1, [23.456]) * np.exp(1j * np.arange(rows))[:, None]
    samples[:, 1] = np.nan
    found = spectrum(samples, array, method=method)
    assert found.power_db.max() == pytest.approx(0, abs=0.05)
    assert peaks(found, 1) == pytest.approx(23.456, abs=0.05)
    assert (np.diff(found.angles_deg) > 0).all()


def test_the_default_angles_miss_no_peak_of_a_very_long_line():
    found = spectrum(waves(0.5 * np.arange(20_000), -1, [0.0123])[0], Array(20_000))
    assert found.power_db.max() == pytest.approx(0, abs=0.02)


def test_capon_and_music_of_a_block_are_the_textbooks():
    rng = np.random.default_rng(1)
    samples = noise(rng, 300, 2) @ waves(UNEVEN, -1, [-10, 4]) + 0.1 * noise(rng, 300, 6)
    covariance, steering = samples.T @ samples.conj() / 300, waves(UNEVEN, -1, ANGLES).T
    capon = 1 / np.sum(steering.conj() * np.linalg.solve(covariance, steering), axis=0).real
    music = 1 / np.sum(np.abs(np.linalg.eigh(covariance)[1][:, :4].conj().T @ steering) ** 2, axis=0)
    for method, expected in (("capon", capon), ("music", music / music.max())):
        found = spectrum(samples, Array.from_positions(UNEVEN), ANGLES, method)
        np.testing.assert_allclose(found.power_db, 10 * np.log10(expected), atol=0.005)


@pytest.mark.parametrize("method", ["capon", "music"])
@pytest.mark.parametrize("missing", [0, 0.3])
def test_one_snapshot_shows_each_of_its_coherent_sources(method, missing):
    rng = np.random.default_rng(2)
    samples = waves(0.5 * np.arange(96), -1, [-30, 5, 12]).sum(axis=0) + 0.05 * noise(rng, 96)
    samples[rng.random(96) < missing] = np.nan
    np.testing.assert_allclose(peaks(spectrum(samples, Array(96), None, method), 3), [-30, 5, 12], atol=0.4)


def test_music_does_not_count_the_error_from_gaps_as_sources():
    rng = np.random.default_rng(5)
    samples = waves(0.5 * np.arange(900), -1, [-30, 12]).sum(axis=0)
    samples[rng.random(900) < 0.9] = np.nan
    found = spectrum(samples, Array(900), method="music")
    np.testing.assert_allclose(peaks(found, 2), [-30, 12], atol=0.05)
    assert found.power_db[np.abs(found.angles_deg[:, None] - [-30, 12]).min(axis=1) > 1].max() < -6


def test_bartlett_of_sound_is_delay_and_sum():
    rng = np.random.default_rng(3)
    hum = np.sin(2 * np.pi * 3004 * (np.arange(4000)[:, None] / 16000 + MICROPHONES.places / 343 / 2))
    samples, angles = sound(rng, 40) + 3 * hum, ANGLES[::6]
    hertz, bins = np.fft.rfftfreq(4000, 1 / 16000), np.fft.rfft(samples, axis=0)
    for band in (None, (300, 3500)):
        kept = bins if band is None else bins * ((hertz >= 300) & (hertz <= 3500))[:, None]
        early = np.outer(np.sin(np.radians(angles)), MICROPHONES.places) / 343
        sums = [np.fft.irfft((kept * np.exp(2j * np.pi * np.outer(hertz, t))).mean(axis=1)) for t in early]
        found = spectrum(samples, MICROPHONES, angles, sample_rate=16000, band=band)
        np.testing.assert_allclose(found.power_db, 10 * np.log10(np.mean(np.square(sums), axis=1)), atol=0.02)


@pytest.mark.parametrize("method", METHODS)
def test_sound_peaks_at_its_angle_with_a_microphone_missing(method):
    rng = np.random.default_rng(4)
    samples = sound(rng, -35) + 0.1 * rng.normal(size=(4000, 5))
    samples[:, 2] = np.nan
    found = spectrum(samples, MICROPHONES, ANGLES, method, sample_rate=16000)
    assert peaks(found, 1) == -35
    assert found.power_db.max() == pytest.approx(0, abs=3 if method == "capon" else 0.05)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("value", [0, np.nan, np.inf, 1e-310, 1e308])
def test_extreme_samples_give_finite_power(method, value):
    assert np.isfinite(spectrum(np.full(8, value), Array(8), method=method).power_db).all()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"samples": np.ones((8, 3))}, r"shape \(8,\)"),
        ({"array": 8}, "array must be an Array"),
        ({"angles_deg": [0, 120]}, "angles_deg must be"),
        ({"method": "mvdr"}, "'capon'"),
        ({"sources": 2}, "sources is for"),
        ({"band": (1, 2)}, "band is for sound"),
        ({"array": Array(8, 0.03, wave_speed=343)}, "sample_rate"),
        ({"samples": [1] + [np.nan] * 7, "method": "capon"}, "too few sensors"),
    ],
)
def test_a_wrong_argument_is_named(arguments, cause):
    with pytest.raises(InputError, match=cause):
        spectrum(**{"samples": np.ones(8), "array": Array(8), **arguments})


def test_a_spectrum_waits_for_no_compiler():
    code = "import sys, doa_stream.spectra; assert not {'numba', 'matplotlib'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.fixture
def drawn():
    pyplot.switch_backend("agg")
    yield lambda *given, **options: plot(*given, **options).axes
    pyplot.close("all")


def test_plot_draws_every_source_by_track_and_power_and_leaves_an_outage_open(drawn):
    seqs = [*range(10), *range(50, 60)]
    changes = {"power_db": np.array([0.0, -20])}
    (ax,) = drawn(
        report(i, [-i, 30], status="poor_fit" if i == 4 else "ok", **changes).estimate for i in seqs
    )
    marks, first_band = ax.collections[:2]
    assert marks.get_offsets().tolist() == [[i / 10, angle] for i in seqs for angle in (-i, 30)]
    assert (marks.get_sizes()[::2] > 2 * marks.get_sizes()[1::2]).all()
    assert [len(np.unique(marks.get_facecolors()[part], axis=0)) for part in (np.s_[::2], np.s_[:])] == [1, 2]
    assert len(first_band.get_paths()) == 2
    assert [list(line.get_xdata()) for line in ax.lines if line.get_label() == "poor_fit"] == [[0.4]]
    assert ax.get_xlabel() == "Time (s)"


def test_plot_suits_one_frame_no_times_no_sources_and_streams(drawn):
    (ax,) = drawn(report(0, [-20, 30], power_db=np.array([-3.0, 7])), heading=350)
    assert ax.lines[0].get_xydata().tolist() == [[-20, -3], [30, 7]]
    assert [text.get_text()[:6] for text in ax.texts] == ["320.00", "10.00°"]
    axes = drawn(report(i, [], stream=name, time=float(i)) for i in range(3) for name in "ab")
    assert [(ax.get_title(), ax.get_xlabel()) for ax in axes] == [("a", "Frame"), ("b", "Frame")]
    for wrong, cause in (([], "is empty"), ("run.mcap", "must be Estimates")):
        with pytest.raises(InputError, match=cause):
            plot(wrong)
