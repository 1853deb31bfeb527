"""Reading a pipe without ever blocking in a read.

A thread that is blocked in a read cannot be stopped. On Windows it also holds the descriptor's lock, which
hangs the exit and the loading of libraries.
"""

import os
import select
import sys
import time
from collections.abc import Callable
from contextlib import suppress

_POLL_S = 0.05
_PIECE = 2**20


def has_input(descriptor: int) -> bool:
    """Whether a read would return at once, with bytes or at the end. Waits a moment for that."""
    if sys.platform == "win32":  # where select takes only sockets
        import _winapi
        import msvcrt

        try:
            if _winapi.PeekNamedPipe(msvcrt.get_osfhandle(descriptor), 0)[0]:
                return True
        except OSError:  # the pipe has been closed, or this is a file
            return True
        time.sleep(_POLL_S / 10)
        return False
    return bool(select.select([descriptor], [], [], _POLL_S)[0])


class Pipe:
    """The bytes of a pipe or a file, which seem to end as soon as `stopped()`."""

    def __init__(self, descriptor: int, stopped: Callable[[], bool]) -> None:
        self._descriptor, self._stopped, self._ahead = descriptor, stopped, b""
        self._is_over = False
        if sys.platform == "linux":
            import fcntl

            with suppress(OSError):  # the usual 64 KiB hold only 85 ms of eight channels at 48 kHz
                fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, _PIECE)

    def peek(self, size: int) -> bytes:
        """The next `size` bytes, or fewer at the end, which stay to be read."""
        while len(self._ahead) < size and (more := self._next()):
            self._ahead += more
        return self._ahead[:size]

    def read(self, size: int) -> bytes:
        """The next `size` bytes, or fewer at the end."""
        return self.read_some(len(self.peek(size))) if size else b""

    def read_some(self, most: int = _PIECE) -> bytes:
        """The bytes that have come, up to `most`. Empty only at the end."""
        data = self._ahead or self._next()
        self._ahead = data[most:]
        return data[:most]

    def skip(self, size: int) -> None:
        while size and (data := self.read_some(size)):
            size -= len(data)

    def _next(self) -> bytes:
        while not self._is_over:
            self._is_over = self._stopped()  # one more read takes what is already in the pipe
            if has_input(self._descriptor):
                return os.read(self._descriptor, _PIECE)
        return b""
