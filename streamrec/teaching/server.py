"""The HTTP side of `teach`: loopback only, and nothing but the bare page without the token."""

import json
import logging
import secrets
import sys
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.resources import files
from typing import Any
from urllib.parse import parse_qsl, urlsplit

import msgspec
import numpy as np

from streamrec import logs
from streamrec.errors import StreamrecError
from streamrec.teaching.lesson import Lesson

MAX_BODY_BYTES = 2**20

_HOST = "127.0.0.1"
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript"}
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": (
        "default-src 'self'; media-src blob:; img-src data:; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
}

log = logging.getLogger(__name__)


class _Fields(msgspec.Struct, forbid_unknown_fields=True):
    """All that the JSON body of a request may hold."""

    id: str = ""
    text: str | None = None
    takes: list[str] = []
    rate: int = 0


class _Refusal(Exception):
    def __init__(self, status: HTTPStatus, message: str) -> None:
        super().__init__(message)
        self.status = status


class TeachServer(ThreadingHTTPServer):
    def __init__(self, lesson: Lesson, port: int = 0) -> None:
        try:
            super().__init__((_HOST, port), _Handler)
        except OSError as error:
            raise StreamrecError(f"port {port}: {error.strerror}; choose another --port") from None
        self.lesson = lesson
        self.token = secrets.token_urlsafe(24)
        self.tickets: set[str] = set()
        self.page = {
            f"/{file.name}": (f"{kind}; charset=utf-8", file.read_bytes())
            for file in files("streamrec.teaching").joinpath("page").iterdir()
            if (kind := _TYPES.get(file.name.rpartition(".")[2]))
        }
        self.page["/"] = self.page["/index.html"]

    @property
    def link(self) -> str:
        return f"http://{_HOST}:{self.server_port}/#token={self.token}"

    def single_use_link(self) -> str:
        """For a browser's command line, which other users of the computer can read."""
        self.tickets.add(ticket := secrets.token_urlsafe(24))
        return f"http://{_HOST}:{self.server_port}/#ticket={ticket}"

    def handle_error(self, request: Any, client_address: Any) -> None:
        log.debug("a connection failed: %s", sys.exception())


class _Handler(BaseHTTPRequestHandler):
    server: TeachServer
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    timeout = 60

    def do_GET(self) -> None:
        try:
            self._send(HTTPStatus.OK, *self._answer())
        except ConnectionError:
            raise
        except _Refusal as refusal:
            self._refuse(refusal.status, str(refusal))
        except (StreamrecError, msgspec.DecodeError, UnicodeError) as error:
            self._refuse(HTTPStatus.BAD_REQUEST, str(error))
        except Exception as error:
            log.error("%s", logs.describe(error), exc_info=log.isEnabledFor(logging.DEBUG))
            self._refuse(HTTPStatus.INTERNAL_SERVER_ERROR, logs.describe(error))

    do_POST = do_GET

    def _answer(self) -> tuple[str, bytes]:
        # Any other name means that some web site has pointed its own at this computer.
        if self.headers.get("Host", "").partition(":")[0] not in (_HOST, "localhost"):
            raise _Refusal(HTTPStatus.FORBIDDEN, f"open this page as {_HOST}")
        address = urlsplit(self.path)
        if self.command == "GET" and address.path in self.server.page:
            return self.server.page[address.path]
        given = self.headers.get("Authorization", "").removeprefix("Bearer ")
        if address.path == "/api/token" and given in self.server.tickets:
            self.server.tickets.remove(given)
            return "application/json", msgspec.json.encode({"token": self.server.token})
        if not secrets.compare_digest(given.encode(), self.server.token.encode()):
            message = "Open the whole link that streamrec teach printed; it holds the key."
            raise _Refusal(HTTPStatus.UNAUTHORIZED, message)
        result = self._call(address.path.removeprefix("/api/"), dict(parse_qsl(address.query)))
        if isinstance(result, bytes):
            return "audio/wav", result
        return "application/json", msgspec.json.encode(result)

    def _call(self, name: str, query: dict[str, str]) -> object:
        lesson, body = self.server.lesson, self._body()
        if (self.command, name) == ("POST", "sound"):
            samples = np.frombuffer(body, np.float32, len(body) // 4)
            return lesson.hear(query.get("stream", ""), samples)
        fields = msgspec.json.decode(body or b"{}", type=_Fields)
        match self.command, name:
            case "GET", "state":
                return lesson.state()
            case "GET", "take":
                return lesson.take_sound(query.get("id", ""))
            case "GET", "heard":
                return lesson.heard_sound(query.get("id", ""))
            case "POST", "listen":
                return {"stream": lesson.listen(fields.text, fields.rate)}
            case "POST", "stop":
                return lesson.hear(query.get("stream", ""), None)
            case "POST", "delete":
                lesson.delete(fields.takes)
            case "POST", "correct":
                lesson.correct(fields.id, fields.text or "")
            case "POST", "discard":
                lesson.discard(fields.id)
            case "POST", "train":
                lesson.train()
            case "POST", "hand-over":
                lesson.hand_over()
            case _:
                raise _Refusal(HTTPStatus.NOT_FOUND, f"there is no {self.command} {name}")
        return {}

    def _body(self) -> bytes:
        length = self.headers.get("Content-Length", "0")
        if not length.isdecimal() or len(length) > 9 or int(length) > MAX_BODY_BYTES:
            message = f"a request may hold at most {MAX_BODY_BYTES:,} bytes"
            raise _Refusal(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, message)
        return self.rfile.read(int(length))

    def _refuse(self, status: HTTPStatus, message: str) -> None:
        self._send(status, "application/json", json.dumps({"error": message}).encode())

    def _send(self, status: HTTPStatus, kind: str, content: bytes) -> None:
        self.send_response(status)
        for name, value in {**_HEADERS, "Content-Type": kind}.items():
            self.send_header(name, value)
        self.send_header("Content-Length", str(len(content)))
        if status != HTTPStatus.OK:  # the request's body may be unread
            self.send_header("Connection", "close")
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, format: str, *args: Any) -> None:
        log.debug(format, *args)
