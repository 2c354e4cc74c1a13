"""What can be told of a frame without its spectrum. Frames are [frame, sample], 16-bit scale."""

import numpy as np

from streamrec.audio.arrays import Floats

# The power of rounding to 16 bits, which keeps digital silence finite.
POWER_FLOOR = 1 / 12


def remove_dc(frames: Floats) -> Floats:
    return frames - frames.mean(1, keepdims=True)


def log_energy(frames: Floats) -> Floats:
    """ln of the mean power."""
    return np.log((frames * frames).mean(1) + POWER_FLOOR)


def log_magnitude(frames: Floats) -> Floats:
    """The mean magnitude, as the ln of a power so that it compares with `log_energy`."""
    return np.log(np.abs(frames).mean(1) ** 2 + POWER_FLOOR)


def zero_crossings(frames: Floats) -> Floats:
    """The share of neighbouring samples that differ in sign."""
    return np.diff(frames > 0, axis=1).mean(1, dtype=np.float32)
