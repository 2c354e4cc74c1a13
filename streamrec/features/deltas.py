"""Appends to each frame how fast it changes, and how fast that changes."""

import numpy as np

from streamrec.arrays import Floats

REACH = 3
"""Frames needed on each side, and so the look-ahead."""


class Deltas:
    """Gives c[t], c[t+2] - c[t-2] and c[t+3] - c[t+1] - c[t-1] + c[t-3], side by side.

    The first and last frames are repeated past the ends of the stream.
    """

    def __init__(self, width: int) -> None:
        self._recent = np.empty((0, width), np.float32)

    def push(self, frames: Floats) -> Floats:
        before = self._recent if len(self._recent) else frames[:1].repeat(REACH, axis=0)
        c = np.concatenate((before, frames))
        self._recent = c[-2 * REACH :]
        slope = c[4:] - c[:-4]
        return np.concatenate((c[3:-3], slope[1:-1], slope[2:] - slope[:-2]), axis=1)

    def flush(self) -> Floats:
        """The frames that were waiting for look-ahead. The next push starts a new stream."""
        rest = self.push(self._recent[-1:].repeat(REACH, axis=0))
        self._recent = self._recent[:0]
        return rest
