"""The HTTP side of `teach`. It serves loopback only, and all but the page needs the token."""

import secrets
from contextlib import ExitStack
from pathlib import Path

import msgspec
import numpy as np
from aiohttp import web

from streamrec.errors import StreamrecError
from streamrec.servers.teaching.lesson import Lesson
from streamrec.servers.web import Site, in_thread, listen, page_file, page_files, read_body, serving

_HOST = "127.0.0.1"
_CONTENT_POLICY = "default-src 'self'; media-src blob:; img-src data:; frame-ancestors 'none'"
_TIMEOUT_SECONDS = 60.0
_SECRET_BYTES = 24
_FILES = page_files(Path(__file__).with_name("page"))


class _Fields(msgspec.Struct, forbid_unknown_fields=True):
    """The fields that the JSON body of a request may have."""

    id: str = ""
    text: str | None = None
    takes: list[str] = []
    rate: int = 0


class TeachServer(ExitStack):
    """Serves from when it is made until it is closed."""

    def __init__(self, lesson: Lesson, port: int = 0) -> None:
        super().__init__()
        try:
            listener = listen(_HOST, port)
        except OSError as error:
            raise StreamrecError(f"port {port}: {error.strerror}; choose another --port") from None
        self.address: tuple[str, int] = listener.getsockname()
        self.token = secrets.token_urlsafe(_SECRET_BYTES)
        self._lesson = lesson
        self._tickets: set[str] = set()
        routes = [web.route(method, "/{path:.*}", self._answer) for method in ("GET", "POST")]
        site = Site(routes, _check_host, _CONTENT_POLICY, _TIMEOUT_SECONDS)
        self.enter_context(serving(site, listener))

    @property
    def link(self) -> str:
        return f"http://{_HOST}:{self.address[1]}/#token={self.token}"

    def single_use_link(self) -> str:
        """Return a link that works once, for a browser's command line, which others can read."""
        self._tickets.add(ticket := secrets.token_urlsafe(_SECRET_BYTES))
        return f"http://{_HOST}:{self.address[1]}/#ticket={ticket}"

    async def _answer(self, request: web.Request) -> web.Response:
        if request.method == "GET" and request.path in _FILES:
            return page_file(_FILES[request.path])
        given = request.headers.get("Authorization", "").removeprefix("Bearer ")
        if request.path == "/api/token" and given in self._tickets:
            self._tickets.remove(given)
            return _response({"token": self.token})
        if not (given.isascii() and secrets.compare_digest(given, self.token)):
            message = "Open the whole link that streamrec teach printed; it holds the key."
            raise web.HTTPUnauthorized(text=message)
        body = await read_body(request)
        try:
            return await in_thread(lambda: _response(self._call(request, body)))
        except (msgspec.DecodeError, UnicodeError) as error:
            raise web.HTTPBadRequest(text=str(error)) from None

    def _call(self, request: web.Request, body: bytes) -> object:
        lesson, query, name = self._lesson, request.query, request.path.removeprefix("/api/")
        if (request.method, name) == ("POST", "sound"):
            samples = np.frombuffer(body, np.float32, len(body) // 4)
            return lesson.accept_audio(query.get("stream", ""), samples)
        fields = msgspec.json.decode(body or b"{}", type=_Fields)
        match request.method, name:
            case "GET", "state":
                return lesson.state()
            case "GET", "take":
                return lesson.take_sound(query.get("id", ""))
            case "GET", "heard":
                return lesson.kept_sound(query.get("id", ""))
            case "POST", "listen":
                return {"stream": lesson.listen(fields.text, fields.rate)}
            case "POST", "stop":
                return lesson.accept_audio(query.get("stream", ""), None)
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
                raise web.HTTPNotFound(text=f"there is no {request.method} {name}")
        return {}


def _check_host(host: str) -> str:
    return "" if host in (_HOST, "localhost") else f"open this page as {_HOST}"


def _response(result: object) -> web.Response:
    if isinstance(result, bytes):
        return web.Response(body=result, content_type="audio/wav")
    return web.Response(body=msgspec.json.encode(result), content_type="application/json")
