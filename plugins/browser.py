"""Serves live captions as a web page, and the same events as server-sent events."""

import threading
from collections import deque
from collections.abc import Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from streamrec.events import Event, encode
from streamrec.servers.web import Page, Port, Route, serving

KEPT_EVENTS = 2000
"""For a client that reconnects, or falls behind."""
KEEPALIVE_SECONDS = 5.0

FILES = {"/": "html", "/browser.css": "css", "/browser.js": "js"}


class _Feed:
    """The latest events. No client's pace matters to another, or to the plugin."""

    def __init__(self) -> None:
        self._kept: deque[tuple[str, bytes]] = deque(maxlen=KEPT_EVENTS)
        self._count = 0
        self._change = threading.Condition()

    def add(self, event: Event) -> None:
        name = f"{''.join(filter(str.isalnum, event.run))}-{event.seq}"
        with self._change:
            self._kept.append((name, b"id: %s\ndata: %s\n\n" % (name.encode(), encode(event))))
            self._count += 1
            self._change.notify_all()

    def page(self, headers: Any) -> Page:
        last = headers.get("Last-Event-ID")
        with self._change:
            names = [name for name, _ in reversed(self._kept)]
            sent = self._count - (names.index(last) if last in names else 0)
        return Page("text/event-stream", self._follow(sent, lost=bool(last) and last not in names))

    def _follow(self, sent: int, lost: bool) -> Iterator[bytes]:
        yield b"retry: 1000\n\n"
        while True:
            if lost:
                yield b"event: lost\ndata: some events are too old to send\n\n"
            with self._change:
                if self._count == sent:
                    self._change.wait(KEEPALIVE_SECONDS)
                news = [text for _, text in islice(reversed(self._kept), self._count - sent)]
                lost, sent = self._count - sent > len(news), self._count
            yield b"".join(reversed(news)) or b":\n\n"


def _file(suffix: str, _: Any) -> Page:
    kind = "javascript" if suffix == "js" else suffix
    content = Path(__file__).with_suffix(f".{suffix}").read_bytes()
    return Page(f"text/{kind}; charset=utf-8", [content])


def run(
    events: Iterator[Event], host: str = "127.0.0.1", port: Port = 8765, insecure: bool = False
) -> None:
    feed = _Feed()
    routes: dict[str, Route] = {path: partial(_file, suffix) for path, suffix in FILES.items()}
    with serving(host, port, insecure, routes | {"/events": feed.page}):
        for event in events:
            feed.add(event)
