"""What every step between samples and features has in common."""

from abc import ABC, abstractmethod

import numpy as np

from streamrec.audio.arrays import Floats

_WHOLE_BLOCK_ROWS = 160_000
"""A recording goes through in blocks, so that its frames are never all in memory at once."""


class Stage(ABC):
    """Turns rows (samples or frames) into other rows, and may hold some back until more come."""

    @abstractmethod
    def push(self, rows: Floats) -> Floats:
        """Take more rows, and return those that are ready."""

    @abstractmethod
    def flush(self) -> Floats:
        """End the segment, and return all rows that were held back. The next push starts
        another."""

    def drain(self) -> Floats | None:
        """At a pause in speech, return the rows that need wait no longer, if the stage has any."""
        return None

    def whole(self, rows: Floats) -> Floats:
        """Process one whole segment."""
        starts = range(0, max(1, len(rows)), _WHOLE_BLOCK_ROWS)
        blocks = [self.push(np.ascontiguousarray(rows[i : i + _WHOLE_BLOCK_ROWS])) for i in starts]
        return np.concatenate([*blocks, self.flush()])


class Chain(Stage):
    """Runs several stages one after another."""

    def __init__(self, *stages: Stage) -> None:
        self._stages = stages

    def push(self, rows: Floats) -> Floats:
        for stage in self._stages:
            rows = stage.push(rows)
        return rows

    def flush(self) -> Floats:
        rows = self._stages[0].flush()
        for stage in self._stages[1:]:
            rows = np.concatenate((stage.push(rows), stage.flush()))
        return rows

    def drain(self) -> Floats | None:
        rows = None
        for stage in self._stages:
            rows = stage.drain() if rows is None else stage.push(rows)
        return rows
