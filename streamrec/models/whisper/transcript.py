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
"""Of the text before the window, as its prompt. More keeps names and style steadier, and costs
CPU in every pass."""
RENEWING_GROWTH = 1.6
"""All is computed anew when the window has grown by this factor, since the sound is understood
better among more of it. Less makes fewer errors, at more CPU."""
NOISE_CONFIDENCE, ALONE_SAMPLES = 0.25, SAMPLE_RATE // 2
"""Words with so long a gap on each side, and none of them this likely, are a sneeze or a bark,
unless the detector is sure of speech there. Higher drops more of those, and more lone words."""
MAX_KNOWN_TOKENS = 160
"""With the prompt, they must leave the decoder room for new ones."""


class RunningTranscript:
    """Times are on the clock of `window`. `terms` stand first in every prompt."""

    def __init__(self, language: str, terms: Sequence[int]) -> None:
        self.window, self.tracker, self._terms = SoundWindow(), LanguageTracker(language), terms
        self.committed: list[WhisperWord] = []
        """Those that still lie in the window."""
        self.tentative: list[WhisperWord] = []
        self._memory: PassMemory | None = None
        self._renewed_length = 0
        self._history: deque[int] = deque(maxlen=HISTORY_TOKENS)

    @property
    def settled(self) -> int:
        """Up to when the sound has its words."""
        return max(self.window.start, self.committed[-1].end if self.committed else 0)

    def request(self) -> PassRequest:
        while sum(len(word.tokens) for word in self.committed) > MAX_KNOWN_TOKENS:
            self.drop_before(self.committed[len(self.committed) // 2].end)
        if not self._memory or len(self.window) >= RENEWING_GROWTH * self._renewed_length:
            self._memory, self._renewed_length = None, len(self.window)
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
        """Its words become the tentative ones; unless they are in the wrong language."""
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
        """The first so many tentative words."""
        words, self.tentative = self.tentative[:count], self.tentative[count:]
        self.committed += words
        return words

    def drop_before(self, time: int) -> None:
        """The earlier sound leaves the window, and its words become history."""
        if time > self.window.start:
            self._memory = None
        self.window.drop_before(time)
        while self.committed and self.committed[0].start + self.committed[0].end <= 2 * time:
            self._history += self.committed.pop(0).tokens

    def forget_before(self, time: int) -> None:
        """The same, but what follows has nothing to do with it."""
        self.drop_before(time)
        self._history.clear()
