"""A language as the search sees it: n-grams, grammars and known texts all take this form."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from streamrec.audio.arrays import Floats, Ints

EPSILON = -1
"""Stands in place of a word on an arc that consumes no speech, such as a back-off."""


@dataclass(frozen=True)
class Automaton:
    """A weighted automaton over words, with its arcs in any order and its scores in nats.

    It need not be deterministic; a sentence scores as its best path. Epsilon arcs form no cycle.
    """

    words: Sequence[str]
    start: int
    final: Floats
    """For each state, the score of ending there. It is -inf where a sentence cannot end."""
    source: Ints
    word: Ints
    score: Floats
    target: Ints


class AutomatonBuilder:
    """Makes an automaton arc by arc. State 0 is the start."""

    def __init__(self) -> None:
        self._word_ids: dict[str, int] = {}
        self._final = [-np.inf]
        self._arcs: list[tuple[int, int, int]] = []
        self._scores: list[float] = []

    def add_state(self) -> int:
        self._final.append(-np.inf)
        return len(self._final) - 1

    def add_arc(self, source: int, word: str | None, target: int, score: float = 0.0) -> None:
        """Add an arc. If `word` is None, it is an epsilon arc."""
        ids = self._word_ids
        word_id = EPSILON if word is None else ids.setdefault(word, len(ids))
        self._arcs.append((source, word_id, target))
        self._scores.append(score)

    def set_final(self, state: int, score: float = 0.0) -> None:
        self._final[state] = score

    def build(self) -> Automaton:
        source, word, target = np.array(self._arcs, np.int32).reshape(-1, 3).T
        final, score = np.array(self._final, np.float32), np.array(self._scores, np.float32)
        return Automaton(list(self._word_ids), 0, final, source, word, score, target)
