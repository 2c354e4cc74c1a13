"""A small read-only web server for plugins, with a thread for each client."""

import ipaddress
import logging
import socket
import socketserver
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Annotated, Any, NamedTuple

from msgspec import Meta

from streamrec.errors import ConfigError, StreamrecError
from streamrec.transport.endpoints import is_loopback

Port = Annotated[int, Meta(ge=1, le=65535)]

MAX_CLIENTS = 64
PATIENCE_SECONDS = 10.0
"""For a whole request to come, and for each piece of the answer to be taken."""

_HEADERS = {
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    "Content-Security-Policy": "default-src 'self'",
}

log = logging.getLogger(__name__)


class Page(NamedTuple):
    content_type: str
    pieces: Iterable[bytes]
    """Each is sent as it is made, so this may go on for ever."""


Route = Callable[[Any], Page]
"""It is given the request's headers."""


@contextmanager
def serving(host: str, port: int, insecure: bool, routes: Mapping[str, Route]) -> Iterator[None]:
    host = "127.0.0.1" if host == "localhost" else host.strip("[]")
    url = f"http://{f'[{host}]' if ':' in host else host}:{port}{next(iter(routes))}"
    if not is_loopback(host):
        if not insecure:
            raise ConfigError(f"anyone who can reach {url} could read it; add insecure = true")
        log.warning("anyone who can reach %s can read it", url)
    try:
        server = _Server(host, port, routes)
    except OSError as error:
        raise StreamrecError(f"cannot serve {url}: {error.strerror}") from None
    threading.Thread(target=server.serve_forever, daemon=True).start()
    log.info("serving %s", url)
    with server:
        try:
            yield
        finally:
            server.shutdown()


class _Server(socketserver.ThreadingTCPServer):
    daemon_threads = allow_reuse_address = True
    request_queue_size = MAX_CLIENTS

    def __init__(self, host: str, port: int, routes: Mapping[str, Route]) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self.routes = routes
        self._clients: set[socket.socket] = set()
        super().__init__((host, port), _Handler)

    def verify_request(self, request: Any, client_address: Any) -> bool:
        self._clients.add(request)
        if len(self._clients) > MAX_CLIENTS:
            request.send(b"HTTP/1.0 503 Too many clients\r\n\r\n")
            return False
        return True

    def close_request(self, request: Any) -> None:
        self._clients.discard(request)
        super().close_request(request)

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # which is a client that left or stalled
            log.exception("a request failed")


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = PATIENCE_SECONDS
    disable_nagle_algorithm = True

    def parse_request(self) -> bool:
        try:
            return super().parse_request()
        finally:
            self._deadline.cancel()

    def handle(self) -> None:
        # The socket's own time-out would start again with each byte.
        self._deadline = threading.Timer(PATIENCE_SECONDS, self._hang_up)
        self._deadline.start()
        try:
            super().handle()
        finally:
            self._deadline.cancel()

    def _hang_up(self) -> None:
        with suppress(OSError):
            self.connection.shutdown(socket.SHUT_RDWR)

    def do_GET(self) -> None:
        route = self.server.routes.get(self.path.partition("?")[0])
        if not _is_ours(self.headers.get("Host", "")):
            self.send_error(HTTPStatus.FORBIDDEN, "Use this machine's address or its own name")
        elif not route:
            self.send_error(HTTPStatus.NOT_FOUND)
        else:
            page = route(self.headers)
            self.send_response(HTTPStatus.OK)
            for name, value in ({"Content-Type": page.content_type} | _HEADERS).items():
                self.send_header(name, value)
            self.end_headers()
            for piece in page.pieces:
                self.wfile.write(piece)

    def log_message(self, format: str, *args: Any) -> None:
        log.debug("%r", format % args)


def _is_ours(host_header: str) -> bool:
    """A web site could point a name of its own at this machine, and then read what is said."""
    host, colon, port = host_header.lower().rpartition(":")
    host = host if colon and port.isdigit() else host_header.lower()
    own = socket.gethostname().lower()
    if host in ("localhost", own, f"{own}.local"):
        return True
    try:
        return bool(ipaddress.ip_address(host.strip("[]")))
    except ValueError:
        return False
