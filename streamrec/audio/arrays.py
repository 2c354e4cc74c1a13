"""Names for the array types that pass between the stages."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float32]
Doubles = NDArray[np.float64]
Ints = NDArray[np.int32]

SAMPLE_RATE = 16000
Samples = NDArray[np.float32]
"""Mono sound at `SAMPLE_RATE`; full scale is ±1."""
