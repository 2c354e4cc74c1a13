"""Cuts a stream into overlapping frames, and the window functions that taper them."""

import numpy as np

from streamrec.arrays import Floats
from streamrec.features.settings import WindowName

INT16_SCALE = 32768.0
"""Frames are on the scale of 16-bit samples, for which the Sphinx models were trained."""


def window(name: WindowName, length: int) -> Floats:
    """A symmetric window."""
    phase = np.linspace(0, np.pi, length)
    shapes = {
        "rectangular": np.ones(length),
        "hamming": 0.54 - 0.46 * np.cos(2 * phase),
        "hann": 0.5 - 0.5 * np.cos(2 * phase),
        "cosine": np.sin(phase),
    }
    return shapes[name].astype(np.float32)


class Framer:
    """Pre-emphasised, windowed frames, [frame, sample], however the stream is cut into calls."""

    def __init__(
        self, length: int, shift: int, shape: WindowName = "hamming", pre_emphasis: float = 0.97
    ) -> None:
        self._length, self._shift = length, shift
        self._window = window(shape, length) * np.float32(INT16_SCALE)
        self._pre_emphasis = np.float32(pre_emphasis)
        self.reset()

    def reset(self) -> None:
        # Starts one sample before the next frame, since pre-emphasis looks back that far.
        self._pending = np.zeros(1, np.float32)

    def push(self, samples: Floats) -> Floats:
        pending = np.concatenate((self._pending, samples), dtype=np.float32)
        emphasised = pending[1:] - self._pre_emphasis * pending[:-1]
        count = max(0, (len(emphasised) - self._length) // self._shift + 1)
        self._pending = pending[count * self._shift :]
        step = emphasised.itemsize
        shape, strides = (count, self._length), (self._shift * step, step)
        return np.ndarray(shape, np.float32, emphasised, strides=strides) * self._window

    def flush(self) -> Floats:
        """The last, partly filled frame, padded with zeros. The next push starts a new stream."""
        rest = self._pending[1:] - self._pre_emphasis * self._pending[:-1]
        frames = np.zeros((min(1, len(rest)), self._length), np.float32)
        frames[:, : len(rest)] = rest
        self.reset()
        return frames * self._window
