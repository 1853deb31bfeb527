"""The live loop: frames from an input, through the pipeline, to a file and to subscribers."""

import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

from doa_stream.errors import InputError, check_number, option
from doa_stream.files.estimates import EstimateWriter, check_estimates, open_estimates
from doa_stream.model import Report, Snapshot
from doa_stream.pipeline import Pipeline, Settings
from doa_stream.running.advice import Findings
from doa_stream.running.listening import IDLE_S, Listening, name_of
from doa_stream.running.status import Messages, StatusLine
from doa_stream.running.subscribing import subscribe
from doa_stream.running.warming import holding_while_compiling, warm_up
from doa_stream.stopping import stop_requests
from doa_stream.transport import Publisher
from doa_stream.transport.inbox import Inbox

__all__ = ["Listening", "Messages", "process", "subscribe"]

_FLUSH_S = 0.05


class _Unused(Exception):
    """The run was stopped before its first estimate. Raising this leaves the output as it was."""


def process(
    listening: Listening,
    settings: Settings | None = None,
    *,
    out: str | Path | None = None,
    force: bool = False,
    append: bool = False,
    publisher: Publisher | None = None,
    wait: bool = False,
    max_lag: float = 0.1,
    example: Snapshot | None = None,
    messages: Messages | None = None,
    stop: threading.Event | None = None,
) -> dict[str, int]:
    """Estimate a live input until it ends, `stop` is set, or Ctrl-C is pressed. Returns the counters.

    Estimates go to `out`, by default standard output, and to `publisher`; with `wait` the run starts once
    that has a subscriber. Frames that have waited `max_lag` seconds are skipped. The kernels for frames like
    `example` are loaded beforehand.
    """
    messages, stop = messages or Messages(), stop or threading.Event()
    check_number(option("max_lag"), max_lag, 0, 1e9)
    listening.check_output(check_estimates(out, force, append))
    with suppress(_Unused), ExitStack() as stack:
        given = stack.enter_context(listening.open(settings or Settings(), messages.refusals, example))
        settings = given.settings
        warm_up(settings, given.example, listening.sensors)
        writer = stack.enter_context(open_estimates(out, force, append, settings.heading))
        for note in writer.notes:
            messages.findings(note)
        if publisher and wait:
            publisher.wait_for_subscriber()
        source = given.connect(stack, messages.refusals)
        loop = _Loop(settings, writer, publisher, messages)
        lag = None if listening.lossless or given.pipe else max_lag
        inbox = Inbox(source, given.reader, loop.pipeline.count, messages.refusals, lag, settings.block)
        requests = stack.enter_context(stop_requests())
        stack.enter_context(holding_while_compiling(inbox))
        stack.callback(loop.status.say)
        serving = f"; estimates on {publisher.address}" if publisher else ""
        messages.progress(f"listening to {name_of(source)}{serving}")
        loop.run(inbox, listening.frames, lambda: bool(requests) or stop.is_set())
        is_cut_short = bool(requests) or stop.is_set()
        if given.pipe and is_cut_short:  # sound that has been read cannot be had again
            given.pipe.close()
            loop.run(inbox, listening.frames, lambda: False)
        loop.finish(inbox, is_cut_short)
        if is_cut_short and not writer.count:
            raise _Unused
        if given.pipe and inbox.done:
            given.pipe.check()
    return loop.pipeline.counters


class _Loop:
    def __init__(
        self, settings: Settings, writer: EstimateWriter, publisher: Publisher | None, messages: Messages
    ) -> None:
        self.pipeline = Pipeline(settings, live=True, first_track_id=writer.next_track_id)
        self.status = StatusLine(lambda: self.pipeline.counters, messages)
        self.taken = 0
        self._writer, self._publisher, self._refuse = writer, publisher, messages.refusals
        self._findings = Findings(messages.findings, settings.channels)
        self._rows: dict[str, int] = {}
        """The rows in the last estimate of each stream that has not ended."""

    def run(self, inbox: Inbox, frames: int | None, stopped: Callable[[], bool]) -> None:
        due = 0.0
        while not (stopped() or self.taken == frames or inbox.done):
            if arrival := inbox.take():
                try:
                    reports = self.pipeline.push(arrival.snapshot)
                except InputError as error:
                    self._refuse(f"refused a frame of stream {arrival.snapshot.stream}: {error}")
                else:
                    self.taken += 1
                    self._emit(reports, arrival.sent)
            while inbox.stopped and not arrival:
                self._end(inbox.stopped.pop())
            # Lines go out at once when there is time, and in batches when there is not.
            if (now := time.monotonic()) >= due or not arrival:
                due = now + _FLUSH_S
                self._writer.flush()
                self.status.tick(now)
                inbox.block = max(self._rows.values(), default=inbox.block)
            if not arrival:
                inbox.wait(IDLE_S)

    def finish(self, inbox: Inbox, is_cut_short: bool) -> None:
        """Estimate the open blocks. Viewers are told of the end only if the run was not cut short."""
        inbox.skip()
        for stream in (*self._rows, None):  # one by one, so that a block that is refused costs no other
            self._flush(stream)
        for stream in () if is_cut_short else list(self._rows):
            self._end(stream)

    def _end(self, stream: str) -> None:
        self._flush(stream)
        if self._rows.pop(stream, None) and self._publisher:
            self._publisher.send_stopped(stream)

    def _flush(self, stream: str | None) -> None:
        try:
            reports = self.pipeline.flush(stream)
        except InputError as error:
            self._refuse(f"refused a last block: {error}")
        else:
            self._emit(reports, None)

    def _emit(self, reports: list[Report], sent: float | None) -> None:
        latency = None if sent is None else time.time() - sent
        for report in reports:
            snapshot, estimate = report.snapshot, report.estimate
            if latency is not None:
                self.status.latencies.append(latency)
            if self._publisher:
                self._publisher.send_report(Report(snapshot, estimate, report.counters, latency))
            self._writer.write_many([estimate], None if snapshot.stream == "default" else snapshot.stream)
            self._findings.note(estimate, snapshot.stream)
            self._rows[snapshot.stream] = snapshot.samples.size // snapshot.array.sensors
