"""The frames that wait for a consumer, which may be too slow for them."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple, Protocol

from doa_stream.errors import InputError, option
from doa_stream.model import Snapshot
from doa_stream.transport.sockets import LONG_QUEUE, SHORT_QUEUE
from doa_stream.transport.subscriber import Notify, Parts, two_parts
from doa_stream.transport.wire import SNAPSHOT, STOPPED, decode_timed, stream_of

HELD_BYTES = 2**28
"""What is kept for a consumer that is compiling: 40 s of 32 channels of 32 bits at 48 kHz."""
_LOOK_S = 0.005
_ONE = range(1)


class Source(Protocol):
    """Where messages come from, such as a `Subscriber`."""

    @property
    def ended(self) -> bool: ...
    @property
    def breaks(self) -> int: ...
    @property
    def oversized(self) -> int: ...
    def wait(self, seconds: float) -> None: ...
    def receive(self, most: int) -> list[Parts]: ...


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
            raise InputError(
                f"it has {snapshot.array.sensors} sensors, but {option('sensors')} says {self._sensors}"
            )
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
        subscriber: Source,
        reader: Reader,
        count: Callable[[str, str | None, int], object],
        notify: Notify,
        max_lag: float | None = None,
        block: int = 1,
    ) -> None:
        self._subscriber, self._reader, self._count, self._notify = subscriber, reader, count, notify
        self._max_lag, self.block, self._rows = max_lag, block, 1
        self._waiting: deque[tuple[float, Batch]] = deque()
        self._looked, self._oversized, self._breaks = time.monotonic(), 0, 0
        self._open, self._due = True, 0.0
        self._holder: _Holder | None = None
        self._grace = 0.0
        """The seconds that frames may wait beyond `max_lag`, while a backlog from a hold is shrinking."""
        self.stopped: set[str] = set()
        """The streams whose publishers have said that no frame follows those that have come."""

    @property
    def done(self) -> bool:
        """Whether no frame is left, and none will come."""
        return not (self._open or self._waiting)

    def take(self) -> Arrival | None:
        """The next frame, or None if there is none now."""
        if self._holder:
            self.release()
        now = time.monotonic()
        if not self._waiting or (self._max_lag is not None and now >= self._due):
            self._look(2 * SHORT_QUEUE if self._max_lag is None else 4 * LONG_QUEUE)
        age = now - self._waiting[0][0] if self._waiting else 0.0
        if self._waiting and self._max_lag is not None and age >= self._max_lag + self._grace:
            self.skip(math.ceil(self.block / self._rows))
        elif age < self._grace:
            self._grace = max(age, 0.0)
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
        if self._holder:
            return self.release()
        if self._open:
            self._subscriber.wait(seconds)
        self._looked = time.monotonic()

    def hold(self) -> None:
        """Have a thread keep the messages that come, as the consumer is about to be away for a one-off task.

        They are not skipped, so long as the consumer then gains on them.
        """
        if self._open and self._max_lag is not None and not self._holder:
            self._holder = _Holder(self._subscriber, self._looked)

    def release(self) -> None:
        """End a hold. Taking a frame does so too."""
        if holder := self._holder:
            self._holder = None
            for since, parts in holder.stop():
                self._add(since, parts)
            self._looked = holder.looked
            self._grace = time.monotonic() - (self._waiting[0][0] if self._waiting else self._looked)

    def close(self) -> None:
        """Take no more messages than have already come."""
        self.release()
        self._look(LONG_QUEUE)
        self._finish()
        self._open = False

    def skip(self, keep: int = 0) -> None:
        """Skip all but each stream's newest `keep` frames. The stream that has waited longest goes first."""
        self.release()
        self._grace = 0.0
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
            self._add(since, parts)
        # However fast messages come, the consumer gets some time between looks.
        self._due = time.monotonic() + _LOOK_S
        if subscriber.oversized > self._oversized:
            self._count("refused", None, subscriber.oversized - self._oversized)
        ended, breaks = subscriber.ended, subscriber.breaks
        if breaks > self._breaks:
            self._finish()
        self._oversized, self._breaks, self._open = subscriber.oversized, breaks, not ended

    def _add(self, since: float, parts: Parts) -> None:
        try:
            if self._reader.kind == SNAPSHOT and parts[0].startswith(STOPPED):
                if len(self.stopped) < LONG_QUEUE:
                    self.stopped.add(stream_of(STOPPED, parts[0]))
                return
            for batch in self._reader.read(parts):
                self._waiting.append((since, batch))
                self.stopped.discard(batch.stream)
        except InputError as error:
            self._refuse(None, error)

    def _finish(self) -> None:
        self._waiting.extend((self._looked, batch) for batch in self._reader.finish())

    def _refuse(self, stream: str | None, error: InputError) -> None:
        self._count("refused", stream, 1)
        self._notify(f"refused a message: {error}")


class _Holder:
    """A thread that has the source to itself until it is stopped, and keeps `HELD_BYTES` of messages."""

    def __init__(self, source: Source, looked: float) -> None:
        self.looked = looked
        self._messages: list[tuple[float, Parts]] = []
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._keep, args=(source,), daemon=True)
        self._thread.start()

    def stop(self) -> list[tuple[float, Parts]]:
        """The messages, each with the earliest time at which it may have come."""
        self._stop.set()
        self._thread.join()
        return self._messages

    def _keep(self, source: Source) -> None:
        room = HELD_BYTES
        while room > 0 and not self._stop.wait(_LOOK_S):
            since, self.looked = self.looked, time.monotonic()
            for parts in source.receive(LONG_QUEUE):
                self._messages.append((since, parts))
                room -= sum(map(len, parts))
