"""Wideband directions, against fields made from physical delays."""

import csv

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp

from doa_stream import Array, InputError, Processor
from tests.sound.fields import EIGHT, RATE, arriving, damaged, diffuse, hiss, talker, tone

ROWS = 8000
UNEVEN = np.array([0.155, 0.0, 0.09, 0.255, 0.04])


@pytest.fixture
def rng():
    return np.random.default_rng(11)


def listener(places=EIGHT, rate=RATE, speed=343.0, sign=-1, **options):
    return Processor(Array.from_positions(places, sign, wave_speed=speed), sample_rate=rate, **options)


def noisy(rng, samples, snr_db=20):
    return samples + 10 ** (-snr_db / 20) * rng.standard_normal(samples.shape)


@pytest.mark.parametrize("sign", [-1, 1])
def test_a_positive_angle_reaches_the_lowest_place_first(rng, sign):
    sound = hiss(rng, ROWS)
    samples = noisy(rng, np.stack([np.roll(sound, k) for k in range(4)], 1))
    found = listener(EIGHT[:4], sign=sign).process(samples)
    assert found.angles_deg == pytest.approx([-sign * np.degrees(np.arcsin(343 / RATE / 0.04))], abs=0.1)
    assert found.status == "ok"
    assert found.power_db == pytest.approx([0], abs=0.5)
    assert -25 < found.noise_db < -19


@pytest.mark.parametrize("places", [EIGHT, UNEVEN, [0, 0.1], 0.3 * np.arange(6)], ids=len)
def test_a_talker_is_one_source_on_any_line_however_aliased(rng, places):
    found = listener(places).process(noisy(rng, arriving(talker(rng, ROWS), -50, places)))
    assert (found.status, found.faulty) == ("ok", {})
    assert found.angles_deg == pytest.approx([-50], abs=0.7)


@pytest.mark.parametrize(
    ("rate", "speed", "pitch", "band"), [(8000, 1500, 0.75, (50, 1500)), (192000, 343, 0.004, (38e3, 42e3))]
)
def test_the_default_band_finds_sound_at_other_scales(rng, rate, speed, pitch, band):
    places = pitch * np.arange(8)
    samples = arriving(hiss(rng, 16000, band, rate), 35, places, rate=rate, speed=speed)
    assert listener(places, rate, speed).process(noisy(rng, samples, 0)).angles_deg == pytest.approx(
        [35], abs=1
    )


@pytest.mark.parametrize(("channels", "distance"), [(8, 0.3), (32, 1.2)])
def test_a_near_source_is_seen_from_the_centre(rng, channels, distance):
    places = 0.04 * np.arange(channels)
    found = listener(places).process(noisy(rng, arriving(talker(rng, ROWS), 40, places, distance)))
    assert found.angles_deg == pytest.approx([40], abs=0.3)


def test_talkers_are_counted_and_sources_is_a_ceiling(rng):
    samples = noisy(rng, sum(arriving(talker(rng, 2 * ROWS), angle) for angle in (-40, 0, 30)))
    assert listener().process(samples).angles_deg == pytest.approx([-40, 0, 30], abs=1)
    fewer, more = (listener(sources=count).process(samples) for count in (1, 4))
    assert (len(fewer.angles_deg), fewer.status) == (1, "poor_fit")
    assert (len(more.angles_deg), more.status) == (3, "unresolved")


@pytest.mark.parametrize("down_db", [6, 15])
def test_a_steady_source_is_found_beneath_another_but_its_echo_is_not(rng, down_db):
    sound, size = hiss(rng, ROWS), 10 ** (-down_db / 20)
    for weak, angles in (hiss(rng, ROWS), [-20, 30]), (np.roll(sound, 40), [-20]):
        samples = noisy(rng, arriving(sound, -20) + size * arriving(weak, 30), 30)
        assert listener().process(samples).angles_deg == pytest.approx(angles, abs=1)


def test_a_moving_source_is_one_source(rng):
    samples = np.concatenate([arriving(hiss(rng, 500), angle) for angle in np.linspace(10, 20, 16)])
    assert listener().process(noisy(rng, samples, 40)).angles_deg == pytest.approx([15], abs=2)


def test_a_band_chooses_among_sources(rng):
    low, high = arriving(hiss(rng, ROWS, (300, 1500)), -20), arriving(hiss(rng, ROWS, (3000, 7000)), 30)
    samples = noisy(rng, low + high)
    assert listener().process(samples).angles_deg == pytest.approx([-20, 30], abs=1)
    assert listener(band=(200, 2000)).process(samples).angles_deg == pytest.approx([-20], abs=1)


def test_an_echo_is_no_source_even_when_it_is_the_louder(rng):
    sound = hiss(rng, ROWS)
    samples = noisy(rng, arriving(sound, 35) + 1.1 * arriving(np.roll(sound, 150), -20))
    assert listener().process(samples).angles_deg == pytest.approx([35], abs=1)


