"""A live summary for a terminal, where there is no display."""

import time
from threading import Event

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from doa_stream.dashboard import wording
from doa_stream.dashboard.feeds import Feed
from doa_stream.dashboard.history import History, dropped
from doa_stream.dashboard.wording import label, number

_POLL_S = 0.02


def run_terminal(feed: Feed, stop: Event) -> None:
    """Redraw in place on standard error; into a file or a pipe, add a summary every few seconds."""
    console = Console(stderr=True)
    if not console.is_terminal:
        console.width = 160
    period, due = 0.2 if console.is_terminal else 5.0, time.monotonic() + 1
    with Live(summarise(feed, 0), console=console, auto_refresh=False, transient=True) as live:
        while not (feed.done or stop.wait(_POLL_S)):
            feed.advance(clock := time.monotonic())
            if clock >= due:
                due = clock + period
                live.update(summarise(feed, clock), refresh=True)
                if not console.is_terminal:
                    console.print(live.renderable)
    console.print(summarise(feed, time.monotonic()))


def summarise(feed: Feed, clock: float) -> RenderableType:
    if not feed.histories:
        return Text(f"waiting for estimates from {label(feed.name, 80)}")
    return Group(*(_stream(name, history, clock) for name, history in feed.histories.items()))


def _stream(name: str, history: History, clock: float) -> RenderableType:
    # Everything is Text, which rich never reads as markup.
    report, frame, silence = history.report, history.frame, history.silence(clock)
    estimate = report.estimate
    status: tuple[str, str] = (estimate.status, wording.STATUS_COLOURS[estimate.status])
    if silence is not None:
        status = (f"STALE {silence:.0f} s", wording.ALARM)
    health = (
        f"{number(frame['rate'])} frames/s · latency {number(frame['latency'])} ms · "
        f"{estimate.iterations} iterations · {dropped(report):,} dropped"
    )
    parts: list[RenderableType] = [
        Text.assemble((label(name), "bold"), "  ", status, "  ", health),
        Text(wording.summary(report), "dim"),
    ]
    if cautions := wording.cautions(estimate):
        parts.append(Text(cautions, wording.WARNING))
    table = Table(box=None)
    for column in wording.COLUMNS[
        : None if any(estimate.aliases_deg) or any(t.missed for t in estimate.tracks) else -1
    ]:
        table.add_column(column, justify="right")
    for _, cells in wording.source_rows(estimate):
        table.add_row(*map(Text, cells[: len(table.columns)]))
    if table.rows:
        parts.append(table)
    if truth := report.snapshot.truth_deg:
        parts.append(Text("truth " + "  ".join(f"{angle:z.4f}" for angle in truth), "dim"))
    return Group(*parts)
