"""Another name for `doa_stream.stopping`."""

from doa_stream.stopping import handling_stops, stop_requests

__all__ = ["handling_stops", "stop_requests"]
