"""Finds the senone that each frame of a recording belongs to, given its words."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from streamrec.audio.arrays import Floats, Ints, Samples
from streamrec.language.automaton import AutomatonBuilder
from streamrec.models.sphinx.adaptation.scorer import LIVE, AdaptiveScorer
from streamrec.models.sphinx.model import SphinxModel
from streamrec.search.alignment import align_word
from streamrec.search.beam import BeamSearch
from streamrec.search.params import SearchParams

UNALIGNED = -1

WORD_DEFICIT_NATS = 8.0
"""A word is not learnt from if its frames trail the best senones by more than this on average."""
TEXT_DEFICIT_NATS = 5.5
"""The same limit for a whole text. A right text trails by 2 to 5 nats, and a wrong one by about 8.
Lower limits guard better against a wrong text, but learn less from a voice that is far from the
model."""
CHANCE_NATS = 10.0
"""Divided by the root of the number of frames, this is added to the limit of a text, because a
short text proves little."""

_SEARCH = SearchParams(beam=400, max_tokens=2000)
_BLOCK_FRAMES = 200
_LONGEST_WORD_FRAMES = 1000
_WHOLE = replace(LIVE, mean=replace(LIVE.mean, settling_frames=math.inf, max_held_frames=1500))
"""Dictation's settings, except that the first words also get the mean that a stream settles on."""


def live_features(model: SphinxModel, samples: Samples) -> Floats:
    """Return a recording's features as dictation has them before fMLLR."""
    scorer = AdaptiveScorer(model.front_end, model.packed, _WHOLE)
    return scorer.warp(scorer.front_end.whole(samples))


class SenoneLabeller:
    def __init__(self, model: SphinxModel) -> None:
        self._model, self._score = model, model.new_scorer().senones
        self._columns = columns = model.packed.mixtures["column"]
        self._senone_of = np.zeros(columns.max() + 1, np.int32)
        self._senone_of[columns] = np.arange(len(columns))

    def align(self, features: Floats, words: Sequence[str]) -> tuple[Ints, int]:
        """Return each frame's senone or `UNALIGNED`, and the number of words that were found."""
        senones, found = np.full(len(features), UNALIGNED, np.int32), 0
        deficits: list[float] = []
        hmms, spans = self._model.hmms, self.spans(features, words)
        silence = [hmms.silence]
        spelt = [silence, *(symbols for _, _, symbols in spans), silence]
        for (start, end, symbols), left, right in zip(spans, spelt, spelt[2:], strict=False):
            if end - start > _LONGEST_WORD_FRAMES:
                continue
            scores = self._score(features[start:end])
            if not (aligned := align_word(hmms, [scores], symbols, left[-1], right[0])):
                continue
            deficit = scores[:, self._columns].max(1) - aligned.emissions
            if symbols != silence:
                deficits += deficit.tolist()
            if deficit.mean() <= WORD_DEFICIT_NATS:
                senones[start:end] = self._senone_of[aligned.units]
                found += symbols != silence
        if found and np.mean(deficits) > TEXT_DEFICIT_NATS + CHANCE_NATS / len(deficits) ** 0.5:
            return np.full_like(senones, UNALIGNED), 0
        return senones, found

    def spans(self, features: Floats, words: Sequence[str]) -> list[tuple[int, int, list[int]]]:
        """Return the frames and symbols of each word and pause.

        The list is empty if the sound ends before the text does.
        """
        sentence, state = AutomatonBuilder(), 0
        for word in words:
            sentence.add_arc(state, word, state := sentence.add_state())
        sentence.set_final(state)
        graph = self._model.graph(sentence.build())
        search, found = BeamSearch(graph, _SEARCH), []
        for start in range(0, len(features), _BLOCK_FRAMES):
            search.step(self._score(features[start : start + _BLOCK_FRAMES]))
            found += search.commit()
        found += search.finish()
        if not search.complete:
            return []
        spelt = {word.start: graph.symbols_of(word.pronunciation) for word in found}
        edges = sorted({0, len(features), *spelt, *(word.end for word in found)})
        return [(a, b, spelt.get(a, [graph.hmms.silence])) for a, b in pairwise(edges)]
