"""Cuts a stream into overlapping frames."""

import numpy as np

from streamrec.audio.arrays import Doubles, Floats
from streamrec.features.kernels import cut_frames

INT16_SCALE = 32768.0
"""Frames are on the scale of 16-bit samples, for which the Sphinx models were trained."""


class Framer:
    """Cuts pre-emphasised, windowed frames, as [frame, sample].

    The frames are the same however the stream is divided into calls.
    """

    def __init__(self, window: Doubles, shift: int, pre_emphasis: float = 0.97) -> None:
        self._length, self._shift = len(window), shift
        self._window = window.astype(np.float32) * np.float32(INT16_SCALE)
        self._pre_emphasis = np.float32(pre_emphasis)
        self.reset()

    def reset(self) -> None:
        # The pending samples start one before the next frame, because pre-emphasis looks back that
        # far.
        self._pending = np.zeros(1, np.float32)

    def push(self, samples: Floats) -> Floats:
        pending = np.concatenate((self._pending, samples), dtype=np.float32)
        frames = cut_frames(pending, self._window, self._shift, self._pre_emphasis)
        self._pending = pending[len(frames) * self._shift :]
        return frames

    def flush(self) -> Floats:
        """Return the last, partial frame, padded with zeros. The next push starts a new stream."""
        rest = self._pending[1:] - self._pre_emphasis * self._pending[:-1]
        frames = np.zeros((min(1, len(rest)), self._length), np.float32)
        frames[:, : len(rest)] = rest
        self.reset()
        return frames * self._window
