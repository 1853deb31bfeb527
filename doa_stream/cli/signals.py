"""Stopping cleanly."""

import signal
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def stop_requests() -> Iterator[list[float]]:
    """Ctrl-C, a kill or a hang-up adds to the list, so the frame in hand is finished. A second interrupts."""
    requests: list[float] = []

    def note(*_: object) -> None:
        # `timeout` signals a program and then its group, which is one request and not two.
        requests.append(time.monotonic())
        if requests[-1] - requests[0] > 0.2:
            raise KeyboardInterrupt

    with handling_stops(note):
        yield requests


@contextmanager
def handling_stops(handler: Callable[[int, object], None] | signal.Handlers) -> Iterator[None]:
    """Handle the signals that ask a program to stop. A hang-up that nohup has set aside stays so."""
    numbers = [signal.SIGINT, signal.SIGTERM]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        numbers.append(signal.SIGHUP)
    before = {number: signal.signal(number, handler) for number in numbers}
    try:
        yield
    finally:
        for number, old in before.items():
            signal.signal(number, old)
