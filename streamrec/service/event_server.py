"""Serves the events of a daemon or a hub: it holds the sockets, replay, history and plugins."""

import errno
import socket
import time
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Self

from streamrec.config import Config
from streamrec.config.home import name_or_host
from streamrec.errors import ConfigError
from streamrec.events import Event, encode
from streamrec.service.plugins.loading import find_plugins
from streamrec.service.plugins.supervisor import Supervisor
from streamrec.transport import control, replay
from streamrec.transport.authenticator import Authenticator
from streamrec.transport.endpoints import Endpoints, claim
from streamrec.transport.publisher import Publisher
from streamrec.transport.requests import Answer, Handlers, Responder
from streamrec.transport.socket_loop import SocketLoop

if TYPE_CHECKING:
    from streamrec.service.history import History

_QUIET_SECONDS = 0.1
"""The server closes only when no subscriber has asked for a replay for this long."""
_MAX_CLOSING_SECONDS = 1.0
"""The longest that replay requests may delay the closing."""


class EventServer:
    """Binds the sockets when it is made. Add any further sockets to `loop`, and then `start`."""

    def __init__(
        self, endpoints: Endpoints, commands: Handlers, name: str = "", is_hub: bool = False
    ) -> None:
        self.name, self._is_hub = name_or_host(name), is_hub
        self.endpoints = endpoints
        self._memory = replay.Memory(Config().service.replay_events)
        self._history: History | None = None
        self._supervisor = Supervisor(endpoints, self.name)
        if endpoints.events.startswith("tcp://"):
            _require_netlink()
        with ExitStack() as stack:
            stack.enter_context(claim(endpoints))
            stack.callback(lambda: self._history.close() if self._history else None)
            self.loop = SocketLoop()
            stack.callback(self.loop.close)
            bind = Authenticator(self.loop, endpoints).bind
            self.publisher = Publisher(self.loop, endpoints.events, bind)
            self._replays = Responder(self.loop, endpoints.replay, replay.Query, self._replay, bind)
            control.serve(self.loop, endpoints, commands)
            self._resources = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._resources:
            self.loop.flush()
            began, replays = time.monotonic(), self._replays
            self._supervisor.close()
            deadline = time.monotonic() + _MAX_CLOSING_SECONDS
            while time.monotonic() < min(max(began, replays.asked_at) + _QUIET_SECONDS, deadline):
                time.sleep(_QUIET_SECONDS / 4)

    def start(self) -> None:
        self.loop.start()

    def configure(self, config: Config, folder: Path) -> None:
        """Apply the replay, history and plugin settings, or raise and change nothing.

        Relative paths of plugins start at `folder`. This may block, so do not call it on the socket
        loop.
        """
        arrange_plugins = self._supervisor.prepare(find_plugins(config.plugins, folder))
        # Opening the history purges it, so this is the last step that may fail.
        history = self._open_history(config)

        old, self._history = self._history, history
        if history:
            history.days = config.history.days
        if old and old is not history:
            self.loop.flush()
            old.close()
        self._memory.events_per_type = config.service.replay_events
        arrange_plugins()

    def publish(self, event: Event, body: bytes | None = None) -> None:
        """Send and remember a stamped event, on the socket loop. `body` is its JSON, if known."""
        record = self.remember(event, body)
        self.publisher.send(record.type, record.body)

    def remember(self, event: Event, body: bytes | None = None) -> replay.Record:
        """Keep an event for replay without sending it. Call it on the socket loop."""
        record = replay.Record(event.run, event.seq, event.type, event.time, body or encode(event))
        self._memory.add(record)
        if history := self._history:
            history.add(record)
        return record

    def reach_back(self, moment: float) -> None:
        """Note that the remembered events reach back to this Unix time, before the server began."""
        self._memory.kept_from = min(self._memory.kept_from, moment)

    def report(self) -> Answer:
        history = self._history
        return {
            "name": self.name,
            "endpoint": self.endpoints.events,
            "history": history and {"file": str(history.path), "problem": history.problem},
            "plugins": self._supervisor.report(),
        }

    def failed_plugins(self) -> dict[str, str]:
        return self._supervisor.failures()

    def _replay(self, query: replay.Query) -> Answer:
        return replay.answer(query, self._memory, self._history) | {"hub": self._is_hub}

    def _open_history(self, config: Config) -> "History | None":
        if not config.history.enabled:
            return None
        from streamrec.service.history import History, history_path

        path = history_path(config.history, self.endpoints.label)
        if self._history and self._history.path == path:
            return self._history
        return History(path, config.history.days)


def _require_netlink() -> None:
    """Raise if netlink sockets are barred, as they are by the unit of an earlier release.

    libzmq would abort the process when it binds a TCP socket.
    """
    try:
        socket.socket(socket.AF_NETLINK, socket.SOCK_RAW).close()
    except OSError as error:
        if error.errno == errno.EAFNOSUPPORT:
            raise ConfigError(
                "a tcp:// endpoint needs AF_NETLINK, which this unit bars; "
                "run `streamrec service install` again"
            ) from None
