"""The settings that every socket shares."""

import zmq

QUEUE_MESSAGES = 1000


def new_socket(context: zmq.Context[zmq.Socket[bytes]], kind: int, endpoint: str) -> zmq.Socket[bytes]:
    socket = context.socket(kind)
    socket.linger = 0
    socket.hwm = QUEUE_MESSAGES
    socket.ipv6 = endpoint.startswith("tcp://[")
    # Notices a host that vanished. ZeroMQ's own heartbeats would also cut off a peer that is merely busy.
    socket.tcp_keepalive = socket.tcp_keepalive_idle = socket.tcp_keepalive_intvl = 1
    socket.tcp_keepalive_cnt = 5
    return socket
