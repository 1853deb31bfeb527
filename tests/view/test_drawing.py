"""The pixels of each panel, against the data worked out afresh."""

import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from doa_stream import Array, Track
from doa_stream.dashboard.evidence import Columns, Evidence
from doa_stream.dashboard.feeds import Replay
from doa_stream.dashboard.layout import Layout, load_layout
from doa_stream.dashboard.wording import ALARM
from tests.view.reports import holding, report
from tests.view.screen import BLUE, INK, MUTED, ORANGE, Screen, like, untrue
from tests.view.test_spectrum import MICROPHONES, UNEVEN, beamformed, noise, sound, waves


def ridge(screen, time):
    """The angle of the brightest pixel in a row of the waterfall, and its brightness."""
    ax = screen.ax("waterfall")
    left, j = int(ax.bbox.x0) + 2, int(ax.transData.transform((0, time))[1])
    row = screen.pixels()[j, left : int(ax.bbox.x1) - 10].sum(axis=1)
    top = left + np.flatnonzero(row == row.max()).mean()
    return ax.transData.inverted().transform((top + 0.5, j))[0], row.max()


@pytest.mark.parametrize(
    ("array", "rows", "heading"),
    [(Array(8), 1, None), (Array(8, 0.5, 1), 50, 100), (Array.from_positions(UNEVEN), 1, None)],
    ids=["snapshot", "block with a heading", "uneven"],
)
def test_the_spectrum_panel_draws_both_beamformers_and_the_estimate(array, rows, heading):
    rng = np.random.default_rng(0)
    signal = 10 * np.exp(2j * np.pi * rng.random((rows, 1))) * waves(array.places, array.phase_sign, [25])
    samples = signal + 12 * noise(rng, rows, array.sensors)
    samples[:, 2] = np.nan
    screen = Screen("spectrum", heading=heading)
    frame = untrue(report(0, [25], array=array, power_db=np.array([20.0])))
    screen.show(holding(frame, samples.squeeze(), signal.squeeze()))
    angles, bottom = np.arange(-85, 86, 10.0) + 3, screen.ax("spectrum").get_ylim()[0]
    received, recovered = (beamformed(x, array.places, array.phase_sign, angles) for x in (samples, signal))
    assert (recovered > bottom).sum() > 12
    for angle, faint, bright in zip(angles, received, recovered, strict=True):
        assert bright < bottom + 1 or screen.around("spectrum", angle, bright, 2, 2).max() > 155
        assert screen.around("spectrum", angle, faint, 1, 1).max() > 80
    assert screen.around("spectrum", 25, 14, 2, 2).max() <= 155, "only the recovered line is so bright"
    assert screen.has(BLUE, "spectrum", 25, 20)


@given(st.integers(500, 5000), st.floats(-80, 80))
def test_a_beam_thinner_than_a_pixel_keeps_its_height(sensors, angle):
    columns = Columns(-90, 90, 90)
    power = columns.power(Evidence.of(report(0, [angle], sensors=sensors)), recovered=True)
    assert power.max() == pytest.approx(0, abs=0.25)
    assert columns.angles()[power.argmax()] == pytest.approx(angle, abs=1.1)


@pytest.mark.parametrize("live", [True, False])
def test_the_waterfall_follows_the_signal_and_the_dots_follow_the_estimates(live):
    def frame(i):
        signal, samples = waves(0.5 * np.arange(16), -1, [i / 2 - 60, 70])
        return holding(report(i, [50 - i / 10]), samples, signal)

    frames = list(map(frame, range(151)))
    screen = Screen("waterfall", feed=None if live else Replay(frames, "file"), heading=None if live else 0)
    screen.show(*frames[:100])
    screen.show(*frames[100:])
    start = -15 if live else 0
    for seconds in (2, 7, 13):
        assert ridge(screen, start + seconds)[0] == pytest.approx(5 * seconds - 60, abs=1)
        assert like(screen.around("waterfall", 50 - seconds, start + seconds, 1, 6), BLUE).any()
    assert screen.board.panels["waterfall"].scale[1] == pytest.approx(0, abs=1)
    screen.press("w")
    screen.show()
    assert ridge(screen, start + 7)[0] == pytest.approx(70, abs=1.5)


