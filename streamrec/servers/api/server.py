"""The routes of `serve`, its limit on clients, and its notifications to systemd."""

import asyncio
import logging
import signal
import socket
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from aiohttp import web

from streamrec.config import Config
from streamrec.errors import StreamrecError
from streamrec.servers.api.access import Access
from streamrec.servers.api.engine import ApiEngine
from streamrec.servers.api.openai import OpenAiApi, refusal
from streamrec.servers.api.scheduler import Scheduler
from streamrec.servers.api.uploads import check_announced
from streamrec.servers.api.vosk import VoskConnection
from streamrec.servers.web import (
    MAX_CLIENTS,
    Site,
    last_response,
    listen,
    page_file,
    page_files,
    serving,
    url_of,
)
from streamrec.service.notify import Notifier
from streamrec.training.workers import count_cores
from streamrec.transport.endpoints import bare_host, is_loopback

_CONTENT_POLICY = "default-src 'self'; img-src data:; form-action 'none'; frame-ancestors 'none'"
_TIMEOUT_SECONDS = 10.0
"""The time that a client gets to send a request's head, or to take a piece of the answer."""
_WATCHDOG_SECONDS = 0.5
_FILES = page_files(Path(__file__).with_name("page"))
_ROUTES = "POST /v1/audio/transcriptions, GET /v1/models, and a WebSocket or a page at /"

log = logging.getLogger(__name__)


def serve(config: Config) -> None:
    """Serve until SIGTERM or Ctrl-C. The port opens once the model is ready."""
    notifier, stopping = Notifier(), threading.Event()
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    with ApiServer(config) as server:
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: stopping.set())
        log.info("serving %s on %s", server.engine.name, server.url)
        notifier.tell("READY=1")
        while not stopping.wait(_WATCHDOG_SECONDS if notifier.supervised else None):
            server.loop.call_soon_threadsafe(notifier.alive)
        notifier.tell("STOPPING=1")


class ApiServer(ExitStack):
    """Serves from when it is made until it is closed."""

    def __init__(self, config: Config) -> None:
        super().__init__()
        self._settings, self._access = config.serve, Access(config.serve)
        self._clients: set[asyncio.Task[object]] = set()
        cores = max(1, count_cores() // config.neural.threads)
        with ExitStack() as stack:
            listener = stack.enter_context(self._claim_port())
            self.url = url_of(bare_host(self._settings.host), listener.getsockname()[1])
            self._scheduler = stack.enter_context(closing(Scheduler(cores)))
            self.engine = ApiEngine(config, self._scheduler.give_way)
            self._openai = OpenAiApi(self.engine, self._scheduler)
            listener.listen()
            self.loop = loop = stack.enter_context(serving(self._site(), listener))
            stack.callback(
                lambda: asyncio.run_coroutine_threadsafe(self._cancel_clients(), loop).result()
            )
            self.push(stack.pop_all())

    def _claim_port(self) -> socket.socket:
        host, port = bare_host(self._settings.host), self._settings.port
        try:
            listener = listen(host, port, at_once=False)
        except OSError as error:
            raise StreamrecError(f"cannot serve {url_of(host, port)}: {error.strerror}") from None
        if not is_loopback(host):
            log.warning(
                "the token and the sound cross the network in the clear, unless in a tunnel"
            )
        return listener

    def _site(self) -> Site:
        methods = ("GET", "POST", "OPTIONS")
        return Site(
            [web.route(method, "/{path:.*}", self._answer) for method in methods],
            self._access.check_host,
            _CONTENT_POLICY,
            _TIMEOUT_SECONDS,
            max_connections=self._settings.max_clients + MAX_CLIENTS,
            refusal=refusal,
            headers=self._access.cors_headers,
        )

    async def _answer(self, request: web.Request) -> web.StreamResponse:
        is_socket = request.headers.get("Upgrade", "").lower() == "websocket"
        if request.method == "GET" and request.path in _FILES and not is_socket:
            return page_file(_FILES[request.path])
        if request.method == "OPTIONS":  # A browser asks whether its page may call the server.
            self._access.check_origin(request)
            return last_response(b"", "text/plain", 204)
        self._access.check(request)
        if is_socket:  # As with Vosk, a WebSocket may be opened at any path.
            with self._client():
                return await VoskConnection(self.engine, self._scheduler).serve(request)
        # Apps differ in whether they add /v1 to the address that they are given.
        match request.method, request.path.strip("/").removeprefix("v1/").split("/"):
            case "POST", ["audio", "transcriptions"]:
                check_announced(request, self._settings)
                with self._client():
                    return await self._openai.transcribe(request)
            case "GET", ["models", *name]:
                return self._openai.models("/".join(name))
        asked = f"{request.method} {request.path[:100]}"
        raise web.HTTPNotFound(text=f"there is no {asked}; there are {_ROUTES}")

    @contextmanager
    def _client(self) -> Iterator[None]:
        if len(self._clients) >= (limit := self._settings.max_clients):
            message = f"the server has its limit of {limit} clients (serve.max_clients); try again"
            raise web.HTTPTooManyRequests(text=message)
        task = asyncio.current_task()
        assert task
        self._clients.add(task)
        try:
            yield
        finally:
            self._clients.remove(task)

    async def _cancel_clients(self) -> None:
        while self._clients:
            for task in self._clients:
                task.cancel()
            await asyncio.wait(self._clients)
