"""Runs a network that was trained on whole sentences over a stream, in overlapping windows.

    ... past ... | step | future |
                 ^ settled       ^ heard

A window computes the frames from `settled` to `heard`, and attends to the stored keys and values
of the past. Only its first `step` frames have seen enough of what follows: they are given out and
join the past, and the rest are computed again in the next window.
"""

from dataclasses import dataclass

import numpy as np

from streamrec.audio.arrays import SAMPLE_RATE, Floats, Samples
from streamrec.models.wav2vec2.kv_cache import KeyValueCache
from streamrec.models.wav2vec2.session import OnnxSession
from streamrec.search.scorer import Scorer


@dataclass(frozen=True)
class Windows:
    """The lengths of the parts of a window, in frames."""

    past: int
    step: int
    future: int
    opening: int
    """The length of the first window when there is no past. It is longer, because the network makes
    most errors where it has heard least."""

    @classmethod
    def for_delay(cls, seconds: float, frame_samples: int) -> "Windows":
        """Windows that hold a frame back for `seconds` on average: `future` and half a `step`.

        The step grows faster than the future, so a longer delay also costs less CPU.
        """
        step = min(max(seconds**2 / 4, 0.16), seconds)
        lengths = (5.0, step, seconds - step / 2, 2.5 * seconds)
        return cls(*(max(1, round(each * SAMPLE_RATE / frame_samples)) for each in lengths))


class Wav2Vec2Scorer(Scorer):
    def __init__(self, session: OnnxSession, windows: Windows) -> None:
        self.frame_samples = session.shape.frame_samples
        self._session, self._windows = session, windows
        self._overhang = session.shape.frame_width - self.frame_samples
        self._nothing = np.empty((0, session.shape.vocab_size), np.float32)
        self._cache = KeyValueCache(session, windows.past)
        self.begin()

    def begin(self) -> None:
        shape, windows = self._session.shape, self._windows
        # The features run from `position_reach` frames before `_settled` up to `_featured`,
        # and the pieces hold the samples from there on.
        self._features = np.zeros((shape.position_reach, shape.hidden_size), np.float32)
        self._pieces: list[Samples] = []
        self._samples = self._featured = self._settled = self._given = 0
        self._opening = windows.opening if self._cache.is_empty else windows.step + windows.future

    def push(self, samples: Samples) -> Floats:
        self._pieces.append(samples.copy())
        self._samples += len(samples)
        ready = [self._nothing]
        while (end := self._next_end()) <= self._heard():
            if not self._drop_past_of_other_voice(end):
                ready.append(self._score(end, give_to=end - self._windows.future))
        return np.concatenate(ready)

    def pause(self) -> Floats:
        """Cut the window short. The silence that was heard gives enough future context."""
        end = self._heard()
        if end <= self._given:
            return self._nothing
        self._drop_past_of_other_voice(end)
        return self._score(end, give_to=end)

    def flush(self) -> Floats:
        return self.pause()

    def _heard(self) -> int:
        return (self._samples - self._overhang) // self.frame_samples

    def _next_end(self) -> int:
        return max(self._given + self._windows.step + self._windows.future, self._opening)

    def _new_sound(self, end: int) -> Samples:
        """The samples of the frames from `_featured` up to `end`."""
        if len(self._pieces) > 1:
            self._pieces = [np.concatenate(self._pieces)]
        return self._pieces[0][: (end - self._featured) * self.frame_samples + self._overhang]

    def _drop_past_of_other_voice(self, end: int) -> bool:
        """Drop the past if the voice has changed, when it would do great harm. Return if so."""
        if self._featured or self._cache.is_empty:
            return False
        if self._cache.sounds_like(self._session.moments(self._new_sound(end))):
            return False
        self._cache.clear()
        self._opening = self._windows.opening
        return True

    def _score(self, end: int, give_to: int) -> Floats:
        """Run the window that ends at frame `end`, and return the new frames before `give_to`."""
        session, past, sound = self._session, self._cache, self._new_sound(end)
        moments = session.moments(sound)
        features = np.concatenate((self._features, session.features(sound, moments + past.moments)))
        scores, present = session.encode(features, past.keys_and_values, past.mask)
        scores = scores[self._given - self._settled : give_to - self._settled]
        self._given = give_to
        # A pause within the opening leaves no trace: too little was heard for it to be reused.
        if end >= self._opening:
            settling = end - self._windows.future - self._settled
            past.extend(settling, present, moments)
            self._pieces = [self._pieces[0][len(sound) - self._overhang :]]
            self._features, self._featured = features[settling:], end
            self._settled += settling
        return scores
