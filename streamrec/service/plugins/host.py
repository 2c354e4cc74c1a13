"""The process in which one plugin runs.

It reads its settings as one line of standard input. When that input closes, the plugin is given the
events that were sent until then, and its iterator ends. The process's one argument is a file
descriptor, to which it writes the reason if it fails.
"""

import logging
import os
import sys
import threading
import time
import traceback
from collections.abc import Iterator
from pathlib import Path

import msgspec

from streamrec.errors import StreamrecError
from streamrec.events import Event
from streamrec.files import logs
from streamrec.files.storage import write_whole
from streamrec.service.plugins.loading import PluginSpec, bind_options, load_plugin
from streamrec.transport.endpoints import Endpoints
from streamrec.transport.keys import Curve
from streamrec.transport.subscription import Cursor, Subscription

FORMAT_VERSION = 1
MAX_ATTEMPTS = 3
"""An event on which the plugin has died this often is skipped, so that later ones get through."""

_ORPHAN_SECONDS = 5.0
"""How long a plugin may go on handling its last events after its standard input has closed."""

log = logging.getLogger("streamrec.plugins")


class HostSettings(msgspec.Struct):
    """What the supervisor tells a plugin's process when it starts it."""

    plugin: PluginSpec
    events: str
    replay: str
    curve: Curve | None
    progress_file: str
    since: float
    """The Unix time at which to begin if no progress is stored."""
    log_level: int


class PluginProgress(msgspec.Struct):
    """A plugin's stored progress."""

    cursor: Cursor
    attempts: int = 0
    """How often the event after the cursor has been handed out."""
    version: int = FORMAT_VERSION


class _ProgressFile:
    """Keeps a plugin's progress on disk. It holds no text of any event."""

    def __init__(self, path: Path, since: float) -> None:
        self._path = path
        self._warned = False
        try:
            self.start = msgspec.json.decode(path.read_bytes(), type=PluginProgress)
        except (OSError, ValueError, msgspec.DecodeError):
            self.start = PluginProgress(Cursor(since))
        self._done = msgspec.Raw(msgspec.json.encode(self.start.cursor))

    def advance(self, cursor: Cursor) -> None:
        self._done = msgspec.Raw(msgspec.json.encode(cursor))
        self.save(attempts=0)

    def save(self, attempts: int) -> None:
        fields = {"version": FORMAT_VERSION, "attempts": attempts, "cursor": self._done}
        # An fsync would cost a disk write for each word, and only save a repeat after a power cut.
        try:
            self._path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            write_whole(self._path, msgspec.json.encode(fields), durable=False)
        except OSError as error:
            if not self._warned:
                log.warning("cannot save its place, so may repeat events: %s", logs.describe(error))
            self._warned = True


def _deliver(events: Iterator[Event], cursor: Cursor, progress: _ProgressFile) -> Iterator[Event]:
    """Yield events and store the progress. An event is done when the plugin asks for the next."""
    attempts = progress.start.attempts
    for event in events:
        if event.transient:
            yield event
            continue
        if attempts < MAX_ATTEMPTS:
            progress.save(attempts + 1)
            yield event
        else:
            log.error("skips `%s` event %d, on which it keeps failing", event.type, event.seq)
        attempts = 0
        progress.advance(cursor)
    progress.advance(cursor)


def _follow(subscription: Subscription, stopping: threading.Event) -> Iterator[Event]:
    while not stopping.is_set():
        if event := subscription.poll(0.25):
            yield event
    yield from subscription.rest()


def _wait_for_stop(pipe: int, stopping: threading.Event) -> None:
    os.read(pipe, 1)
    stopping.set()
    time.sleep(_ORPHAN_SECONDS)  # If the daemon was killed, nothing else would end a stuck plugin.
    os._exit(1)


def main() -> int:
    settings = msgspec.json.decode(sys.stdin.buffer.readline(), type=HostSettings)
    logs.set_up(settings.log_level, f"streamrec: plugin {settings.plugin.name}")
    stopping = threading.Event()
    threading.Thread(target=_wait_for_stop, args=[os.dup(0), stopping], daemon=True).start()
    os.set_inheritable(reason_fd := int(sys.argv.pop()), False)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    try:
        run, types = load_plugin(settings.plugin)
        options = bind_options(run, settings.plugin)
        progress = _ProgressFile(Path(settings.progress_file), settings.since)
        endpoints = Endpoints(settings.events, settings.replay, Path(), settings.curve)
        cursor = progress.start.cursor
        with Subscription(endpoints, types, rooms=settings.plugin.rooms, cursor=cursor) as events:
            run(_deliver(_follow(events, stopping), events.cursor, progress), **options)
    except (StreamrecError, OSError) as error:
        log.error("%s", reason := logs.describe(error))
        os.pwrite(reason_fd, reason.encode(errors="replace"), 0)
        return getattr(error, "exit_status", 1)
    # Its message may hold speech, so the stored reason gives only its type and place.
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        reason = f"{type(error).__name__} in {Path(place.filename).name}:{place.lineno}"
        os.pwrite(reason_fd, reason.encode(errors="replace"), 0)
        raise
    return 0


if __name__ == "__main__":
    sys.exit(main())
