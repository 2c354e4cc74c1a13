"""Regression deltas: the slope of the best straight line through each frame's neighbours."""

import numpy as np

from streamrec.arrays import Floats

REACH = 2
"""Frames on each side of the line's middle."""


class RegressionDeltas:
    """Appends the slopes of a stream's frames, and with `orders` = 2 the slopes of those.

    The first and last frames are repeated past the ends of the stream.
    """

    def __init__(self, width: int, orders: int) -> None:
        self._orders, self._margin = orders, orders * REACH
        self._recent = np.empty((0, width), np.float32)

    def push(self, frames: Floats) -> Floats:
        before = self._recent if len(self._recent) else frames[:1].repeat(self._margin, axis=0)
        layers = [np.concatenate((before, frames))]
        count = max(0, len(layers[0]) - 2 * self._margin)
        self._recent = layers[0][count:]
        for _ in range(self._orders):
            c = layers[-1]
            layers.append((c[3:-1] - c[1:-3] + 2 * (c[4:] - c[:-4])) / 10)
        starts = range(self._margin, -1, -REACH)
        return np.hstack([c[i : i + count] for i, c in zip(starts, layers, strict=True)])

    def flush(self) -> Floats:
        """The frames that were waiting for look-ahead. The next push starts a new stream."""
        rest = self.push(self._recent[-1:].repeat(self._margin, axis=0))
        self._recent = self._recent[:0]
        return rest
