"""Publishing snapshots and estimates."""

import errno
import os
import secrets
import socket
import time
import zlib
from contextlib import ExitStack
from pathlib import Path
from typing import Self

import msgpack
import zmq

from doa_stream.errors import InputError
from doa_stream.model import Report, Snapshot
from doa_stream.transport.access import Access
from doa_stream.transport.addresses import endpoint
from doa_stream.transport.sockets import LONG_QUEUE, SHORT_QUEUE, new_socket, readable
from doa_stream.transport.wire import (
    END,
    ESTIMATE,
    STOPPED,
    VERSION,
    encode_report,
    encode_snapshot,
    topic_of,
)

_MAX_SUBSCRIPTION_BYTES = 4096
_LINGER_MS = 500
_SETTLE_S = 0.25  # longer than a subscriber waits between attempts to connect
_LISTEN_S = 0.005
_QUEUE_BYTES = 2**25
_NO_DATA = {END, STOPPED}
_MORE = int(zmq.SNDMORE)


class Publisher:
    """A bound socket; use it as a context manager. `address` is where it is, with the port filled in.

    A slow subscriber loses messages and delays nobody. With `lossless`, sending instead waits for a
    subscriber to be there and for every subscriber to have room, and closing waits for delivery.
    """

    def __init__(self, address: str, access: Access | None = None, *, lossless: bool = False) -> None:
        where = endpoint(address, binding=True)
        self._lossless, self._run = lossless, secrets.token_hex(4)
        self._topics: set[bytes] = set()
        self._streams: set[str] = set()
        self._queue, self._due = 0, 0.0
        with ExitStack() as stack:
            context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
            stack.callback(context.term)
            self._socket = stack.enter_context(new_socket(context, zmq.XPUB, where, SHORT_QUEUE))
            self._socket.maxmsgsize = _MAX_SUBSCRIPTION_BYTES
            self._socket.xpub_nodrop, self._socket.xpub_verbose = lossless, True
            stack.enter_context((access or Access()).serving(self._socket, where))
            _check_free(where)
            try:
                self._socket.bind(where)
            except zmq.ZMQError as error:
                cause = "the host is not an address of this machine" if error.errno == errno.ENODEV else None
                raise InputError(f"cannot bind {where}: {cause or zmq.strerror(error.errno or 0)}") from None
            self._cleanup = stack.pop_all()
        self.address = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def send_snapshot(self, snapshot: Snapshot) -> None:
        """Publish a snapshot, stamped with the time and with this publisher's run."""
        if self._lossless:
            self.wait_for_subscriber()
        # A recording may itself hold restarts, which must still show.
        run = self._run if snapshot.run is None else f"{self._run}-{zlib.crc32(snapshot.run.encode()):x}"
        self.send(*encode_snapshot(snapshot, run=run, sent=time.time()))
        self._streams.add(snapshot.stream)

    def send_report(self, report: Report) -> None:
        """Publish an estimate. No message is made unless someone subscribes to it."""
        if (now := time.monotonic()) >= self._due:
            self._due = now + _LISTEN_S
            self._listen()
        if self._topics and topic_of(ESTIMATE, report.snapshot.stream).startswith(tuple(self._topics)):
            self.send(*encode_report(report))

    def send_stopped(self, stream: str) -> None:
        """Tell those who ask that a stream has come to its end. Closing does so for snapshots."""
        self._listen()
        if STOPPED in self._topics:
            self.send(topic_of(STOPPED, stream), msgpack.packb({"v": VERSION}))

    def send(self, topic: bytes, payload: bytes) -> None:
        """Publish a message as it is."""
        if not self._queue and not topic.startswith(STOPPED):
            # ZeroMQ counts messages, not bytes. A queue can safely be lengthened, but not shortened.
            self._queue = min(max(_QUEUE_BYTES // (len(payload) + 1), SHORT_QUEUE), LONG_QUEUE)
            self._socket.sndhwm = self._queue
        self._listen()
        self._socket.send(topic, _MORE)
        self._socket.send(payload)

    def wait_for_subscriber(self) -> None:
        """Return once someone subscribes. What is sent before that is lost."""
        self._listen()
        while self._topics <= _NO_DATA:
            self._socket.poll(100)
            self._listen()
            if not self._topics <= _NO_DATA:
                time.sleep(_SETTLE_S)  # for its other topics, and for others who were waiting

    def _listen(self) -> None:
        """XPUB tells of every subscription, and of a topic's last subscriber leaving."""
        while readable(self._socket):
            news = self._socket.recv()
            if news.startswith(b"\1"):
                self._topics.add(news[1:])
                self._socket.sndhwm = self._queue or SHORT_QUEUE  # a new connection starts out short
            elif news.startswith(b"\0"):
                self._topics.discard(news[1:])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        with self._cleanup:
            for stream in self._streams if kind is None else ():
                self.send_stopped(stream)
            # A damaged file ends in an InputError, and its intact frames must still arrive.
            if self._lossless and (kind is None or issubclass(kind, InputError)):
                self.send(END, msgpack.packb({"v": VERSION}))
                # Closing first could lose what a busy subscriber has not yet read from its kernel.
                while END in self._topics:
                    self._socket.poll(100)
                    self._listen()
                self._socket.linger = -1
            else:
                self._socket.linger = _LINGER_MS


def _check_free(where: str) -> None:
    """ZeroMQ would delete whatever is at an ipc path, even another publisher's socket."""
    path = Path(where.removeprefix("ipc://"))
    if not where.startswith("ipc://") or not os.path.lexists(path):
        return
    if not path.is_socket():
        raise InputError(f"cannot bind {where}: there is a file of that name")
    with socket.socket(socket.AF_UNIX) as probe:
        if probe.connect_ex(str(path)) == 0:
            raise InputError(f"cannot bind {where}: Address already in use")
