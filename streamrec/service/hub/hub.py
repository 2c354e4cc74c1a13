"""The hub: an event server whose events come from other daemons."""

import logging
import queue
import resource
import signal
import time
from concurrent.futures import Future

from streamrec.config import Config, ConfigSource
from streamrec.errors import ConfigError
from streamrec.service.announcer import Announcer
from streamrec.service.event_server import EventServer
from streamrec.service.hub.intake import merged
from streamrec.service.hub.merger import Merger
from streamrec.service.notify import Notifier
from streamrec.service.reloading import FIXED_KEYS, answer_reload, changed_keys
from streamrec.transport.endpoints import Endpoints, resolve
from streamrec.transport.requests import Answer, Handler, settle

MAX_ROOMS = 500

_CATCH_UP_SECONDS = 1.0
"""The longest that absent rooms may delay the hub's first status."""
_TICK_SECONDS = 0.25
"""How often the main thread wakes to feed the watchdog."""

log = logging.getLogger(__name__)


class Hub:
    """Merges its rooms' events, and serves them as a daemon would.

    Call `run` on the main thread.
    """

    def __init__(self, settings: ConfigSource) -> None:
        self._settings = settings
        self._folder = settings.file.absolute().parent
        self._config = config = settings.load()
        self._endpoints = resolve(config.endpoint, config.network)
        self._rooms = _find_rooms(config, self._endpoints)
        self._reloads: queue.SimpleQueue[Future[Answer] | None] = queue.SimpleQueue()
        """The requests to reload. None is the request to stop."""
        self._ready: Future[Announcer] = Future()
        self._away: set[str] = set()
        self._reported: set[str] = set()
        """The rooms that were away at two counts in a row."""

    def run(self) -> None:
        """Serve until SIGTERM or Ctrl-C."""
        _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
        # Each room takes two file descriptors.
        resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
        signal.signal(signal.SIGHUP, lambda *_: self._reloads.put(Future()))
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: self._reloads.put(None))
        commands: dict[str, Handler] = {"status": self._status, "reload": self._request_reload}
        name = self._config.name
        self._server = server = EventServer(self._endpoints, commands, name, is_hub=True)
        with server, merged(server.loop.context, self._rooms) as events:
            self._merger = Merger(server, events, self._rooms, self._config.hub)
            server.configure(self._config, self._folder)
            server.loop.later(
                0, lambda: self._announce_when_caught_up(time.monotonic() + _CATCH_UP_SECONDS)
            )
            server.start()
            announcer = self._ready.result()
            log.info("publishing on %s; rooms: %d", self._endpoints.events, len(self._rooms))
            self._serve_reloads()
            announcer.set_state("stopping")

    def _announce_when_caught_up(self, deadline: float) -> None:
        """Send the hub's first status once the rooms' past is fetched, or at the deadline.

        A status from a new run makes subscribers ask for what they missed, so the hub must have
        those events by then.
        """
        if not self._merger.caught_up and time.monotonic() < deadline:
            self._server.loop.later(0.01, lambda: self._announce_when_caught_up(deadline))
            return
        announcer = Announcer(self._server, "hub", self._config.service)
        announcer.set_state("listening")
        self._ready.set_result(announcer)
        self._count_rooms()

    def _count_rooms(self) -> None:
        self._server.loop.later(4 * _TICK_SECONDS, self._count_rooms)
        away = {room["endpoint"] for room in self._merger.report() if room["state"] == "away"}
        self._ready.result().gauges.rooms = len(self._rooms) - len(away)
        for room in (away & self._away) - self._reported:
            log.warning("nothing comes from %s; is it running, and are the keys exchanged?", room)
        for room in self._reported - away:
            log.info("hearing %s", room)
        self._reported, self._away = away & self._away, away

    def _serve_reloads(self) -> None:
        notifier = Notifier()
        notifier.tell("READY=1")
        while True:
            self._server.loop.flush()
            notifier.alive()
            try:
                outcome = self._reloads.get(timeout=_TICK_SECONDS)
            except queue.Empty:
                continue
            if outcome is None:
                return
            settle(outcome, lambda: answer_reload(self._reload))

    def _request_reload(self, _: object) -> Future[Answer]:
        self._reloads.put(outcome := Future[Answer]())
        return outcome

    def _reload(self) -> list[str]:
        config = self._settings.load()
        self._server.configure(config, self._folder)
        self._ready.result().settings = config.service
        return changed_keys(self._config, config, (*FIXED_KEYS, "hub"))

    def _status(self, _: object) -> Future[Answer]:
        file, answer = self._settings.file, Future[Answer]()
        self._ready.add_done_callback(
            lambda ready: answer.set_result(
                ready.result().report(file) | {"links": self._merger.report()}
            )
        )
        return answer


def _find_rooms(config: Config, own: Endpoints) -> list[Endpoints]:
    rooms = {each.events: each for each in (resolve(r, config.network) for r in config.hub.rooms)}
    if not 0 < len(rooms) <= MAX_ROOMS:
        raise ConfigError(
            f"give the endpoints of 1 to {MAX_ROOMS} daemons, as arguments or in `hub.rooms`"
        )
    if own.events in rooms:
        raise ConfigError(f"{own.events} is a room's endpoint; give the hub another --endpoint")
    return list(rooms.values())
