"""The dashboard in a real window and in a real browser."""

import json
import os
import shutil
import subprocess
import sys
import threading
from http.client import HTTPConnection
from pathlib import Path

import numpy as np
import pytest

from doa_stream import InputError
from doa_stream.dashboard.feeds import Replay
from doa_stream.dashboard.layout import load_layout
from tests.view.browser import CHROMIUM, Browser
from tests.view.reports import eventually, report

# Shows a replay, and answers each line of standard input with what the window now holds.
WINDOW = """
import json, os, sys, threading
from matplotlib import pyplot
from doa_stream.dashboard import play
from tests.view.reports import eventually, report

def answer():
    eventually(lambda: pyplot.get_fignums() and len(pyplot.gcf().axes) == 11)
    figure = pyplot.gcf()
    for _ in sys.stdin:
        angles = next(ax for ax in figure.axes if ax.get_title("left").startswith("Angle"))
        words = " | ".join(text for text, _ in figure.words())
        print(json.dumps({"words": words, "x": angles.get_xlim(), "y": angles.get_ylim()}), flush=True)

threading.excepthook = lambda failure: (print(failure, file=sys.stderr), os._exit(1))
threading.Thread(target=answer, daemon=True).start()
play(map(report, range(3000)))
"""


@pytest.fixture
def display():
    if not (shutil.which("Xvfb") and shutil.which("xdotool")):
        pytest.skip("Xvfb or xdotool is absent")
    pytest.importorskip("tkinter")
    command = ["Xvfb", "-displayfd", "1", "-screen", "0", "1400x950x24", "-nolisten", "tcp"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
        yield {**os.environ, "DISPLAY": ":" + server.stdout.readline().strip(), "MPLBACKEND": "TkAgg"}
        server.terminate()


def test_a_window_obeys_keys_and_keeps_a_zoom_while_it_plays(display):
    def xdotool(words):
        done = subprocess.run(
            ["xdotool", *words.split()], env=display, capture_output=True, text=True, timeout=90
        )
        return done.stdout.strip()

    def state():
        print(file=window.stdin, flush=True)
        return json.loads(window.stdout.readline())

    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    root = Path(__file__).parents[2]
    with subprocess.Popen(
        [sys.executable, "-c", WINDOW], env=display, text=True, cwd=root, **pipes
    ) as window:
        try:
            state()  # the window is there, so xdotool is not the server's last client
            name = xdotool("search --sync --onlyvisible --name doa-stream")
            eventually(lambda: "frame" in state()["words"])
            whole = state()
            xdotool(f"windowfocus {name} mousemove 300 200 click 1 key space key Home key Right key Right")
            eventually(lambda: "frame 2 " in state()["words"])

            xdotool("key o mousedown 1 mousemove 400 260 sleep 0.2 mouseup 1")
            zoomed = eventually(lambda: (now := state())["y"] != whole["y"] and now)
            xdotool("key space")
            eventually(lambda: "frame 2 " not in state()["words"])
            assert (state()["x"], state()["y"]) == (zoomed["x"], zoomed["y"])
            assert np.ptp(zoomed["x"]) < np.ptp(whole["x"]) / 4

            xdotool("key h")
            eventually(lambda: (state()["x"], state()["y"]) == (whole["x"], whole["y"]))
            xdotool("key q")
            window.stdin.close()
            assert (window.wait(60), window.stderr.read()) == (0, "")
        finally:
            window.kill()


@pytest.fixture
def served():
    pytest.importorskip("tornado")
    from doa_stream.dashboard.web import listen, run_web

    replay, stop, sockets = Replay(map(report, range(3001)), "file"), threading.Event(), listen("0", False)
    server = threading.Thread(target=run_web, args=(replay, load_layout("compact"), stop, sockets))
    server.start()
    yield replay, sockets[0].getsockname(), stop
    stop.set()
    server.join()


@pytest.mark.skipif(not CHROMIUM, reason="Chromium is absent")
def test_a_browser_shows_the_replay_and_controls_it(served, tmp_path):
    replay, (host, port), stop = served
    with Browser(tmp_path, f"http://{host}:{port}/") as browser:

        def knob():
            """Where the blue part of the slider ends, if the figure has come and fills the page."""
            pixels = np.array(browser.picture().convert("RGB")).astype(int)
            blue = np.flatnonzero(np.abs(pixels[-48 - 23] - (0x4C, 0xB2, 0xFF)).max(axis=1) < 40)
            return blue.size and blue.max()

        eventually(knob)
        eventually(lambda: replay.position > 0)
        browser.press(" ")
        eventually(lambda: replay.paused)
        browser.press("Home")
        browser.press("ArrowRight")
        browser.press("+")
        eventually(lambda: (replay.position, replay.speed) == (1, 2))
        browser.click(900, browser.evaluate("innerHeight") - 48 - 23)
        eventually(lambda: abs(knob() - 905) < 4)
        assert 2000 < replay.position < 2400
        stop.set()
        eventually(lambda: browser.evaluate("!document.getElementById('lost').hidden"))


def test_the_page_is_for_this_machine_alone(served):
    from doa_stream.dashboard.web import listen

    def status(path, **headers):
        connection = HTTPConnection(*served[1], timeout=60)
        connection.request("GET", path, headers=headers)
        return connection.getresponse().status

    assert served[1][0] == "127.0.0.1"
    assert status("/") == status("/dashboard.png") == 200
    assert status("/", Host="elsewhere.invalid") == 404
    assert status("/ws", Upgrade="websocket", Connection="Upgrade", Origin="http://elsewhere.invalid") == 403
    for address, cause in (
        ("0.0.0.0:0", "needs insecure=True"),
        ("x", "HOST:PORT"),
        (str(served[1][1]), "in use"),
    ):
        with pytest.raises(InputError, match=cause):
            listen(address, False)
