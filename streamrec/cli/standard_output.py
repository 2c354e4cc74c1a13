"""A standard output whose errors name it as the file that could not be written."""

import io
import os
import sys
from typing import Any

from streamrec.files.storage import naming

NAME = "standard output"


class _NamedFile(io.FileIO):
    def write(self, data: Any) -> int:
        with naming(NAME):
            return super().write(data)


def discard_output() -> None:
    """Discard further output after a failed write, or Python's last flush would fail too."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def named_output(stream: io.TextIOWrapper) -> io.TextIOWrapper:
    """Return a replacement for Python's own standard output, with the same buffering."""
    raw = _NamedFile(stream.fileno(), "w", closefd=False)
    buffer: Any = raw if isinstance(stream.buffer, io.RawIOBase) else io.BufferedWriter(raw)
    return io.TextIOWrapper(
        buffer,
        stream.encoding,
        stream.errors,
        line_buffering=stream.line_buffering,
        write_through=stream.write_through,
    )
