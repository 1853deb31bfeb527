"""A recording that the viewer starts and stops."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING

from doa_stream.errors import InputError, printable
from doa_stream.model import Report
from doa_stream.transport import encode_snapshot

if TYPE_CHECKING:
    from doa_stream.files import Recorder


class Recording:
    """Writes the reports' snapshots to a new file in the working folder. A failure stops only itself."""

    def __init__(self) -> None:
        self._recorder: Recorder | None = None
        self._outcome, self.failed = "", False

    @property
    def running(self) -> bool:
        return self._recorder is not None

    @property
    def words(self) -> str:
        if recorder := self._recorder:
            return f"● recording {recorder.path}: {recorder.count:,} frames"
        return self._outcome

    def toggle(self) -> None:
        from doa_stream.files import Recorder

        if self._recorder:
            self.stop()
            return
        stem, self.failed = time.strftime("doa-stream-%Y%m%d-%H%M%S"), False
        names = (Path(f"{stem}{f'-{k}' if k > 1 else ''}.mcap") for k in count(1))
        with self._guarded():
            self._recorder = Recorder(next(name for name in names if not os.path.lexists(name)))

    def write(self, reports: list[Report]) -> None:
        """Call it at least every 100 ms, with no reports if none came."""
        if recorder := self._recorder:
            with self._guarded():
                for report in reports:
                    recorder.write(*encode_snapshot(report.snapshot))
                recorder.tick()

    def stop(self) -> None:
        if recorder := self._recorder:
            with self._guarded():
                recorder.close()
                if recorder.count:
                    self._end(f"recorded {recorder.count:,} frames in {recorder.path}")
                else:
                    recorder.path.unlink(missing_ok=True)
                    self._end("no frame came, so nothing was recorded")

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            with suppress(InputError):
                if self._recorder:
                    self._recorder.close()
            self.failed = True
            self._end(str(error))

    def _end(self, outcome: str) -> None:
        self._recorder, self._outcome = None, printable(outcome)
        print(self._outcome, file=sys.stderr, flush=True)
