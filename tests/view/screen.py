"""A dashboard with no window, whose pixels can be read."""

from dataclasses import replace

import numpy as np
from matplotlib.backend_bases import KeyEvent, MouseEvent
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb

from doa_stream.dashboard.board import Board
from doa_stream.dashboard.feeds import Live
from doa_stream.dashboard.layout import Layout

BLUE, ORANGE, INK, MUTED = "#4cb2ff", "#ffa23e", "#e3e8ee", "#8d99a8"


class Screen:
    """A board on a canvas, fed by hand."""

    def __init__(self, *panels, layout=None, feed=None, heading=None):
        self.waiting = []
        self.feed = feed or Live(self._poll, "here", 20, None)
        self.board = Board(self.feed, layout or Layout((panels,), size=(900, 400)), heading=heading)
        self.canvas = FigureCanvasAgg(self.board.figure)
        self.clock = 0

    def _poll(self):
        while self.waiting:
            yield self.waiting.pop(0)

    def show(self, *reports, after=0.3):
        self.waiting += reports
        self.clock += after
        changed = self.board.refresh(self.clock)
        self.canvas.draw()
        return changed

    def ax(self, panel):
        return self.board.panels[panel].ax

    def pixels(self):
        return np.array(self.canvas.buffer_rgba())[::-1, :, :3]

    def has(self, colour, panel, x, y, transform="transData"):
        """Whether that colour is drawn within 3 pixels of a point."""
        i, j = getattr(self.ax(panel), transform).transform((x, y)).round().astype(int)
        return like(self.pixels()[j - 3 : j + 4, i - 3 : i + 4], colour).any()

    def around(self, panel, x, y, across=0, up=0):
        """The pixels within a reach of a point."""
        i, j = self.ax(panel).transData.transform((x, y)).astype(int)
        return self.pixels()[j - up : j + up + 1, i - across : i + across + 1].astype(int)

    def words(self):
        return "\n".join(text for text, _ in self.board.figure.words())

    def press(self, key):
        self.canvas.callbacks.process("key_press_event", KeyEvent("key_press_event", self.canvas, key))

    def click(self, x, y):
        for name in ("button_press_event", "button_release_event"):
            self.canvas.callbacks.process(name, MouseEvent(name, self.canvas, x, y, 1))


def untrue(frame):
    return replace(frame, snapshot=replace(frame.snapshot, truth_deg=None))


def like(pixels, colour):
    return np.abs(pixels - 255 * np.array(to_rgb(colour))).max(axis=-1) < 45
