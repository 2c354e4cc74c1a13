"""The daemon: puts the parts together, and carries out signals and control commands."""

import logging
import os
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

import msgspec

from streamrec.audio.inputs import is_device, open_input
from streamrec.audio.microphone import Microphone
from streamrec.audio.source import Source
from streamrec.config import Config, ConfigSource
from streamrec.config.keep import KeepSettings
from streamrec.listening.engine import Engine
from streamrec.listening.listener import Listener
from streamrec.service.announcer import Announcer
from streamrec.service.decoding import DecodingLoop
from streamrec.service.event_server import EventServer
from streamrec.service.mute_mark import MuteMark
from streamrec.service.notify import Notifier
from streamrec.service.passes import PassExecutor
from streamrec.service.plugins.loading import find_plugins
from streamrec.service.reloading import FIXED_KEYS, answer_reload, changed_keys
from streamrec.transport.control import Command
from streamrec.transport.endpoints import resolve
from streamrec.transport.requests import Answer, Handler, settle

if TYPE_CHECKING:
    from streamrec.service.recordings import RecordingKeeper

_JOIN_SECONDS = 0.3
"""The wait before a file or a pipe is read, so that waiting subscribers miss nothing. ZeroMQ has
them try to connect every 0.1 to 0.2 s."""

log = logging.getLogger(__name__)


class DictationControl(Protocol):
    """What the daemon needs of the desktop's dictation, as `desktop/control.py` describes it."""

    def __init__(self, loop: DecodingLoop, source: Source, config: Config) -> None: ...

    def prepare(self, engine: Engine) -> Listener: ...

    def configure(self, engine: Engine) -> None: ...

    def handle_request(self, command: Command) -> Future[Answer]: ...

    def interrupt(self) -> None: ...

    def close(self) -> None: ...


