"""Cepstral variance normalisation. Noise fills the spectrum's valleys, and narrows the features."""

import numpy as np

from streamrec.arrays import Floats
from streamrec.features.mean import SPEECH_RANGE_C0
from streamrec.features.stage import Stage

SHARE = 0.6
"""Of the way to the model's variance. All of it would also undo what the sentence itself holds."""
FRAMES = (80, 160)
"""Of speech: nothing is done with fewer than the one, and that share from the other on. A word or
two have a variance of their own."""


class CepstralVariance(Stage):
    """Holds a whole segment, and scales all but its level towards the variance `target`."""

    def __init__(self, target: Floats) -> None:
        self._target, self._held = target, [np.empty((0, len(target)), np.float32)]

    def push(self, rows: Floats) -> Floats:
        self._held.append(rows)
        return self._held[0]

    def flush(self) -> Floats:
        features, self._held = np.concatenate(self._held), self._held[:1]
        speech = features[features[:, 0] > features[:, 0].max(initial=-np.inf) - SPEECH_RANGE_C0]
        if not (share := np.interp(len(speech), FRAMES, (0, SHARE))):
            return features
        mean, scale = (
            speech.mean(axis=0),
            (self._target / (speech.var(axis=0) + 1e-6)) ** (share / 2),
        )
        scale[0] = 1
        return ((features - mean) * scale.clip(0.5, 2) + mean).astype(np.float32)
