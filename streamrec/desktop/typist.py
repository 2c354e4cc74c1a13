"""Types one dictation, on a thread of its own, so that no window can hold up the recognizer."""

import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from functools import partial

from streamrec.desktop.composer import Composer
from streamrec.desktop.keyboard import Keyboard
from streamrec.events import Event, Utterance, Word
from streamrec.transport.requests import settle


class Typist:
    """Starts typing once the typist `after` has ended. With `holds`, it types only at the end."""

    def __init__(
        self,
        composer: Composer,
        keyboard: Keyboard,
        after: "Typist | None",
        holds: bool,
        timeout: float,
        on_timeout: Callable[["Typist"], object],
    ) -> None:
        self.done: Future[None] = Future()
        """Completes when everything is typed, or when typing has failed."""
        self._composer, self._keyboard, self._holds = composer, keyboard, holds
        self._timeout, self._on_timeout = timeout or None, on_timeout
        self._events: queue.SimpleQueue[Event | None] = queue.SimpleQueue()
        work = partial(self._work, [after.done] if after else [])
        threading.Thread(target=settle, args=(self.done, work), name="typist", daemon=True).start()

    def accept_events(self, events: list[Event]) -> None:
        for event in events:
            if isinstance(event, Word | Utterance):
                self._events.put(event)

    def finish(self) -> None:
        self._events.put(None)

    def _work(self, earlier: list[Future[None]]) -> None:
        wait(earlier)
        while event := self._next():
            self._composer.accept_event(event)
            # Words that arrive together are typed together.
            if self._events.empty() and not self._holds:
                self._keyboard.apply(self._composer.edit())
        self._composer.finish()
        self._keyboard.apply(self._composer.edit())

    def _next(self) -> Event | None:
        try:
            return self._events.get(timeout=self._timeout)
        except queue.Empty:
            self._on_timeout(self)
            return self._events.get()
