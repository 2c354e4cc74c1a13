"""Finds where in a whole book a segment of speech comes from.

The speech is recognised with a bigram model of the book itself. Each pair of words that was heard
then votes for the places where the book has it, rare pairs most strongly.
"""

from functools import cached_property

import numpy as np

from streamrec.audio.arrays import Floats
from streamrec.language.automaton import EPSILON, Automaton
from streamrec.search.graph import Graph, compile_graph
from streamrec.search.params import SearchParams
from streamrec.tools.alignment.lexicon import ScriptLexicon
from streamrec.tools.alignment.passage import PassageSearch, best_hypotheses

SEARCH = SearchParams(beam=110, word_beam=90, max_tokens=700, lm_weight=6)
"""A narrow search, since a few right pairs of words are enough. Wider finds more, but costs CPU."""
BACK_OFF = 0.02
"""The back-off weight for pairs that the book lacks. More follows a reader's slips, but it finds
fewer true pairs."""
MAX_PLACES = 3
"""How many places are then searched in full. More find a repeated passage, but cost CPU."""
MAX_VOTES_PER_PAIR = 200
"""A pair that occurs more often than this votes only for the places nearest to the reader."""
MIN_PAIRS = 2
"""How many pairs must agree on a place. More ignores chance matches, but also short passages."""
DRIFT_WORDS = 8
"""Votes for places that are this near each other count together, since words are misheard."""


class Locator:
    def __init__(self, lexicon: ScriptLexicon, passages: PassageSearch) -> None:
        self._lexicon, self._passages = lexicon, passages
        self._pairs = self._pair_keys(lexicon.ids)
        self._order = np.argsort(self._pairs, kind="stable")

    def places(self, scores: Floats, cursor: int) -> list[int]:
        """Return likely positions of the first word in `scores`.

        Ties favour those after `cursor`.
        """
        heard = best_hypotheses(self._graph, SEARCH, scores, ends=False)
        starts, weights = self._votes(np.array([each.word for each in heard], int), cursor)
        totals = np.concatenate(([0], weights.cumsum()))
        first, end = np.searchsorted(starts, [starts - DRIFT_WORDS, starts + DRIFT_WORDS + 1])
        support = np.where(end - first >= MIN_PAIRS, totals[end] - totals[first], 0)
        support /= 1 + 0.01 * (np.log1p(abs(starts - cursor)) + 3 * (starts < cursor))
        places: list[int] = []
        while len(places) < MAX_PLACES and support.any():
            places.append(int(starts[support.argmax()]))
            support[abs(starts - places[-1]) <= 4 * DRIFT_WORDS] = 0
        return places

    def _votes(self, heard: np.ndarray, cursor: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the positions at which the speech would start, in order, and their weights."""
        starts, weights = [np.empty(0, int)], [np.empty(0)]
        for index, pair in enumerate(self._pair_keys(heard)):
            first, end = np.searchsorted(self._pairs, [pair, pair + 1], sorter=self._order)
            if len(found := self._order[first:end]):
                nearest = found[np.argsort(abs(found - cursor))[:MAX_VOTES_PER_PAIR]]
                starts.append(nearest - index)
                weights.append(np.full(len(nearest), np.log1p(len(self._pairs) / len(found))))
        order = np.argsort(np.concatenate(starts))
        return np.concatenate(starts)[order], np.concatenate(weights)[order]

    def _pair_keys(self, ids: np.ndarray) -> np.ndarray:
        return ids[:-1].astype(np.int64) * len(self._lexicon.keys) + ids[1:]

    @cached_property
    def _graph(self) -> Graph:
        """The bigram graph.

        State w follows word w; the last state is the start and the back-off.
        """
        keys, hub = self._lexicon.keys, len(self._lexicon.keys)
        counts, words = np.bincount(self._lexicon.ids), np.arange(hub)
        pairs, pair_counts = np.unique(self._pairs, return_counts=True)
        left, right = np.divmod(pairs, hub)
        odds = (pair_counts / counts[left], counts / counts.sum(), np.full(hub, BACK_OFF))
        bigrams = Automaton(
            keys,
            start=hub,
            final=np.zeros(hub + 1, np.float32),
            source=np.concatenate((left, np.full(hub, hub), words), dtype=np.int32),
            word=np.concatenate((right, words, np.full(hub, EPSILON)), dtype=np.int32),
            score=np.log(np.concatenate(odds)).astype(np.float32),
            target=np.concatenate((right, words, np.full(hub, hub)), dtype=np.int32),
        )
        said = {key: self._lexicon.said(key) for key in keys}
        return compile_graph(self._passages.hmms, bigrams, said, self._passages.fillers)
