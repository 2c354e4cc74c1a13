"""Adds faint noise, because a model has never heard digital silence and takes it for speech."""

from random import Random  # NumPy's generator would load OpenSSL, which takes 5 MB.

import numpy as np

from streamrec.audio.arrays import SAMPLE_RATE, Samples
from streamrec.features.kernels import peak_and_repeats
from streamrec.features.stage import Stage

NOISE_WIDTH = 0.003
"""The width of the uniform noise, as a share of the loudest recent sample. That is about 60 dB
below the peak. More noise hides the edges of a noise gate better, but blurs weak consonants."""
HALF_LIFE_SECONDS = 3.0
"""The half-life of the remembered peak. A longer one keeps the noise steady through a pause, but
also prolongs the effect of a bang."""


class Dither(Stage):
    """The same sound in the same blocks always gets the same noise.

    Noise blurs clean speech a little. So unless `always` is set, it is added only during digital
    silence and for one second afterwards.
    """

    def __init__(self, always: bool = False) -> None:
        self._random, self._peak = Random(0), 0.0
        self._always, self._samples_left = always, 0

    def push(self, rows: Samples) -> Samples:
        fading = 0.5 ** (len(rows) / SAMPLE_RATE / HALF_LIFE_SECONDS)
        peak, repeats = peak_and_repeats(np.asarray(rows, np.float32))
        self._peak = max(fading * self._peak, peak)
        if not self._always:
            if repeats > len(rows) // 4:
                self._samples_left = SAMPLE_RATE + len(rows)
            self._samples_left -= len(rows)
            if self._samples_left <= 0:
                return rows
        noise = np.frombuffer(self._random.randbytes(2 * len(rows)), "<i2")
        return rows + noise * np.float32(NOISE_WIDTH * self._peak / 2**16)

    def flush(self) -> Samples:
        return np.empty(0, np.float32)
