"""A live dashboard's controls, and what it says of its connection, through real sockets."""

import asyncio
import threading
from http.client import HTTPConnection

import numpy as np
import pytest
from matplotlib.backend_bases import MouseEvent
from PIL import Image

from benchmarks.rig import free_address
from doa_stream import InputError
from doa_stream.dashboard import View, play, watch, window
from doa_stream.dashboard.feeds import Live, Replay
from doa_stream.dashboard.history import History
from doa_stream.dashboard.wording import STATUS_COLOURS
from doa_stream.files import open_frames
from doa_stream.transport import Publisher, ReportSubscriber
from tests.view.reports import eventually, report
from tests.view.screen import BLUE, Screen, like


@pytest.fixture
def linked():
    with Publisher("127.0.0.1:*") as publisher, ReportSubscriber(publisher.address) as subscriber:
        publisher.wait_for_subscriber()
        yield publisher, Live(subscriber, "there", 300, None)


def says(screen, words):
    return eventually(lambda: (screen.show(after=0.26), words in screen.words())[1], 20)


def send(publisher, reports):
    """Leaves a backlog for one poll to find."""
    for frame in reports:
        publisher.send_report(frame)
        threading.Event().wait(0.0002)


def test_a_pause_holds_the_picture_while_frames_come_and_can_go_back():
    screen = Screen("angles", "polar", "sources")
    screen.show(*(report(i, [i / 4]) for i in range(100)))
    screen.press(" ")
    screen.show()
    before = screen.pixels()[45:]
    screen.show(*(report(i, [i / 4]) for i in range(100, 350)), after=25)
    assert (screen.pixels()[45:] == before).all()
    assert "PAUSED" in screen.words() and "25 s behind" in screen.words()
    for key, seq in (("pageup", 79), ("left", 78), ("home", 0), ("pagedown", 20)):
        screen.press(key)
        screen.show()
        assert screen.feed.history.report.estimate.seq == pytest.approx(seq, abs=1)
    screen.feed.seek(60)
    screen.show()
    assert "15.0000" in screen.words() and screen.has(BLUE, "angles", -2, 10)
    screen.canvas.callbacks.process("scroll_event", MouseEvent("scroll_event", screen.canvas, 9, 9, step=-1))
    assert 54 <= screen.feed.history.report.estimate.seq <= 56
    screen.press("end")
    screen.show(report(350, [-5]))
    assert "frame 350 " in screen.words() and "PAUSED" not in screen.words()


def test_a_long_pause_cannot_fill_the_memory():
    history = History(report(0, sensors=1000), 0)
    history.hold()
    for i in range(1, 100):
        history.add(report(i, sensors=1000), i)
        history.forget(300, 10**6)
    assert 20 < len(history.kept.rows) < 10**6 / 32_000 and history.report.estimate.seq == 0
    history.show(0)
    assert history.report.estimate.time == pytest.approx(history.now)


def test_the_slider_follows_a_resize_while_paused():
    replay = Replay(map(report, range(101)), "file")
    screen = Screen("sources", feed=replay)
    replay.step(75)
    screen.show()
    screen.board.figure.set_size_inches(14, 4)
    assert screen.show()
    knob = np.flatnonzero(like(screen.pixels()[23], BLUE)).max() - 6
    replay.seek(0)
    screen.click(knob, 23)
    assert replay.position == 75


def test_every_bad_stretch_of_a_backlog_is_drawn(linked):
    publisher, feed = linked
    statuses = ["poor_fit" if i % 10 == 5 else "ok" for i in range(600)]
    send(publisher, (report(i, time=i / 31, status=status) for i, status in enumerate(statuses)))
    screen = Screen("angles", feed=feed)
    says(screen, "frame 599 ")
    strip = like(screen.pixels()[int(screen.ax("angles").bbox.y0) + 3], STATUS_COLOURS["poor_fit"])
    assert (np.diff(strip.astype(int)) == 1).sum() == 60


