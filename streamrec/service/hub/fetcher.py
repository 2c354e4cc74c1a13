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

ANSWER_TIMEOUT_SECONDS = 3.0
"""The wait for a room's answer. A longer one fills more holes, but holds back later events."""


class ReplayPage(msgspec.Struct):
    """An answer of a replay socket."""

    events: list[msgspec.Raw]
    more: bool
    runs: list[str]
    kept_from: float


@dataclass(eq=False)
class Link:
    """The connection to one daemon's replay socket."""

    endpoints: Endpoints
    asked_at: float | None = None
    """When the unanswered request was sent, if there is one."""
    answered: bool = False

    @property
    def busy(self) -> bool:
        return (
            self.asked_at is not None and time.monotonic() - self.asked_at < ANSWER_TIMEOUT_SECONDS
        )


OnPage = Callable[[Link, ReplayPage, float], None]
"""A callback for each page. Its last argument is the time at which the page was requested."""


class Fetcher:
    """Reaches every room by one socket. A request to an absent room is queued until it returns."""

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
            return  # A malformed answer counts as no answer.
        asked_at, link.asked_at = link.asked_at, None
        self._on_page(link, page, asked_at or 0.0)
