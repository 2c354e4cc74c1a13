"""The causal cepstral mean, which takes the microphone and the level out of the features."""

import numpy as np

from streamrec.arrays import Floats

SETTLING_FRAMES = 120
"""Speech that is heard before a stream's first frame is let through. More gives a better mean
for the first words, and delays them."""
MAX_HELD_FRAMES = 400
MEMORY_FRAMES = 1200
SPEECH_RANGE = 25.0
"""Frames whose c0 is further than this below the loudest are silence, and do not count."""
NOISE_MARGIN = 0.3
"""Nor do those in this lowest part of the range of c0, which is all that a noisy room leaves."""
PRIOR_FRAMES = 20
LEVEL_BELOW_PEAK = 18.0
LEVEL_FROM_PEAK = 0.0
MIN_RANGE = 10.0


class CepstralMean:
    """Shifts the cepstra so that recent speech averages what the model's training speech did.

    It works on the first columns of the features, as many as `target` is long.
    """

    def __init__(self, target: Floats) -> None:
        self._target = target
        self._shift = np.zeros(len(target), np.float32)
        self._recent = np.empty((0, len(target)), np.float32)
        self._unseen: list[Floats] = []
        self._held: list[Floats] = []
        self._settled = False

    def push(self, features: Floats, last: bool = False) -> Floats:
        """The frames that are ready; with `last`, all of them."""
        self._unseen.append(features[:, : len(self._target)].copy())
        if last or not self._settled or len(self._unseen) > len(self._recent) // 100:
            self._update()
        self._held.append(features)
        if not (self._settled or last):
            if sum(map(len, self._held)) < MAX_HELD_FRAMES:
                return features[:0]
            self._settled = True
        features, self._held = np.concatenate(self._held), []
        features[:, : len(self._target)] -= self._shift
        return features

    def _update(self) -> None:
        unseen, self._unseen = np.concatenate(self._unseen), []
        audible = unseen[unseen[:, 0] > -20]
        self._recent = np.concatenate((self._recent, audible))[-MEMORY_FRAMES:]
        if not len(self._recent):
            return
        levels = np.sort(self._recent[:, 0])
        quiet, peak = levels[len(levels) // 20], levels[-1 - min(len(levels) // 20, 30)]
        lowest = max(peak - SPEECH_RANGE, quiet + NOISE_MARGIN * (peak - quiet))
        speech = self._recent[self._recent[:, 0] >= min(lowest, peak)]
        self._shift = (speech.sum(axis=0) - len(speech) * self._target) / (
            len(speech) + PRIOR_FRAMES
        )
        level = speech[:, 0].mean() - self._target[0]
        self._shift[0] = level + LEVEL_FROM_PEAK * (peak - LEVEL_BELOW_PEAK - level)
        self._settled |= len(speech) >= SETTLING_FRAMES and peak - quiet > MIN_RANGE
