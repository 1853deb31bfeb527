"""The wire format, and the ZeroMQ sockets that carry it."""

from doa_stream.transport.access import Access, make_keys
from doa_stream.transport.addresses import ESTIMATES, SNAPSHOTS
from doa_stream.transport.pacing import paced
from doa_stream.transport.publisher import Publisher
from doa_stream.transport.subscriber import ReportSubscriber, Subscriber
from doa_stream.transport.wire import decode_report, decode_snapshot, encode_report, encode_snapshot

__all__ = [
    "ESTIMATES",
    "SNAPSHOTS",
    "Access",
    "Publisher",
    "ReportSubscriber",
    "Subscriber",
    "decode_report",
    "decode_snapshot",
    "encode_report",
    "encode_snapshot",
    "make_keys",
    "paced",
]
