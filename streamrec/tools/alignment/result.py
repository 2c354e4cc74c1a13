"""An alignment, stored compactly, and the events that report it."""

import math
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from streamrec.events import Event, Phone, Unaligned, Utterance, Word
from streamrec.tools.alignment.script import Break, Script

MAX_PAUSE_SECONDS = 5.0
"""A sentence that is interrupted for longer than this is reported in two parts."""


@dataclass(frozen=True)
class TimedWord:
    position: int
    phones: Sequence[str]
    edges: Sequence[float]
    """The seconds at which each phone starts, and at which the last one ends."""
    fit: float
    """The nats per frame by which the word fits better than garbage."""

    @property
    def start(self) -> float:
        return self.edges[0]

    @property
    def end(self) -> float:
        return self.edges[-1]


class Alignment:
    """The words that were found, in the recording's order. A word read twice is there twice."""

    def __init__(self, script: Script, symbols: Sequence[str]) -> None:
        self.script, self._symbols = script, symbols
        self._positions, self._fits, self._lengths = array("i"), array("f"), array("i")
        self._phones, self._milliseconds = array("i"), array("q")

    def __len__(self) -> int:
        return len(self._positions)

    def __iter__(self) -> Iterator[TimedWord]:
        phone = 0
        for index, length in enumerate(self._lengths):
            phones = [self._symbols[each] for each in self._phones[phone : phone + length]]
            edges = self._milliseconds[phone + index : phone + index + length + 1]
            seconds = [edge / 1000 for edge in edges]
            yield TimedWord(self._positions[index], phones, seconds, self._fits[index])
            phone += length

    def add(self, position: int, phones: Sequence[int], edges: Sequence[float], fit: float) -> None:
        """Append a word.

        Its times are moved so that it starts no earlier than the last one ends.
        """
        reached = self._milliseconds[-1] if self._milliseconds else 0
        self._positions.append(position)
        self._fits.append(fit)
        self._lengths.append(len(phones))
        self._phones.extend(phones)
        self._milliseconds.extend(max(reached, round(1000 * edge)) for edge in edges)

    @property
    def words_found(self) -> int:
        return len(np.unique(self._positions))

    def sentences(self) -> Iterator[list[TimedWord]]:
        """Yield the sentences, which are also cut where the reader jumped or stopped for long."""
        words: list[TimedWord] = []
        for word in self:
            if words and not self._same_sentence(words[-1], word):
                yield words
                words = []
            words.append(word)
        if words:
            yield words

    def events(self) -> Iterator[Event]:
        """Yield each word with its phones, and each sentence after its words.

        A passage that was never found comes just before the word that follows it in the text.
        """
        missing, at = self._missing(), 0.0
        for sentence in self.sentences():
            words: list[Word] = []
            for word in sentence:
                if word.position in missing:
                    text = self.script.text(missing.pop(word.position), word.position)
                    yield Unaligned(text=text, at=at)
                start, at, text = word.start, word.end, self.script.words[word.position]
                confidence = round(1 / (1 + math.exp(-max(word.fit, -20))), 3)
                words.append(Word(text=text, start=start, end=at, confidence=confidence, at=at))
                yield words[-1]
                for phone, start, end in zip(word.phones, word.edges, word.edges[1:], strict=False):
                    yield Phone(text=phone, start=start, end=end, at=at)
            text, start = " ".join(word.text for word in words), words[0].start
            confidence = round(fmean(word.confidence for word in words), 3)
            yield Utterance(text=text, start=start, end=at, confidence=confidence, at=at)
        for end, first in missing.items():
            yield Unaligned(text=self.script.text(first, end), at=at)

    def _same_sentence(self, a: TimedWord, b: TimedWord) -> bool:
        return (
            a.position < b.position
            and b.start - a.end <= MAX_PAUSE_SECONDS
            and Break.SENTENCE not in self.script.breaks[a.position : b.position]
        )

    def _missing(self) -> dict[int, int]:
        """Map the position after each passage that has no times to the passage's first position."""
        found = np.zeros(len(self.script), np.int8)
        found[np.array(self._positions, int)] = 1
        edges = np.flatnonzero(np.diff(found, prepend=1, append=1)).tolist()
        return dict(zip(edges[1::2], edges[::2], strict=True))
