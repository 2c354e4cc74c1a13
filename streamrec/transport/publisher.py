"""The socket on which events are published."""

from collections.abc import Callable

import zmq

from streamrec.transport.endpoints import Binder, bind
from streamrec.transport.socket_loop import SocketLoop

QUEUED_EVENTS_PER_SUBSCRIBER = 1000
"""When a subscriber is this far behind, ZeroMQ drops its events, and it must ask for a replay."""

_MAX_SUBSCRIPTION_BYTES = 4096


class Publisher:
    """Sends events without waiting for subscribers. Use it only on the socket loop's thread."""

    def __init__(self, loop: SocketLoop, address: str, bind: Binder = bind) -> None:
        self.on_subscription: Callable[[bytes], None] = lambda prefix: None
        self._socket = loop.context.socket(zmq.XPUB)
        self._socket.xpub_verbose = True  # Report every subscriber, and not only the first.
        self._socket.sndhwm = QUEUED_EVENTS_PER_SUBSCRIBER
        self._socket.maxmsgsize = _MAX_SUBSCRIPTION_BYTES
        bind(self._socket, address)
        loop.watch(self._socket, self._notice_subscription)

    def send(self, kind: str, body: bytes) -> None:
        self._socket.send_multipart([kind.encode(), body])

    def _notice_subscription(self) -> None:
        message = self._socket.recv()
        if message.startswith(b"\1"):
            self.on_subscription(message[1:])
