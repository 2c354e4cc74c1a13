"""Runs a dialogue manager between a plugin's events, the skills' requests and the daemon."""

import logging
import queue
import threading
from collections.abc import Callable
from contextlib import suppress

import msgspec

from streamrec.errors import StreamrecError
from streamrec.events import Event
from streamrec.servers.hermes.dialogue import DialogueManager
from streamrec.servers.hermes.messages import REQUESTS, Message, Request
from streamrec.transport.control import Command
from streamrec.transport.requests import ask

MAX_REQUEST_BYTES = 2**16
MAX_WAITING_REQUESTS = 1000
_TICK_SECONDS = 0.25
"""How often the sessions' deadlines are checked."""
_CONTROL_SECONDS = 2.0
"""The wait for the daemon's answer to a control request."""

Send = Callable[[Message], object]

log = logging.getLogger(__name__)


class DialogueService:
    """Runs a `DialogueManager` on a thread.

    `send` must not wait for the broker. `control` is the control socket of the daemon whose name is
    `own_site`.
    """

    def __init__(self, own_site: str, control: str, send: Send) -> None:
        self._manager = DialogueManager(own_site, _OwnDaemon(own_site, control))
        self._send = send
        self._lock = threading.Lock()
        """It is also held while sending, so that a session's messages keep their order."""
        self._requests: queue.Queue[Request] = queue.Queue(MAX_WAITING_REQUESTS)

    def handle_event(self, event: Event, deliver: Send) -> None:
        with self._lock:
            for message in self._manager.handle_event(event):
                deliver(message)

    def receive(self, topic: str, payload: bytes) -> None:
        """Queue a skill's request. This never blocks, so the connection's thread may call it."""
        try:
            if len(payload) > MAX_REQUEST_BYTES:
                raise ValueError(f"larger than the limit of {MAX_REQUEST_BYTES:,} bytes")
            self._requests.put_nowait(msgspec.json.decode(payload, type=REQUESTS[topic]))
        except (ValueError, RecursionError, msgspec.DecodeError, queue.Full) as error:
            log.warning("a message to %s is ignored: %s", topic, str(error) or "too many wait")

    def start(self) -> None:
        threading.Thread(target=self._serve, name="dialogue", daemon=True).start()

    def _serve(self) -> None:
        while True:
            request = None
            with suppress(queue.Empty):
                request = self._requests.get(timeout=_TICK_SECONDS)
            with self._lock:
                answers = self._manager.handle_request(request) if request else []
                for message in answers + self._manager.tick():
                    self._send(message)


class _OwnDaemon:
    """Controls the daemon that runs the plugin. Rooms behind a hub cannot be controlled."""

    def __init__(self, site: str, control: str) -> None:
        self._site, self._control = site, control

    def ignore(self, site: str, seconds: float) -> None:
        self._tell(site, Command("ignore", holder="hermes", seconds=seconds))

    def listen(self, site: str) -> None:
        self._tell(site, Command("listen"))

    def _tell(self, site: str, command: Command) -> None:
        if site == self._site:
            try:
                ask(self._control, command, _CONTROL_SECONDS)
            except StreamrecError as error:
                log.warning("the daemon does not %s: %s", command.command, error)
