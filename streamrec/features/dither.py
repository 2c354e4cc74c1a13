"""A trace of noise, since a model has never heard digital silence and takes it for speech."""

import numpy as np

from streamrec.arrays import SAMPLE_RATE, Samples

WIDTH = 0.003
"""Of the uniform noise, relative to the loudest recent sample: about 60 dB below it."""
HALF_LIFE_SECONDS = 3.0


class Dither:
    """The same sound in the same blocks always gets the same noise."""

    def __init__(self) -> None:
        self._random, self._peak = np.random.default_rng(0), 0.0

    def __call__(self, samples: Samples) -> Samples:
        fading = 0.5 ** (len(samples) / SAMPLE_RATE / HALF_LIFE_SECONDS)
        self._peak = max(fading * self._peak, float(np.abs(samples).max(initial=0)))
        return samples + (self._random.random(len(samples), np.float32) - 0.5) * WIDTH * self._peak