def test_a_long_line_is_shown_close_up():
    screen = Screen("spectrum", "waterfall")
    screen.show(*(report(i, [60, 60.3], sensors=4096) for i in range(3)))
    low, high = screen.ax("waterfall").get_xlim()
    assert 58 < low < 59.9 and 60.4 < high < 62
    assert screen.has(BLUE, "spectrum", 60, 0) and screen.has(ORANGE, "spectrum", 60.3, 0)


def test_sound_has_a_spectrum_a_waterfall_and_levels():
    def frame(i):
        signal = 0.1 * sound(np.random.default_rng(i), 20 * i - 30)
        made = report(i, [], sensors=6, time=i / 4, outliers=np.array([], int))
        return holding(made, signal * [1, 1, 1, 0.1, 1], signal, array=MICROPHONES, sample_rate=16000)

    replay = Replay(map(frame, range(3)), "file")
    screen = Screen(layout=Layout((("spectrum", "snapshot"), ("waterfall", "polar"))), feed=replay)
    replay.step(0)
    screen.show()
    assert [ridge(screen, i / 4 + 0.05)[0] for i in range(3)] == pytest.approx([-30, -10, 10], abs=1.5)
    assert screen.has(INK, "spectrum", -30, 0)
    assert screen.has(INK, "snapshot", 3, -40) and screen.has(BLUE, "snapshot", 3, -20)
    assert "0.25 s of sound" in screen.words() and "uneven, 0.265 m long" in screen.words()


@pytest.mark.parametrize(
    ("panel", "places"), [("spectrum", [(-20, -20), (30, 0)]), ("angles", [(-1, -20), (-1, 30)])]
)
def test_a_stronger_source_has_a_larger_mark(panel, places):
    screen = Screen(panel)
    screen.show(*(untrue(report(i, time=i, power_db=np.array([-20.0, 0]))) for i in (0.5, 1.5)))
    weak, strong = (
        like(screen.around(panel, *place, 8, 8), colour).sum()
        for place, colour in zip(places, (BLUE, ORANGE), strict=True)
    )
    assert 0 < 2 * weak < strong


def test_bands_errors_truth_samples_and_trends_are_where_the_numbers_say():
    screen = Screen(layout=Layout((("angles", "error"), ("snapshot", "residual"))))
    signal = np.linspace(1, 2.5, 16) * 1j
    samples = np.where(np.arange(16) == 5, 0.5, signal + 0.4j)
    for i in range(201):
        frame = report(i, [10], std_deg=np.array([1.0]), residual=i / 1000)
        screen.waiting.append(holding(frame, samples, signal, truth_deg=(7.0,)))
    screen.show()
    inside, outside = (screen.around("angles", -7.3, angle)[0, 0, 2] for angle in (11.8, 12.2))
    assert inside > outside + 25
    assert (
        screen.has(BLUE, "angles", -7, 10) and screen.around("angles", -7.3, 7, 0, 1).min(axis=2).max() > 120
    )
    assert screen.has(BLUE, "error", -7, 3) and not screen.has(BLUE, "error", -7, -3)
    assert screen.has(BLUE, "snapshot", 10, 2) and screen.has(INK, "snapshot", 10, 2.4)
    assert screen.has(ALARM, "snapshot", 5, 0.5)
    assert screen.has(MUTED, "residual", -5, 15) and not screen.has(MUTED, "residual", -5, 5)


@pytest.mark.parametrize("cause", ["a jump in time", "a restart"])
def test_an_outage_is_named_and_nothing_is_drawn_across_it(cause):
    screen = Screen(layout=Layout((("angles", "waterfall"), ("residual", "residual"))))
    screen.show(*(report(i, [-30], std_deg=np.array([3.0]), run="a") for i in range(70)))
    again = {"a jump in time": (130, "a"), "a restart": (0, "b")}[cause]
    later = [report(again[0] + i, [30], std_deg=np.array([3.0]), run=again[1]) for i in range(70)]
    screen.show(*later, after=6)
    for panel in ("angles", "residual"):
        low, high = screen.ax(panel).get_ylim()
        shade = np.median(screen.around(panel, -8.5, low + 0.3 * (high - low), 3, 3), axis=(0, 1))
        column = screen.around(panel, -8.6, (low + high) / 2, 0, int(screen.ax(panel).bbox.height / 2) - 3)
        assert shade[0] > shade[2] and np.abs(column - shade).max() < 25
    assert ridge(screen, -8.5)[1] < 250 < 500 < ridge(screen, -15)[1]
    assert screen.words().count("no data") == 2


