import re
import warnings
from dataclasses import replace

import numpy as np
import pytest

from doa_stream import InputError, Track
from doa_stream.bundled import bundled
from doa_stream.dashboard.feeds import Replay
from doa_stream.dashboard.layout import Layout, load_layout
from doa_stream.dashboard.wording import STATUS_COLOURS
from tests.view.reports import report
from tests.view.screen import BLUE, ORANGE, Screen, untrue


def test_colour_follows_the_track_through_a_crossing():
    screen = Screen("angles")
    frames = [report(i, sorted([i - 50, 50 - i]), track_ids=(1, 2) if i < 50 else (2, 1)) for i in range(101)]
    screen.show(*map(untrue, frames))
    for seconds_ago, angle in ((9, -40), (1, 40)):
        assert screen.has(BLUE, "angles", -seconds_ago, angle)
        assert screen.has(ORANGE, "angles", -seconds_ago, -angle)
        assert not screen.has(ORANGE, "angles", -seconds_ago, angle)


def test_sources_a_tenth_of_a_degree_apart_are_drawn_apart_despite_a_stray_angle():
    screen = Screen("angles", "sources")
    stray = untrue(report(0, [-40], track_ids=(None,)))
    screen.show(stray, *(report(i, [87, 87.1, 87.3]) for i in range(1, 20)))
    heights = screen.ax("angles").transData.transform([(0, 87), (0, 87.1)])[:, 1]
    assert heights[1] - heights[0] > 30
    assert "87.1000" in screen.words()


def test_one_bad_frame_shows_among_thousands():
    screen = Screen("angles")
    screen.show(*(report(i, time=i / 200, status="poor_fit" if i == 1999 else "ok") for i in range(4000)))
    assert screen.has(STATUS_COLOURS["poor_fit"], "angles", 0.5, 0.01, "transAxes")
    assert not screen.has(STATUS_COLOURS["poor_fit"], "angles", 0.4, 0.01, "transAxes")


def test_polar_rays_point_anticlockwise_and_shorten_with_power():
    screen = Screen("polar")
    screen.show(report(0, [-45, 30], power_db=np.array([-20.0, 0])))
    assert screen.has(ORANGE, "polar", -0.9 * 0.5, 0.9 * 0.866)
    assert screen.has(BLUE, "polar", 0.3, 0.3)
    assert not screen.has(BLUE, "polar", 0.45, 0.45)
    assert re.search("sensor 0 .* sensor 15", screen.words())


def test_aliases_faults_and_status_are_named_and_drawn():
    screen = Screen("angles", "sources", "snapshot")
    changes = {
        "status": "poor_fit",
        "aliases_deg": ((-20.9, 40.0),),
        "faulty": {"dead": (2, 3, 4, 9), "stuck": (5,)},
        "tracks": (Track(7, 1.5, 0.5, 0.25, 2),),
    }
    screen.show(*(report(i, [40], **changes) for i in range(20)))
    for words in (
        "POOR FIT",
        "aliases fit",
        "-20.9",
        "dead sensors: 2-4, 9",
        "stuck sensors: 5",
        "#7",
        "coasting",
    ):
        assert words in screen.words()
    assert screen.ax("angles").get_ylim()[0] < -20.9
    lines = screen.board.panels["snapshot"].lines
    assert [list(lines[name].get_xdata()) for name in ("missing", "outlier", "faulty")] == [
        [2],
        [5],
        [2, 3, 4, 9, 5],
    ]
    assert lines["outlier"].get_ydata()[0] < screen.ax("snapshot").get_ylim()[1] < 2


def test_the_users_zoom_is_kept_until_reset():
    screen = Screen("angles", "snapshot")
    screen.show(report(0))
    for panel in ("angles", "snapshot"):
        screen.ax(panel).set(xlim=(-3, 4), ylim=(1, 2))
    screen.show(report(1, [-70, 70], sensors=32))
    assert {screen.ax(panel).viewLim.bounds for panel in ("angles", "snapshot")} == {(-3, 1, 7, 1)}
    screen.press("a")
    screen.show()
    assert screen.ax("angles").get_xlim() == (-20, 0)
    assert screen.ax("angles").get_ylim()[1] > 70
    assert screen.ax("snapshot").get_xlim() == (-0.5, 31.5)


