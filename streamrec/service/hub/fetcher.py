"""Asks the rooms for past events, without ever waiting for one."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import msgspec
import zmq

from streamrec.transport.endpoints import Endpoints, connect
from streamrec.transport.replay import Query
from streamrec.transport.socket_loop import SocketLoop
from streamrec.transport.subscription import MAX_EVENT_BYTES

PATIENCE_SECONDS = 3.0
"""For a room's answer: filling a hole, against holding back the events after it."""


class ReplayPage(msgspec.Struct):
    """An answer of a replay socket."""

    events: list[msgspec.Raw]
    more: bool
    runs: list[str]
    kept_from: float


@dataclass(eq=False)
class Link:
    """The way to one daemon."""

    endpoints: Endpoints
    asked_at: float | None = None
    """When the question that is still open was put."""
    answered: bool = False

    @property
    def busy(self) -> bool:
        return self.asked_at is not None and time.monotonic() - self.asked_at < PATIENCE_SECONDS


OnPage = Callable[[Link, ReplayPage, float], None]
"""It is also told when the page's question was put."""


class Fetcher:
    """One socket reaches every room. A question to one that is away waits for its return."""

    def __init__(self, loop: SocketLoop, rooms: Sequence[Endpoints], on_page: OnPage) -> None:
        self._on_page = on_page
        self._links = {room.replay.encode(): Link(room) for room in rooms}
        self.links = list(self._links.values())
        self._socket = loop.context.socket(zmq.ROUTER)
        self._socket.maxmsgsize = MAX_EVENT_BYTES
        self._socket.sndhwm = 2
        for identity, link in self._links.items():
            self._socket.connect_routing_id = identity
            connect(self._socket, link.endpoints.replay, link.endpoints.curve)
        loop.watch(self._socket, self._receive)

    def ask(self, link: Link, query: Query) -> None:
        link.asked_at = time.monotonic()
        self._socket.send_multipart([link.endpoints.replay.encode(), msgspec.json.encode(query)])

    def _receive(self) -> None:
        identity, *_, body = self._socket.recv_multipart()
        try:
            link, page = self._links[identity], msgspec.json.decode(body, type=ReplayPage)
        except (KeyError, ValueError, msgspec.DecodeError, RecursionError):
            return  # as if it had not answered
        asked_at, link.asked_at = link.asked_at, None
        self._on_page(link, page, asked_at or 0.0)
