"""Serves live captions as a web page, and the same events as server-sent events."""

import asyncio
from collections import deque
from collections.abc import AsyncIterator, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

from streamrec.events import Event, encode
from streamrec.transport.endpoints import Port

KEPT_EVENTS = 2000
"""How many events are kept for a client that falls behind or reconnects."""
KEEPALIVE_SECONDS = 5.0
"""A quiet stream gets a comment this often, so that no proxy closes it."""

FILES = {"/": "html", "/browser.css": "css", "/browser.js": "js"}


class _Feed:
    """The latest events, used on the server's loop. A slow client holds up no other."""

    def __init__(self) -> None:
        self._kept: deque[tuple[str, bytes]] = deque(maxlen=KEPT_EVENTS)
        self._count = 0
        self._change = asyncio.Event()

    def add(self, event: Event) -> None:
        name = f"{''.join(filter(str.isalnum, event.run))}-{event.seq}"
        self._kept.append((name, b"id: %s\ndata: %s\n\n" % (name.encode(), encode(event))))
        self._count += 1
        self._change.set()
        self._change.clear()

    def since(self, last: str | None) -> AsyncIterator[bytes]:
        """Stream the events after the one whose id is `last`, or else those from now on."""
        names = [name for name, _ in reversed(self._kept)]
        sent = self._count - (names.index(last) if last in names else 0)
        return self._follow(sent, lost=bool(last) and last not in names)

    async def _follow(self, sent: int, lost: bool) -> AsyncIterator[bytes]:
        yield b"retry: 1000\n\n"
        while True:
            if lost:
                yield b"event: lost\ndata: some events are too old to send\n\n"
            if self._count == sent:
                with suppress(TimeoutError):
                    async with asyncio.timeout(KEEPALIVE_SECONDS):
                        await self._change.wait()
            news = [text for _, text in islice(reversed(self._kept), self._count - sent)]
            lost, sent = self._count - sent > len(news), self._count
            yield b"".join(reversed(news)) or b":\n\n"


def run(
    events: Iterator[Event], host: str = "127.0.0.1", port: Port = 8765, insecure: bool = False
) -> None:
    # It is imported late, because the daemon also imports this file, to check the options.
    from aiohttp import web

    from streamrec.servers.web import Site, page_file, serving_openly

    async def file(request: web.Request) -> web.Response:
        return page_file(Path(__file__).with_suffix(f".{FILES[request.path]}"))

    async def stream(request: web.Request) -> web.Response:
        pieces = feed.since(request.headers.get("Last-Event-ID") or request.query.get("after"))
        return web.Response(body=pieces, content_type="text/event-stream")

    feed = _Feed()
    site = Site([*(web.get(path, file) for path in FILES), web.get("/events", stream)])
    with serving_openly(site, host, port, insecure) as loop:
        for event in events:
            loop.call_soon_threadsafe(feed.add, event)