def test_a_replay_keeps_a_zoom_made_in_any_panel():
    screen = Screen("angles", "noise", feed=Replay(map(report, range(50)), "file"))
    screen.show()
    screen.ax("noise").set_xbound(1, 2)  # as the toolbar does it
    screen.ax("noise").set_autoscalex_on(False)
    screen.show()
    assert screen.ax("angles").get_xlim() == (1, 2)


def test_stale_data_is_marked_and_dimmed_until_frames_come_again():
    screen = Screen("polar")
    assert screen.show() and "WAITING" in screen.words()
    screen.show(report(0, [0]))
    assert not screen.show(), "nothing new, so nothing to draw"
    assert screen.show(after=5) and "STALE 5 s" in screen.words()
    assert not screen.has(BLUE, "polar", 0, 0.6)
    screen.show(report(1, [0]))
    assert "STALE" not in screen.words()
    assert screen.has(BLUE, "polar", 0, 0.6)


def test_health_figures():
    screen = Screen("rate", "latency", "iterations", "drops")
    for i in range(4):
        screen.show(report(i, counters={"processed": 60 * i, "skipped": 1000 * i, "refused": 4}))
    assert {"200/s", "2 ms", "2", "3,004 in all"} <= set(screen.words().split("\n"))


def test_cached_layers_give_the_same_pixels_as_a_fresh_draw():
    screen = Screen(layout=Layout((("angles", "sources"), ("snapshot", "residual"))))
    for i in range(5):
        screen.show(report(i, [-20, 30 + i**2.5], residual=3**i / 100))
    cached = screen.pixels()
    screen.board.figure._layers.clear()
    screen.canvas.draw()
    assert (cached == screen.pixels()).all()


def test_streams_are_kept_apart_and_their_names_stay_text():
    screen = Screen("sources")
    name = "$\\oops{$\x1b[2J北"
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        screen.show(report(0, [11], stream=name), report(0, [22], stream="b", status="unresolved"))
    for words in ("$\\oops{$\\x1b[2J北", "11.0000", "stream 1 of 2, 1 not ok"):
        assert words in screen.words()
    screen.press("n")
    screen.show()
    assert "22.0000" in screen.words() and "11.0000" not in screen.words()


@pytest.mark.parametrize("path", sorted(bundled("dashboards").glob("*.toml")), ids=lambda path: path.stem)
def test_ready_layouts_draw(path):
    screen = Screen(layout=load_layout(path.stem))
    screen.show(report(0), report(1))
    assert "30.0000" in screen.words() and screen.ax("sources").get_visible()


def test_every_panel_draws_each_awkward_frame():
    panels = ("spectrum", "waterfall", "polar", "sources"), ("angles", "error", "snapshot", "noise")
    screen, plain = Screen(layout=Layout(panels)), report(0)

    def scaled(factor, rows=()):
        samples = np.broadcast_to(plain.snapshot.samples * factor, (*rows, 16))
        signal = np.broadcast_to(np.nan_to_num(plain.estimate.signal * factor), (*rows, 16))
        frame = replace(plain, snapshot=replace(plain.snapshot, samples=samples))
        return replace(frame, estimate=replace(plain.estimate, signal=signal))

    frames = [
        report(0, [], status="no_signal", noise_db=None),
        scaled(0),
        scaled(np.nan),
        scaled(1e-12, (3,)),
    ]
    frames += [report(3, np.linspace(-90, 90, 64), sensors=5000, std_deg=np.full(64, 90.0)), plain]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for frame in frames:
            screen.show(frame)
            angles = frame.estimate.angles_deg
            assert (f"{angles[0]:.2f}" if angles.size else "no source") in screen.words()
            if angles.size == 2:
                assert screen.has(ORANGE, "polar", -0.4, 0.69) and not screen.has(ORANGE, "polar", 0.4, 0.69)


