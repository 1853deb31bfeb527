"""The strip along the top: the stream, its status, and what is wrong."""

from matplotlib.patches import Rectangle
from matplotlib.text import Text

from doa_stream.dashboard import wording
from doa_stream.dashboard.feeds import Feed, Live
from doa_stream.dashboard.history import History
from doa_stream.dashboard.panels.base import LETTER_EMS, SMALLEST_POINTS, Panel
from doa_stream.dashboard.wording import ALARM, STATUS_COLOURS, WARNING, label

_INDENT_POINTS = 150


class Header(Panel):
    margins = (0.2, 0.0, 0.18, 0.05)

    def build(self) -> None:
        ax = self.ax
        ax.set_axis_off()
        ax.set_navigate(False)
        self.status = self.text(0, 0.55, weight="bold", size="x-large", va="baseline")
        self.stream = self.text(0, 0.1, weight="bold")
        self.summary = self.text(0, 0.55, dx=_INDENT_POINTS)
        self.cautions = self.text(0, 0.1, dx=_INDENT_POINTS, color=WARNING)
        self.recording = self.text(1, 0.55, ha="right")
        self.others = self.text(1, 0.1, ha="right", color=self.muted)
        self.advice = [self.text(0.5, 0, dy=-100 - 24 * i, ha="center", size="large") for i in range(3)]
        # Stale data is dimmed, all but this strip.
        self.veil = Rectangle(
            (-1, 0), 3, -100, transform=ax.transAxes, clip_on=False, animated=True, zorder=9
        )
        self.veil.set(color=ax.figure.get_facecolor(), alpha=0.6, visible=False)
        ax.add_artist(self.veil)

    def describe(self, feed: Feed, clock: float) -> None:
        history = feed.history
        advice = [] if history else wording.waiting(feed)
        for i, text in enumerate(self.advice):
            text.set_text(advice[i] if i < len(advice) else "")
        if isinstance(feed, Live):
            alarming = feed.recording.running or feed.recording.failed
            self.recording.set(text=label(feed.recording.words, 90), color=ALARM if alarming else self.muted)
        if history is None:
            wrong = feed.subscriber and feed.subscriber.wrong_port
            self.status.set(text="WRONG PORT" if wrong else "WAITING", color=ALARM if wrong else self.muted)
            self.summary.set_text(f"waiting for estimates from {label(feed.name, 80)}")
            return
        estimate = history.report.estimate
        stopped = None if feed.paused else wording.state(feed, history, clock)
        word, colour = stopped or (estimate.status.replace("_", " ").upper(), STATUS_COLOURS[estimate.status])
        self.status.set(text=word, color=colour)
        self.veil.set_visible(bool(stopped) and not feed.ended(history))
        stream = history.report.snapshot.stream
        self.stream.set_text(label(feed.name if stream == "default" else stream, 22))
        if len(feed.histories) > 1:
            self.stream.set_text(label(stream, 22))
            self._count_streams(feed, history, clock)
        self._write(self.summary, wording.summary(history), self.recording)
        self._write(self.cautions, wording.cautions(estimate), self.others)

    def _write(self, text: Text, words: str, beside: Text) -> None:
        """Shrink the words to fit before those at the right of their line, and then cut them."""
        size = float(beside.get_fontsize())
        room = (self.points[0] - _INDENT_POINTS) / LETTER_EMS - size * (len(beside.get_text()) + 1)
        size = min(max(int(4 * room / (len(words) or 1)) / 4, SMALLEST_POINTS), size)
        text.set(text=label(words, int(room / size)), fontsize=size)

    def _count_streams(self, feed: Feed, shown: History, clock: float) -> None:
        histories = list(feed.histories.values())
        unwell = sum(
            history.latest.estimate.status != "ok" or bool(history.silence(clock))
            for history in histories
            if not feed.ended(history)
        )
        place = f"stream {histories.index(shown) + 1} of {len(histories)}"
        self.others.set_text(f"{place}{f', {unwell} not ok' if unwell else ''} · n: next")
        self.others.set_color(WARNING if unwell else self.muted)
