"""Collects committed words, weighs each against its rivals, and finds the next best readings."""

import heapq
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice

from streamrec.search.params import Detour, WordHypothesis


@dataclass
class NBestList:
    """The words of an utterance, with the detours that start at each.

    `scale` is the number of nats that make a rival e times less likely. It is well above 1,
    because frames are scored as if they were independent.
    """

    scale: float
    words: list[int] = field(default_factory=list)
    _detours: list[tuple[int, Detour]] = field(default_factory=list)

    def add(self, hypothesis: WordHypothesis) -> float:
        """Append a word, and return its confidence: its share of the rivals' likelihood."""
        self._detours += [(len(self.words), detour) for detour in hypothesis.detours]
        self.words.append(hypothesis.word)
        deficits = [
            detour.deficit
            for start, detour in self._valid_detours()
            if start + len(detour.replaced) >= len(self.words)
            and hypothesis.word not in detour.words
        ]
        rivals = sum(math.exp(-deficit / self.scale) for deficit in (*deficits, hypothesis.margin))
        return 1 / (1 + rivals)

    def keep(self, count: int) -> None:
        """Drop the words after the first `count`, which were not speech."""
        del self.words[count:]
        self._detours = [each for each in self._detours if each[0] + len(each[1].replaced) <= count]

    def alternatives(self, count: int) -> list[tuple[list[int], float]]:
        """Other word sequences, best first, each with its likelihood relative to the words'."""
        return list(islice(self._distinct_readings(20 * count), count))

    def _valid_detours(self) -> Iterator[tuple[int, Detour]]:
        """A detour is void if it spans later words that were then committed otherwise."""
        for start, detour in self._detours:
            committed = tuple(self.words[start : start + len(detour.replaced)])
            if committed == detour.replaced[: len(committed)]:
                yield start, detour

    def _distinct_readings(self, tries: int) -> Iterator[tuple[list[int], float]]:
        """Try sets of detours by rising deficit. Each set queues the two that can follow it."""
        detours = sorted(self._valid_detours(), key=lambda each: each[1].deficit)
        queue: list[tuple[float, tuple[int, ...]]] = [(d.deficit, (0,)) for _, d in detours[:1]]
        seen = {tuple(self.words)}
        while queue and (tries := tries - 1) >= 0:
            deficit, chosen = heapq.heappop(queue)
            if (after := chosen[-1] + 1) < len(detours):
                for taken in ((*chosen, after), (*chosen[:-1], after)):
                    heapq.heappush(queue, (sum(detours[i][1].deficit for i in taken), taken))
            words = self._with([detours[i] for i in chosen])
            if words and tuple(words) not in seen:
                seen.add(tuple(words))
                yield words, math.exp(-deficit / self.scale)

    def _with(self, detours: Sequence[tuple[int, Detour]]) -> list[int] | None:
        """The words along these detours, unless two of them overlap."""
        words: list[int] = []
        done = 0
        for start, detour in sorted(detours, key=lambda each: each[0]):
            if start < done:
                return None
            words += [*self.words[done:start], *detour.words]
            done = start + len(detour.replaced)
        return words + self.words[done:]
