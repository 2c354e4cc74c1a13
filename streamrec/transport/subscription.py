"""A subscriber that fetches the events that it missed, and reports those that it cannot get."""

import logging
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Self

import msgspec
import zmq

from streamrec.config import ConfigSource
from streamrec.config.checking import did_you_mean
from streamrec.errors import ConfigError, StreamrecError
from streamrec.events import TYPES, Event, Status, decode
from streamrec.transport.endpoints import Endpoints, Socket, configured, connect
from streamrec.transport.replay import MAX_RUNS, Query
from streamrec.transport.requests import ask

_REPLAY_TIMEOUT_SECONDS = 3.0
"""The wait for a replay. A longer one fills more holes, but holds back the events after them."""
MAX_EVENT_BYTES = 2**24

log = logging.getLogger(__name__)


class Position(msgspec.Struct):
    """How far a subscriber has come in one run."""

    joined: int
    """Events up to this `seq` were sent before the subscriber joined, and do not count as lost."""
    seq: int
    time: float = 0.0
    latest: dict[str, int] = {}
    lapsed: set[str] = set()
    """The types for which a loss has been reported, and of which no event has come since."""
    ended: bool = False


class Cursor(msgspec.Struct):
    """How far a subscriber has come in all runs. A new subscription can resume from it."""

    since: float
    runs: dict[str, Position] = {}


def check_types(types: Iterable[str]) -> frozenset[str]:
    wanted = frozenset(types) - {""}
    if unknown := min(wanted - TYPES.keys(), default=None):
        remedy = did_you_mean(unknown, TYPES) or f"; there are {', '.join(TYPES)}"
        raise ConfigError(f"no event type `{unknown}`{remedy}")
    return wanted


