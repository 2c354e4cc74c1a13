"""The causal cepstral mean, which takes the microphone and the level out of the features."""

import numpy as np

from streamrec.arrays import Floats

SETTLING_FRAMES = 80
MEMORY_FRAMES = 2000


class CepstralMean:
    """Subtracts the mean so far from the first `width` columns."""

    def __init__(self, width: int) -> None:
        self._mean = np.zeros(width, np.float32)
        self._count = 0
        self._held: list[Floats] = []

    def push(self, features: Floats, last: bool = False) -> Floats:
        width = len(self._mean)
        counted = features[features[:, 0] > 0, :width]
        if len(counted):
            self._count = min(self._count + len(counted), MEMORY_FRAMES)
            self._mean += (counted - self._mean).sum(axis=0) / self._count
        if self._count < SETTLING_FRAMES and not last:
            self._held.append(features)
            return features[:0]
        if self._held:
            features, self._held = np.concatenate((*self._held, features)), []
        features[:, :width] -= self._mean
        return features
