"""Releasing snapshots at the pace of their own times."""

import math
import time
from collections.abc import Iterable, Iterator

from doa_stream.model import Snapshot

_MAX_DEBT_S = 1.0


def paced(snapshots: Iterable[Snapshot], speed: float = 1.0) -> Iterator[Snapshot]:
    """Yield each snapshot when its time has come, at `speed` times real time; 0 never waits.

    Deadlines count from a stream's first frame, so lateness never adds up. The count starts afresh where
    time runs backwards or the run changes, and after a second's stall, which would end in a burst.
    """
    origins: dict[str, tuple[float, float]] = {}
    latest: dict[str, tuple[float, str | None]] = {}
    for snapshot in snapshots:
        if speed:
            stream, now = snapshot.stream, time.monotonic()
            before, run = latest.get(stream, (math.inf, None))
            clock, first = origins.get(stream, (now, 0.0))
            due = clock + (snapshot.time - first) / speed
            if snapshot.time < before or snapshot.run != run or now - due > _MAX_DEBT_S:
                origins[stream], due = (now, snapshot.time), now
            latest[stream] = snapshot.time, snapshot.run
            while (wait := due - time.monotonic()) > 0:
                time.sleep(min(wait, 3600))
        yield snapshot
