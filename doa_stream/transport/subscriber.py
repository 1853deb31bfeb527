"""Subscribing to publishers that may start late, restart or misbehave."""

import math
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Self

import zmq
from zmq.utils.monitor import parse_monitor_message

from doa_stream.errors import InputError
from doa_stream.model import Report
from doa_stream.transport.access import Access
from doa_stream.transport.addresses import endpoint
from doa_stream.transport.sockets import LONG_QUEUE, SHORT_QUEUE, new_socket, readable
from doa_stream.transport.wire import (
    END,
    ESTIMATE,
    MAX_MESSAGE_BYTES,
    SNAPSHOT,
    STOPPED,
    decode_report,
    glance_at_report,
    topic_of,
)

Parts = list[bytes]
Notify = Callable[[str], object]

_CHECK_S = 0.1
_ROUTINE = ("ok", "no_signal")
_MOST_DOUBTFUL = 500
"""Decoding this many reports takes about one redraw's time, 50 ms."""
_NO_WAIT = int(zmq.DONTWAIT)
_REJECTED = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
_REJECTED |= zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
_WATCHED = _REJECTED | zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED


class _Link:
    """The socket to one publisher, and what its monitor has told."""

    def __init__(self, socket: zmq.Socket[bytes], address: str) -> None:
        self.socket, self.address = socket, address
        self.greeted = self.rejected = self.ended = self.broken = False
        self.cut_at = math.inf
        self._monitor = self.socket.get_monitor_socket(_WATCHED, f"inproc://{time.monotonic_ns()}-{id(self)}")
        try:
            self.socket.connect(address)
        except zmq.ZMQError as error:
            raise InputError(f"cannot connect to {address}: {zmq.strerror(error.errno or 0)}") from None

    def read(self, most: int) -> list[Parts]:
        messages: list[Parts] = []
        receive = self.socket.recv
        with suppress(zmq.Again):
            while len(messages) < most:
                frame = receive(_NO_WAIT, copy=False)  # a Frame knows if more follow, which saves a slow call
                parts = [frame.bytes]
                while frame.more:
                    frame = receive(copy=False)
                    parts.append(frame.bytes)
                messages.append(parts)
        return messages

    def watch(self, now: float) -> None:
        """After a protocol error, such as an oversized frame, ZeroMQ disconnects and never retries."""
        while readable(self._monitor):
            event = parse_monitor_message(self._monitor.recv_multipart())["event"]
            if event == zmq.EVENT_DISCONNECTED:
                self.cut_at, self.broken = now, self.broken or self.greeted
            elif event == zmq.EVENT_CONNECT_RETRIED:
                self.cut_at, self.greeted = math.inf, False
            else:
                self.greeted = event == zmq.EVENT_HANDSHAKE_SUCCEEDED
                self.rejected = not self.greeted

    def close(self) -> None:
        self.socket.disable_monitor()
        self._monitor.close(0)
        self.socket.close()


