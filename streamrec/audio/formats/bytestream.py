"""A file or a pipe, read from start to end with a look ahead."""

import os
from typing import IO

from streamrec.errors import AudioError

BLOCK_BYTES = 2**15
FREE_STOPS, BYTES_PER_STOP = 5000, 1024


class ByteStream:
    """Waits for no more bytes than it is asked for, so a live pipe is never held up."""

    def __init__(self, file: IO[bytes]) -> None:
        self.file = file
        self.position = 0
        self.size = file.seek(0, os.SEEK_END) if file.seekable() else None
        """As the file was when it was opened. None for a pipe."""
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
        """`count` bytes from `offset` ahead; fewer only at the end."""
        while len(self._ahead) < offset + count and self._fill():
            pass
        return bytes(self._ahead[offset : offset + count])

    def arrived(self, most: int = BLOCK_BYTES) -> bytes:
        """The next bytes that are at hand; none only at the end."""
        return self.peek(min(most, len(self._ahead) or self._fill()))

    def read(self, most: int = BLOCK_BYTES) -> bytes:
        data = self.arrived(most)
        self.skip(len(data))
        return data

    def skip(self, count: int) -> int:
        """Returns how many bytes there were to skip."""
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
        """For each start of a recording, true or false. A file of nothing else would take hours."""
        self._stops += 1
        if self._stops > FREE_STOPS + self.position // BYTES_PER_STOP:
            raise AudioError("damaged: it holds thousands of headers, and hardly any sound")

    def _fill(self) -> int:
        if not self.is_pipe:  # a decoder may have moved the file
            self.file.seek(self.position + len(self._ahead))
        data = self._read_once(BLOCK_BYTES)
        self._ahead += data
        return len(data)
