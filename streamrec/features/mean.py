"""Cepstral mean normalisation, which takes the microphone and the level out of the features.

Levels are given in units of c0. One unit is about 0.9 dB.
"""

from dataclasses import dataclass

import numpy as np

from streamrec.audio.arrays import Floats
from streamrec.features.kernels import mean_of_loud
from streamrec.features.stage import Stage

MEMORY_FRAMES = 1200
"""The mean is taken over this many recent frames. With fewer, it follows a new speaker sooner but
is less steady."""
SPEECH_RANGE_C0 = 25.0
"""Frames that lie further than this below the peak count as silence. A wider range takes in weak
consonants, but also the noise of the room."""
NOISE_SHARE = 0.3
"""Frames in this lowest share of the range of c0 count as silence too. This matters in a noisy
room, where the whole range is narrow."""
MIN_RANGE_C0 = 10.0
"""Until c0 has varied by this much, we assume that only the room has been heard. A larger value
makes the first frames wait longer in noise."""
DIGITAL_SILENCE_C0 = -20.0
"""Frames at or below this level are digital silence, and are ignored."""
CHANGE_FRAMES = 220
"""To notice a new speaker, this many of the latest frames are compared with the earlier ones."""
CHANGE_DISTANCE = 4.0
"""The speaker counts as changed if the latest frames' mean lies further than this from the earlier
mean, in squared standard deviations. One speaker seldom exceeds it, and most pairs of speakers do.
A smaller value forgets a speaker by mistake more often."""
MAX_DISCARDS = 3
"""After this many segments in a row without speech, the mean itself is suspect and is reset."""


@dataclass(frozen=True)
class MeanPolicy:
    """How long the first frames wait for the mean. Waiting longer gives them a better one."""

    settling_frames: float
    """The frames are released once this many frames of speech have been heard."""
    max_held_frames: float
    """They are also released once this many frames of any kind are waiting, or the segment ends."""
    prior_frames: float
    """The weight, in frames, of the assumption that the microphone is flat. A larger weight keeps
    the vowel of one short word from being taken for the channel, but corrects an odd microphone
    later."""
    level_below_peak_c0: float | None = None
    """If this is given, the level is set by the peak, because the mean level of a single word
    depends on the silence around it. The value says how far a whole sentence's mean c0 lies below
    its peak."""


class CepstralMean(Stage):
    """Shifts the cepstra so that recent speech has the same mean as the model's training speech.

    It works on the first `len(target)` columns of the features. When the latest speech is unlike
    the speech before it, the earlier speech is dropped and `changes` goes up by one.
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
        """Forget the frames since `begin`, which turned out not to be speech."""
        self._discards += 1
        if self._discards >= MAX_DISCARDS:
            self._before, self._settled_before = self._before[:0], False
        self._recent, self._settled = self._before, self._settled_before
        self._estimate()

    def push(self, rows: Floats) -> Floats:
        self._held.append(rows)
        self._unseen.append(rows[:, : len(self._target)])
        # The more frames the mean rests on, the less often it is computed again.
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
    """Return the mean of the loud frames, their number, the quiet level and the peak level.

    Both levels are values of c0, and ignore outliers.
    """
    levels, outliers = np.sort(cepstra[:, 0]), len(cepstra) // 20
    quiet, peak = levels.item(outliers), levels.item(-1 - min(outliers, 30))
    lowest = max(peak - SPEECH_RANGE_C0, quiet + NOISE_SHARE * (peak - quiet))
    mean, frames = mean_of_loud(cepstra, min(lowest, peak))
    return mean, frames, quiet, peak
