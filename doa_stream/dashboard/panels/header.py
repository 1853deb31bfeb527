"""The strip along the top: the stream, its status, and what is wrong."""

from matplotlib.patches import Rectangle

from doa_stream.dashboard.feeds import Feed
from doa_stream.dashboard.panels.base import Panel
from doa_stream.dashboard.wording import ALARM, STATUS_COLOURS, WARNING, cautions, label, summary


class Header(Panel):
    margins = (0.2, 0.0, 0.18, 0.05)

    def build(self) -> None:
        ax = self.ax
        ax.set_axis_off()
        ax.set_navigate(False)
        self.status = self.text(0, 0.55, weight="bold", size="x-large", va="baseline")
        self.stream = self.text(0, 0.1, weight="bold")
        self.summary = self.text(0, 0.55, dx=165)
        self.cautions = self.text(0, 0.1, dx=165, color=WARNING)
        self.others = self.text(1, 0.1, ha="right", color=self.muted)
        # Stale data is dimmed, all but this strip.
        self.veil = Rectangle(
            (-1, 0), 3, -100, transform=ax.transAxes, clip_on=False, animated=True, zorder=9
        )
        self.veil.set(color=ax.figure.get_facecolor(), alpha=0.6, visible=False)
        ax.add_artist(self.veil)

    def describe(self, feed: Feed, clock: float) -> None:
        history, names = feed.history, list(feed.histories)
        if history is None:
            self.status.set(text="WAITING", color=self.muted)
            self.summary.set_text(f"for estimates from {label(feed.name, 80)}")
            return
        estimate, silence = history.report.estimate, history.silence(clock)
        self.veil.set_visible(silence is not None)
        if silence is None:
            self.status.set(
                text=estimate.status.replace("_", " ").upper(), color=STATUS_COLOURS[estimate.status]
            )
        else:
            self.status.set(text=f"STALE {silence:.0f} s", color=ALARM)
        self.stream.set_text(label(history.report.snapshot.stream, 24))
        self.summary.set_text(summary(history.report))
        self.cautions.set_text(cautions(estimate))
        if len(names) > 1:
            unwell = sum(
                h.report.estimate.status != "ok" or bool(h.silence(clock)) for h in feed.histories.values()
            )
            place = f"stream {names.index(history.report.snapshot.stream) + 1} of {len(names)}"
            self.others.set_text(f"{place}{f', {unwell} not ok' if unwell else ''} · n: next")
            self.others.set_color(WARNING if unwell else self.muted)
