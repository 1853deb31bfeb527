"""`doa-stream replay`: a file's frames, estimated, shown or published."""

import sys
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from itertools import islice
from pathlib import Path

import click

from doa_stream.cli.options import COUNT, PATH, Number, access_options, estimator_options, force_option
from doa_stream.cli.reading import (
    check_distinct,
    open_announced,
    progress,
    reading_options,
    say,
    stream_label,
)
from doa_stream.cli.viewing import viewing_options
from doa_stream.dashboard import View, play
from doa_stream.errors import InputError
from doa_stream.files import ReadOptions, open_estimates
from doa_stream.model import Report, Snapshot
from doa_stream.pipeline import Pipeline, Settings
from doa_stream.transport import Access, Publisher, paced

_UNTIMED_RATE = 100.0  # frames a second, for a file with no times


@click.command()
@click.argument("file", type=PATH)
@click.option("--out", type=PATH, help="Write estimates here: .jsonl, .csv or .tsv.  [default: stdout]")
@click.option("--frames", "limit", type=COUNT, metavar="N", help="Stop after N frames.")
@force_option
@estimator_options
@reading_options
@click.option("--dashboard", is_flag=True, help="Show the estimates, with pause, step and seek.")
@viewing_options
@click.option("--bind", metavar="ADDR", help="Publish the snapshots here, in place of estimating.")
@click.option(
    "--speed", type=Number(0.0, 1e4), metavar="X", help="Times real time; 0 never waits.  [default: 1]"
)
@click.option("--lossless", is_flag=True, help="With --bind: wait for a subscriber, and go at its pace.")
@access_options(binds=True)
def command(
    file: Path,
    out: Path | None,
    limit: int | None,
    force: bool,
    settings: Settings,
    reading: ReadOptions,
    dashboard: bool,
    view: View,
    bind: str | None,
    speed: float | None,
    lossless: bool,
    access: Access,
) -> None:
    """Estimate the angles in every frame of FILE.

    FILE is a recording (.mcap), an array (.npy, .npz, .mat, HDF5), a table (CSV, TSV), SigMF or raw IQ.
    """
    shown = dashboard or view.wanted
    if bind and (out or shown):
        raise InputError("--bind publishes snapshots; for --out or a dashboard, run process on them")
    if not bind and (lossless or access.key or (speed is not None and not shown)):
        raise InputError("--lossless and --key need --bind; --speed needs --bind or --dashboard")
    check_distinct(file, out)
    frames = open_announced(file, reading)
    pace = (speed if speed is not None else 0 if lossless else 1) * (1 if frames.timed else _UNTIMED_RATE)
    snapshots, total = islice(frames.read(), limit), frames.count and min(frames.count, limit or frames.count)
    if bind:
        with Publisher(bind, access, lossless=lossless) as publisher:
            _publish(snapshots, total, publisher, pace, lossless)
    elif shown:
        reports = _estimate(snapshots, total, settings, out, force, write=out is not None)
        play(reports, view, name=file.name, speed=pace or 1e4)
    else:
        for _ in _estimate(snapshots, total, settings, out, force, write=True):
            pass
    frames.check()


def _publish(
    snapshots: Iterable[Snapshot], total: int | None, publisher: Publisher, pace: float, lossless: bool
) -> None:
    say(f"publishing on {publisher.address}{', once someone subscribes' if lossless else ''}")
    if lossless:
        publisher.wait_for_subscriber()
    else:
        time.sleep(0.3)  # subscribers that were started first try to connect again within this time
    with progress(snapshots, total) as counted:
        for snapshot in paced(counted, pace):
            publisher.send_snapshot(snapshot)


def _estimate(
    snapshots: Iterable[Snapshot],
    total: int | None,
    settings: Settings,
    out: Path | None,
    force: bool,
    write: bool,
) -> Iterator[Report]:
    statuses: Counter[str] = Counter()
    scrolls = write and out is None and sys.stdout.isatty()
    with (
        open_estimates(out, force) if write else nullcontext() as writer,
        progress(snapshots, total, show=not scrolls) as counted,
    ):
        for report in Pipeline(settings).run(counted):
            if not statuses and (zeros := (report.snapshot.samples == 0).mean()) > 0.1:
                say(
                    f"  {zeros:.0%} of the first frame is exactly 0; if that marks gaps, pass --zeros-missing"
                )
            statuses[report.estimate.status] += 1
            if writer:
                writer.write(report.estimate, stream_label(report))
            yield report
    if statuses:
        say(f"estimates: {', '.join(f'{count} {status}' for status, count in statuses.most_common())}")
