"""Standard output that says that it is the file which could not be written."""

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
    """After a failed write. Python flushes once more as it exits, and would complain again."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def named_output(stream: io.TextIOWrapper) -> io.TextIOWrapper:
    """A stream to take the place of Python's own, and buffered like it."""
    raw = _NamedFile(stream.fileno(), "w", closefd=False)
    buffer: Any = raw if isinstance(stream.buffer, io.RawIOBase) else io.BufferedWriter(raw)
    return io.TextIOWrapper(
        buffer,
        stream.encoding,
        stream.errors,
        line_buffering=stream.line_buffering,
        write_through=stream.write_through,
    )
