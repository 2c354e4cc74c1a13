"""Measures of a frame that need no spectrum. Frames are [frame, sample], on the 16-bit scale."""

import numpy as np

from streamrec.audio.arrays import Floats

POWER_FLOOR = 1 / 12
"""The power of the error in rounding to 16 bits. It keeps the level of digital silence finite."""


def remove_dc(frames: Floats) -> Floats:
    return frames - frames.mean(1, keepdims=True)


def log_energy(frames: Floats) -> Floats:
    """The natural logarithm of the mean power."""
    return np.log((frames * frames).mean(1) + POWER_FLOOR)


def log_magnitude(frames: Floats) -> Floats:
    """The logarithm of the squared mean magnitude, which is on the scale of `log_energy`."""
    return np.log(np.abs(frames).mean(1) ** 2 + POWER_FLOOR)


def zero_crossings(frames: Floats) -> Floats:
    """The share of neighbouring samples that differ in sign."""
    return np.diff(frames > 0, axis=1).mean(1, dtype=np.float32)
