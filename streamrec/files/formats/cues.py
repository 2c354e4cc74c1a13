"""Divides timed words into subtitles that people can read in time."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from streamrec.files.marks import ends_sentence
from streamrec.files.spacing import display_width, space_between

LINE_CHARACTERS = 42
"""The width of a line. A cue has at most two lines."""
CUE_SECONDS = 6.0
"""The longest that a cue of several words may last."""
CUE_PAUSE_SECONDS = 1.0
"""No cue spans a longer pause."""
LEAST_CUE_SECONDS = 1.0
"""A cue stays on the screen for at least this long, if there is room."""

_AFTER_SENTENCE = -0.5
"""The cost of ending a cue after a sentence. It is negative, as that is worth another cue."""
_AFTER_CLAUSE = 1.0
"""The cost of ending a cue after a clause."""
_WITHIN_PHRASE = 3.0
"""The cost of ending a cue within a phrase."""
_CLEAR_PAUSE_SECONDS = 0.5
"""A pause lowers the cost of ending a cue, down to nothing at this length."""
_TOO_BRIEF = 6.0
"""The cost of a cue that cannot stay for `LEAST_CUE_SECONDS`."""
_CLAUSE_MARKS = tuple(",;:—–…，、；：،")
_COLUMNS_PER_COST = 3
"""Two lines may differ by this many more columns for each unit of cost that their break saves."""
_PLANNED_WORDS = 60
"""In a passage that has not ended, cues are planned this many words ahead."""


class CueWord(NamedTuple):
    text: str
    start: float
    end: float


class SubtitleCue(NamedTuple):
    start: float
    end: float
    lines: list[str]


class CuePlanner:
    """Takes words in order, and gives each cue as soon as no later word can change it.

    If the words are `prose`, they are spaced as their script is, and form sentences.
    """

    def __init__(self, prose: bool) -> None:
        self._prose = prose
        self._words: list[CueWord] = []
        self._brief: SubtitleCue | None = None
        """A brief cue, which waits here until it is known how much longer it may stay."""

    def add(self, word: CueWord) -> Iterator[SubtitleCue]:
        if self._words and word.start - self._words[-1].end > CUE_PAUSE_SECONDS:
            yield from self.end_passage()
        yield from self._release(word.start)
        self._words.append(word)
        if len(self._words) >= _PLANNED_WORDS:
            passage = _Passage(self._words, self._prose)
            ends = passage.best_ends()
            yield from self._emit(passage, ends[: max(1, len(ends) - 2)])

    def end_passage(self) -> Iterator[SubtitleCue]:
        """Give the cues of all words so far. No cue will span this point."""
        passage = _Passage(self._words, self._prose)
        yield from self._emit(passage, passage.best_ends())

    def finish(self, duration: float) -> Iterator[SubtitleCue]:
        """Give the remaining cues. A `duration` of 0 means that it is unknown."""
        yield from self.end_passage()
        yield from self._release(duration or math.inf)

    def _emit(self, passage: "_Passage", ends: list[int]) -> Iterator[SubtitleCue]:
        words, first = self._words, 0
        for end in ends:
            cue = SubtitleCue(words[first].start, words[end - 1].end, passage.lines(first, end))
            if cue.end - cue.start >= LEAST_CUE_SECONDS:
                yield cue
            else:
                self._brief = cue
            if end < len(words):
                yield from self._release(words[end].start)
            first = end
        self._words = words[first:]

    def _release(self, limit: float) -> Iterator[SubtitleCue]:
        cue, self._brief = self._brief, None
        if cue:
            yield cue._replace(end=max(cue.end, min(cue.start + LEAST_CUE_SECONDS, limit)))


class _Passage:
    """Words with no long pause among them. A span is from `first` up to, not including, `end`."""

    def __init__(self, words: Sequence[CueWord], prose: bool) -> None:
        self._words, self._prose = words, prose
        width = display_width if prose else len
        self._pieces: list[str] = []
        """Each word with the space after it."""
        self._left, self._right = [0], [0]
        """On one endless line, the column where each word begins and where the word before it
        ends."""
        for word, following in zip(words, [*words[1:], *words[-1:]], strict=True):
            piece = word.text + (space_between(word.text, following.text) if prose else " ")
            self._pieces.append(piece)
            self._right.append(self._left[-1] + width(piece.rstrip()))
            self._left.append(self._left[-1] + width(piece))
        self._break_costs = [0.0, *map(self._break_cost, words, words[1:]), 0.0]

    def best_ends(self) -> list[int]:
        """Find the ends of the cues with the least total cost, as Knuth and Plass break lines."""
        best = [(0.0, 0)]
        for end in range(1, len(self._words) + 1):
            choices: list[tuple[float, int]] = []
            for first in reversed(range(end)):
                if choices and not self._fits(first, end):
                    break
                choices.append((best[first][0] + self._cost(first, end), first))
            best.append(min(choices))
        ends = [len(self._words)]
        while ends[-1]:
            ends.append(best[ends[-1]][1])
        return ends[-2::-1]

    def lines(self, first: int, end: int) -> list[str]:
        """One line if the words fit, or else two lines of about the same width."""
        spans = [(first, end)]
        if self._width(first, end) > LINE_CHARACTERS and end - first > 1:
            middle = min(
                self._line_breaks(first, end),
                key=lambda n: (
                    max(self._width(first, n), self._width(n, end))
                    + _COLUMNS_PER_COST * self._break_costs[n]
                ),
            )
            spans = [(first, middle), (middle, end)]
        return ["".join(self._pieces[a:b]).rstrip() for a, b in spans]

    def _width(self, first: int, end: int) -> int:
        return self._right[end] - self._left[first]

    def _line_breaks(self, first: int, end: int) -> Iterator[int]:
        for n in range(first + 1, end):
            if max(self._width(first, n), self._width(n, end)) <= LINE_CHARACTERS:
                yield n

    def _fits(self, first: int, end: int) -> bool:
        seconds = self._words[end - 1].end - self._words[first].start
        return seconds <= CUE_SECONDS and any(self._line_breaks(first, end))

    def _cost(self, first: int, end: int) -> float:
        room = self._words[end].start if end < len(self._words) else math.inf
        lacking = LEAST_CUE_SECONDS - (room - self._words[first].start)
        fullness = self._width(first, end) / (2 * LINE_CHARACTERS)
        # The square makes cues of even length cheaper than a full one and a lone word.
        return self._break_costs[end] + fullness**2 + (_TOO_BRIEF + lacking if lacking > 0 else 0)

    def _break_cost(self, before: CueWord, after: CueWord) -> float:
        if self._prose and ends_sentence(before.text):
            return _AFTER_SENTENCE
        cost = _AFTER_CLAUSE if before.text.rstrip().endswith(_CLAUSE_MARKS) else _WITHIN_PHRASE
        return cost * (1 - min(1, max(0, after.start - before.end) / _CLEAR_PAUSE_SECONDS))
