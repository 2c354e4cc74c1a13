"""Cepstral variance normalisation.

Noise fills the valleys of the spectrum, which reduces the variance of the features. These stages
scale the features part of the way back.
"""

import numpy as np

from streamrec.audio.arrays import Floats
from streamrec.features.mean import SPEECH_RANGE_C0
from streamrec.features.stage import Stage

VARIANCE_SHARE = 0.6
"""How far the features are scaled towards the model's variance. Going all the way would also remove
the variance that belongs to the sentence itself."""
MIN_SPEECH_FRAMES = 80
"""A segment with less speech is left alone, because a word or two have a variance of their own."""
FULL_SHARE_FRAMES = 160
"""A segment with at least this much speech is scaled by the whole share."""
ONLINE_FRAMES = 500
"""The variance of a live voice is measured over this many of its first loud frames."""
PRIOR_FRAMES = 100
"""The weight, in frames, of the assumption that a live voice needs no scaling."""
LOUD_C0 = -14.0
"""A live frame counts as loud above this normalised level. A lower level takes in the room."""


class CepstralVariance(Stage):
    """Holds back a whole segment, and scales all features but c0 towards the variance `target`."""

    def __init__(self, target: Floats) -> None:
        self._target, self._held = target, [np.empty((0, len(target)), np.float32)]

    def push(self, rows: Floats) -> Floats:
        self._held.append(rows)
        return self._held[0]

    def flush(self) -> Floats:
        features, self._held = np.concatenate(self._held), self._held[:1]
        speech = features[features[:, 0] > features[:, 0].max(initial=-np.inf) - SPEECH_RANGE_C0]
        share = np.interp(len(speech), (MIN_SPEECH_FRAMES, FULL_SHARE_FRAMES), (0, VARIANCE_SHARE))
        if not share:
            return features
        mean = speech.mean(axis=0)
        return (features - mean) * _scales(self._target, speech.var(axis=0), share) + mean


class OnlineVariance:
    """Normalises the variance of a live voice, as measured on its first loud frames.

    The scaling then stays fixed, so that fMLLR has steady features to learn from. `mean` is the
    mean of normalised speech.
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
    """The factor for each feature. The level, c0, is never scaled."""
    scales = (target / (variance + 1e-6)) ** (share / 2)
    scales[0] = 1
    return scales.clip(0.5, 2).astype(np.float32)
