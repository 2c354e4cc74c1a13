"""ZeroMQ's proxy, which gathers the rooms' events on a thread that needs no Python."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import zmq

from streamrec.transport.endpoints import Endpoints, Socket, connect
from streamrec.transport.subscription import MAX_EVENT_BYTES

QUEUED_EVENTS = 100_000
"""When this many events are queued, the proxy drops further ones. They are fetched later."""

_MERGED = "inproc://merged"
_STEERING = "inproc://steering"


@contextmanager
def merged(context: zmq.Context[Socket], rooms: Sequence[Endpoints]) -> Iterator[Socket]:
    """Provide a socket that receives the events of all `rooms`."""
    front, back = context.socket(zmq.XSUB), context.socket(zmq.XPUB)
    front.maxmsgsize = MAX_EVENT_BYTES
    for room in rooms:
        connect(front, room.events, room.curve)
    back.sndhwm = QUEUED_EVENTS
    back.bind(_MERGED)
    events = context.socket(zmq.SUB)
    events.connect(_MERGED)
    events.subscribe(b"")
    steered, steering = context.socket(zmq.PAIR), context.socket(zmq.PAIR)
    steered.bind(_STEERING)
    steering.connect(_STEERING)
    proxy = threading.Thread(
        target=zmq.proxy_steerable, args=(front, back, None, steered), name="proxy", daemon=True
    )
    proxy.start()
    try:
        yield events
    finally:
        steering.send(b"TERMINATE")
        proxy.join()
