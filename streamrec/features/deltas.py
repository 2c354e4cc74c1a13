"""Appends the first and second time derivatives to each frame."""

from abc import abstractmethod

import numpy as np

from streamrec.audio.arrays import Floats
from streamrec.features.kernels import with_differences
from streamrec.features.stage import Stage


class _Deltas(Stage):
    """The first and last frames of a segment are repeated past its ends."""

    def __init__(self, width: int, reach: int) -> None:
        self._reach = reach
        """The number of frames needed on each side, which is also the look-ahead."""
        self._recent = np.empty((0, width), np.float32)

    def push(self, rows: Floats) -> Floats:
        before = self._recent if len(self._recent) else rows[:1].repeat(self._reach, axis=0)
        frames = np.concatenate((before, rows))
        count = max(0, len(frames) - 2 * self._reach)
        self._recent = frames[count:]
        return self._extended(frames, count)

    def flush(self) -> Floats:
        rest = self.push(self._recent[-1:].repeat(self._reach, axis=0))
        self._recent = self._recent[:0]
        return rest

    @abstractmethod
    def _extended(self, c: Floats, count: int) -> Floats:
        """Return the `count` frames in the middle of `c`, each followed by its deltas."""


class Differences(_Deltas):
    """Sphinx's deltas: c[t], c[t+2] - c[t-2] and c[t+3] - c[t+1] - c[t-1] + c[t-3]."""

    def __init__(self, width: int) -> None:
        super().__init__(width, reach=3)

    def _extended(self, c: Floats, count: int) -> Floats:
        return with_differences(np.ascontiguousarray(c, np.float32))


class RegressionDeltas(_Deltas):
    """HTK's deltas: the slope of the best line through five frames, taken `orders` times."""

    def __init__(self, width: int, orders: int) -> None:
        super().__init__(width, reach=2 * orders)

    def _extended(self, c: Floats, count: int) -> Floats:
        layers = []
        for margin in range(self._reach, -1, -2):
            layers.append(c[margin : margin + count])
            c = (c[3:-1] - c[1:-3] + 2 * (c[4:] - c[:-4])) / 10
        return np.concatenate(layers, axis=1)
