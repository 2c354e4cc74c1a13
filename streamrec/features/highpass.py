# cython: boundscheck=False, wraparound=False, initializedcheck=False
# mypy: disable-error-code="valid-type"
"""Removes the constant offset and the rumble from a stream."""

import cython
import numpy as np

from streamrec.audio.arrays import SAMPLE_RATE, Samples


@cython.final
@cython.cclass
class HighPass:
    """Subtracts a running mean, which starts as the mean of the first block."""

    _rate: cython.double
    _mean: cython.double
    _started: cython.bint

    def __init__(self, corner_hz: float) -> None:
        self._rate = 2 * np.pi * corner_hz / SAMPLE_RATE

    def __call__(self, samples: cython.const[cython.float][::1]) -> Samples:
        if not self._started and samples.shape[0]:
            self._mean, self._started = np.mean(samples), True
        result = np.empty(samples.shape[0], np.float32)
        filtered: cython.float[::1] = result
        mean: cython.double = self._mean
        i: cython.Py_ssize_t
        for i in range(samples.shape[0]):
            filtered[i] = samples[i] - mean
            mean = (1 - self._rate) * mean + self._rate * samples[i]
        self._mean = mean if abs(mean) > 1e-12 else 0  # Denormal numbers are slow.
        return result
