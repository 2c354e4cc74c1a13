"""Carries out `dictate start`, `stop` and `toggle` in the daemon."""

import logging
import os
import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from functools import partial
from pathlib import Path
from typing import TypeVar

from streamrec.audio.source import Source
from streamrec.config import Config
from streamrec.desktop.composer import Composer
from streamrec.desktop.cues import give_cue
from streamrec.desktop.free_speech import typed_dictation
from streamrec.desktop.keyboard import Keyboard
from streamrec.desktop.tools import Environment, has_display
from streamrec.desktop.typist import Typist
from streamrec.errors import AudioError, ConfigError, StreamrecError
from streamrec.files.logs import describe
from streamrec.listening.engine import Engine
from streamrec.listening.listener import Listener
from streamrec.service.decoding import DecodingLoop
from streamrec.service.session import session_environment
from streamrec.transport.control import DISPLAY_VARIABLES, SESSION_VARIABLES, Command
from streamrec.transport.requests import Answer, settle

T = TypeVar("T")

TAIL_SECONDS = 0.3
"""So much sound after `stop` is still heard, since a key is let go within the last word. More takes
in what follows."""

_READY_SECONDS = 8.0
"""The longest wait for the model or the microphone. After more, typing would come as a surprise."""
_LAST_WORDS_SECONDS = 5.0
"""The longest that an exit waits for the last words to be typed."""

log = logging.getLogger(__name__)


