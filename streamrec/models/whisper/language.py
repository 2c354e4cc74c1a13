"""Follows the language of a stream, without being swayed by one short utterance."""

from collections.abc import Mapping

from streamrec.audio.arrays import SAMPLE_RATE

SURE_SAMPLES = 3 * SAMPLE_RATE
"""It takes this much speech to change to another language. With less, a change is followed sooner,
but a name or a loan word can cause one."""
SURE_PROBABILITY = 0.8
"""That speech must be at least this likely to be in the other language."""


class LanguageTracker:
    def __init__(self, setting: str) -> None:
        self.is_automatic = setting == "auto"
        self.language = "" if self.is_automatic else setting
        """In automatic mode, this is empty until some speech has been heard."""
        self._is_settled = not self.is_automatic
        self._certainty = 0.0
        """The probability of the likeliest guess so far, which holds until enough has been
        heard."""

    def is_in_doubt(self, probabilities: Mapping[str, float], samples: int) -> bool:
        """Whether words should wait for more speech."""
        is_likely = self._is_settled and probabilities.get(self.language, 1) > 1 - SURE_PROBABILITY
        return not is_likely and samples < SURE_SAMPLES

    def observe(self, probabilities: Mapping[str, float], samples: int) -> None:
        """Take the probabilities that Whisper found for the languages in a window of `samples`."""
        if not probabilities:
            return
        best = max(probabilities, key=probabilities.__getitem__)
        is_sure = samples >= SURE_SAMPLES and probabilities[best] >= SURE_PROBABILITY
        if is_sure or (not self._is_settled and probabilities[best] > self._certainty):
            self.language, self._certainty = best, probabilities[best]
        self._is_settled |= samples >= SURE_SAMPLES