@pytest.mark.parametrize("flat", [False, True])
@pytest.mark.parametrize("places", [EIGHT, UNEVEN, np.array([0, 0.02])], ids=len)
def test_diffuse_noise_is_no_source_and_no_fault(rng, places, flat):
    processor = listener(places)
    for window in np.split(diffuse(rng, 4 * ROWS, places, flat=flat, slope=1), 4):
        found = processor.process(window)
        assert (found.status, found.tracks, found.faulty) == ("no_signal", (), {})


def test_a_tone_between_bins_is_exact_and_an_aliased_one_is_in_doubt(rng):
    assert listener().process(tone(470, ROWS, 30)).angles_deg == pytest.approx([30], abs=0.2)
    samples = noisy(rng, tone(6000, ROWS, 50))
    found, alias = listener().process(samples), np.arcsin(np.sin(np.radians(50)) - 343 / 6000 / 0.04)
    assert found.status == "unresolved"
    assert found.aliases_deg[0] == pytest.approx([np.degrees(alias), 50], abs=0.3)
    assert listener(sector=(0, 90)).process(samples).angles_deg == pytest.approx([50], abs=0.3)


def test_a_tone_among_its_echoes_is_not_ok_when_it_is_far_out(rng):
    far_out = []
    for hertz in rng.uniform(400, 3000, 30):
        echoes = [
            0.3 * tone(hertz, ROWS + 40, angle)[lag:][:ROWS]
            for angle, lag in zip(rng.uniform(-90, 90, 20), rng.integers(40, size=20), strict=True)
        ]
        found = listener().process(noisy(rng, tone(hertz, ROWS, 30) + sum(echoes)))
        far_out += [found.status for angle in found.angles_deg if abs(angle - 30) > 20]
    assert len(far_out) >= 5
    assert far_out.count("ok") <= len(far_out) // 5
    uneven = tone(1000, ROWS, 30) * 10 ** (np.array([1, -1, 0, 1, -1, -1, 1, 0]) / 20)
    assert listener().process(noisy(rng, uneven)).status == "ok"


def test_a_wrong_geometry_is_a_poor_fit(rng):
    sound = hiss(rng, ROWS)
    shuffled, wide = arriving(sound, 35)[:, [3, 0, 6, 1, 7, 4, 2, 5]], arriving(sound, 60, 1.4 * EIGHT)
    assert [listener().process(noisy(rng, one)).status for one in (shuffled, wide)] == ["poor_fit"] * 2


def test_std_covers_misplaced_microphones(rng):
    scores = []
    for _ in range(30):
        places, angle = EIGHT + rng.normal(0, 0.002, 8), rng.uniform(-60, 60)
        found = listener().process(noisy(rng, arriving(hiss(rng, 4000), angle, places)))
        scores.append(abs(found.angles_deg[0] - angle) / found.std_deg[0])
    assert np.mean(np.array(scores) < 2) >= 0.9
    assert np.median(scores) > 0.15


def test_a_stated_array_error_widens_std(rng):
    samples = noisy(rng, arriving(hiss(rng, ROWS), 10))
    assert listener(array_error=0.3).process(samples).std_deg > 5 * listener().process(samples).std_deg


def test_bad_channels_are_named_and_mended_in_the_first_window(rng):
    for _ in range(5):
        clean = arriving(talker(rng, ROWS), 25)
        samples, faults = damaged(rng, noisy(rng, clean, 30))
        before, found = samples.copy(), listener().process(samples)
        assert found.faulty == faults
        assert found.angles_deg == pytest.approx([25], abs=0.5)
        assert np.mean(np.abs(found.signal - clean) > 0.3) < 0.01
        assert np.array_equal(samples, before)


def test_a_verdict_outlasts_silence_and_ends_with_the_fault(rng):
    processor, good = listener(), noisy(rng, arriving(talker(rng, ROWS), 25))
    for samples, faults in (good * [1, 1, -1, 1, 1, 1, 1, 1], (2,)), (0 * good, (2,)), (good, None):
        assert processor.process(samples).faulty.get("reversed") == faults


@pytest.mark.parametrize("wide", [False, True])
def test_a_reversed_channel_is_found_without_low_frequencies(rng, wide):
    places = 0.3 * np.arange(8) if wide else EIGHT
    samples = arriving(hiss(rng, ROWS, (500, 7000)), 30, places) if wide else tone(3000, ROWS, 30)
    found = listener(places).process(noisy(rng, samples) * [1, 1, -1, 1, 1, 1, 1, 1])
    assert found.faulty == {"reversed": (2,)}
    assert found.angles_deg == pytest.approx([30], abs=0.3)