def test_the_record_key_saves_every_frame_between_two_presses(linked, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    publisher, feed = linked
    screen, frames = Screen("sources", feed=feed), [report(i, [i / 10]) for i in range(400)]
    for first, last in ((0, 50), (50, 350), (350, 360), (360, 400)):
        send(publisher, frames[first:last])
        says(screen, f"frame {last - 1} ")
        screen.press("r")
    says(screen, "recorded 40 frames")
    screen.press("r")
    screen.press("r")
    says(screen, "nothing was recorded")
    files = sorted((list(open_frames(path).read()) for path in tmp_path.iterdir()), key=len)
    assert [[frame.seq for frame in file] for file in files] == [[*range(360, 400)], [*range(50, 350)]]
    np.testing.assert_array_equal(files[0][0].samples, frames[360].snapshot.samples)


def test_a_recording_that_cannot_start_says_so_and_stops_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tmp_path.rmdir()
    screen = Screen("sources")
    screen.press("r")
    screen.show(report(0))
    assert "cannot write" in screen.words() and "30.0000" in screen.words()


def test_the_wait_the_end_and_the_wrong_port_are_explained():
    with ReportSubscriber(address := free_address()) as subscriber:
        screen = Screen("polar", feed=Live(subscriber, address, 20, None))
        says(screen, f"Nothing answers at {address}")
        with Publisher(address) as publisher:
            says(screen, "it compiles")
            publisher.wait_for_subscriber()
            publisher.send_snapshot(report(0).snapshot)
            says(screen, "publishes snapshots, not estimates")
            publisher.send_report(report(0, [0]))
            says(screen, "STALE")
            publisher.send_stopped("default")
            says(screen, "ENDED")
    assert screen.has(BLUE, "polar", 0, 0.6)


def test_the_page_is_served_under_a_running_event_loop(tmp_path):
    pytest.importorskip("tornado")
    port, answers, frames = int(free_address().rpartition(":")[2]), [], map(report, range(3))

    def visit():
        connection = HTTPConnection("127.0.0.1", port, timeout=30)
        connection.request("GET", "/")
        answers.append(connection.getresponse().status)

    def poll():
        if visitor.ident is None:
            visitor.start()
        return [] if visitor.is_alive() else frames

    async def cell():
        watch(poll, View("compact", web_bind=port, save=str(tmp_path / "x.png")), frames=3)

    visitor = threading.Thread(target=visit)
    asyncio.run(cell())
    assert answers == [200] and Image.open(tmp_path / "x.png").size == (1000, 480)


@pytest.mark.parametrize(
    ("display", "answers", "toolkit", "advice"),
    [
        ("", False, True, "there is no display$"),
        (":9", False, True, ":9, which does not answer"),
        (":9", True, False, "no toolkit.*python3-tk"),
        (":9", True, True, "MPLBACKEND"),
    ],
)
def test_the_advice_names_what_a_window_lacks(monkeypatch, display, answers, toolkit, advice):
    monkeypatch.setattr("sys.platform", "linux")
    monkeypatch.delenv("WAYLAND_DISPLAY", raising=False)
    monkeypatch.setenv("DISPLAY", display)
    monkeypatch.setattr(window, "has_display", lambda: False)
    monkeypatch.setattr(window, "_x_answers", lambda: answers)
    monkeypatch.setattr(window, "_TOOLKITS", ("json" if toolkit else "no_such_toolkit",))
    with pytest.raises(InputError, match=advice.replace("$", r"\.") + ".*web=True"):
        play([report(0)])


@pytest.mark.parametrize("name", ["kept.png", "new.gif"])
def test_an_interrupted_save_leaves_the_folder_as_it_was(tmp_path, monkeypatch, name):
    def interrupted(_, file, *__, **___):
        file.write(b"half")
        raise KeyboardInterrupt

    (tmp_path / "kept.png").write_text("mine")
    (layout := tmp_path / "small.toml").write_text("panels = [['sources']]")
    monkeypatch.setattr(Image.Image, "save", interrupted)
    with pytest.raises(KeyboardInterrupt):
        play([report(0)], View(layout, save=tmp_path / name, force=True))
    assert {path.name for path in tmp_path.iterdir()} == {"kept.png", "small.toml"}
    assert (tmp_path / "kept.png").read_text() == "mine"


def test_a_view_refuses_to_save_over_its_layout_and_names_its_arguments(tmp_path):
    (tmp_path / "a.png").write_text("panels = [['sources']]")
    (tmp_path / "a.toml").symlink_to("a.png")
    for arguments, cause in (
        ({"layout": tmp_path / "a.toml", "save": tmp_path / "a.png", "force": True}, "being read"),
        ({"save": str(tmp_path / "a.png")}, "pass force=True"),
        ({"save": "a.jpg"}, "^save writes"),
        ({"save": True}, "^save must be"),
        ({"heading": "north"}, "^heading must be"),
    ):
        with pytest.raises(InputError, match=cause):
            View(**arguments)
