"""The one HTTP server: aiohttp on a thread of its own, with the guards that every site needs.

Importing aiohttp is slow and takes memory, so import this module only where a site is served.
"""

import asyncio
import ipaddress
import json
import logging
import socket
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from aiohttp import web
from aiohttp.http_exceptions import LineTooLong
from aiohttp.typedefs import Handler

from streamrec.errors import ConfigError, StreamrecError
from streamrec.files.logs import describe
from streamrec.transport.endpoints import bare_host, is_loopback
from streamrec.transport.requests import settle

T = TypeVar("T")

MAX_CLIENTS = 64
"""The most connections at a time. Each takes a file descriptor and buffers."""
_MAX_LINE_BYTES = 2**16
"""The longest line in a request's head. It is large since all sites on localhost share cookies."""
_MAX_TARGET_BYTES = _MAX_LINE_BYTES - len("GET  HTTP/1.1\r\n")
_CLOSING_SECONDS = 0.1
"""The time that open streams get for their last events when the server stops."""
_SHARED_FILES = Path(__file__).with_name("browser")

log = logging.getLogger(__name__)


def check_own_name(host: str) -> str:
    own = socket.gethostname().lower()
    try:
        if host not in ("localhost", own, f"{own}.local"):
            ipaddress.ip_address(host.strip("[]"))
    except ValueError:
        return "Use this machine's address or its own name"
    return ""


def _plain_refusal(status: int, error: Exception, message: str) -> object:
    return {"error": message}


class Site(NamedTuple):
    """A site's routes and limits.

    A handler refuses a request by raising `StreamrecError`, for status 400, or one of aiohttp's
    HTTP errors.
    """

    routes: Sequence[web.RouteDef]
    check_host: Callable[[str], str] = check_own_name
    """Returns a reason to refuse the Host header, since another site could point its name here."""
    content_policy: str = "default-src 'self'"
    timeout_seconds: float = 10.0
    """The time for a request's head, for its body, and for each piece of the answer to be taken."""
    max_body_bytes: int = 2**20
    max_connections: int = MAX_CLIENTS
    refusal: Callable[[int, Exception, str], object] = _plain_refusal
    """Makes the JSON of an error from its status, its cause and its message."""
    headers: Callable[[web.Request], Mapping[str, str]] = lambda _: {}
    """Returns further headers for any answer to a request."""


def url_of(host: str, port: int) -> str:
    return f"http://{f'[{host}]' if ':' in host else host}:{port}"


def listen(host: str, port: int, at_once: bool = True) -> socket.socket:
    """Bind a port. Unless `at_once`, it refuses clients until the caller calls its `listen`."""
    listener = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET)
    try:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind((host, port))
        if at_once:
            listener.listen(MAX_CLIENTS)
    except OSError:
        listener.close()
        raise
    return listener


@contextmanager
def serving(site: Site, listener: socket.socket) -> Iterator[asyncio.AbstractEventLoop]:
    """Serve on a thread, and provide the handlers' event loop. The listener is closed after."""
    with listener, asyncio.Runner(loop_factory=asyncio.new_event_loop) as runner:
        loop, stopping = runner.get_loop(), asyncio.Event()
        service = _serve(site, listener, stopping)
        thread = threading.Thread(target=runner.run, args=[service], name="web", daemon=True)
        thread.start()
        try:
            yield loop
        finally:
            loop.call_soon_threadsafe(stopping.set)
            thread.join()


@contextmanager
def serving_openly(
    site: Site, host: str, port: int, insecure: bool
) -> Iterator[asyncio.AbstractEventLoop]:
    """Serve a site that asks for no token. It must be on loopback, unless `insecure`."""
    host = bare_host(host)
    url = url_of(host, port) + site.routes[0].path
    if not is_loopback(host):
        if not insecure:
            raise ConfigError(f"anyone who can reach {url} could read it; add insecure = true")
        log.warning("anyone who can reach %s can read it", url)
    try:
        listener = listen(host, port)
    except OSError as error:
        raise StreamrecError(f"cannot serve {url}: {error.strerror}") from None
    log.info("serving %s", url)
    with serving(site, listener) as loop:
        yield loop


def page_files(folder: Path) -> dict[str, Path]:
    """Return the files of one page, and those that all pages share, by their URL paths."""
    paths = [*_SHARED_FILES.iterdir(), *folder.iterdir()]
    named = {f"/{path.name}": path for path in paths if path.suffix in (".html", ".css", ".js")}
    return named | {"/": folder / "index.html"}


def page_file(path: Path) -> web.Response:
    """Return a response with an HTML, CSS or JavaScript file."""
    kind = "javascript" if path.suffix == ".js" else path.suffix[1:]
    return last_response(path.read_bytes(), f"text/{kind}; charset=utf-8")