class DictationSwitch:
    """While it is on, a listener for free speech is on the stream in place of the daemon's own.

    Orders are carried out one by one on a thread, since they wait for the loop and for programs.
    """

    def __init__(self, loop: DecodingLoop, source: Source, config: Config) -> None:
        self._loop, self._source, self._config = loop, source, config
        self._engine: Engine | None = None
        self._prepared: tuple[Engine, Listener] | None = None
        """The listener that dictates, with the engine that made it."""
        self._ready = threading.Event()
        self._typist: Typist | None = None
        """The latest typist, which may still be typing when dictation is off."""
        self._environment: Environment = os.environ
        self._is_on = self._is_wanted = False
        self._stopped_at = 0.0
        self._orders: queue.SimpleQueue[Callable[[], object] | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._serve, name="dictate", daemon=True)
        self._thread.start()

    def prepare(self, engine: Engine) -> Listener:
        """Load now what the first dictation with this engine would wait for.

        The listener lasts from one dictation to the next, with what it has learnt of the voice.
        """
        if not (prepared := self._prepared) or prepared[0] is not engine:
            self._prepared = prepared = engine, typed_dictation(engine)()
        return prepared[1]

    def configure(self, engine: Engine) -> None:
        """Use this engine and its settings from the next dictation on."""
        self._config, self._engine = engine.config, engine
        self._ready.set()

    def handle_request(self, command: Command) -> Future[Answer]:
        """Answer a start once the daemon hears, and a stop once everything is typed."""
        if not command.action:
            raise ConfigError("`dictate` needs an `action`: start, stop or toggle")
        now, answer = time.monotonic(), Future[Answer]()
        pressed = min(command.pressed or now, now)
        if command.action == "stop" or (command.action == "toggle" and self._is_wanted):
            self._is_wanted, self._stopped_at = False, max(pressed, self._stopped_at)
            stopping = self._order(lambda: self._stop(pressed + TAIL_SECONDS))
            stopping.add_done_callback(lambda _: self._answer_stop(stopping, answer))
        elif command.action == "start" and pressed < self._stopped_at:
            answer.set_result({"dictating": False})  # The two commands of a tap swapped places.
        else:
            self._is_wanted = True
            self._orders.put(lambda: settle(answer, lambda: self._start(command, pressed)))
        return answer

    def interrupt(self) -> None:
        """End any dictation at once. This is called on the socket loop."""
        self._is_wanted = False
        self._order(lambda: self._stop(0))

    def close(self) -> None:
        """Call this after the loop has ended, and has given its last words."""
        if self._typist:
            self._typist.finish()
            wait([self._typist.done], _LAST_WORDS_SECONDS)
        self._orders.put(None)
        self._thread.join(TAIL_SECONDS)  # An order may be waiting for the loop.

    def _serve(self) -> None:
        while order := self._orders.get():
            order()

    def _order(self, work: Callable[[], T]) -> Future[T]:
        outcome = Future[T]()
        self._orders.put(lambda: settle(outcome, work))
        return outcome

    def _start(self, command: Command, pressed: float) -> Answer:
        if self._is_on:
            return {"dictating": True}
        self._environment = _desktop_of(command)
        try:
            self._begin(command.hold, pressed)
        except Exception as error:
            self._is_wanted = False
            self._loop.submit(self._loop.give_back)
            give_cue("failed", self._config.typing, self._environment, describe(error))
            raise
        give_cue("started", self._config.typing, self._environment)
        return {"dictating": True}

    def _begin(self, holds: bool, pressed: float) -> None:
        config, settings = self._config, self._config.typing
        _refuse_second_typist(config)
        keyboard = Keyboard(self._environment, settings.tool, settings.paste)
        if not self._ready.wait(_READY_SECONDS):
            raise StreamrecError("the daemon is still loading its model; try again in a moment")
        self._loop.submit(self._loop.borrow).result()  # First, as the user may be speaking.
        keyboard.check()
        assert self._engine
        listener = self.prepare(self._engine)
        self._await_sound()
        composer = Composer(settings, Path(config.language).stem)
        typist = Typist(composer, keyboard, self._typist, holds, settings.timeout, self._abandon)
        typist.done.add_done_callback(lambda _: self._notice_failure(typist))
        self._typist, self._is_on = typist, True
        start = partial(self._loop.start_dictation, listener, pressed, typist.accept_events)
        self._loop.submit(start).result()

    def _await_sound(self) -> None:
        deadline = time.monotonic() + _READY_SECONDS
        while not self._source.flowing:
            if self._loop.muted:
                raise StreamrecError("the daemon was muted meanwhile")
            if self._source.problem or time.monotonic() > deadline:
                problem = self._source.problem or "the microphone gives no sound"
                raise AudioError(f"{problem}; ask `streamrec doctor`")
            time.sleep(0.01)

    def _stop(self, moment: float) -> Typist | None:
        """End the dictation at this moment, and return its typist if there was one."""

        def stop() -> None:
            self._loop.stop_dictation(moment)
            if not self._is_wanted:  # Otherwise the key is down again.
                self._loop.give_back()

        if not (self._is_on and self._typist):
            return None
        time.sleep(max(0, moment - time.monotonic()))
        try:
            self._loop.submit(stop).result()
        finally:
            self._is_on = False
            self._typist.finish()
        if not self._typist.done.done() or not self._typist.done.exception():
            give_cue("stopped", self._config.typing, self._environment)
        return self._typist

    def _answer_stop(self, stopping: Future[Typist | None], answer: Future[Answer]) -> None:
        def outcome() -> Answer:
            if typist := stopping.result():
                typist.done.result()
            return {"dictating": False}

        threading.Thread(target=settle, args=(answer, outcome), daemon=True).start()

    def _notice_failure(self, typist: Typist) -> None:
        if error := typist.done.exception():
            log.error("dictation has ended: %s", describe(error))
            give_cue("failed", self._config.typing, self._environment, describe(error))
            self._abandon(typist)

    def _abandon(self, typist: Typist) -> None:
        def stop() -> None:
            if self._is_on and typist is self._typist:
                self._is_wanted = False
                self._stop(time.monotonic())

        self._order(stop)


def _desktop_of(command: Command) -> Environment:
    """The desktop on which the key was pressed, or else the daemon's own."""
    if not has_display(command.desktop):
        return session_environment()
    own = {name: value for name, value in os.environ.items() if name not in DISPLAY_VARIABLES}
    return own | {
        name: command.desktop[name] for name in SESSION_VARIABLES if name in command.desktop
    }


def _refuse_second_typist(config: Config) -> None:
    for name, table in config.plugins.items():
        if (table.get("use") or name) == "keyboard" and table.get("enabled", True):
            raise StreamrecError(
                f"[plugins.{name}] would type each word too; remove it, and run `streamrec reload`"
            )
