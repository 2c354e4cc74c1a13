"""The latest frames and their scores, in which committed words are aligned state by state."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamrec.acoustic.hmms import FIRST, LAST, HmmSet
from streamrec.adaptation.occupancy import best_states
from streamrec.arrays import Floats, Ints

RECENT_FRAMES = 200
"""A word that starts further back cannot be aligned. Each frame keeps 22 kB."""


class _Block(NamedTuple):
    start: int
    features: Floats
    scores: Floats


class AlignedWord(NamedTuple):
    """An entry per frame."""

    features: Floats
    states: Ints
    """Counted along the word."""
    units: Ints
    gain: Floats
    """Nats by which the state beats the best of silence and noise."""


class RecentFrames:
    def __init__(self, hmms: HmmSet) -> None:
        self._hmms = hmms
        fillers = hmms.hmm_of[:, hmms.context_class == hmms.silence]
        self._filler_units = np.flatnonzero(np.bincount(hmms.units[fillers].ravel())).astype("i4")
        self._blocks: deque[_Block] = deque()
        self.clear()

    def clear(self) -> None:
        self._blocks.clear()
        self._frame, self._last_word = 0, (-1, self._hmms.silence)

    def add(self, features: Floats, scores: Floats) -> None:
        self._blocks.append(_Block(self._frame, features, scores))
        self._frame += len(features)
        while len(self._blocks) > 1 and self._blocks[1].start < self._frame - RECENT_FRAMES:
            self._blocks.popleft()

    def align(self, symbols: Sequence[int], start: int, end: int) -> AlignedWord | None:
        """Words must come in their order. None if too little of this one is left."""
        last_end, last_symbol = self._last_word
        self._last_word = end, symbols[-1]
        chain = self._chain(symbols, last_symbol if last_end == start else self._hmms.silence)
        blocks = [each for each in self._blocks if start - len(each.scores) < each.start < end]
        if not blocks:
            return None
        word = slice(max(0, start - blocks[0].start), end - blocks[0].start)
        units = np.concatenate((chain, self._filler_units))
        scores = np.concatenate([each.scores.take(units, axis=1) for each in blocks])[word]
        if start < blocks[0].start or len(scores) < len(chain):
            return None
        states = best_states(scores[:, : len(chain)])
        gain = scores[np.arange(len(states)), states] - scores[:, len(chain) :].max(axis=1)
        features = np.concatenate([each.features for each in blocks])[word]
        return AlignedWord(features, states, chain[states], gain)

    def _chain(self, symbols: Sequence[int], left: int) -> Ints:
        """The word's units. The next word is not known yet, so silence stands in for it."""
        classes = self._hmms.context_class[[left, *symbols, self._hmms.silence]]
        places = [0] * len(symbols)
        places[0] += FIRST
        places[-1] += LAST
        hmms = self._hmms.hmm_of[places, symbols, classes[:-2], classes[2:]]
        return self._hmms.units[hmms].ravel()
