"""A live summary for a terminal, where there is no display."""

import time
from threading import Event

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from doa_stream.dashboard import wording
from doa_stream.dashboard.angle_axis import AngleAxis
from doa_stream.dashboard.feeds import Feed
from doa_stream.dashboard.history import History, dropped
from doa_stream.dashboard.wording import label, number

_POLL_S = 0.02


def run_terminal(feed: Feed, stop: Event, heading: float | None = None) -> None:
    """Redraw in place on standard error; into a file or a pipe, add a summary every few seconds."""
    console, axis = Console(stderr=True), AngleAxis(heading)
    if not console.is_terminal:
        console.width = 160
    period, due = 0.2 if console.is_terminal else 5.0, time.monotonic() + 1
    with Live(summarise(feed, 0, axis), console=console, auto_refresh=False, transient=True) as live:
        while not (feed.done or stop.wait(_POLL_S)):
            feed.advance(clock := time.monotonic())
            if clock >= due:
                due = clock + period
                live.update(summarise(feed, clock, axis), refresh=True)
                if not console.is_terminal:
                    console.print(live.renderable)
    console.print(summarise(feed, time.monotonic(), axis))


def summarise(feed: Feed, clock: float, axis: AngleAxis | None = None) -> RenderableType:
    if not feed.histories:
        return Text("\n".join([f"waiting for estimates from {label(feed.name, 80)}", *wording.waiting(feed)]))
    return Group(*(_stream(feed, history, clock, axis or AngleAxis()) for history in feed.histories.values()))


def _stream(feed: Feed, history: History, clock: float, axis: AngleAxis) -> RenderableType:
    # Everything is Text, which rich never reads as markup.
    report, frame = history.report, history.frame
    name, estimate = report.snapshot.stream, report.estimate
    status = wording.state(feed, history, clock) or (estimate.status, wording.STATUS_COLOURS[estimate.status])
    health = (
        f"{number(frame['rate'])} frames/s · latency {number(frame['latency'])} ms · "
        f"{estimate.iterations} iterations · {dropped(report):,} dropped"
    )
    parts: list[RenderableType] = [
        Text.assemble((label(name), "bold"), "  ", status, "  ", health),
        Text(wording.summary(history), "dim"),
    ]
    if cautions := wording.cautions(estimate):
        parts.append(Text(cautions, wording.WARNING))
    table, (head, rows) = Table(box=None), wording.source_table(history, axis)
    for column in head:
        table.add_column(column, justify="right")
    for row in rows:
        table.add_row(*map(Text, row.cells))
    if table.rows:
        parts.append(table)
    if truth := report.snapshot.truth_deg:
        parts.append(Text("truth " + "  ".join(f"{axis.value(angle):z.4f}" for angle in truth), "dim"))
    return Group(*parts)
