"""A file or a pipe that is read from start to end, and can be peeked into."""

import os
from typing import IO

from streamrec.errors import AudioError

BLOCK_BYTES = 2**15
FREE_STOPS = 5000
"""Reading may stop at this many true or false headers, however short the file is."""
BYTES_PER_STOP = 1024
"""One more stop is allowed for each stretch of this many bytes."""


class ByteStream:
    """It waits for no more bytes than it is asked for, so a live pipe is never held up."""

    def __init__(self, file: IO[bytes]) -> None:
        self.file = file
        self.position = 0
        self.size = file.seek(0, os.SEEK_END) if file.seekable() else None
        """The size of the file when it was opened, or None for a pipe."""
        self._read_once = getattr(file, "read1", file.read)
        self._ahead = bytearray()
        self._stops = 0

    @property
    def is_pipe(self) -> bool:
        return self.size is None

    @property
    def at_end(self) -> bool:
        return not self.peek(1)

    def peek(self, count: int, offset: int = 0) -> bytes:
        """Return `count` bytes from `offset` ahead, or fewer at the end, without consuming them."""
        while len(self._ahead) < offset + count and self._fill():
            pass
        return bytes(self._ahead[offset : offset + count])

    def arrived(self, most: int = BLOCK_BYTES) -> bytes:
        """Peek at the bytes that have arrived. The result is empty only at the end."""
        return self.peek(min(most, len(self._ahead) or self._fill()))

    def read(self, most: int = BLOCK_BYTES) -> bytes:
        data = self.arrived(most)
        self.skip(len(data))
        return data

    def skip(self, count: int) -> int:
        """Skip `count` bytes, and return how many there were to skip."""
        start, end = self.position, self.position + count
        while True:
            taken = min(end - self.position, len(self._ahead))
            del self._ahead[:taken]
            self.position += taken
            if self.position < end and self.size is not None:
                self.position = max(self.position, min(end, self.size))
            if self.position == end or not self._fill():
                return self.position - start

    def count_stop(self) -> None:
        """Count a true or false start of a recording. A file full of them would take hours."""
        self._stops += 1
        if self._stops > FREE_STOPS + self.position // BYTES_PER_STOP:
            raise AudioError("damaged: it holds thousands of headers, and hardly any sound")

    def _fill(self) -> int:
        if not self.is_pipe:  # A decoder may have moved the file's position.
            self.file.seek(self.position + len(self._ahead))
        data = self._read_once(BLOCK_BYTES)
        self._ahead += data
        return len(data)
