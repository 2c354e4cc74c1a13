"""A ring buffer in memory that two processes share."""

import mmap


class Ring:
    """The latest frames of an endless stream, addressed by their number in that stream.

    The writer never waits. It tells the reader how far it has come by other means, and the reader
    must stay less than `capacity` frames behind.
    """

    def __init__(self, descriptor: int, frame_bytes: int) -> None:
        self._memory = mmap.mmap(descriptor, 0)
        self._frame_bytes = frame_bytes
        self.capacity = len(self._memory) // frame_bytes

    def write(self, position: int, frames: bytes) -> None:
        start = position % self.capacity * self._frame_bytes
        head, tail = frames[: len(self._memory) - start], frames[len(self._memory) - start :]
        self._memory[start : start + len(head)] = head
        self._memory[: len(tail)] = tail

    def read(self, position: int, count: int) -> bytes:
        start = position % self.capacity * self._frame_bytes
        head = self._memory[start : start + count * self._frame_bytes]
        return head + self._memory[: count * self._frame_bytes - len(head)]
