"""Commands for a running daemon, over a socket that only its user can open."""

import socket
from concurrent.futures import Future
from typing import Annotated, Any

import msgspec

from streamrec.config import ConfigSource
from streamrec.errors import ConfigError
from streamrec.transport.endpoints import Endpoints, configured, resolve
from streamrec.transport.requests import Answer, Handlers, NoAnswer, Responder, ask
from streamrec.transport.socket_loop import SocketLoop

_TIMEOUT_SECONDS = 10.0
_RELOAD_TIMEOUT_SECONDS = 600.0  # it may have to fetch a model


class Command(msgspec.Struct, omit_defaults=True):
    command: str
    model: str = ""
    holder: Annotated[str, msgspec.Meta(max_length=64)] = ""
    seconds: Annotated[float, msgspec.Meta(ge=0, le=60)] = 0.0


def serve(loop: SocketLoop, endpoints: Endpoints, handlers: Handlers) -> None:
    def dispatch(request: Command) -> Answer | Future[Answer]:
        if request.command not in handlers:
            raise ConfigError(f"no such command; there are {', '.join(handlers)}")
        return handlers[request.command](request)

    Responder(loop, endpoints.control, Command, dispatch)


def request(endpoint: Endpoints | str | None, command: str, **arguments: Any) -> Answer:
    """Have the daemon carry out a command; None stands for the user's configured endpoint.

    Raises `StreamrecError` if it refuses, and its subclass `NoAnswer` if none is running.
    """
    if not isinstance(endpoint, Endpoints):
        endpoint = configured(ConfigSource()) if endpoint is None else resolve(endpoint)
    if not is_running(endpoint):
        raise NoAnswer(f"no daemon is running on {endpoint.events}; start one with `streamrec run`")
    timeout = _RELOAD_TIMEOUT_SECONDS if command == "reload" else _TIMEOUT_SECONDS
    return ask(endpoint.control, Command(command, **arguments), timeout)


def is_running(endpoints: Endpoints) -> bool:
    """Known at once, whereas ZeroMQ would wait for a daemon to appear."""
    return is_served(endpoints.control.removeprefix("ipc://"))


def is_served(socket_path: str) -> bool:
    with socket.socket(socket.AF_UNIX) as probe:
        probe.settimeout(_TIMEOUT_SECONDS)
        return probe.connect_ex(socket_path) == 0
