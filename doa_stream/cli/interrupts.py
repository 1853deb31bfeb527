"""Ctrl-C at any moment: it unwinds the command, so that files are tidied, and prints no traceback."""

import atexit
import math
import signal
import sys
import threading
import time
from types import FrameType

from doa_stream.stopping import handling_stops

_FRAGILE = ("importlib._bootstrap", "llvmlite", "numba.core.caching")
"""An exception within these is swallowed, printed by C code, or leaves the compiler's state half made."""
_RETRY_S = 0.01
_PATIENCE_S = 10.0
"""The longest that fragile code may put off an interrupt. The slowest import takes a few seconds."""
_TIDYING_S = 0.5
"""A repeat within this time, as from `timeout`, which signals twice, must not cut the tidying short."""


class Interrupts:
    """Within this, a request to stop raises `KeyboardInterrupt` as soon as that is safe.

    The interrupt, or whatever error a library has made of it, ends the block quietly.
    """

    def __enter__(self) -> None:
        self._asked: float | None = None
        self._raised: float | None = None
        self._hook, sys.unraisablehook = sys.unraisablehook, self._swallowed
        self._handling = handling_stops(self._handle)
        self._handling.__enter__()

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> bool:
        sys.unraisablehook = self._hook
        if self._asked is None:  # else the handler stays, for the repeats that come on the way out
            self._handling.__exit__(None, None, None)
        interrupted = kind is not None and (self._raised is not None or issubclass(kind, KeyboardInterrupt))
        self._raised = math.inf
        atexit.register(
            signal.signal, signal.SIGINT, signal.SIG_IGN
        )  # libraries' exit functions would print it
        return interrupted

    def _handle(self, number: int, frame: FrameType | None) -> None:
        now = time.monotonic()
        self._asked = self._asked or now
        if self._raised is not None and now < self._raised + _TIDYING_S:
            return
        if now < self._asked + _PATIENCE_S and _is_fragile(frame):
            _signal_again()
            return
        self._raised = now
        raise KeyboardInterrupt

    def _swallowed(self, event: "sys.UnraisableHookArgs") -> None:
        """Python cannot raise out of a finaliser or a callback, so the interrupt is sent again."""
        if event.exc_type is KeyboardInterrupt:
            self._raised = None
            _signal_again()
        elif not self._asked:  # else it is the finaliser of an object that the interrupt left half made
            self._hook(event)


def _is_fragile(frame: FrameType | None) -> bool:
    while frame and not str(frame.f_globals.get("__name__")).startswith(_FRAGILE):
        frame = frame.f_back
    return frame is not None


def _signal_again() -> None:
    def send() -> None:
        if hasattr(signal, "pthread_kill"):  # this wakes the main thread if it is waiting
            signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
        else:
            signal.raise_signal(signal.SIGINT)

    timer = threading.Timer(_RETRY_S, send)
    timer.daemon = True
    timer.start()
