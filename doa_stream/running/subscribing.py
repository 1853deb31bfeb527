"""A processor's reports, one after another."""

import math
import sys
import time
import weakref
from collections import deque
from collections.abc import Sequence
from typing import Self

from doa_stream.errors import InputError, check_number
from doa_stream.model import Report
from doa_stream.running.status import say
from doa_stream.transport import ESTIMATES, Access, ReportSubscriber

_WAIT_S, _ASYNC_WAIT_S = 0.1, 0.01
_MOST_SAID = 10


def subscribe(
    address: str | int | Sequence[str] = ESTIMATES,
    streams: str | Sequence[str] = (),
    access: Access | None = None,
    *,
    timeout: float | None = None,
) -> "Subscription":
    """The reports that `doa-stream process` publishes at `address` from now on, for `for` or `async for`.

    None is left out unless some two thousand are waiting. They end when every stream that was heard has come
    to its end, or once none has come for `timeout` seconds.
    """
    patience = math.inf if timeout is None else check_number("timeout", timeout, 0, 1e9)
    said: set[str] = set()

    def notify(text: str) -> None:
        if text not in said and len(said) < _MOST_SAID:
            said.add(text)
            say(text)

    addresses = str(address) if isinstance(address, int) else address
    chosen = [streams] if isinstance(streams, str) else streams
    return Subscription(ReportSubscriber(addresses, chosen, access, notify=notify), patience)


class Subscription:
    """An iterator of reports. It is closed at its end, by `with`, or when nothing refers to it."""

    def __init__(self, subscriber: ReportSubscriber, patience: float) -> None:
        self._subscriber, self._patience = subscriber, patience
        self._reports: deque[Report] = deque()
        self._heard: set[str] = set()
        self._closer = weakref.finalize(self, subscriber.close)

    def close(self) -> None:
        self._reports.clear()
        self._closer()

    def _is_waiting(self, since: float) -> bool:
        """Look for reports. False once there is one, or none will come."""
        subscriber = self._subscriber
        if self._reports or not self._closer.alive:
            return False
        self._reports.extend(subscriber.poll(sys.maxsize))
        self._heard.update(report.snapshot.stream for report in self._reports)
        if self._reports:
            return False
        if subscriber.wrong_port and not self._heard:
            self.close()
            raise InputError(
                "the address publishes snapshots; subscribe to the processor that estimates them"
            )
        has_ended = subscriber.finished and subscriber.finished >= self._heard
        if has_ended or time.monotonic() - since >= self._patience:
            self.close()
        return self._closer.alive

    def __next__(self) -> Report:
        since = time.monotonic()
        while self._is_waiting(since):
            self._subscriber.wait(min(_WAIT_S, self._patience))
        if not self._reports:
            raise StopIteration
        return self._reports.popleft()

    async def __anext__(self) -> Report:
        import asyncio

        since = time.monotonic()
        await asyncio.sleep(0)  # a fast stream must not starve the loop's other tasks
        while self._is_waiting(since):
            await asyncio.sleep(_ASYNC_WAIT_S)
        if not self._reports:
            raise StopAsyncIteration
        return self._reports.popleft()

    def __iter__(self) -> Self:
        return self

    def __aiter__(self) -> Self:
        return self

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
