"""The signals that ask a program to stop, and what is done about them."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

Handler = Callable[[int, FrameType | None], object] | signal.Handlers

_ONE_REQUEST_S = 0.2
"""`timeout` signals a program and then its group. No hand presses Ctrl-C twice as fast."""


def _stop_signals() -> list[signal.Signals]:
    """Ctrl-C, a kill, a hang-up that nohup has not set aside, and Windows' Ctrl-Break.

    Only the main thread may handle signals, so any other thread has none.
    """
    if threading.current_thread() is not threading.main_thread():
        return []
    # Ctrl-C is taken even if it is ignored, since a script's background jobs start deaf to it.
    others = (getattr(signal, name) for name in ("SIGHUP", "SIGBREAK") if hasattr(signal, name))
    return [signal.SIGINT, signal.SIGTERM, *(n for n in others if signal.getsignal(n) != signal.SIG_IGN)]


@contextmanager
def handling_stops(handler: Handler) -> Iterator[None]:
    """Within this, `handler` takes every request to stop."""
    before = {number: signal.signal(number, handler) for number in _stop_signals()}
    try:
        yield
    finally:
        for number, old in before.items():
            signal.signal(number, signal.SIG_DFL if old is None else old)  # None: not set from Python


@contextmanager
def on_stop(callback: Callable[[], object]) -> Iterator[None]:
    """A request to stop calls `callback` and raises nothing, which a toolkit's event loop would swallow."""
    with handling_stops(lambda *_: callback()):
        yield


@contextmanager
def stop_requests() -> Iterator[list[float]]:
    """A request to stop adds to the list, so that the frame in hand is finished. A second one interrupts."""
    requests: list[float] = []
    usual = signal.getsignal(signal.SIGINT)
    interrupt = usual if callable(usual) else signal.default_int_handler

    def note(number: int, frame: FrameType | None) -> None:
        requests.append(time.monotonic())
        if requests[-1] - requests[0] > _ONE_REQUEST_S:
            interrupt(number, frame)

    with handling_stops(note):
        yield requests
