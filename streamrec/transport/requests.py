"""Both ends of the control and replay sockets, where a request and its answer are JSON objects."""

import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from typing import Any, TypeVar

import msgspec
import zmq

from streamrec.errors import ConfigError, StreamrecError
from streamrec.files.logs import describe
from streamrec.transport.endpoints import Binder, Socket, bind, connect
from streamrec.transport.keys import Curve
from streamrec.transport.socket_loop import SocketLoop

T = TypeVar("T")
Answer = dict[str, Any]
Handler = Callable[[Any], Answer | Future[Answer]]
Handlers = Mapping[str, Handler]

MAX_REQUEST_BYTES = 2**16
"""A larger request is refused with an error."""
_DISCONNECT_BYTES = 2**24
"""A client that sends a message larger than this is disconnected without an answer."""
_QUEUED_MESSAGES_PER_CLIENT = 4
_LIVENESS_CHECK_SECONDS = 0.5
"""How often a waiting client checks that the server is still running."""


class NoAnswer(StreamrecError):
    """Nobody answered in time."""


class Responder:
    """Answers each request of the type `kind` with `{"ok": true, …}` or a refusal.

    The handler runs on the socket loop. For slow work it returns a future.
    """

    def __init__(
        self, loop: SocketLoop, address: str, kind: Any, handler: Handler, bind: Binder = bind
    ) -> None:
        self.asked_at = 0.0
        self._loop = loop
        self._decoder = msgspec.json.Decoder(kind)
        self._handler = handler
        self._socket = loop.context.socket(zmq.ROUTER)
        self._socket.maxmsgsize = _DISCONNECT_BYTES
        self._socket.hwm = _QUEUED_MESSAGES_PER_CLIENT
        bind(self._socket, address)
        loop.watch(self._socket, self._respond)

    def _respond(self) -> None:
        client, *frames = self._socket.recv_multipart()
        self.asked_at = time.monotonic()
        envelope = [client, frames.pop(0)] if len(frames) > 1 and not frames[0] else [client]
        try:
            answer = self._handler(self._parse(frames))
        except Exception as error:
            answer = _refusal(error)
        if isinstance(answer, Future):
            answer.add_done_callback(
                lambda done: self._loop.call(lambda: self._send(envelope, _outcome(done)))
            )
        else:
            self._send(envelope, answer)

    def _parse(self, frames: list[bytes]) -> Any:
        if len(frames) != 1 or len(frames[0]) > MAX_REQUEST_BYTES:
            raise ConfigError(f"a request is one frame of at most {MAX_REQUEST_BYTES:,} bytes")
        try:
            return self._decoder.decode(frames[0])
        except (ValueError, msgspec.DecodeError, RecursionError) as error:
            raise ConfigError(f"not a request: {error!s:.200}") from None

    def _send(self, envelope: list[bytes], answer: Answer) -> None:
        self._socket.send_multipart([*envelope, msgspec.json.encode({"ok": True} | answer)])


def settle(outcome: Future[T], work: Callable[[], T]) -> None:
    """Do `work`, and hand its result or its error to whoever waits on another thread."""
    if outcome.set_running_or_notify_cancel():
        try:
            outcome.set_result(work())
        except Exception as error:
            outcome.set_exception(error)


def _outcome(done: Future[Answer]) -> Answer:
    return _refusal(error) if (error := done.exception()) else done.result()


def _refusal(error: BaseException) -> Answer:
    reason = describe(error).encode(errors="replace").decode()
    return {"ok": False, "error": reason, "usage": isinstance(error, ConfigError)}


def ask(
    address: str,
    request: object,
    timeout: float,
    curve: Curve | None = None,
    is_alive: Callable[[], bool] = lambda: True,
) -> Answer:
    """Send a request, and return the answer.

    A refusal is raised as an error. `NoAnswer` is raised after `timeout` seconds, or as soon as
    `is_alive` says that the server has gone.
    """
    socket: Socket = zmq.Context.instance().socket(zmq.REQ)
    with socket:
        connect(socket, address, curve)
        socket.send(msgspec.json.encode(request))
        deadline = time.monotonic() + timeout
        while not socket.poll(round(1000 * min(timeout, _LIVENESS_CHECK_SECONDS))):
            if time.monotonic() >= deadline:
                raise NoAnswer(f"no answer from {address} in {timeout:g} s")
            if not (is_alive() or socket.poll(round(1000 * _LIVENESS_CHECK_SECONDS))):
                raise NoAnswer("the daemon ended before it answered; its log says why")
        answer = msgspec.json.decode(socket.recv())
    if not answer.pop("ok"):
        raise (ConfigError if answer.get("usage") else StreamrecError)(answer["error"])
    return answer
