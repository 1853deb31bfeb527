"""`doa-stream process`: snapshots in, estimates out."""

import gc
import signal
import time
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import click

from doa_stream.cli.listening import IDLE_S, Listening, StatusLine, listening_options
from doa_stream.cli.options import (
    PATH,
    Notices,
    Number,
    access_options,
    estimator_options,
    force_option,
    given_spacing,
)
from doa_stream.cli.signals import handling_stops, stop_requests
from doa_stream.errors import InputError
from doa_stream.files import EstimateWriter, open_estimates
from doa_stream.files.output import check_free
from doa_stream.model import Array, Report
from doa_stream.pipeline import Pipeline, Settings
from doa_stream.transport import ESTIMATES, Access, Publisher
from doa_stream.transport.inbox import Inbox

_FLUSH_S = 0.05


@click.command()
@listening_options
@click.option("--bind", metavar="ADDR", help=f"Where to publish estimates.  [default: {ESTIMATES}, if free]")
@click.option("--out", type=PATH, help="Write estimates here (.jsonl, .csv, .tsv), not to standard output.")
@force_option
@click.option(
    "--max-lag",
    type=Number(0.0, 10),
    default=0.1,
    metavar="SECONDS",
    help="Skip to the newest frame when one has waited this long.  [default: 0.1]",
)
@click.option("--wait", is_flag=True, help="Start only when someone subscribes to the estimates.")
@click.option("--quiet", is_flag=True, help="Say only what goes wrong.")
@estimator_options
@access_options(binds=True, connects=True)
def command(
    listening: Listening,
    bind: str | None,
    out: Path | None,
    force: bool,
    max_lag: float,
    wait: bool,
    quiet: bool,
    settings: Settings,
    access: Access,
) -> None:
    """Estimate the angles in a live stream.

    Each frame gives one JSON line, and a message to every subscriber.
    """
    notices, settings = Notices(), replace(settings, spacing=given_spacing())
    reader = listening.reader(settings.block, settings.phase_sign, notices)
    pipeline = Pipeline(settings, live=True)
    if out and str(out) != "-":
        check_free(out, force)  # now, and not after compiling
    with ExitStack() as stack:
        publisher = _publisher(bind, access, wait, notices)
        if publisher:
            stack.enter_context(publisher)
        _warm_up(settings, listening.sensors)
        writer = stack.enter_context(open_estimates(out, force))
        if publisher and wait:
            publisher.wait_for_subscriber()
        subscriber = stack.enter_context(listening.subscriber(reader, access, notices))
        lag = None if listening.lossless else max_lag
        inbox = Inbox(subscriber, reader, pipeline.count, notices, lag, settings.block)
        status = StatusLine(lambda: pipeline.counters, 0 if quiet else listening.status)
        stop = stack.enter_context(stop_requests())
        if not quiet:
            stack.callback(status.say)
            serving = f"; estimates on {publisher.address}" if publisher else ""
            notices(f"listening to {', '.join(subscriber.addresses)}{serving}")
        _Service(pipeline, writer, publisher, status, notices).run(inbox, listening.frames, stop)


def _warm_up(settings: Settings, sensors: int | None) -> None:
    """Load or compile the kernels now, and not while frames are waiting."""
    array = Array(sensors or (256 if settings.calibration is None else settings.calibration.size))
    with handling_stops(signal.SIG_DFL):  # the compiler does not take well to an exception
        settings.processor(array)
    gc.freeze()  # a full collection over the compiler's objects would hold up a frame


def _publisher(bind: str | None, access: Access, needed: bool, notices: Notices) -> Publisher | None:
    try:
        return Publisher(bind or ESTIMATES, access)
    except InputError as error:
        if bind or needed or access.allow:
            raise
        notices(f"{error}; estimates are not published, unless you give --bind")
        return None


class _Service:
    """The loop: frames from an inbox, through the pipeline, to the writer and the subscribers."""

    def __init__(
        self,
        pipeline: Pipeline,
        writer: EstimateWriter,
        publisher: Publisher | None,
        status: StatusLine,
        notices: Notices,
    ) -> None:
        self._pipeline, self._writer, self._publisher = pipeline, writer, publisher
        self._status, self._notices = status, notices

    def run(self, inbox: Inbox, frames: int | None, stop: list[float]) -> None:
        taken, due = 0, 0.0
        while not (stop or taken == frames or inbox.done):
            if arrival := inbox.take():
                try:
                    reports = self._pipeline.push(arrival.snapshot)
                except InputError as error:
                    self._notices(f"refused a frame of stream {arrival.snapshot.stream}: {error}")
                else:
                    taken += 1
                    self._emit(reports, arrival.sent)
            # Lines go out at once when there is time, and in batches when there is not.
            if (now := time.monotonic()) >= due or not arrival:
                due = now + _FLUSH_S
                self._writer.flush()
                self._status.tick(now)
            if not arrival:
                inbox.wait(IDLE_S)
        inbox.skip()
        self._emit(self._pipeline.flush(), None)

    def _emit(self, reports: list[Report], sent: float | None) -> None:
        latency = None if sent is None else time.time() - sent
        for report in reports:
            if latency is not None:
                self._status.latencies.append(latency)
            if self._publisher:
                self._publisher.send_report(
                    Report(report.snapshot, report.estimate, report.counters, latency)
                )
            stream = report.snapshot.stream
            self._writer.write(report.estimate, None if stream == "default" else stream)