def last_response(body: bytes, content_type: str, status: int = 200) -> web.Response:
    """Make a response that closes its connection, which would otherwise idle and take a place."""
    response = web.Response(body=body, status=status, headers={"Content-Type": content_type})
    response.force_close()
    return response


async def in_thread(work: Callable[[], T]) -> T:
    """Run work on a new thread. Unlike `asyncio.to_thread`, it delays no other work or exit."""
    threading.Thread(target=settle, args=(outcome := Future[T](), work), daemon=True).start()
    return await asyncio.wrap_future(outcome)


async def read_body(request: web.Request) -> bytes:
    """Read a request's body. One that is announced as too large is refused without reading."""
    if (request.content_length or 0) > (limit := request.client_max_size):
        message = f"a request may hold at most {limit:,} bytes"
        raise web.HTTPRequestEntityTooLarge(limit, text=message)
    try:
        async with asyncio.timeout(request.protocol.keepalive_timeout):
            return await request.read()
    except TimeoutError:
        raise web.HTTPRequestTimeout from None


async def _serve(site: Site, listener: socket.socket, stopping: asyncio.Event) -> None:
    async def add_headers(request: web.Request, response: web.StreamResponse) -> None:
        response.headers["Cache-Control"] = "no-store"
        response.headers["X-Content-Type-Options"] = "nosniff"
        response.headers["Content-Security-Policy"] = site.content_policy
        response.headers.update(site.headers(request))

    guard = web.middleware(partial(_guard, site))
    app = web.Application(middlewares=[guard], client_max_size=site.max_body_bytes)
    app.add_routes(site.routes)
    app.on_response_prepare.append(add_headers)
    runner = web.AppRunner(app, handler_cancellation=True, shutdown_timeout=_CLOSING_SECONDS)
    await runner.setup()
    assert runner.server
    connect = partial(_HttpConnection, runner.server, site)
    server = await asyncio.get_running_loop().create_server(connect, sock=listener)
    await stopping.wait()
    server.close()
    await runner.cleanup()


async def _guard(site: Site, request: web.Request, handler: Handler) -> web.StreamResponse:
    log.debug("%s %r", request.method, request.path)  # The query is left out: it may hold a token.
    host = request.headers.get("Host", "").lower()
    name, colon, port = host.rpartition(":")
    try:
        if request.method not in {route.method for route in site.routes}:
            raise web.HTTPNotImplemented
        if objection := site.check_host(name if colon and port.isdigit() else host):
            raise web.HTTPForbidden(text=objection)
        return await handler(request)
    except Exception as error:
        status, message = explain(error)
        body = json.dumps(site.refusal(status, error, message)).encode()
        return last_response(body, "application/json", status)


def explain(error: Exception) -> tuple[int, str]:
    """Return an error's HTTP status and message. A fault of the server's own is also logged."""
    if isinstance(error, ConnectionError):  # The client has left.
        return 400, "the connection was lost"
    if isinstance(error, web.HTTPError):
        return error.status, error.text or ""
    if isinstance(error, StreamrecError):
        return 400, str(error)
    log.error("%s", describe(error), exc_info=error if log.isEnabledFor(logging.DEBUG) else None)
    return 500, describe(error)


class _HttpConnection(web.RequestHandler):
    """Adds what aiohttp lacks: a limit on clients, and a deadline for one that stops reading."""

    def __init__(self, server: web.Server, site: Site) -> None:
        super().__init__(
            server,
            loop=asyncio.get_running_loop(),
            # This timeout runs until a request's head is complete.
            keepalive_timeout=site.timeout_seconds,
            max_line_size=_MAX_TARGET_BYTES,
            max_field_size=_MAX_LINE_BYTES,
            auto_decompress=False,
        )
        self._server, self._max_connections = server, site.max_connections
        self._stall: asyncio.TimerHandle | None = None

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        transport.set_write_buffer_limits(0)  # Any unsent byte then starts the deadline.
        self._hang_up = transport.abort
        if len(self._server.connections) > self._max_connections:
            transport.write(b"HTTP/1.0 503 Too many clients\r\n\r\n")
            self.force_close()

    def pause_writing(self) -> None:
        super().pause_writing()
        self._stall = asyncio.get_running_loop().call_later(self.keepalive_timeout, self._hang_up)

    def resume_writing(self) -> None:
        super().resume_writing()
        if self._stall:
            self._stall.cancel()

    def handle_error(
        self, request: Any, status: int = 500, exc: Any = None, message: str | None = None
    ) -> web.StreamResponse:
        if isinstance(exc, LineTooLong):
            status = 414 if exc.args[1] == _MAX_TARGET_BYTES else 431
        return super().handle_error(request, status, exc, message)

    def log_exception(self, *args: Any, **options: Any) -> None:
        """Log at debug level, since only a client's malformed request gets past `_guard`."""
        log.debug(*args, **options)