def test_unequal_gains_offsets_gaps_and_common_clicks_do_no_harm(rng):
    samples = noisy(rng, arriving(talker(rng, ROWS), -35)) * [1, 0.1, 1, 3, 1, 1, 0.5, 1] + 40 * np.arange(8)
    samples[rng.integers(ROWS, size=12)] += 200
    samples[3000:3600], samples[500:1500, 2], samples[77, 5], samples[:, 7] = np.nan, np.nan, np.inf, np.nan
    found = listener().process(samples)
    assert (found.status, found.faulty, found.observed) == ("ok", {"dead": (7,)}, 7)
    assert found.angles_deg == pytest.approx([-35], abs=0.5)


def test_a_click_lists_its_channel_and_is_gone_from_the_signal(rng):
    clean = arriving(hiss(rng, ROWS, (200, 2000)), 35)
    samples = clean.copy()
    samples[4000:4003, 6] += 50
    found = listener().process(samples)
    assert (found.outliers.tolist(), found.faulty) == ([6], {})
    assert np.abs(found.signal - clean).max() < 2


def test_a_clap_is_a_source_and_not_a_click(rng):
    sound = np.zeros(ROWS)
    sound[3000:3040] = 30 * hiss(rng, 40) * np.exp(-np.arange(40) / 8)
    found = listener().process(noisy(rng, arriving(sound, 35)))
    assert found.angles_deg == pytest.approx([35], abs=1)
    assert not found.outliers.size


def test_silence_short_windows_and_lost_channels(rng):
    samples = arriving(hiss(rng, ROWS), 35)
    for nothing in np.zeros((ROWS, 8)), np.full((ROWS, 8), 0.25), samples[:1], samples[:20]:
        found = listener().process(nothing)
        assert (found.status, found.faulty) == ("no_signal", {})
    assert listener().process(samples[:300]).angles_deg == pytest.approx([35], abs=1)
    assert listener().process(samples * np.eye(8)[0]).status == "too_few_sensors"


def test_a_real_calibration_is_applied(rng):
    gains = np.array([2, 2, -2, 2, 2, np.nan, 2, 2])
    found = listener(calibration=gains).process(
        noisy(rng, arriving(hiss(rng, ROWS), 35)) * np.nan_to_num(gains)
    )
    assert "reversed" not in found.faulty
    assert found.power_db == pytest.approx([0], abs=0.5)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"band": (300, 9000)}, "above half the sample rate"),
        ({"band": (-300, 900)}, "below 0"),
        ({"band": (7990, 8000)}, "no frequency bin"),
        ({"calibration": np.exp(1j * np.arange(8))}, "real gains"),
        ({"places": 99.0 * np.arange(8), "rate": 96000}, "in metres"),
    ],
)
def test_bad_options_are_refused_at_once(options, cause):
    with pytest.raises(InputError, match=cause):
        listener(**options)


@settings(max_examples=60)
@given(
    st.data(),
    st.integers(2, 5),
    st.sampled_from([1, 2, 70, 130, 700]),
    st.sampled_from([0, 1e-200, 1, 1e200]),
)
def test_any_numbers_give_finite_output(data, channels, rows, size):
    odd = data.draw(hnp.arrays(float, (rows, channels)))
    sound = size * arriving(np.random.default_rng(rows).standard_normal(1000), 20, EIGHT[:channels])[:rows]
    samples = np.where(data.draw(hnp.arrays(bool, (rows, channels))), odd, sound)
    found = listener(EIGHT[:channels]).process(samples)
    for figures in found.angles_deg, found.std_deg, found.power_db, found.residual, found.signal:
        assert np.isfinite(figures).all()
    assert np.isfinite(found.noise_db or 0)


def test_the_measured_office(measured, rng):
    errors = []
    for row in csv.DictReader((measured / "estick" / "truth.csv").read_text().splitlines()):
        clean = soundfile.read(measured / "estick" / row["file"])[0]
        for samples, faults in (clean, {}), damaged(rng, clean):
            found = listener(0.03 * np.arange(8)).process(samples)
            assert found.faulty == faults
            errors.append(abs(found.angles_deg[found.power_db.argmax()] - float(row["angle_deg"])))
    assert np.mean(errors[::2]) <= 4.5
    assert np.mean(errors[1::2]) <= 7


def test_the_measured_rooms_with_a_reversed_microphone(measured):
    places, paths = (
        np.loadtxt(measured / "dechorate" / "positions_m.txt"),
        (measured / "dechorate").glob("*.flac"),
    )
    found = [listener(places, speed=345.8).process(soundfile.read(path)[0]) for path in paths]
    assert [one.faulty for one in found] == [{"reversed": (0,)}] * 3
    assert np.concatenate([one.angles_deg for one in found]) == pytest.approx([-70.55] * 3, abs=6)