class Subscriber:
    """Messages from one or more publishers; use it as a context manager.

    It takes topics that begin with `kind`, or only those of `streams`. With `lossless`, `ended` turns true
    when every publisher has said that it is done. `notify` is told why a publisher cannot be heard.
    With `marks`, the `stopped/` messages of these streams are among those received.
    """

    def __init__(
        self,
        addresses: str | Sequence[str],
        kind: bytes,
        streams: Sequence[str] = (),
        access: Access | None = None,
        *,
        lossless: bool = False,
        notify: Notify = lambda text: None,
        marks: bool = False,
    ) -> None:
        given = [addresses] if isinstance(addresses, str) else addresses
        self.addresses = list(dict.fromkeys(endpoint(address, binding=False) for address in given))
        self._chosen = {topic_of(kind, stream) for stream in streams}
        self._topics = [*(self._chosen or [kind]), *[END] * lossless, *[STOPPED] * marks]
        self._chosen |= {topic_of(STOPPED, stream) for stream in streams if marks}
        self._access, self._notify, self._lossless = access or Access(), notify, lossless
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._links: list[_Link] = []
        self._poller, self._due = zmq.Poller(), 0.0
        self.oversized = 0
        """Messages that ZeroMQ refused to deliver."""
        self.breaks = 0
        """Connections that have ended, each counted once all its messages have been taken."""
        try:
            for address in self.addresses:
                self._open(address)
        except BaseException:
            self.close()
            raise

    @property
    def ended(self) -> bool:
        return not self._links

    @property
    def connected(self) -> bool:
        """Whether a publisher is there, as of the last `receive`."""
        return any(link.greeted for link in self._links)

    def wait(self, seconds: float) -> None:
        """Return when a message is there, or after `seconds`."""
        self._poller.poll(math.ceil(1000 * seconds))

    def receive(self, most: int = LONG_QUEUE) -> list[Parts]:
        """The messages that are waiting, up to `most` from each publisher. Never blocks."""
        messages = []
        for link in self._links:
            for parts in link.read(most):
                if self._lossless and parts[0] == END:
                    link.ended, self._due = True, 0.0
                elif self._is_wanted(link, parts[0]):
                    messages.append(parts)
        if (now := time.monotonic()) >= self._due:
            self._due = now + _CHECK_S
            self._mend(now)
        return messages

    def _is_wanted(self, link: _Link, topic: bytes) -> bool:
        return not self._chosen or topic in self._chosen  # ZeroMQ matches prefixes: a gets ab too

    def _mend(self, now: float) -> None:
        for link in list(self._links):
            link.watch(now)
            if link.rejected:
                link.rejected = False
                self._notify(f"{link.address} turns us away: wrong or missing keys, or it is no publisher")
            if link.broken and not readable(link.socket):
                link.broken = False
                self.breaks += 1
            if link.ended:
                self._drop(link)
            elif now - link.cut_at >= _CHECK_S and not readable(link.socket):
                if link.greeted:
                    self.oversized += 1
                    self._notify(f"{link.address} sent a message of over {MAX_MESSAGE_BYTES >> 20} MiB")
                self._drop(link)
                self._open(link.address)

    def _open(self, address: str) -> None:
        socket = new_socket(
            self._context, zmq.SUB, address, 4 * SHORT_QUEUE if self._lossless else LONG_QUEUE
        )
        socket.maxmsgsize = MAX_MESSAGE_BYTES
        self._access.subscribe(socket)
        for topic in self._topics:
            socket.subscribe(topic)
        self._links.append(_Link(socket, address))
        self._poller.register(socket, zmq.POLLIN)

    def _drop(self, link: _Link) -> None:
        self._links.remove(link)
        self._poller.unregister(link.socket)
        link.close()

    def close(self) -> None:
        for link in list(self._links):
            self._drop(link)
        self._context.destroy(linger=0)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class ReportSubscriber(Subscriber):
    """Estimates for a viewer, which must stay current however fast they come."""

    def __init__(
        self,
        addresses: str | Sequence[str],
        streams: Sequence[str] = (),
        access: Access | None = None,
        *,
        notify: Notify = lambda text: None,
    ) -> None:
        self._probing: set[_Link] = set()
        super().__init__(addresses, ESTIMATE, streams, access, notify=notify, marks=True)
        self.refused = 0
        self.finished: set[str] = set()
        """The streams whose source has come to its end. A program that is stopped or killed says nothing."""
        self.wrong_port = False
        """Whether snapshots have come, and no estimate since."""

    def poll(self, most: int = 200) -> list[Report]:
        """The reports that are waiting, in each stream's order. A backlog is thinned evenly to about `most`.

        Thinning hides no status. The first and last report of each stretch of one status are kept, and so
        are up to 500 whose status is neither `ok` nor `no_signal`.
        """
        streams = dict[bytes, list[Parts]]()
        for parts in self.receive(4 * LONG_QUEUE):
            name = parts[0].partition(b"/")[2].decode(errors="replace")
            if not parts[0].startswith(STOPPED):
                self.finished.discard(name)
                streams.setdefault(parts[0], []).append(parts)
            elif len(self.finished) < LONG_QUEUE:
                self.finished.add(name)
        waiting = sum(map(len, streams.values()))
        reports = []
        for stream in streams.values():
            for parts in stream if waiting <= most else _thinned(stream, math.ceil(waiting / most)):
                try:
                    reports.append(decode_report(*two_parts(parts)))
                except InputError as error:
                    self.refused += 1
                    self._notify(f"refused a message: {error}")
        return reports

    def _open(self, address: str) -> None:
        """Ask for snapshots too, until the first message shows what the publisher sends."""
        super()._open(address)
        self._links[-1].socket.subscribe(SNAPSHOT)
        self._probing = {link for link in self._probing if link in self._links} | {self._links[-1]}

    def _is_wanted(self, link: _Link, topic: bytes) -> bool:
        is_snapshot = topic.startswith(SNAPSHOT)
        if link in self._probing:
            self._probing.remove(link)
            link.socket.unsubscribe(SNAPSHOT)
            if is_snapshot:
                self.wrong_port = True
                self._notify(f"{link.address} publishes snapshots, not estimates; run `process` on them")
        if topic.startswith(ESTIMATE):
            self.wrong_port = False
        return not is_snapshot and super()._is_wanted(link, topic)


def _thinned(messages: list[Parts], stride: int) -> list[Parts]:
    """Every `stride`th of one stream's reports, counted from the newest, and those that a status needs."""
    states: list[tuple[object, object]] = []
    for parts in messages:
        try:
            states.append(glance_at_report(two_parts(parts)[1]))
        except InputError:
            states.append((None, None))
    doubtful = [k for k, (status, _) in enumerate(states) if status not in _ROUTINE]
    kept = {
        *range(len(messages) - 1, -1, -stride),
        *doubtful[:: math.ceil(len(doubtful) / _MOST_DOUBTFUL) or 1],
    }
    for k in range(1, len(states)):
        if states[k] != states[k - 1]:
            kept.update((k - 1, k))
    return [messages[k] for k in sorted(kept)]


def two_parts(parts: Parts) -> tuple[bytes, bytes]:
    """A message's topic and payload."""
    if len(parts) != 2:
        raise InputError(f"a message is two frames, a topic and a map, not {len(parts)}")
    return parts[0], parts[1]
