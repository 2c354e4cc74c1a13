"""Recognises one recording, in this process or in a worker."""

import logging
import tempfile
import threading
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import IO, NamedTuple

import msgspec

from streamrec.audio import read_blocks
from streamrec.audio.arrays import SAMPLE_RATE
from streamrec.config import Config
from streamrec.errors import AudioError, StreamrecError
from streamrec.events import Event, encode
from streamrec.files.logs import describe
from streamrec.files.memory import release_heap
from streamrec.recognizer import Recognizer, for_recordings
from streamrec.tools.batch.remote_files import RemoteFile, RemoteSettings

_REPORT_SECONDS = 0.5
"""How often a worker reports its progress."""

log = logging.getLogger(__name__)


def recognise_blocks(
    source: str | IO[bytes], name: str, config: Config, recognizer: Recognizer
) -> Generator[list[Event], None, None]:
    """Yield the events of each block. The caller must finish the recognizer, also on a fault."""
    blocks = read_blocks(source, config.channel, track=config.transcribe.track, name=name)
    with closing(blocks):
        for block in blocks:
            yield recognizer.feed(block)


def explain(error: Exception, name: str) -> str:
    """Describe any error as a fault of one recording, so that the others are still done."""
    log.debug("%s failed", name, exc_info=error)
    return str(error) if isinstance(error, AudioError) else f"{name}: {describe(error)}"


class Assignment(NamedTuple):
    source: str | RemoteFile
    name: str
    settings: Config | RemoteSettings
    with_transient: bool


class WorkerProgress(msgspec.Struct):
    """A worker's report. Its texts are bytes, since a file's name need not be UTF-8."""

    events: list[bytes] = []
    seconds: float = 0
    """The seconds of sound that have been recognised so far."""
    notes: list[tuple[int, bytes]] = []
    """The worker's new log lines, each with its level."""
    fault: bytes = b""
    exit_status: int = 0
    """It is not zero if the fault would affect every other recording too."""


def work(assignment: Assignment) -> Iterator[bytes]:
    """Recognise in a worker, and yield encoded reports. The first comes when the model loads."""
    progress = WorkerProgress()

    def take() -> bytes:
        encoded = msgspec.msgpack.encode(progress)
        progress.events, progress.notes = [], []
        return encoded

    def keep(events: list[Event]) -> None:
        progress.events += [
            encode(e) for e in events if assignment.with_transient or not e.transient
        ]
        progress.seconds = recognizer.position / SAMPLE_RATE

    with _forwarding(lambda level, text: progress.notes.append((level, _bytes(text)))):
        try:
            config, recognizer = _MODEL.fork(assignment.settings)
        except Exception as error:
            progress.fault = _bytes(describe(error))
            progress.exit_status = error.exit_status if isinstance(error, StreamrecError) else 1
            yield take()
            return
        yield take()
        source, due = assignment.source, time.monotonic() + _REPORT_SECONDS
        try:
            with ExitStack() as stack:
                opened = source if isinstance(source, str) else stack.enter_context(source.open())
                for events in recognise_blocks(opened, assignment.name, config, recognizer):
                    keep(events)
                    if time.monotonic() > due:
                        yield take()
                        due = time.monotonic() + _REPORT_SECONDS
        except Exception as error:
            progress.fault = _bytes(explain(error, assignment.name))
        keep(recognizer.finish())
        yield take()


def _bytes(text: str) -> bytes:
    return text.encode(errors="surrogateescape")


class _WorkerModel:
    """The model of the latest run, loaded once for all its recordings and all threads."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._settings: Config | RemoteSettings | None = None
        self._loaded: tuple[Config, Recognizer] | None = None
        self._copies: tempfile.TemporaryDirectory[str] | None = None

    def fork(self, settings: Config | RemoteSettings) -> tuple[Config, Recognizer]:
        with self._lock:
            if not self._loaded or settings != self._settings:
                self._loaded, self._settings = None, settings
                if isinstance(settings, RemoteSettings):
                    self._copies = tempfile.TemporaryDirectory(prefix="streamrec-")
                    settings = settings.copy_to(Path(self._copies.name))
                self._loaded = settings, for_recordings(settings)
            release_heap()  # The next search's tables lie elsewhere than the last one's.
            return self._loaded[0], self._loaded[1].fork()


_MODEL = _WorkerModel()
_note: ContextVar[Callable[[int, str], None] | None] = ContextVar("note", default=None)


class _Forwarder(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if note := _note.get():
            note(record.levelno, record.getMessage())


_FORWARDER = _Forwarder()


@contextmanager
def _forwarding(note: Callable[[int, str], None]) -> Iterator[None]:
    """Forward what this task logs to `note`, since the user does not see a worker's log."""
    logger = logging.getLogger("streamrec")
    logger.addHandler(_FORWARDER)
    logger.setLevel(logging.INFO)
    token = _note.set(note)
    try:
        yield
    finally:
        _note.reset(token)
