"""All that serves events, wherever they come from: sockets, replay, history and plugins."""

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

# Before it closes, an event server waits until subscribers have stopped asking for replays.
_QUIET_SECONDS = 0.1
_MAX_FAREWELL_SECONDS = 1.0


class EventServer:
    """Binds the sockets. Add your own to `loop`, then `start`."""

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
            deadline = time.monotonic() + _MAX_FAREWELL_SECONDS
            while time.monotonic() < min(max(began, replays.asked_at) + _QUIET_SECONDS, deadline):
                time.sleep(_QUIET_SECONDS / 4)

    def start(self) -> None:
        self.loop.start()

    def configure(self, config: Config, folder: Path) -> None:
        """Take on the replay, history and plugin settings, or raise and change nothing.

        Relative paths of plugins start at `folder`. This may wait, so is not for the socket loop.
        """
        arrange_plugins = self._supervisor.prepare(find_plugins(config.plugins, folder))
        history = self._open_history(config)  # last of what can fail, since opening it purges it

        old, self._history = self._history, history
        if history:
            history.days = config.history.days
        if old and old is not history:
            self.loop.flush()
            old.close()
        self._memory.events_per_type = config.service.replay_events
        arrange_plugins()

    def publish(self, event: Event, body: bytes | None = None) -> None:
        """On the socket loop: send and remember a stamped event, as `body` if that is given."""
        record = self.remember(event, body)
        self.publisher.send(record.type, record.body)

    def remember(self, event: Event, body: bytes | None = None) -> replay.Record:
        """On the socket loop: keep an event for those who ask for it."""
        record = replay.Record(event.run, event.seq, event.type, event.time, body or encode(event))
        self._memory.add(record)
        if history := self._history:
            history.add(record)
        return record

    def reach_back(self, moment: float) -> None:
        """What was remembered goes back to this Unix time, which is before the start."""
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
    """libzmq aborts the process without it, and the unit of an earlier release bars it."""
    try:
        socket.socket(socket.AF_NETLINK, socket.SOCK_RAW).close()
    except OSError as error:
        if error.errno == errno.EAFNOSUPPORT:
            raise ConfigError(
                "a tcp:// endpoint needs AF_NETLINK, which this unit bars; "
                "run `streamrec service install` again"
            ) from None
