"""This frame's sources, as a table."""

from doa_stream.dashboard.history import History
from doa_stream.dashboard.panels.base import Panel
from doa_stream.dashboard.wording import COLUMNS, source_rows

_LINE_POINTS = 15
_ROW = "{:<5} {:>8} {:>7} {:>6} {:>6}  {}"


class Sources(Panel):
    margins = (0.1, 0.05, 0.05, 0.1)

    def build(self) -> None:
        self.ax.set_axis_off()
        self.ax.set_navigate(False)
        self.rows = [self.text(0, 1, dy=-_LINE_POINTS * (i + 1), family="monospace") for i in range(24)]

    def write(self, history: History) -> None:
        rows = source_rows(history.report.estimate)
        head = (*COLUMNS[:-1], COLUMNS[-1] if any(history.report.estimate.aliases_deg) else "")
        lines = [(_ROW.format(*head), self.muted)]
        lines += [(_ROW.format(*cells), self.colour(track)) for track, cells in rows]
        room = min(max(int(self.ax.bbox.height / self.ax.figure.dpi * 72 / _LINE_POINTS), 2), len(self.rows))
        if len(lines) > room:
            lines[room - 1 :] = [(f"and {len(lines) - room + 1} more", self.muted)]
        lines += [("", self.muted)] * (len(self.rows) - len(lines))
        for text, (words, colour) in zip(self.rows, lines, strict=True):
            text.set(text=words.rstrip(), color=colour)
