"""Log lines on standard error, for a person or for the journal."""

import logging
import os
import sys
from typing import TextIO

from streamrec.errors import StreamrecError

_SYSLOG_PRIORITIES = {"DEBUG": 7, "INFO": 6, "WARNING": 4, "ERROR": 3}


def set_up(level: int = logging.INFO, name: str = "streamrec") -> None:
    """Log streamrec's messages from `level` up, and the warnings of libraries."""
    handler = _StderrHandler()
    handler.setFormatter(_Formatter(name, journal=_stderr_is_journal()))
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("streamrec").setLevel(level)


def describe(error: BaseException) -> str:
    """Describe any failure in one line."""
    if isinstance(error, StreamrecError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if isinstance(error, MemoryError):
        return "out of memory"
    return f"unexpected {type(error).__name__}: {error}; `streamrec --verbose …` shows where"


class _StderrHandler(logging.StreamHandler[TextIO]):
    def emit(self, record: logging.LogRecord) -> None:
        # The stream is looked up each time, because a live display replaces it.
        self.stream = sys.stderr
        super().emit(record)


class _Formatter(logging.Formatter):
    def __init__(self, name: str, journal: bool) -> None:
        super().__init__()
        self._name = name
        self._journal = journal

    def format(self, record: logging.LogRecord) -> str:
        message = super().format(record)
        if self._journal:  # The journal adds the time and the program's name itself.
            part = self._name.removeprefix("streamrec").removeprefix(": ")
            priority = _SYSLOG_PRIORITIES.get(record.levelname, 2)
            return f"<{priority}>{part}: {message}" if part else f"<{priority}>{message}"
        level = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        return f"{self._name}: {level}{message}"


def _stderr_is_journal() -> bool:
    try:
        stderr = os.fstat(2)
    except OSError:
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{stderr.st_dev}:{stderr.st_ino}"
