"""Cepstral mean normalisation, which takes the microphone and the level out of the features.

Levels are in units of c0, of which one is about 0.9 dB.
"""

from dataclasses import dataclass

import numpy as np

from streamrec.audio.arrays import Floats
from streamrec.features.kernels import mean_of_loud
from streamrec.features.stage import Stage

MEMORY_FRAMES = 1200
"""The mean is that of so many recent frames. Fewer follow a new speaker sooner, less steadily."""
SPEECH_RANGE_C0 = 25.0
"""Frames further below the loudest are silence, and do not count. More takes in weak consonants,
and the room with them."""
NOISE_SHARE = 0.3
"""Nor do those in this lowest share of the range of c0, which is all that a noisy room leaves."""
MIN_RANGE_C0 = 10.0
"""Until c0 has ranged this far, only the room has been heard. More waits longer in noise."""
DIGITAL_SILENCE_C0 = -20.0
CHANGE_FRAMES = 220
CHANGE_DISTANCE = 4.0
"""Squared, in standard deviations, between the mean of the latest `CHANGE_FRAMES` and that of the
rest. One speaker seldom goes beyond it, and most pairs do; less forgets one speaker by mistake."""
MAX_DISCARDS = 3
"""After so many segments in a row without speech the mean itself is suspect, and starts anew."""


@dataclass(frozen=True)
class MeanPolicy:
    """How long the first frames wait for the mean. Waiting longer gives them a better one."""

    settling_frames: float
    """They are let through once so much speech has been heard,"""
    max_held_frames: float
    """or so much sound of any kind, or the segment ends."""
    prior_frames: float
    """The weight of a flat microphone. More keeps one short word's vowel from being taken for the
    channel, and corrects an odd microphone later."""
    level_below_peak_c0: float | None = None
    """If given, the level is set by the peak, since one word's mean level depends on the silence
    around it. It is where the mean c0 of a whole sentence lies."""


class CepstralMean(Stage):
    """Shifts the cepstra so that recent speech averages what the model's training speech did.

    It works on the first columns of the features, as many as `target` is long. When the latest
    speech is unlike that before it, the earlier is dropped and `changes` goes up.
    """

    def __init__(self, target: Floats, variance: Floats, policy: MeanPolicy) -> None:
        self._target, self._variance, self._policy = target, variance, policy
        self.changes = 0
        self._shift = np.zeros(len(target), np.float32)
        self._nothing = np.empty((0, 3 * len(target)), np.float32)
        self._unseen: list[Floats] = []
        self._held: list[Floats] = []
        self.forget()

    @property
    def is_fresh(self) -> bool:
        return not len(self._recent)

    def forget(self) -> None:
        self._recent = self._before = np.empty((0, len(self._target)), np.float32)
        self._settled = self._settled_before = False
        self._discards = 0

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

    def push(self, rows: Floats) -> Floats:
        self._held.append(rows)
        self._unseen.append(rows[:, : len(self._target)])
        # The steadier the mean, the less often it is worked out.
        if not self._settled or len(self._unseen) > len(self._recent) // 200:
            self._update()
        self._settled |= sum(map(len, self._held)) >= self._policy.max_held_frames
        return self._release() if self._settled else self._nothing

    def flush(self) -> Floats:
        if self._unseen:
            self._update()
        return self._release() if self._held else self._nothing

    def _release(self) -> Floats:
        features, self._held = np.concatenate(self._held), []
        features[:, : len(self._target)] -= self._shift
        return features

    def _update(self) -> None:
        unseen, self._unseen = np.concatenate(self._unseen), []
        audible = unseen[unseen[:, 0] > DIGITAL_SILENCE_C0]
        self._recent = np.concatenate((self._recent, audible))[-MEMORY_FRAMES:]
        if self._has_changed():
            self._recent = self._recent[-CHANGE_FRAMES * 2 // 3 :]
            self.changes += 1
        self._estimate()

    def _estimate(self) -> None:
        if self.is_fresh:
            return
        policy, (mean, frames, quiet, peak) = self._policy, _speech_in(self._recent)
        self._shift = mean - self._target
        self._shift[1:] *= frames / (frames + policy.prior_frames)
        if policy.level_below_peak_c0 is not None:
            self._shift[0] = peak - policy.level_below_peak_c0
        self._settled |= frames >= policy.settling_frames and peak - quiet > MIN_RANGE_C0

    def _has_changed(self) -> bool:
        if len(self._recent) < 2 * CHANGE_FRAMES or self._policy.settling_frames == np.inf:
            return False
        latest, frames, quiet, peak = _speech_in(self._recent[-CHANGE_FRAMES:])
        if frames < CHANGE_FRAMES // 2 or peak - quiet < MIN_RANGE_C0:
            return False
        difference = latest - _speech_in(self._recent[:-CHANGE_FRAMES])[0]
        return bool(difference @ (difference / self._variance) > CHANGE_DISTANCE)


def _speech_in(cepstra: Floats) -> tuple[Floats, int, float, float]:
    """The mean of the frames that are loud enough, and their number; then the c0 of the quiet ones
    and of the peak, outliers aside."""
    levels, outliers = np.sort(cepstra[:, 0]), len(cepstra) // 20
    quiet, peak = levels.item(outliers), levels.item(-1 - min(outliers, 30))
    lowest = max(peak - SPEECH_RANGE_C0, quiet + NOISE_SHARE * (peak - quiet))
    mean, frames = mean_of_loud(cepstra, min(lowest, peak))
    return mean, frames, quiet, peak
