"""Commands for a running daemon, over a socket that only its user can open."""

import socket
from concurrent.futures import Future
from functools import partial
from typing import Annotated, Any, Literal

import msgspec

from streamrec.config import ConfigSource
from streamrec.errors import ConfigError
from streamrec.transport.endpoints import Endpoints, configured, resolve
from streamrec.transport.requests import Answer, Handlers, NoAnswer, Responder, ask
from streamrec.transport.socket_loop import SocketLoop

DISPLAY_VARIABLES = ("DISPLAY", "WAYLAND_DISPLAY", "XAUTHORITY", "XDG_CURRENT_DESKTOP")
"""The environment variables that tell a program which desktop to work on."""
SESSION_VARIABLES = (*DISPLAY_VARIABLES, "YDOTOOL_SOCKET")

_TIMEOUT_SECONDS = 10.0
"""How long a client waits for the answer to an ordinary command."""
_SLOW_TIMEOUT_SECONDS = 600.0
"""The wait for `reload` and `dictate`, which may have to fetch a model or type a long text."""


class Command(msgspec.Struct, omit_defaults=True):
    """A request on the control socket. Each command reads only the fields that it needs."""

    command: str
    model: str = ""
    holder: Annotated[str, msgspec.Meta(max_length=64)] = ""
    seconds: Annotated[float, msgspec.Meta(ge=0, le=60)] = 0.0
    action: Literal["", "start", "stop", "toggle"] = ""
    hold: bool = False
    pressed: Annotated[float, msgspec.Meta(ge=0)] = 0.0
    """When the key was pressed, by the machine's monotonic clock. 0 means now."""
    desktop: dict[str, str] = {}
    """The caller's environment variables. Only the `SESSION_VARIABLES` are used."""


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
    timeout = _SLOW_TIMEOUT_SECONDS if command in ("reload", "dictate") else _TIMEOUT_SECONDS
    order = Command(command, **arguments)
    return ask(endpoint.control, order, timeout, is_alive=partial(is_running, endpoint))


def is_running(endpoints: Endpoints) -> bool:
    """Whether a daemon is serving. This answers at once, where ZeroMQ would wait for one."""
    return is_served(endpoints.control.removeprefix("ipc://"))


def is_served(socket_path: str) -> bool:
    with socket.socket(socket.AF_UNIX) as probe:
        probe.settimeout(_TIMEOUT_SECONDS)
        return probe.connect_ex(socket_path) == 0
