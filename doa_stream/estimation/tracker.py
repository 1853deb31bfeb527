"""The released home of `doa_stream.tracking.tracker`."""

from doa_stream.tracking.tracker import Tracker, assign

__all__ = ["Tracker", "assign"]