def test_a_thinned_stream_has_no_outage():
    screen = Screen("angles")
    screen.show(
        *(report(i, time=i / 100, counters={"processed": i}) for i in [*range(99), *range(99, 999, 50)])
    )
    assert not screen.board.panels["angles"].shades.get_visible()


def test_the_table_lists_the_strongest_first_and_counts_the_rest():
    powers = np.random.default_rng(0).permutation(64) * -1.0
    ranges = tuple(68.0 if power == 0 else None for power in powers)
    changes = {"faulty": {"noisy": (3,), "reversed": (4,)}, "impairments": ("offset", "iq_image")}
    screen = Screen("sources")
    screen.show(report(1, np.arange(64.0), power_db=powers, range_wavelengths=ranges, **changes))
    rows = [line.split() for line in screen.words().split("\n") if line.strip().startswith("#")]
    assert [float(row[1]) for row in rows] == list(np.argsort(-powers)[: len(rows)])
    assert [row[-1] for row in rows[:2]] == ["68", "-"]
    assert f"and {64 - len(rows)} more, of -{len(rows)}.0 dB or less" in screen.words()
    assert "noisy sensors: 3 · reversed sensors: 4 · receiver: DC offset, IQ image" in screen.words()
    last = screen.board.panels["sources"].rows[len(rows) + 1]
    assert last.get_window_extent().y1 > screen.ax("sources").bbox.y0


def test_a_heading_gives_bearings_that_rise_to_the_right():
    screen = Screen("spectrum", "sources", "polar", heading=10)
    screen.show(report(1, [30], tracks=(Track(1, 30, 0.1, 2.0, 0),)))
    assert re.search(r"bearing °.*\n.* 340\.0000 .* -2\.00", screen.words())
    ax = screen.ax("spectrum")
    ticks = sorted(ax.get_xticklabels(), key=lambda tick: tick.get_window_extent().x0)
    bearings = np.array([float(tick.get_text()[:-1]) for tick in ticks])
    assert ((10 - np.flip(ax.get_xticks())) % 360 == bearings).all() and (np.diff(bearings) % 360 <= 90).all()
    north = next(text for text in screen.ax("polar").texts if text.get_text() == "0°")
    assert np.degrees(np.arctan2(*north.get_position())) == pytest.approx(-10)


def test_one_frame_gets_no_panel_of_time_and_a_file_with_no_times_counts_frames():
    screen = Screen(layout=load_layout("default"), feed=Replay([report(0, track_ids=(None, None))], "file"))
    screen.show()
    shown = {name for name, panel in screen.board.panels.items() if panel.ax.get_visible()}
    assert shown == {"spectrum", "sources", "polar", "snapshot"}
    assert screen.ax("spectrum").bbox.height > 600 and screen.has(ORANGE, "spectrum", 30, 0)

    frames = (report(i, time=float(i), tracks=(Track(1, 0, 1, 0.125, 0),)) for i in range(9))
    screen = Screen("waterfall", "sources", "rate", feed=Replay(frames, "file"))
    screen.show()
    assert "°/frame" in screen.words() and "+0.125" in screen.words()
    assert "4" in [tick.get_text() for tick in screen.ax("waterfall").get_yticklabels()]
    assert not screen.ax("rate").get_visible()


@given(st.sampled_from(["default", "tracks", "sensors", "compact"]), st.randoms())
def test_a_layout_without_some_panels_is_still_a_layout(name, random):
    layout = load_layout(name)
    gone = random.sample(list(layout.cells()), random.randrange(len(layout.cells())))
    rest = layout.without(gone)
    for old, new in zip(np.ravel(layout.panels), np.ravel(rest.panels), strict=True):
        assert old == new or old in gone
    assert replace(rest) == rest
