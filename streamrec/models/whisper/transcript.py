"""What one stream has said so far, as the next pass of Whisper needs it."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace

from streamrec.audio.arrays import SAMPLE_RATE
from streamrec.models.whisper.decoding import PassMemory, PassRequest, PassResult
from streamrec.models.whisper.language import LanguageTracker
from streamrec.models.whisper.window import SoundWindow
from streamrec.models.whisper.words import WhisperWord

HISTORY_TOKENS = 32
"""The prompt holds this many tokens of the text before the window. More keep names and style
steadier, but cost CPU in every pass."""
RECOMPUTE_GROWTH = 1.6
"""Everything is computed again once the window has grown by this factor, because Whisper
understands sound better in a longer context. A smaller factor makes fewer errors, but costs CPU."""
ALONE_SAMPLES = SAMPLE_RATE // 2
"""A run of words is isolated if it has a gap of this length on each side."""
NOISE_CONFIDENCE = 0.25
"""An isolated run in which no word is this likely is taken for a sneeze or a bark, unless the
detector is sure of speech there. A higher value drops more noises, but also more lone words."""
MAX_KNOWN_TOKENS = 160
"""The most tokens of known words in a pass. With the prompt, they must leave room for new ones."""


class RunningTranscript:
    """Holds a stream's window and its words.

    Times are on the clock of `window`. The tokens in `terms` stand first in every prompt.
    """

    def __init__(self, language: str, terms: Sequence[int]) -> None:
        self.window, self.tracker, self._terms = SoundWindow(), LanguageTracker(language), terms
        self.committed: list[WhisperWord] = []
        """The committed words that still lie in the window."""
        self.tentative: list[WhisperWord] = []
        self._memory: PassMemory | None = None
        self._recomputed_length = 0
        self._history: deque[int] = deque(maxlen=HISTORY_TOKENS)

    @property
    def settled(self) -> int:
        """The time up to which the sound has committed words."""
        return max(self.window.start, self.committed[-1].end if self.committed else 0)

    def request(self) -> PassRequest:
        while sum(len(word.tokens) for word in self.committed) > MAX_KNOWN_TOKENS:
            self.drop_before(self.committed[len(self.committed) // 2].end)
        if not self._memory or len(self.window) >= RECOMPUTE_GROWTH * self._recomputed_length:
            self._memory, self._recomputed_length = None, len(self.window)
        return PassRequest(
            self.window.samples(),
            self.window.start,
            self.tracker.language,
            self.tracker.is_automatic,
            prompt=[*self._terms, *self._history],
            known=tuple(self.committed),
            guess=[token for word in self.tentative for token in word.tokens],
            memory=self._memory,
            pauses=tuple(self.window.pauses),
        )

    def take(self, result: PassResult) -> bool:
        """Make a pass's words the tentative ones. Return False if it used the wrong language."""
        self.tracker.observe(result.languages, result.end - result.start)
        if self.tracker.language != result.language:
            self.forget_before(self.settled)
            self.tentative = []
            return False
        self.tentative, self._memory = self._without_noise(result.words), result.memory
        if result.late_marks:
            last = self.committed[-1]
            self.committed[-1] = replace(last, tokens=last.tokens + result.late_marks)
        return True

    def _without_noise(self, words: list[WhisperWord]) -> list[WhisperWord]:
        runs = [self.committed[-1:]]
        for word in words:
            if not runs[-1] or word.start - runs[-1][-1].end >= ALONE_SAMPLES:
                runs.append([])
            runs[-1].append(word)
        alone = [run for run in runs[1:] if any(map(self._is_speech, run))]
        return runs[0][1:] + [word for run in alone for word in run]

    def _is_speech(self, word: WhisperWord) -> bool:
        return word.confidence >= NOISE_CONFIDENCE or any(
            start < word.end and word.start < end for start, end in self.window.sure_speech.items()
        )

    def commit(self, count: int) -> list[WhisperWord]:
        """Commit the first `count` tentative words, and return them."""
        words, self.tentative = self.tentative[:count], self.tentative[count:]
        self.committed += words
        return words

    def drop_before(self, time: int) -> None:
        """Drop the earlier sound from the window, and move its words to the prompt's history."""
        if time > self.window.start:
            self._memory = None
        self.window.drop_before(time)
        while self.committed and self.committed[0].start + self.committed[0].end <= 2 * time:
            self._history += self.committed.pop(0).tokens

    def forget_before(self, time: int) -> None:
        """Drop the earlier sound and the history too, since what follows is unrelated to them."""
        self.drop_before(time)
        self._history.clear()
