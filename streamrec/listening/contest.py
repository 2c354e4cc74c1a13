"""Weighs the words of a command against the chance that something else was said.

The *background* is a loop of all the model's symbols, which can follow any speech. The words'
*misfit*, in nats per frame, has two parts:

- their *loss* to the background, which shows speech that they do not explain;
- their *gap* to the best unit of each frame, which shows sounds that are no speech at all. It is
  averaged symbol by symbol, so that a long vowel cannot make up for missing consonants.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from streamrec.acoustic.hmms import FIRST, INSIDE, LAST, ONLY, HmmSet
from streamrec.arrays import Floats
from streamrec.language.automaton import AutomatonBuilder
from streamrec.models.model import Model
from streamrec.search.beam import BeamSearch
from streamrec.search.graph import Fillers, Graph, Pronunciation, compile_graph
from streamrec.search.params import Hit, SearchParams

GAP_WEIGHT = 0.5
LOSS_SHARE = 0.6
"""The loss is hardly ever more than this share of a misfit."""
MAX_LOOP_TOKENS = 1500


def symbol_loop(
    model: Model, hmms: HmmSet, penalty: float, phrases: Mapping[str, Sequence[Pronunciation]]
) -> Graph:
    """Any run of symbols, each at a penalty, and of phrases at none. The phrases are words 0…"""
    silent = {symbol for filler in model.fillers for symbol in filler}
    symbols = {f"/{symbol}/": [(symbol,)] for symbol in hmms.symbols if symbol not in silent}
    loop = AutomatonBuilder()
    loop.set_final(0)
    for word in (*phrases, *symbols):
        loop.add_arc(0, word, 0, 0.0 if word in phrases else -penalty)
    return compile_graph(hmms, loop.build(), {**symbols, **phrases}, model.fillers)


class Background:
    """What the contests of one model share."""

    def __init__(self, model: Model, tolerance: float = 1.0) -> None:
        self.model, self.tolerance = model, tolerance
        self.hmms = _inside_words(model.hmms)
        self.graph = symbol_loop(model, self.hmms, model.rejection.background_penalty, {})
        self.units = np.unique(model.hmms.units)

    def confidence(self, misfit: float, even_misfit: float) -> float:
        """From 0 to 1, and one half at `even_misfit`."""
        log_odds = (even_misfit * self.tolerance - misfit) / self.model.rejection.spread
        return 0.5 + 0.5 * math.tanh(log_odds / 2)

    def is_hopeless(self, loss: float) -> bool:
        """Whether a command that loses this much per frame needs no closer look."""
        return not self.accepts(
            self.confidence(loss / LOSS_SHARE, self.model.rejection.command_misfit)
        )

    def accepts(self, confidence: float) -> bool:
        return confidence > 1 - self.model.config.sensitivity


class Contest:
    """Judges the candidates of one stream."""

    def __init__(self, background: Background) -> None:
        self._background = background
        beam = background.model.rejection.background_beam
        self._loop = BeamSearch(background.graph, SearchParams(beam, beam, MAX_LOOP_TOKENS))

    def is_speech(self, scores: Floats) -> bool:
        """Whether the background hears anything but silence and noise."""
        self._loop.begin()
        self._loop.step(scores)
        return bool(self._loop.finish())

    def misfits(self, scores: Floats, graph: Graph, hits: list[Hit], total: float) -> Floats:
        """[word] for the path through `scores` that has these words and this total score.

        Whatever is lost around a word counts against it.
        """
        self._loop.begin()
        ends = [hit.end for hit in hits[:-1]] + [len(scores)]
        own = [hit.score for hit in hits[:-1]] + [total]
        behind = []
        for start, end, score in zip([0, *ends], ends, own, strict=False):
            self._loop.step(scores[start:end])
            behind.append(self._loop.best_score - score)
        frames = np.array([hit.end - hit.start for hit in hits])
        losses = np.diff(behind, prepend=0) / frames
        return (losses + GAP_WEIGHT * self._gaps(scores, graph, hits)).astype(np.float32)

    def _gaps(self, scores: Floats, graph: Graph, hits: list[Hit]) -> Floats:
        """[word], from an alignment of the words' frames in which each symbol is a word."""
        hmms, model = self._background.hmms, self._background.model
        spellings = [graph.symbols_of(hit.pronunciation) for hit in hits]
        names = [hmms.symbols[symbol] for spelling in spellings for symbol in spelling]
        chain = AutomatonBuilder()
        for state, name in enumerate(names):
            chain.add_arc(state, name, chain.add_state())
        chain.set_final(len(names))
        # The search ends a sentence only where silence could follow.
        silence: Fillers = {(hmms.symbols[hmms.silence],): model.rejection.scouting_penalty}
        aligner = BeamSearch(
            compile_graph(hmms, chain.build(), {name: [(name,)] for name in names}, silence),
            SearchParams(beam=5 * model.own_search.beam, max_tokens=2 * len(names) + 100),
        )
        spoken = np.concatenate([scores[hit.start : hit.end] for hit in hits])
        aligner.step(spoken)
        symbols = aligner.finish()
        if not aligner.complete:
            return np.full(len(hits), np.inf, np.float32)
        ends = np.array([symbol.end for symbol in symbols])
        best = spoken.take(self._background.units, axis=1).max(axis=1).cumsum(dtype=np.float64)
        behind = best[ends - 1] - [symbol.score for symbol in symbols]
        gaps = np.diff(behind, prepend=0) / np.diff(ends, prepend=0)
        words = np.split(gaps, np.cumsum([len(spelling) for spelling in spellings])[:-1])
        return np.array([word.mean() for word in words], np.float32)


def _inside_words(hmms: HmmSet) -> HmmSet:
    """HMMs in which a word of one symbol sounds as that symbol does within a longer word."""
    table, silence = hmms.hmm_of.copy(), hmms.context_class[hmms.silence]
    table[ONLY] = table[INSIDE]
    table[ONLY, :, silence] = table[FIRST, :, silence]
    table[ONLY, :, :, silence] = table[LAST, :, :, silence]
    table[ONLY, :, silence, silence] = hmms.hmm_of[ONLY, :, silence, silence]
    return replace(hmms, hmm_of=table)
