"""The frames that wait for a consumer, which may be too slow for them."""

import math
import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from doa_stream.errors import InputError
from doa_stream.model import Snapshot
from doa_stream.transport.sockets import LONG_QUEUE, SHORT_QUEUE
from doa_stream.transport.subscriber import Notify, Parts, Subscriber, two_parts
from doa_stream.transport.wire import SNAPSHOT, decode_timed, stream_of

_LOOK_S = 0.005
_ONE = range(1)


class Arrival(NamedTuple):
    """A snapshot, with the Unix time of its publishing and its wire message, where it came with them."""

    snapshot: Snapshot
    sent: float | None = None
    message: tuple[bytes, bytes] | None = None


class Batch(NamedTuple):
    """Frames of one stream, not yet decoded, so that skipping them costs nothing."""

    stream: str
    numbers: range
    load: Callable[[int], Arrival]


class Reader:
    """Finds the frames in messages. This one reads the wire format, where a message is a frame."""

    kind = SNAPSHOT

    def __init__(self, sensors: int | None = None) -> None:
        self._sensors = sensors

    def read(self, parts: Parts) -> list[Batch]:
        message = two_parts(parts)
        stream = stream_of(SNAPSHOT, message[0])
        return [Batch(stream, _ONE, lambda _: self._load(stream, message))]

    def _load(self, stream: str, message: tuple[bytes, bytes]) -> Arrival:
        snapshot, sent = decode_timed(stream, message[1])
        if self._sensors not in (None, snapshot.array.sensors):
            raise InputError(f"it has {snapshot.array.sensors} sensors, but --sensors says {self._sensors}")
        return Arrival(snapshot, sent, message)

    def finish(self) -> list[Batch]:
        """What is left when a connection ends."""
        return []


class Inbox:
    """Gives frames in order, until one has waited `max_lag` seconds; then skips to each stream's newest.

    `max_lag=None` never skips. `block` is how many snapshots the consumer wants in a row.
    `count(fate, stream, frames)` is told of every frame that is "skipped" or "refused".
    """

    def __init__(
        self,
        subscriber: Subscriber,
        reader: Reader,
        count: Callable[[str, str | None, int], object],
        notify: Notify,
        max_lag: float | None = None,
        block: int = 1,
    ) -> None:
        self._subscriber, self._reader, self._count, self._notify = subscriber, reader, count, notify
        self._max_lag, self._block, self._rows = max_lag, block, 1
        self._waiting: deque[tuple[float, Batch]] = deque()
        self._looked, self._oversized, self._breaks = time.monotonic(), 0, 0
        self._open, self._due = True, 0.0

    @property
    def done(self) -> bool:
        """Whether no frame is left, and none will come."""
        return not (self._open or self._waiting)

    def take(self) -> Arrival | None:
        """The next frame, or None if there is none now."""
        now = time.monotonic()
        if not self._waiting or (self._max_lag is not None and now >= self._due):
            self._look(2 * SHORT_QUEUE if self._max_lag is None else 4 * LONG_QUEUE)
        if self._waiting and self._max_lag is not None and now - self._waiting[0][0] >= self._max_lag:
            self.skip(math.ceil(self._block / self._rows))
        while self._waiting:
            since, batch = self._waiting.popleft()
            if len(batch.numbers) > 1:
                self._waiting.appendleft((since, Batch(batch.stream, batch.numbers[1:], batch.load)))
            try:
                arrival = batch.load(batch.numbers[0])
            except InputError as error:
                self._refuse(batch.stream, error)
            else:
                self._rows = arrival.snapshot.samples.size // arrival.snapshot.array.sensors
                return arrival
        return None

    def wait(self, seconds: float) -> None:
        """Sleep until a message comes, or for `seconds`."""
        if self._open:
            self._subscriber.wait(seconds)
        self._looked = time.monotonic()

    def close(self) -> None:
        """Take no more messages than have already come."""
        self._look(LONG_QUEUE)
        self._finish()
        self._open = False

    def skip(self, keep: int = 0) -> None:
        """Skip all but each stream's newest `keep` frames. The stream that has waited longest goes first."""
        kept: dict[str, list[Batch]] = {batch.stream: [] for _, batch in self._waiting}
        room, skipped = dict.fromkeys(kept, keep), dict.fromkeys(kept, 0)
        for _, (stream, numbers, load) in reversed(self._waiting):
            spared = min(room[stream], len(numbers))
            skipped[stream] += len(numbers) - spared
            if spared:
                room[stream] -= spared
                kept[stream].append(Batch(stream, numbers[-spared:], load))
        for stream, frames in skipped.items():
            self._count("skipped", stream, frames)
        now = time.monotonic()
        self._waiting = deque((now, batch) for batches in kept.values() for batch in reversed(batches))

    def _look(self, most: int) -> None:
        if not self._open:
            return
        subscriber = self._subscriber
        since, self._looked = self._looked, time.monotonic()  # they may have come at any time since
        for parts in subscriber.receive(most):
            try:
                for batch in self._reader.read(parts):
                    self._waiting.append((since, batch))
            except InputError as error:
                self._refuse(None, error)
        # However fast messages come, the consumer gets some time between looks.
        self._due = time.monotonic() + _LOOK_S
        if subscriber.oversized > self._oversized:
            self._count("refused", None, subscriber.oversized - self._oversized)
        if subscriber.breaks > self._breaks:
            self._finish()
        self._oversized, self._breaks, self._open = (
            subscriber.oversized,
            subscriber.breaks,
            not subscriber.ended,
        )

    def _finish(self) -> None:
        self._waiting.extend((self._looked, batch) for batch in self._reader.finish())

    def _refuse(self, stream: str | None, error: InputError) -> None:
        self._count("refused", stream, 1)
        self._notify(f"refused a message: {error}")
