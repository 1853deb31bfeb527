"""The settings that every socket shares."""

import zmq

LONG_QUEUE, SHORT_QUEUE = 1000, 8
_EVENTS, _READABLE = int(zmq.EVENTS), int(zmq.POLLIN)


def readable(socket: zmq.Socket[bytes]) -> bool:
    """Whether a message waits."""
    return bool(socket.getsockopt(_EVENTS) & _READABLE)  # type: ignore[operator]


def new_socket(
    context: zmq.Context[zmq.Socket[bytes]], kind: int, endpoint: str, queue: int
) -> zmq.Socket[bytes]:
    socket = context.socket(kind)
    socket.linger = 0
    if kind == zmq.SUB:
        socket.rcvhwm, socket.sndhwm = queue, 0  # a limit on sending would drop subscriptions
    else:
        socket.sndhwm = queue
    socket.ipv6 = endpoint.startswith("tcp://[")
    # Notices a host that vanished. ZeroMQ's own heartbeats would also cut off a peer that is merely busy.
    socket.tcp_keepalive = socket.tcp_keepalive_idle = socket.tcp_keepalive_intvl = 1
    socket.tcp_keepalive_cnt = 5
    return socket