class Daemon:
    """The daemon claims its endpoint when it is made. Call `run` on the main thread.

    If it was muted when it last ended, it starts muted, unless `unmute` is true.
    """

    def __init__(
        self, settings: ConfigSource, dictation: type[DictationControl], unmute: bool = False
    ) -> None:
        self.config = config = settings.load()
        self.endpoints = resolve(config.endpoint, config.network)
        self._settings = settings
        self._folder = settings.file.absolute().parent
        self._notifier = Notifier()
        # A device name that was just typed is more likely to be misspelt than unplugged.
        typed = "input" in settings.overrides and not self._notifier.supervised
        self._source = open_input(config, must_exist=typed)
        commands: dict[str, Handler] = {
            "status": lambda _: self._status(),
            "mute": self._mute_or_toggle,
            "dictate": lambda command: self._dictation.handle_request(command),
            "unmute": lambda _: self._loop.submit(self._unmute),
            "ignore": lambda command: self._loop.submit(lambda: self._ignore(command)),
            "listen": lambda _: self._loop.submit(self._stay_awake),
            "reload": self._reload_in_background,
        }
        self._server = EventServer(self.endpoints, commands, config.name)
        self._announcer = Announcer(self._server, self._source.name, config.service)
        self._passes = PassExecutor()
        self._loop: DecodingLoop = DecodingLoop(
            self._source, self._announcer, self._notifier, self._passes
        )
        self._dictation: DictationControl = dictation(self._loop, self._source, config)
        self._began = time.monotonic()
        self._changing = threading.Lock()
        self._mark, self._clears_mark = MuteMark(self.endpoints), unmute

    def run(self, on_serving: Callable[[], object] = lambda: None) -> None:
        """Serve until SIGTERM, Ctrl-C or the end of the input."""
        self._handle_hang_ups()
        with self._passes, self._server:
            try:
                with self._changing:
                    self._restore_mute()  # This must precede any control command.
                    self._server.configure(self.config, self._folder)
                    self._server.start()
                    on_serving()
                    self._prepare()
                self._listen()
            finally:
                self._notifier.tell("STOPPING=1")
                self._announcer.set_state("stopping")

    def _restore_mute(self) -> None:
        if self._clears_mark:
            self._mark.clear()
        # A stored mute applies to a pipe, which may carry a microphone, but not to a recording.
        is_recording = not self._source.live and Path(self.config.input).is_file()
        if was_muted := self._mark.is_set and not is_recording:
            log.warning("it was muted when it last ended; `streamrec unmute` to listen")
            self._mark.set()
        if was_muted or self.config.muted:
            self._loop.submit(self._loop.mute)

    def _prepare(self) -> None:
        engine = Engine(self.config)
        self._loop.open_stream(engine)
        self._loop.keep(_new_keeper(self.config.keep))
        self._loop.max_backlog = self.config.audio.max_backlog
        self._loop.stands_by = self.config.muted
        if self.config.muted:  # A daemon that starts muted is there for dictation.
            self._dictation.prepare(engine)
        self._dictation.configure(engine)
        if not self._source.live:
            time.sleep(max(0, self._began + _JOIN_SECONDS - time.monotonic()))

    def _listen(self) -> None:
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: self._loop.stop())
        log.info("publishing on %s", self.endpoints.events)
        self._notifier.tell("READY=1")
        try:
            self._loop.run()
        finally:
            self._dictation.close()

    def _handle_hang_ups(self) -> None:
        terminals = [descriptor for descriptor in range(3) if os.isatty(descriptor)]

        def on_hang_up(*_: object) -> None:
            if all(map(os.isatty, terminals)):
                self._reload_in_background(Command("reload"))
            else:  # Its terminal was closed, and the daemon must not go on listening unseen.
                self._loop.stop()

        # Under nohup it may outlive the terminal.
        if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
            terminals.clear()
        signal.signal(signal.SIGHUP, on_hang_up)

    def _status(self) -> Answer:
        return {
            **self._announcer.report(self._settings.file),
            "input": self._source.description,
            "model": self.config.model,
        }

    def _mute_or_toggle(self, command: Command) -> Future[Answer]:
        def toggle() -> Answer:
            return self._unmute() if self._loop.muted else self._mute()

        if command.action != "toggle":
            # Store the mute at once: the loop may be loading or hung, and never get to it.
            self._mark.set()
        answer = self._loop.submit(toggle if command.action == "toggle" else self._mute)
        self._dictation.interrupt()
        return answer

    def _mute(self) -> Answer:
        self._loop.mute()
        self._mark.set()
        return {}

    def _unmute(self) -> Answer:
        self._mark.clear()
        self._loop.unmute()
        return {}

    def _ignore(self, command: Command) -> Answer:
        self._loop.ignore(command.holder, command.seconds)
        return {}

    def _stay_awake(self) -> Answer:
        self._loop.stream.expect_answer()
        return {}

    def _reload_in_background(self, command: Command) -> Future[Answer]:
        """Reload on a thread, so that the old model listens while the new one loads."""

        def reload() -> Answer:
            with self._changing:
                return answer_reload(lambda: self._reload(command.model))

        outcome: Future[Answer] = Future()
        threading.Thread(target=settle, args=(outcome, reload), name="reload", daemon=True).start()
        return outcome

    def _reload(self, model: str) -> list[str]:
        settings = self._settings
        if model:
            settings = settings._replace(overrides={**settings.overrides, "model": model})
        config, needs_restart = self._without_fixed(settings.load())
        find_plugins(config.plugins, self._folder)  # Report a mistake before a model is fetched.
        engine = Engine(config)
        listener, keeper = engine.listener()(), _new_keeper(config.keep)
        if config.muted:
            self._dictation.prepare(engine)
        # This takes effect if it succeeds, so nothing that can fail may come after it.
        self._server.configure(config, self._folder)
        self._loop.submit(lambda: self._adopt(engine, listener, keeper)).result()
        self._settings = settings
        return needs_restart

    def _without_fixed(self, config: Config) -> tuple[Config, list[str]]:
        """Return `config` less the changes that need a restart, and the keys of those changes."""
        can_switch = self._source.live and is_device(config.input)
        fixed = FIXED_KEYS if can_switch else (*FIXED_KEYS, "input", "channel")
        old = {key: getattr(self.config, key) for key in fixed}
        return msgspec.structs.replace(config, **old), changed_keys(self.config, config, fixed)

    def _adopt(self, engine: Engine, listener: Listener, keeper: "RecordingKeeper | None") -> None:
        """Change over, on the decoding loop. This loads and opens nothing, so it cannot fail."""
        old, config = self.config, engine.config
        self.config = config
        self._loop.stream.reconfigure(engine, listener)
        self._dictation.configure(engine)
        self._announcer.settings, self._announcer.source = config.service, config.input
        self._loop.max_backlog = config.audio.max_backlog
        if config.keep != old.keep:  # Otherwise the old keeper goes on with what it holds.
            self._loop.keep(keeper)
        reopen = changed_keys(old, config, ("input", "audio", "channel"))
        if reopen and isinstance(self._source, Microphone):
            # If the new device is missing, the daemon waits for it, as it does at the start.
            self._source.switch(config.input, config.audio, config.channel)


def _new_keeper(settings: KeepSettings) -> "RecordingKeeper | None":
    """Return a keeper if one is enabled. It uses no thread or file until it is given sound."""
    if not settings.enabled:
        return None
    from streamrec.service.recordings import RecordingKeeper

    return RecordingKeeper(settings)
