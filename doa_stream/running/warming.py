"""Keeping the compiler from costing a live run its frames."""

import gc
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from doa_stream.errors import on_command_line
from doa_stream.model import Array, Snapshot
from doa_stream.pipeline import Pipeline, Settings
from doa_stream.transport.inbox import Inbox


def warm_up(settings: Settings, example: Snapshot | None, sensors: int | None) -> None:
    """Load or compile the kernels before frames come, and refuse settings that do not fit `example`."""
    if example:
        pipeline = Pipeline(settings)
        if not pipeline.push(example):  # a second frame makes a block, which has kernels of its own
            pipeline.push(replace(example, seq=example.seq + 1))
            pipeline.flush()
    else:
        known = len(settings.channels or ()) or sensors
        array = Array(known or (256 if settings.calibration is None else settings.calibration.size))
        replace(settings, band=None, window=None).processor(array)
    if on_command_line():
        gc.freeze()  # a full collection over the compiler's objects would hold up a frame


@contextmanager
def holding_while_compiling(inbox: Inbox) -> Iterator[None]:
    """Frames that come while this thread loads or compiles a kernel are held, and not skipped.

    The wire format does not say beforehand whether blocks or sound will come.
    """
    from numba.core import event

    thread = threading.current_thread()

    class Holder(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            if threading.current_thread() is thread:
                inbox.hold()

        def on_end(self, _: object) -> None:
            """The hold lasts until the next frame is taken."""

    try:
        with event.install_listener("numba:compiler_lock", Holder()):
            yield
    finally:
        inbox.release()
