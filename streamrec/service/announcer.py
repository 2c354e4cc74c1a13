"""Publishes the events of one run: it numbers them, and sends the daemon's status."""

import logging
import os
import threading
import time
from dataclasses import dataclass
from pathlib import Path

import msgspec

from streamrec.config.service import ServiceSettings
from streamrec.events import Event, Stamper, State, Status, Utterance
from streamrec.service.event_server import EventServer
from streamrec.transport.requests import Answer

_JOIN_STATUS_SECONDS = 0.02
"""The delay before a new subscriber gets a status, so that those who join together share one."""

log = logging.getLogger(__name__)


@dataclass
class Gauges:
    """Figures that the decoding loop keeps up to date."""

    at: float = 0.0
    level_db: float | None = None
    """The highest input level since the last heartbeat."""
    load: float = 0.0
    backlog: float = 0.0
    effort: float = 1.0
    rooms: int | None = None


class Announcer:
    """Create it before the server starts. Any thread may send events and set the state."""

    def __init__(self, server: EventServer, source: str, settings: ServiceSettings) -> None:
        self.source = source
        self.settings = settings
        self.gauges = Gauges()
        self._server = server
        self._stamper = Stamper(server.name)
        self._state: tuple[State, str] = ("starting", "")
        self._dictating = False
        self._level_db: float | None = None
        self._join_status_due = False
        self._at = 0.0
        self._began = time.monotonic()
        self._batches_waiting = 0
        self._counting = threading.Lock()
        server.publisher.on_subscription = self._on_subscription
        server.loop.later(0, self._heartbeat)

    def send(self, events: list[Event]) -> None:
        def publish() -> None:
            with self._counting:
                self._batches_waiting -= 1
            self._publish(*events)

        if events:
            with self._counting:
                self._batches_waiting += 1
            self._server.loop.call(publish)

    def set_state(self, state: State, detail: str = "") -> None:
        def change() -> None:
            self._state = state, detail
            self._publish(self.status())

        self._server.loop.call(change)

    def set_dictating(self, dictating: bool) -> None:
        def change() -> None:
            self._dictating = dictating
            self._publish(self.status())

        self._server.loop.call(change)

    def status(self) -> Status:
        """Return the present status. Call it on the socket loop."""
        gauges, (state, detail) = self.gauges, self._state
        # The gauge is ahead of any events that are still queued, and `at` must never go back.
        with self._counting:
            at = self._at if self._batches_waiting else max(self._at, gauges.at)
        level_db = self._level_db if gauges.level_db is None else gauges.level_db
        return Status(
            run=self._stamper.run,
            source=self.source,
            at=round(at, 3),
            state=state,
            detail=detail,
            level_db=round(level_db, 1) if level_db is not None and state == "listening" else None,
            load=round(gauges.load, 3),
            backlog=round(gauges.backlog, 2),
            effort=gauges.effort,
            latest=dict(self._stamper.latest),
            rooms=gauges.rooms,
            dictating=self._dictating,
            failed_plugins=self._server.failed_plugins(),
        )

    def report(self, config_file: Path) -> Answer:
        """Return the part of `streamrec status` that daemons and hubs share, on the socket loop."""
        status = msgspec.to_builtins(self.status())
        for field in ("type", "seq", "prev", "time"):
            del status[field]
        process = {"pid": os.getpid(), "uptime": round(time.monotonic() - self._began, 1)}
        config = {"config": str(config_file.absolute()) if config_file.exists() else None}
        return status | process | config | self._server.report()

    def _publish(self, *events: Event) -> None:
        for event in events:
            self._at = event.at
            self._server.publish(self._stamper.stamp(event, self.source))
            if self.settings.log_words and isinstance(event, Utterance):
                log.info("heard: %s", event.written)

    def _heartbeat(self) -> None:
        self._server.loop.later(self.settings.status_interval, self._heartbeat)
        self._level_db, self.gauges.level_db = self.gauges.level_db, None
        self._publish(self.status())

    def _on_subscription(self, prefix: bytes) -> None:
        if b"status".startswith(prefix) and not self._join_status_due:
            self._join_status_due = True
            self._server.loop.later(_JOIN_STATUS_SECONDS, self._send_join_status)

    def _send_join_status(self) -> None:
        self._join_status_due = False
        self._publish(self.status())
