"""This frame's sources, as a table."""

from doa_stream.dashboard.history import History
from doa_stream.dashboard.panels.base import SMALLEST_POINTS, Panel
from doa_stream.dashboard.wording import source_table

_LINE_POINTS = 14
_MOST_LINES = 40
_MONOSPACE_EMS = 0.602


class Sources(Panel):
    """Rows that do not fit are counted. Where it is narrow the letters shrink, and then columns go."""

    margins = (0.2, 0.0, 0.05, 0.08)

    def build(self) -> None:
        self.ax.set_axis_off()
        self.ax.set_navigate(False)
        self.rows = [
            self.text(0, 1, dy=-_LINE_POINTS * (i + 1), family="monospace") for i in range(_MOST_LINES)
        ]
        self._size = float(self.rows[0].get_fontsize())

    def write(self, history: History) -> None:
        head, rows = source_table(history, self.directions)
        width, height = self.points
        room, rest = min(max(int(height / _LINE_POINTS), 3), _MOST_LINES) - 1, "" if rows else "no source"
        if len(rows) > room:
            rows, hidden = rows[: room - 1], rows[room - 1 :]
            rest = f"and {len(hidden)} more"
            if (next_one := hidden[0].source) is not None:
                rest += f", of {history.report.estimate.power_db[next_one]:z.1f} dB or less"
        table = [head, *(row.cells for row in rows)]
        widths = {i: max(map(len, column)) + 2 for i, column in enumerate(zip(*table, strict=True))}
        spare = sorted(widths, key=lambda i: (head[i].startswith("°/"), i))  # the rate is missed least
        while (size := width / _MONOSPACE_EMS / sum(widths.values())) < SMALLEST_POINTS and len(widths) > 2:
            del widths[spare.pop()]
        tracks = self.tracks(history)
        colours = [self.colour(row.track if row.source is None else tracks[row.source]) for row in rows]
        lines = ["".join(cells[i].rjust(letters) for i, letters in widths.items())[2:] for cells in table]
        shown = [*zip([*lines, rest], [self.muted, *colours, self.muted], strict=True)]
        for i, text in enumerate(self.rows):
            text.set_visible(i < len(shown))
            words, colour = shown[i] if i < len(shown) else ("", self.muted)
            text.set_text(words.rstrip())
            text.set_color(colour)
            text.set_fontsize(min(self._size, round(size * 4) / 4))
