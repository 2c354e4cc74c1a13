"""The latest part of a stream of samples or frames."""

from collections import deque

import numpy as np

from streamrec.audio.arrays import Floats


class Recent:
    """Keeps at least the last `keep` rows, in the blocks that they came in, and copies none."""

    def __init__(self, keep: float) -> None:
        self.keep = keep
        self._blocks: deque[Floats] = deque()
        self.start = self.end = 0
        """The stream's rows from `start` up to `end` are held."""

    def restart(self, position: int = 0) -> None:
        self._blocks.clear()
        self.start = self.end = position

    def add(self, block: Floats) -> None:
        """Add a block. All of it is kept, along with at least `keep` rows before it."""
        while self._blocks and self.start + len(self._blocks[0]) <= self.end - self.keep:
            self.start += len(self._blocks.popleft())
        if len(block):
            self._blocks.append(block)
            self.end += len(block)

    def blocks(self, start: int, end: int) -> list[Floats]:
        """Views of the rows from `start` up to `end`, as far as they are held."""
        views, at = [], self.end
        for block in reversed(self._blocks):
            if at <= start:
                break
            at -= len(block)
            if at < end:
                views.append(block[max(start - at, 0) : end - at])
        return views[::-1]

    def between(self, start: int, end: int) -> Floats:
        """The same rows in one array. Some block must have been added."""
        return np.concatenate(self.blocks(start, end) or [self._blocks[-1][:0]])
