"""Our own search under Whisper. It guesses each word at once, and with exact times."""

from collections import deque
from typing import NamedTuple

from streamrec.audio.arrays import Floats, Samples
from streamrec.models.model import Model
from streamrec.search.beam import BeamSearch
from streamrec.search.params import WordHypothesis

_KEPT_WORDS = 40
"""So many committed words cover all that Whisper has not yet settled."""


class RoughWord(NamedTuple):
    text: str
    start: int
    end: int


class FirstPass:
    """It hears only what enters Whisper's window, and its times are on that window's clock."""

    def __init__(self, model: Model) -> None:
        self._scorer = model.new_eager_scorer()
        self.search = BeamSearch(model.dictation_graph(), model.search)
        self._committed: deque[RoughWord] = deque(maxlen=_KEPT_WORDS)
        self._origin: int | None = None

    def accept_audio(self, samples: Samples, time: int) -> None:
        if self._origin is None:
            self._origin = time
            self._scorer.begin()
            self.search.begin()
        self._step(self._scorer.push(samples))

    def end(self) -> None:
        if self._origin is not None:
            self._step(self._scorer.flush())
            self._committed += map(self._timed, self.search.finish())
            self._origin = None

    def words_after(self, time: int) -> list[RoughWord]:
        """The best guess at the words whose middle lies after this time."""
        pending = [] if self._origin is None else self.search.best_path()
        words = (*self._committed, *map(self._timed, pending))
        return [word for word in words if word.start + word.end > 2 * time]

    def _step(self, scores: Floats) -> None:
        self.search.step(scores)
        self._committed += map(self._timed, self.search.commit())

    def _timed(self, word: WordHypothesis) -> RoughWord:
        origin, frame = self._origin or 0, self._scorer.frame_samples
        text = self.search.graph.words[word.word]
        return RoughWord(text, origin + word.start * frame, origin + word.end * frame)
