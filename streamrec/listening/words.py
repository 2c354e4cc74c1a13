"""Builds the events of words and utterances, for every listener."""

import math
from collections.abc import Iterable, Sequence

from streamrec.events import Alternative, Utterance, Word
from streamrec.listening.timing import seconds

MAX_UTTERANCE_WORDS = 100
"""Speech that never pauses is reported in utterances of this length, so that memory stays flat."""


def word_event(text: str, start: float, end: float, confidence: float, written: str = "") -> Word:
    """`start` and `end` are positions in the stream."""
    return Word(
        text=text,
        written=written,
        start=seconds(start),
        end=seconds(end),
        confidence=round(confidence, 3),
    )


def utterance_event(
    words: Sequence[Word],
    others: Iterable[tuple[str, float]] = (),
    confidence: float | None = None,
    written: str = "",
    language: str = "",
) -> Utterance:
    """The words joined. Unless its confidence is given, that is the mean of theirs.

    `others` are further readings, best first, each with its likelihood relative to the words'.
    """
    text = " ".join(word.text for word in words)
    if confidence is None:
        confidence = math.fsum(word.confidence for word in words) / len(words)
    alternatives: dict[str, Alternative] = {}
    for other, ratio in others:
        if other != text:
            alternatives.setdefault(other, Alternative(other, round(confidence * ratio, 3)))
    return Utterance(
        text=text,
        written=written,
        language=language,
        start=words[0].start,
        end=words[-1].end,
        confidence=round(confidence, 3),
        alternatives=list(alternatives.values()),
    )
