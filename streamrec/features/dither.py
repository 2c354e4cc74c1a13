"""A trace of noise, since a model has never heard digital silence and takes it for speech."""

import numpy as np

from streamrec.arrays import SAMPLE_RATE, Samples
from streamrec.features.stage import Stage

WIDTH = 0.003
"""Of the uniform noise, as a share of the loudest recent sample: about 60 dB below it. More hides
a noise gate's edges better, and blurs weak consonants."""
HALF_LIFE_SECONDS = 3.0
"""Of that peak. Longer keeps the noise steady through a pause, and a bang's effect with it."""


class Dither(Stage):
    """The same sound in the same blocks always gets the same noise.

    It blurs clean speech a little, so unless `always` it lasts just a second from digital silence.
    """

    def __init__(self, always: bool = False) -> None:
        self._random, self._peak = np.random.default_rng(0), 0.0
        self._always, self._samples_left = always, 0

    def push(self, rows: Samples) -> Samples:
        fading = 0.5 ** (len(rows) / SAMPLE_RATE / HALF_LIFE_SECONDS)
        self._peak = max(fading * self._peak, float(np.abs(rows).max(initial=0)))
        if not self._always:
            if np.count_nonzero(abs(rows[1:] - rows[:-1]) < 1e-6) > len(rows) // 4:
                self._samples_left = SAMPLE_RATE + len(rows)
            self._samples_left -= len(rows)
            if self._samples_left <= 0:
                return rows
        return rows + (self._random.random(len(rows), np.float32) - 0.5) * WIDTH * self._peak

    def flush(self) -> Samples:
        return np.empty(0, np.float32)
