"""Cepstral variance normalisation. Noise fills the spectrum's valleys, and narrows the features."""

import numpy as np

from streamrec.audio.arrays import Floats
from streamrec.features.mean import SPEECH_RANGE_C0
from streamrec.features.stage import Stage

SHARE = 0.6
"""Of the way to the model's variance. All of it would also undo what the sentence itself holds."""
FRAMES = (80, 160)
"""Of speech: nothing is done with fewer than the one, and that share from the other on. A word or
two have a variance of their own."""
ONLINE_FRAMES, PRIOR_FRAMES = 500, 100
"""A live voice is measured over the one, and the other is the weight of "no change"."""
LOUD_C0 = -14.0
"""Its frames count from this normalised level on. Lower takes in the room."""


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
        mean = speech.mean(axis=0)
        return (features - mean) * _scales(self._target, speech.var(axis=0), share) + mean


class OnlineVariance:
    """The same for a live voice, from its first loud frames. `mean` is that of normalised speech.

    It then stays as it is, so that fMLLR has steady features to learn from.
    """

    def __init__(self, mean: Floats, target: Floats, share: float) -> None:
        self._mean = np.pad(mean, (0, len(target) - len(mean)))
        self._target, self._share = target, share
        self.forget()

    def forget(self) -> None:
        self._speech = np.empty((0, len(self._target)), np.float32)
        self._scale, self._offset = np.ones_like(self._target), np.zeros_like(self._target)

    def apply(self, features: Floats) -> Floats:
        if len(self._speech) < ONLINE_FRAMES:
            self._speech = np.concatenate((self._speech, features[features[:, 0] > LOUD_C0]))
            if (frames := len(self._speech)) > PRIOR_FRAMES / 5:
                share = self._share * frames / (frames + PRIOR_FRAMES)
                self._scale = _scales(self._target, self._speech.var(axis=0), share)
                self._offset = self._mean * (1 - self._scale)
        return features * self._scale + self._offset


def _scales(target: Floats, variance: Floats, share: float) -> Floats:
    """For each feature but the level."""
    scales = (target / (variance + 1e-6)) ** (share / 2)
    scales[0] = 1
    return scales.clip(0.5, 2).astype(np.float32)
