"""Passes on each run's events once and in order, and fills the holes from the rooms' replay.

A hub stores nothing between its runs. At its start it fetches what the rooms remember, so its own
subscribers can in turn fetch what they missed while it was away.
"""

import logging
import math
import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import zmq

from streamrec.config.home import HubSettings
from streamrec.events import TYPES, Event, Status, decode
from streamrec.service.event_server import EventServer
from streamrec.service.hub.deduplication import Deduplicator, Relinking
from streamrec.service.hub.fetcher import ANSWER_TIMEOUT_SECONDS, Fetcher, Link, ReplayPage
from streamrec.transport.endpoints import Endpoints, Socket
from streamrec.transport.replay import MAX_RUNS, Query
from streamrec.transport.requests import Answer

MAX_HELD_EVENTS = 10_000
"""The most events of one run that are held back behind a hole while it is being filled."""
SILENT_SECONDS = 12.0
"""A room that is silent for this long is away. It is over twice the longest status interval."""

_REVIEW_SECONDS = 0.05
"""The delay before holes are looked at, so that those which appear together share one request."""
_BATCH_EVENTS = 100
"""How many events are received before the other sockets get their turn."""
_FETCHED_TYPES = frozenset(TYPES) - {"status"}

log = logging.getLogger(__name__)


@dataclass(eq=False)
class _Run:
    seq: int = 0
    sent_at: float = math.inf
    link: Link | None = None
    """The run's room. The proxy does not tell where an event came from, but a replay page does."""
    held: deque[tuple[Event, bytes, float]] = field(default_factory=deque)
    """Events that came after a hole, with their times of arrival."""
    relinking: Relinking = field(default_factory=Relinking)
    status: Status | None = None
    arrived_at: float = field(default_factory=time.monotonic)
    fetched_at: float = 0.0


class Merger:
    """Forwards the rooms' events to an event server. It runs on that server's socket loop."""

    def __init__(
        self, server: EventServer, events: Socket, rooms: Sequence[Endpoints], settings: HubSettings
    ) -> None:
        self._deduplicator = Deduplicator(settings.same_within)
        self._server, self._events = server, events
        self._began = time.time()
        self._since = self._began - settings.catch_up
        self._runs: dict[str, _Run] = {}
        self._review_due = self._warned = False
        self._fetcher = Fetcher(server.loop, rooms, self._take_page)
        server.loop.watch(events, self._receive)
        for link in self._fetcher.links:
            self._ask(link)

    @property
    def caught_up(self) -> bool:
        return all(link.answered for link in self._fetcher.links)

    def report(self) -> list[Answer]:
        """Return the endpoint, the name and the state of each room."""
        latest = {run.link: run for run in sorted(self._runs.values(), key=lambda r: r.arrived_at)}
        rows = []
        for link in self._fetcher.links:
            row = {"endpoint": link.endpoints.events, "name": "", "state": "away"}
            if (run := latest.get(link)) and run.status:
                row["name"] = run.status.room
                silent = time.monotonic() - run.arrived_at > SILENT_SECONDS
                if not silent and run.status.state != "stopping":
                    row["state"] = run.status.state
            rows.append(row)
        return rows

    def _receive(self) -> None:
        for _ in range(_BATCH_EVENTS):
            try:
                body = self._events.recv_multipart(zmq.NOBLOCK)[-1]
            except zmq.Again:
                return
            if event := self._checked(body):
                self._take_live(event, body)

    def _checked(self, body: bytes) -> Event | None:
        with suppress(ValueError):
            event = decode(body)
            if 0 < event.seq < 2**63 and len(event.run) <= 64:
                return event
        if not self._warned:
            log.warning("a room sends events that this release cannot read; they are left out")
        self._warned = True
        return None

    def _take_live(self, event: Event, body: bytes) -> None:
        run = self._run(event.run)
        run.arrived_at = now = time.monotonic()
        if isinstance(event, Status):
            run.status = event
        if run.held or event.seq > run.seq + 1:
            run.held.append((event, body, now))
            if len(run.held) > MAX_HELD_EVENTS:
                self._release(run)
            self._review_soon()
            return
        if event.seq == 1:
            self._review_soon()  # A replay page will tell which room this run belongs to.
        self._forward(run, event, body, now)

    def _run(self, name: str) -> _Run:
        if name not in self._runs:
            if len(self._runs) >= MAX_RUNS:
                # Moving `since` past the evicted run keeps it from being fetched and sent again.
                oldest = self._runs.pop(min(self._runs, key=lambda run: self._runs[run].sent_at))
                self._since = max(self._since, min(time.time(), oldest.sent_at + 0.001))
            self._runs[name] = _Run()
        return self._runs[name]

    def _forward(self, run: _Run, event: Event, body: bytes, arrived: float | None) -> None:
        if event.seq <= run.seq:
            return
        run.seq, run.sent_at = event.seq, event.time
        event, body = self._deduplicator.deduplicate(event, body, run.relinking, arrived)
        # It predates this hub, so subscribers may have acted on it already.
        if arrived is None and event.time < self._began:
            self._server.remember(event, body)
        else:
            self._server.publish(event, body)

    def _release(self, run: _Run) -> None:
        """Forward the held events.

        A hole that remains shows in `prev`, and subscribers report it.
        """
        while run.held:
            self._forward(run, *run.held.popleft())

    def _review_soon(self) -> None:
        if not self._review_due:
            self._review_due = True
            self._server.loop.later(_REVIEW_SECONDS, self._review)

    def _review(self) -> None:
        """Ask the rooms for the events that are missing, and give up on holes that are too old."""
        self._review_due, now = False, time.monotonic()
        wanted: set[Link] = set()
        for run in self._runs.values():
            if run.held and now - max(run.held[0][2], run.fetched_at) > ANSWER_TIMEOUT_SECONDS:
                self._release(run)
            if run.held or (
                run.seq and not run.link and now - run.arrived_at < ANSWER_TIMEOUT_SECONDS
            ):
                wanted.update([run.link] if run.link else self._fetcher.links)
            if run.held:
                self._review_soon()
        for link in wanted:
            if not link.busy:
                self._ask(link)

    def _ask(self, link: Link) -> None:
        after = {name: run.seq for name, run in self._runs.items() if run.link is link}
        self._fetcher.ask(link, Query(after, self._since, _FETCHED_TYPES, list_runs=True))

    def _take_page(self, link: Link, page: ReplayPage, asked_at: float) -> None:
        self._server.reach_back(max(page.kept_from, self._since))
        for name in self._runs.keys() & page.runs:
            self._runs[name].link = link
        for body in map(bytes, page.events):
            if event := self._checked(body):
                run = self._run(event.run)
                run.link = link
                if event.seq > run.seq:
                    run.fetched_at = time.monotonic()
                while run.held and run.held[0][0].seq <= event.seq:
                    self._forward(run, *run.held.popleft())
                self._forward(run, event, body, None)
        if page.more:
            self._ask(link)
            return
        link.answered = True
        for run in self._runs.values():
            # Only a request that was sent after an event arrived is sure to cover all before it.
            while run.link is link and run.held and run.held[0][2] < asked_at:
                self._forward(run, *run.held.popleft())
            while run.held and run.held[0][0].seq <= run.seq + 1:
                self._forward(run, *run.held.popleft())
