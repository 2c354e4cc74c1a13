"""The causal cepstral mean, which takes the microphone and the level out of the features."""

import numpy as np

from streamrec.arrays import Floats

SETTLING_FRAMES = 120
"""Speech that is heard before a stream's first frame is let through. More gives a better mean
for the first words, and delays them."""
MAX_HELD_FRAMES = 400
MEMORY_FRAMES = 1200
"""The mean is that of so many recent frames. Fewer follow a new speaker sooner, less steadily."""
SPEECH_RANGE = 25.0
"""Frames whose c0 is further than this below the loudest are silence, and do not count."""
NOISE_MARGIN = 0.3
"""Nor do those in this lowest part of the range of c0, which is all that a noisy room leaves."""
MIN_RANGE = 10.0
"""Until c0 has ranged this far, only the room has been heard."""
PRIOR_FRAMES = 40
"""The weight of a flat microphone, so that one short word is not taken for the channel."""
CHANGE_FRAMES = 220
CHANGE_DISTANCE = 4.0
"""Squared, in standard deviations, between the mean of the latest frames and that of the rest.
One speaker seldom goes beyond this, and most pairs of speakers do."""
DIGITAL_SILENCE_C0 = -20.0
MAX_DISCARDS = 3
"""After so many segments in a row without speech the mean itself is suspect, and starts anew."""


class CepstralMean:
    """Shifts the cepstra so that recent speech averages what the model's training speech did.

    It works on the first columns of the features, as many as `target` is long. When the latest
    speech is unlike that before it, the earlier is dropped and `changes` goes up.
    """

    def __init__(self, target: Floats, variance: Floats) -> None:
        self._target, self._variance = target, variance
        self.changes = 0
        self._shift = np.zeros(len(target), np.float32)
        self._recent = self._before = np.empty((0, len(target)), np.float32)
        self._settled = self._settled_before = False
        self._discards = 0
        self._unseen: list[Floats] = []
        self._held: list[Floats] = []

    @property
    def is_fresh(self) -> bool:
        return not len(self._recent)

    def begin(self) -> None:
        if self._recent is not self._before:
            self._discards = 0
        self._before, self._settled_before = self._recent, self._settled

    def discard(self) -> None:
        """What came since `begin` was not speech."""
        self._discards += 1
        if self._discards >= MAX_DISCARDS:
            self._before, self._settled_before = self._before[:0], False
        self._recent, self._settled = self._before, self._settled_before
        self._estimate()

    def push(self, features: Floats, last: bool = False) -> Floats:
        """The frames that are ready; with `last`, all of them."""
        self._unseen.append(features[:, : len(self._target)].copy())
        if last or not self._settled or len(self._unseen) > len(self._recent) // 200:
            unseen, self._unseen = np.concatenate(self._unseen), []
            audible = unseen[unseen[:, 0] > DIGITAL_SILENCE_C0]
            self._recent = np.concatenate((self._recent, audible))[-MEMORY_FRAMES:]
            if self._has_changed():
                self._recent = self._recent[-CHANGE_FRAMES * 2 // 3 :]
                self.changes += 1
            self._estimate()
        self._held.append(features)
        self._settled |= sum(map(len, self._held)) >= MAX_HELD_FRAMES
        if not (self._settled or last):
            return features[:0]
        features, self._held = np.concatenate(self._held), []
        features[:, : len(self._target)] -= self._shift
        return features

    def _estimate(self) -> None:
        if self.is_fresh:
            return
        speech, c0_range = _speech_frames(self._recent)
        self._shift = speech.mean(axis=0) - self._target
        self._shift[1:] *= len(speech) / (len(speech) + PRIOR_FRAMES)
        self._settled |= len(speech) >= SETTLING_FRAMES and c0_range > MIN_RANGE

    def _has_changed(self) -> bool:
        if len(self._recent) < 2 * CHANGE_FRAMES:
            return False
        earlier, _ = _speech_frames(self._recent[:-CHANGE_FRAMES])
        latest, c0_range = _speech_frames(self._recent[-CHANGE_FRAMES:])
        if len(latest) < CHANGE_FRAMES // 2 or c0_range < MIN_RANGE:
            return False
        difference = latest.mean(axis=0) - earlier.mean(axis=0)
        return bool((difference**2 / self._variance).sum() > CHANGE_DISTANCE)


def _speech_frames(cepstra: Floats) -> tuple[Floats, float]:
    """Those that are loud enough, and the range of c0."""
    levels = np.sort(cepstra[:, 0])
    quiet, peak = levels[len(levels) // 20], levels[-1 - min(len(levels) // 20, 30)]
    lowest = max(peak - SPEECH_RANGE, quiet + NOISE_MARGIN * (peak - quiet))
    return cepstra[cepstra[:, 0] >= min(lowest, peak)], float(peak - quiet)
