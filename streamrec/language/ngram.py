"""Back-off n-gram models, and the automaton that the search runs for one."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from streamrec.audio.arrays import Floats, Ints
from streamrec.language.automaton import EPSILON, Automaton

SENTENCE_START = "<s>"
SENTENCE_END = "</s>"
NOT_WORDS = frozenset({SENTENCE_START, SENTENCE_END, "<unk>"})


@dataclass(frozen=True)
class Grams:
    """The n-grams of one order, with their scores and back-off weights in nats."""

    words: Ints
    """The word ids, as [n-gram, position], with the oldest word first."""
    score: Floats
    backoff: Floats


class NGramModel:
    """A back-off n-gram model. `orders[0]` holds every word once, in the order of `words`."""

    def __init__(self, words: Sequence[str], orders: Sequence[Grams]) -> None:
        self.words = words
        self.orders: list[Grams] = []
        self._keys: list[NDArray[np.int64]] = []
        for grams in orders:
            # A key combines the history's row with the last word, so rows sort by history.
            history = self.find(grams.words[:, :-1])
            keys = history * len(words) + grams.words[:, -1]
            order = np.argsort(keys, kind="stable")
            # An n-gram whose history is missing can never be reached.
            order = order[history[order] >= 0]
            self._keys.append(keys[order])
            self.orders.append(Grams(grams.words[order], grams.score[order], grams.backoff[order]))

    @cached_property
    def word_ids(self) -> dict[str, int]:
        return {word: number for number, word in enumerate(self.words)}

    def find(self, grams: Ints) -> NDArray[np.int64]:
        """Return each n-gram's row among those of its order, or -1 if it is missing."""
        rows = np.zeros(len(grams), np.int64)
        for keys, column in zip(self._keys, grams.T, strict=False):
            if not len(keys):
                return np.full_like(rows, -1)
            wanted = rows * len(self.words) + column
            found = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
            rows = np.where((keys[found] == wanted) & (rows >= 0), found, -1)
        return rows

    def to_automaton(self) -> Automaton:
        """Return the model as an automaton.

        It has a state for each history with successors, an arc for each n-gram, and an epsilon arc
        for each back-off. State 0 is the empty history.

        A back-off may be taken even where the longer n-gram exists. That path rarely wins, and it
        lets all histories share the trie of their rarer successors.
        """
        states, count = self._number_histories()
        final = np.full(count, -np.inf, np.float32)
        end = self.word_ids.get(SENTENCE_END)
        if end is None:
            final[0] = 0
        is_word = np.array([word not in NOT_WORDS for word in self.words])
        arcs = []
        for n, grams in enumerate(self.orders):
            source, word = states[n][self._keys[n] // len(self.words)], grams.words[:, -1]
            final[source[word == end]] = grams.score[word == end]
            kept = is_word[word]
            target, backoff = self._state_after(grams.words[kept], states)
            arcs.append((source[kept], word[kept], grams.score[kept] + backoff, target))
            if n + 1 < len(self.orders):
                rows = np.flatnonzero(states[n + 1] >= 0)
                target, backoff = self._state_after(grams.words[rows, 1:], states)
                epsilons = np.full(len(rows), EPSILON, np.int32)
                arcs.append((states[n + 1][rows], epsilons, grams.backoff[rows] + backoff, target))
        opening = [self.word_ids[SENTENCE_START]] if SENTENCE_START in self.word_ids else []
        start = int(self._state_after(np.array([opening], np.int32), states)[0][0])
        source, word, score, target = map(np.concatenate, zip(*arcs, strict=True))
        return Automaton(self.words, start, final, source, word, score, target)

    def _number_histories(self) -> tuple[list[Ints], int]:
        """Return the histories' states as [length][row], and the number of states.

        A history that nothing follows gets -1.
        """
        states, count = [np.zeros(1, np.int32)], 1
        for shorter, keys in zip(self._keys, self._keys[1:], strict=False):
            followed = np.bincount(keys // len(self.words), minlength=len(shorter)) > 0
            states.append(np.where(followed, count + followed.cumsum() - 1, -1).astype(np.int32))
            count += int(followed.sum())
        return states, count

    def _state_after(self, grams: Ints, states: list[Ints]) -> tuple[Ints, Floats]:
        """Return the state of each n-gram's longest suffix with one, and the back-offs to it."""
        state, backoff = np.zeros(len(grams), np.int32), np.zeros(len(grams), np.float32)
        for length in range(min(grams.shape[1], len(self.orders) - 1), 0, -1):
            pending = np.flatnonzero(state == 0)
            rows = self.find(grams[pending, -length:])
            pending, rows = pending[rows >= 0], rows[rows >= 0]
            found = states[length][rows]
            state[pending] = found.clip(0)
            backoff[pending] += np.where(found < 0, self.orders[length - 1].backoff[rows], 0)
        return state, backoff