class Subscription:
    """An endless iterator that gives each event once, and the events of each run in order.

    It receives every type from the socket, and filters them itself. A missed event then shows at
    once as a hole in `seq`, which is filled before any later event is handed out.
    """

    def __init__(
        self,
        endpoints: Endpoints,
        types: Iterable[str] = (),
        *,
        rooms: Iterable[str] = (),
        since: float | None = None,
        cursor: Cursor | None = None,
        on_loss: Callable[[str], object] | None = None,
    ) -> None:
        self.types = check_types(types)
        # Events carry their time to the millisecond.
        self.cursor = cursor or Cursor(time.time() - 0.001 if since is None else since)
        self.status: Status | None = None
        """The latest status that arrived live, even if its type is not subscribed to."""
        self.from_hub = False
        """Whether the publisher is a hub. It is known before the first event is handed out."""
        self._rooms = frozenset([rooms] if isinstance(rooms, str) else rooms)
        self._endpoints = endpoints
        self._on_loss = on_loss or (lambda message: log.warning("%s", message))
        self._looks_back = since is not None
        self._ready: Iterator[Event] = iter(())
        self._socket: Socket = zmq.Context.instance().socket(zmq.SUB)
        self._socket.set(zmq.MAXMSGSIZE, MAX_EVENT_BYTES)
        self._socket.subscribe(b"")
        connect(self._socket, endpoints.events, endpoints.curve)

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Event:
        while (event := self.poll(3600)) is None:
            pass
        return event

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __del__(self) -> None:
        if hasattr(self, "_socket"):
            self.close()

    def close(self) -> None:
        self._socket.close()

    def poll(self, timeout: float) -> Event | None:
        """Return the next event, or None if there is none within `timeout` seconds."""
        deadline = time.monotonic() + timeout
        while (event := next(self._ready, None)) is None:
            if not self._socket.poll(max(0, round(1000 * (deadline - time.monotonic())))):
                return None
            self._ready = self._receive(self._socket.recv_multipart()[-1])
        return event

    def rest(self) -> Iterator[Event]:
        """Yield every event that has been sent so far and not yet handed out."""
        while event := self.poll(0):
            yield event
        yield from self._catch_up(None)

    def _receive(self, body: bytes) -> Iterator[Event]:
        try:
            event = decode(body)
        except ValueError:  # It may be a type from a later release.
            return
        position = self.cursor.runs.get(event.run)
        if position is None:
            yield from self._catch_up(None)
        elif event.seq > position.seq + 1:
            yield from self._catch_up(event.run)
        yield from self._accept(event)
        if isinstance(event, Status):
            self.status = event
            self.cursor.runs[event.run].ended |= event.state == "stopping"

    def _catch_up(self, run: str | None) -> Iterator[Event]:
        """Fetch the missing events of one run, or of all runs if `run` is None."""
        daemon = self._endpoints
        while True:
            after = {r: p.seq for r, p in self.cursor.runs.items() if run in (None, r)}
            query = Query(after, None if run else self.cursor.since, self.types)
            try:
                answer = ask(daemon.replay, query, _REPLAY_TIMEOUT_SECONDS, daemon.curve)
            except StreamrecError as error:
                if self._looks_back:
                    self._on_loss(f"cannot fetch earlier events: {error}")
                    self._looks_back = False
                return  # Any other hole is reported when an event's `prev` shows it.
            self.from_hub = answer.get("hub", False)
            if not run:
                self._report_unreachable_events(answer)
            for fields in answer["events"]:
                yield from self._accept(decode(msgspec.json.encode(fields)))
            if not answer["more"]:
                return

    def _report_unreachable_events(self, answer: dict[str, Any]) -> None:
        """Report a loss if the replay does not reach back as far as the cursor."""
        for run in answer["unknown"]:
            if not self.cursor.runs[run].ended:
                self._on_loss(f"run {run} was not heard to its end; its last events may be lost")
                self.cursor.runs[run].ended = True
        horizon = max(answer["forgotten"], answer["kept_from"] if self._looks_back else 0)
        # Within a joined run, `prev` shows each loss. This covers the time before any was joined.
        if horizon > self.cursor.since and self.cursor.runs.keys() <= set(answer["unknown"]):
            moment = time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(horizon))
            self._on_loss(f"events before {moment} are too old to replay; see `history` settings")
        self._looks_back = False

    def _accept(self, event: Event) -> Iterator[Event]:
        """Advance the cursor past an event, report any loss before it, and yield it if wanted."""
        position = self.cursor.runs.get(event.run) or self._join(event)
        if event.seq <= position.seq:
            return
        owed = event.latest if isinstance(event, Status) else {event.type: event.prev or 0}
        for kind, seq in owed.items():
            if kind != "status" and seq > position.latest.get(kind, position.joined):
                position.latest[kind] = seq
                if self._wants(kind) and kind not in position.lapsed:
                    self._on_loss(f"missed some `{kind}` events, which are too old to replay")
                position.lapsed.add(kind)
        position.lapsed.discard(event.type)
        position.seq, position.time, position.latest[event.type] = event.seq, event.time, event.seq
        if isinstance(event, Status):  # A hub's own run has no events that could be lost.
            position.ended = event.state == "stopping" or event.rooms is not None
        if self._wants(event.type) and (not self._rooms or event.room in self._rooms):
            yield event

    def _wants(self, kind: str) -> bool:
        return not self.types or kind in self.types

    def _join(self, event: Event) -> Position:
        runs = self.cursor.runs
        if len(runs) >= MAX_RUNS:
            oldest = runs.pop(min(runs, key=lambda run: runs[run].time))
            self.cursor.since = max(self.cursor.since, oldest.time + 0.001)
        runs[event.run] = Position(joined=event.seq - 1, seq=event.seq - 1)
        return runs[event.run]


def subscribe(
    *types: str,
    endpoint: str | None = None,
    rooms: Iterable[str] = (),
    since: float | None = None,
    on_loss: Callable[[str], object] | None = None,
) -> Subscription:
    """Follow a daemon's events of the given types, or of all.

    It waits for the daemon, outlives its restarts, and fetches what it missed. `since` is a Unix
    time to begin at instead of now. Events that are too old to fetch are logged as a warning, or
    told to `on_loss`. On a hub, `rooms` picks daemons by name.
    """
    endpoints = configured(ConfigSource(None, {} if endpoint is None else {"endpoint": endpoint}))
    return Subscription(endpoints, types, rooms=rooms, since=since, on_loss=on_loss)
