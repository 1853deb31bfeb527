"""Where a stream's past frames wait to be looked at again, each under its number."""

import pickle
import tempfile
import weakref
from array import array
from collections import deque

from doa_stream.dashboard.evidence import Evidence
from doa_stream.errors import InputError


class Spool:
    """All of a file's frames, in a nameless temporary file, so that a long one fits in memory."""

    first = 0

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._offsets = array("Q", [0])

    def append(self, evidence: Evidence) -> None:
        try:
            self._offsets.append(self._offsets[-1] + self._file.write(pickle.dumps(evidence, -1)))
        except OSError as error:
            raise InputError(f"cannot keep the replay in {tempfile.gettempdir()}: {error.strerror}") from None

    def __getitem__(self, number: int) -> Evidence:
        """Read a frame back, once all have been appended."""
        self._file.seek(self._offsets[number])
        evidence: Evidence = pickle.loads(self._file.read(self._offsets[number + 1] - self._offsets[number]))
        return evidence


class Shelf:
    """A live stream's latest frames, in memory. `first` is the number of the oldest."""

    def __init__(self) -> None:
        self._frames: deque[Evidence] = deque()
        self.first = self._bytes = 0

    def append(self, evidence: Evidence) -> None:
        self._frames.append(evidence)
        self._bytes += evidence.size

    def __getitem__(self, number: int) -> Evidence:
        return self._frames[number - self.first]

    def forget(self, before: int, most_bytes: int) -> None:
        """Drop the frames before a number, and more if they do not fit; but never the last."""
        while len(self._frames) > 1 and (self.first < before or self._bytes > most_bytes):
            self._bytes -= self._frames.popleft().size
            self.first += 1
