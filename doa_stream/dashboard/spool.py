"""A replay's reports, kept on disk so that a long file fits in memory."""

import tempfile
import weakref
from array import array
from dataclasses import replace

import numpy as np

from doa_stream.errors import InputError
from doa_stream.model import Report
from doa_stream.transport import decode_report, encode_report


class Spool:
    """One stream's reports as wire messages in a temporary file. Of a block, only the row on show is kept."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._offsets = array("Q", [0])

    def append(self, report: Report) -> None:
        snapshot, estimate = report.snapshot, report.estimate
        if snapshot.samples.ndim > 1:
            snapshot = replace(snapshot, samples=snapshot.samples[-1])
            estimate = replace(estimate, signal=np.atleast_2d(estimate.signal)[-1])
        self._topic, payload = encode_report(replace(report, snapshot=snapshot, estimate=estimate))
        try:
            self._offsets.append(self._offsets[-1] + self._file.write(payload))
        except OSError as error:
            raise InputError(f"cannot keep the replay in {tempfile.gettempdir()}: {error.strerror}") from None

    def __getitem__(self, frame: int) -> Report:
        """Read a report back, once all have been appended."""
        self._file.seek(self._offsets[frame])
        return decode_report(self._topic, self._file.read(self._offsets[frame + 1] - self._offsets[frame]))
