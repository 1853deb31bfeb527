"""`doa-stream replay`: a file's frames, estimated, shown or published."""

import sys
import time
from collections.abc import Generator, Iterable
from contextlib import AbstractContextManager, closing, nullcontext
from itertools import islice
from pathlib import Path

import click
from click.core import ParameterSource

from doa_stream.cli.options import (
    COUNT,
    ESTIMATOR,
    PATH,
    Number,
    access_options,
    append_option,
    estimator_options,
    force_option,
    given_files,
)
from doa_stream.cli.reading import meter, open_announced, progress, reading_options, say
from doa_stream.cli.viewing import viewing_options
from doa_stream.dashboard import View, play
from doa_stream.errors import InputError, flag
from doa_stream.files import EstimateWriter, ReadOptions, check_apart, open_estimates
from doa_stream.files.estimates import check_estimates
from doa_stream.model import Report, Snapshot
from doa_stream.running.replay import Replay
from doa_stream.running.settings import Settings
from doa_stream.transport import Access, Publisher, paced

_UNTIMED_RATE = 100.0  # frames a second, for a file with no times


@click.command()
@click.argument("files", nargs=-1, required=True, type=PATH, metavar="FILE...")
@click.option(
    "--out", type=PATH, help="Write estimates here: .jsonl, .csv, .tsv or .mcap.  [default: stdout]"
)
@click.option("--frames", "limit", type=COUNT, metavar="N", help="Stop after N frames, or windows of sound.")
@force_option
@append_option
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
    files: tuple[Path, ...],
    out: Path | None,
    limit: int | None,
    force: bool,
    append: bool,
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

    FILE is a recording (.mcap), an array (.npy, .npz, .mat, HDF5), a table (CSV, TSV), SigMF, raw IQ or
    sound (WAV, FLAC). Several files are the channels of one array; `batch` takes separate recordings.
    """
    shown = dashboard or view.wanted
    if bind and (out or shown):
        raise InputError("--bind publishes snapshots; for --out or a dashboard, run process on them")
    if not bind and (lossless or access.key or (speed is not None and not shown)):
        raise InputError("--lossless and --key need --bind; --speed needs --bind or --dashboard")
    frames = open_announced(files, reading)
    for target in filter(None, (out, view.save)):
        check_apart(target, frames, *given_files())
    check_estimates(out, force, append)
    if out and view.save and out.resolve() == view.save.resolve():
        raise InputError("--out and --save name the same file")
    pace = (speed if speed is not None else 0 if lossless else 1) * (1 if frames.timed else _UNTIMED_RATE)
    if bind:
        _say_what_is_idle()
        total = frames.count and min(frames.count, limit or frames.count)
        with Publisher(bind, access, lossless=lossless) as publisher:
            _publish(islice(frames.read(), limit), total, publisher, pace, lossless)
    else:
        replay = Replay(frames, settings, say, limit)
        output = open_estimates(out, force, append, settings.heading)
        if shown:
            with closing(_reports(replay, output if out else nullcontext())) as reports:
                play(reports, view, name=frames.path.name, speed=pace or 1e4)
        else:
            with output as writer, meter(replay.total, show=bool(out) or not sys.stdout.isatty()) as advance:
                replay.write(writer, advance)
            _conclude(replay)
    frames.check()


def _say_what_is_idle() -> None:
    source = click.get_current_context().get_parameter_source
    given = [name for name in ESTIMATOR if name != "channels" and source(name) is not ParameterSource.DEFAULT]
    if given:
        say(f"  --bind publishes the samples as they are; give {', '.join(map(flag, given))} to process")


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


def _reports(
    replay: Replay, output: AbstractContextManager[EstimateWriter | None]
) -> Generator[Report, None, None]:
    with output as writer, meter(replay.total) as advance:
        yield from replay.reports(writer, advance)
    _conclude(replay)


def _conclude(replay: Replay) -> None:
    if replay.statuses:
        say(f"estimates: {', '.join(f'{count} {status}' for status, count in replay.statuses.most_common())}")
    if advice := replay.advice():
        say(advice)