def test_replay_buttons_slider_and_keys():
    replay = Replay(map(report, range(101)), "file")
    screen = Screen("sources", feed=replay)
    screen.show()
    controls = screen.board.panels["controls"]

    def click(key):
        screen.click(*controls.buttons[key].get_window_extent().get_points().mean(axis=0))

    click("+")
    screen.show(after=1.01)
    assert (replay.speed, replay.position) == (2, 20)
    click(" ")
    click("right")
    screen.show(after=5)
    assert "frame 21 " in screen.words() and "play" in screen.words()
    left, right = controls.rail.get_xdata()
    screen.click(*controls.ax.transAxes.transform((left + 0.75 * (right - left), 0.5)))
    assert replay.position == 75
    for key, position in (("left", 74), ("end", 100), ("right", 100), ("home", 0), ("left", 0)):
        screen.press(key)
        assert replay.position == position


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("panels = [['angels']]", "did you mean 'angles'?"),
        ("panel = [['angles']]", "did you mean 'panels'?"),
        ("panels = ['angles']", "panels #1 must be a list"),
        ("panels = []", "one or more rows"),
        ("panels = [['angles'], ['polar', 'rate']]", "all of one length"),
        ("panels = [['angles', 'polar', 'angles']]", "'angles' must form a rectangle"),
        ("panels = [['angles']]\nheights = [1, 2]", "heights has 2 values"),
        ("panels = [['angles']]\nsize = [100000, 500]", "size must be"),
        ("panels = [['angles']]\nangles_deg = [10, -10]", "[low, high]"),
        ("panels = [['angles']]\nstyle = 'drak'", "style must be"),
    ],
)
def test_mistakes_in_a_layout_are_named(tmp_path, text, message):
    (path := tmp_path / "mine.toml").write_text(text)
    with pytest.raises(InputError, match=re.escape(message)):
        load_layout(path)


def test_a_style_sheet_beside_the_layout(tmp_path):
    (tmp_path / "mine.toml").write_text("panels = [['sources']]\nstyle = 'mine.mplstyle'")
    (tmp_path / "mine.mplstyle").write_text("figure.facecolor: red")
    screen = Screen(layout=load_layout(tmp_path / "mine.toml"))
    screen.show()
    assert screen.pixels()[0, 0].tolist() == [255, 0, 0]
    (tmp_path / "mine.mplstyle").write_text("figure.facecolor: redd")
    with pytest.raises(InputError, match="redd"):
        Screen(layout=load_layout(tmp_path / "mine.toml"))


@pytest.mark.parametrize("value", [1e308, -1e30])
@pytest.mark.parametrize("live", [True, False])
def test_absurd_numbers_that_the_wire_allows_do_not_stop_it(value, live):
    def absurd(seq, name):
        frame, huge = report(seq, [10]), np.array([value])
        changes = {
            **dict.fromkeys(("angles_deg", "std_deg", "power_db"), huge),
            **dict.fromkeys(("time", "residual", "noise_db"), value),
            "signal": np.full(16, value * (1 + 1j)),
            "aliases_deg": ((10.0, value),),
            "track_ids": (2**63 - 1,),
        }
        if name == "snapshot":
            snapshot = replace(frame.snapshot, truth_deg=(value,), samples=changes["signal"])
            return replace(frame, snapshot=snapshot, latency=value, counters={"lost": 2**64 - 1})
        return replace(frame, estimate=replace(frame.estimate, **{name: changes[name]}))

    names = ["time", "angles_deg", "std_deg", "power_db", "residual", "noise_db"]
    names += ["signal", "aliases_deg", "track_ids", "snapshot"]
    frames = [absurd(i, name) for i, name in enumerate(name for name in names for _ in range(2))]
    feed = None if live else Replay(frames, "file")
    screen = Screen(
        layout=Layout(
            (
                ("angles", "error", "polar", "noise"),
                ("spectrum", "waterfall", "snapshot", "sources"),
                ("latency",) * 4,
            )
        ),
        feed=feed,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for i, frame in enumerate(frames):
            screen.waiting.append(frame) if live else feed.seek(i)
            screen.board.refresh(0)
            screen.board.update(0)
            if i % 4 == 3:
                screen.canvas.draw()
    assert "10.0000" in screen.words()


def test_no_band_is_drawn_across_a_gap_in_the_frames():
    screen = Screen("angles")
    screen.show(*(untrue(report(i, [0], std_deg=np.array([5.0]))) for i in [*range(80), *range(120, 200)]))
    assert len(screen.board.panels["angles"].bands.get_paths()) == 2
