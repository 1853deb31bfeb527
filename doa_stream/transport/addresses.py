"""Addresses as users write them."""

import re
from contextlib import suppress
from ipaddress import ip_address

from doa_stream.errors import InputError

SNAPSHOTS = "tcp://127.0.0.1:5555"
ESTIMATES = "tcp://127.0.0.1:5556"

_TCP = re.compile(r"(?:tcp://)?(?:(\*|[\w.-]+|\[[\w:.%]+\])?:)?(\*|[0-9]{1,5})", re.ASCII)


def endpoint(address: str, binding: bool) -> str:
    """The ZeroMQ endpoint for `tcp://HOST:PORT`, `HOST:PORT`, `PORT` or `ipc://PATH`."""
    if address.startswith("ipc://") and address.isprintable() and address != "ipc://":
        return address
    match = _TCP.fullmatch(address)
    if not match or (match[2] != "*" and int(match[2]) > 65535):
        raise InputError(f"an address is tcp://HOST:PORT, HOST:PORT, PORT or ipc://PATH, not {address!r:.80}")
    host = "127.0.0.1" if (match[1] or "localhost").lower() == "localhost" else match[1]
    if not binding and (host == "*" or not match[2].strip("*0")):
        raise InputError(f"cannot connect to {address}: name the publisher's host and port")
    return f"tcp://{host}:{match[2]}"


def is_local(endpoint: str) -> bool:
    """Whether only this machine can reach `endpoint`."""
    with suppress(ValueError):
        return ip_address(endpoint.removeprefix("tcp://").rpartition(":")[0].strip("[]")).is_loopback
    return endpoint.startswith("ipc://")
