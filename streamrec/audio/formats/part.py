"""One recording within a stream, which may hold several, joined end to end."""

import io
import os
import tempfile
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO, Any

from streamrec.audio.formats.bytestream import BLOCK_BYTES, ByteStream
from streamrec.audio.formats.pieces import Flaw
from streamrec.errors import AudioError

MAX_SPOOL_BYTES = 2**36
"""The limit on a recording that has to be copied from a pipe to a temporary file."""
_MAX_DAMAGE = 1000
"""At most this many damaged places are remembered at a time."""

Walk = Callable[[ByteStream, "Part"], Iterator[int]]
"""A walk follows a format's structure. It peeks ahead, and yields how many more bytes belong to the
part."""


class Part:
    """A part is either `read` as it arrives, or opened as a `file`.

    Its end is found by walking its structure, and never taken on trust from a header.
    """

    def __init__(self, stream: ByteStream, walk: Walk) -> None:
        self.length = 0
        """The number of bytes consumed so far."""
        self.ending: Flaw | None = None
        self.damage: deque[int] = deque()
        """The offsets at which its structure is broken."""
        self.declared_seconds = 0.0
        self._stream, self._steps, self._left = stream, walk(stream, self), 0
        self._replaced, self._header = 0, b""

    def mend_header(self, length: int, header: bytes) -> None:
        """Show decoders `header` in place of the first `length` bytes, which would mislead them."""
        self._replaced, self._header = length, header

    def note_damage(self) -> None:
        if len(self.damage) < _MAX_DAMAGE:
            self.damage.append(self.length)

    def read(self, most: int = BLOCK_BYTES) -> bytes:
        """Read the next bytes that have arrived. The result is empty at the end."""
        start = self.length
        data = self._take(most)
        mended = self._header[start : start + len(data)]
        return mended + data[len(mended) :]

    def skip_rest(self) -> None:
        while self._step():
            self._advance(self._stream.skip(self._left))

    @contextmanager
    def file(self) -> Iterator["PartFile"]:
        """Open the part for a decoder that seeks. A pipe is first copied to a nameless file."""
        if not self._stream.is_pipe:
            start = self._stream.position
            self.skip_rest()
            yield self._within(self._stream.file, start)
            return
        with tempfile.TemporaryFile() as spool:
            while data := self._take(BLOCK_BYTES):
                if self.length > MAX_SPOOL_BYTES:
                    raise AudioError(f"over {MAX_SPOOL_BYTES >> 30} GiB on a pipe; name the file")
                try:
                    spool.write(data)
                except OSError as error:
                    folder = tempfile.gettempdir()
                    raise AudioError(f"copying it to {folder}: {error.strerror}") from None
            yield self._within(spool, 0)

    def _within(self, file: IO[bytes], start: int) -> "PartFile":
        return PartFile(self._header, file, start + self._replaced, self.length - self._replaced)

    def _take(self, most: int) -> bytes:
        if not self._step():
            return b""
        data = self._stream.read(min(most, self._left))
        self._advance(len(data))
        return data

    def _step(self) -> bool:
        while not self._left:
            if (step := next(self._steps, None)) is None:
                return False
            self._left = step
        return True

    def _advance(self, count: int) -> None:
        self.length, self._left = self.length + count, self._left - count
        if not count:
            self.ending, self._left = Flaw.TRUNCATED, 0


class PartFile(io.RawIOBase):
    """A file that holds `header`, and then `length` bytes of `file` from `start`.

    It has no name, so no decoder can be misled by one.
    """

    def __init__(self, header: bytes, file: IO[bytes], start: int, length: int) -> None:
        self._header, self._file, self._start = header, file, start
        self.size, self._position = len(header) + max(0, length), 0
        self.error: OSError | None = None
        """An error is kept here for later, because it cannot be raised through a decoder."""

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = max(0, offset + (0, self._position, self.size)[whence])
        return self._position

    def read_at(self, offset: int, count: int) -> bytes:
        self.seek(offset)
        return self.read(max(0, min(count, self.size - offset))) or b""

    def readinto(self, buffer: Any) -> int:
        count = max(0, min(len(buffer), self.size - self._position))
        data = self._header[self._position : self._position + count]
        if len(data) < count:
            try:
                self._file.seek(self._start + self._position + len(data) - len(self._header))
                data += self._file.read(count - len(data))
            except OSError as error:
                self.error = error
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)
