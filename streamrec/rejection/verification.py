"""Weighs the words of a command against the chance that something else was said.

The *background* is a loop of all the model's symbols, which can follow any speech. A word's
*misfit*, in nats per frame, is the sum of

- its *loss* to the background, which shows speech that the word does not explain;
- its weighted *gap* to the best unit of each frame. This is averaged symbol by symbol, so that a
  long vowel cannot make up for missing consonants;
- the *doubt* that the sound is speech at all, since noise fits the background no better.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamrec.acoustic.hmms import FIRST, INSIDE, LAST, ONLY, HmmSet
from streamrec.arrays import SAMPLE_RATE, Doubles, Floats
from streamrec.language.automaton import AutomatonBuilder
from streamrec.models.model import Model
from streamrec.search.beam import BeamSearch
from streamrec.search.graph import Fillers, Graph, Pronunciation, compile_graph
from streamrec.search.params import SearchParams, WordHypothesis

MAX_LOOP_TOKENS = 300

SLACK_SECONDS = 0.45
"""A part of a sentence is judged as if it were this much longer, since the rest vouches for it."""

# Likeness to speech is the gain over silence and noise alone, less a share of the gap, less so
# much for each second by which the average symbol outlasts a slow speaker's.
GAP_SHARE = 0.3
SLOW_SYMBOL_SECONDS = 0.25
LINGERING_NATS = 12.0
DOUBT_WEIGHT = 2.0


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


class VerificationModel:
    """Turns misfits into confidence, for all streams of one model and one kind of candidate."""

    def __init__(self, model: Model, even_nllr: float, gap_weight: float) -> None:
        self.model, self.gap_weight, self._even_nllr = model, gap_weight, even_nllr
        self.hmms = _inside_words(model.hmms)
        self.units = np.unique(model.hmms.units)
        self.background = symbol_loop(model, self.hmms, model.rejection.background_penalty, {})
        self.fillers = symbol_loop(model, model.hmms, math.inf, {})

    def confidence(self, nllr: float) -> float:
        log_odds = (self._even_nllr - nllr) / self.model.rejection.spread
        return 0.5 + 0.5 * math.tanh(log_odds / 2)

    def accepts(self, nllr: float) -> bool:
        sensitivity = self.model.config.sensitivity
        return sensitivity == 1 or self.confidence(nllr) > 1 - sensitivity


class LikelihoodRatios(NamedTuple):
    whole: float
    """That of all the words together, or of the worst run of them if that is higher."""
    words: list[float]


class UtteranceVerifier:
    """Measures the candidates of one stream."""

    def __init__(self, verification: VerificationModel) -> None:
        self._verification, self._rejection = verification, verification.model.rejection
        self._frame_seconds = verification.model.frame_samples / SAMPLE_RATE
        beam = self._rejection.background_beam
        self._loop = BeamSearch(verification.background, SearchParams(beam, beam, MAX_LOOP_TOKENS))
        self._fillers = BeamSearch(verification.fillers, SearchParams(2 * beam, max_tokens=100))

    def is_speech(self, scores: Floats) -> bool:
        """Whether the background hears anything but silence and noise."""
        self._loop.begin()
        self._loop.step(scores)
        return bool(self._loop.finish())

    def measure(
        self, scores: Floats, graph: Graph, hypotheses: list[WordHypothesis], total: float
    ) -> LikelihoodRatios:
        """For the path through `scores` that has these words and this total score."""
        frames = np.array([hypothesis.end - hypothesis.start for hypothesis in hypotheses])
        spellings = [graph.symbols_of(hypothesis.pronunciation) for hypothesis in hypotheses]
        gaps = self._gaps(scores, hypotheses, spellings)
        nllrs = (
            self._losses(scores, hypotheses, total) / frames + self._verification.gap_weight * gaps
        )
        if self._rejection.least_speech > -math.inf:
            self._fillers.begin()
            self._fillers.step(scores)
            gain = (total - self._fillers.best_score) / frames.sum()
            symbol_seconds = frames.sum() * self._frame_seconds / sum(map(len, spellings))
            nllrs += self._doubt(gain, np.average(gaps, weights=frames), symbol_seconds)
        margin = self._rejection.sentence_margin * (1 - 1 / len(hypotheses))
        whole = np.average(nllrs, weights=frames) + margin
        if len(hypotheses) > 1:
            whole = max(whole, _worst_run(nllrs, frames, SLACK_SECONDS / self._frame_seconds))
        return LikelihoodRatios(float(whole), nllrs.tolist())

    def _doubt(self, gain: float, gap: float, symbol_seconds: float) -> float:
        lingering = LINGERING_NATS * max(0.0, symbol_seconds - SLOW_SYMBOL_SECONDS)
        likeness = gain - GAP_SHARE * gap - lingering
        return DOUBT_WEIGHT * max(0.0, self._rejection.least_speech - likeness)

    def _losses(self, scores: Floats, hypotheses: list[WordHypothesis], total: float) -> Doubles:
        """[word], in nats. What is lost between words counts against the next, or the last."""
        self._loop.begin()
        ends = [hypothesis.end for hypothesis in hypotheses[:-1]] + [len(scores)]
        own = [hypothesis.score for hypothesis in hypotheses[:-1]] + [total]
        behind = []
        for start, end, score in zip([0, *ends], ends, own, strict=False):
            self._loop.step(scores[start:end])
            behind.append(self._loop.best_score - score)
        return np.diff(behind, prepend=0)

    def _gaps(
        self, scores: Floats, hypotheses: list[WordHypothesis], spellings: list[list[int]]
    ) -> Doubles:
        """[word], from an alignment of the words' frames in which each symbol is a word."""
        hmms, model = self._verification.hmms, self._verification.model
        names = [hmms.symbols[symbol] for spelling in spellings for symbol in spelling]
        chain = AutomatonBuilder()
        for state, name in enumerate(names):
            chain.add_arc(state, name, chain.add_state())
        chain.set_final(len(names))
        # The search ends a sentence only where silence could follow.
        silence: Fillers = {(hmms.symbols[hmms.silence],): model.rejection.keyword_penalty}
        aligner = BeamSearch(
            compile_graph(hmms, chain.build(), {name: [(name,)] for name in names}, silence),
            SearchParams(beam=5 * model.own_search.beam, max_tokens=2 * len(names) + 100),
        )
        spoken = np.concatenate(
            [scores[hypothesis.start : hypothesis.end] for hypothesis in hypotheses]
        )
        aligner.step(spoken)
        symbols = aligner.finish()
        if not aligner.complete:
            return np.full(len(hypotheses), model.own_search.beam)
        ends = np.array([symbol.end for symbol in symbols])
        best = spoken.take(self._verification.units, axis=1).max(axis=1).cumsum(dtype=np.float64)
        behind = best[ends - 1] - [symbol.score for symbol in symbols]
        gaps = np.diff(behind, prepend=0) / np.diff(ends, prepend=0)
        words = np.split(gaps, np.cumsum([len(spelling) for spelling in spellings])[:-1])
        return np.array([word.mean() for word in words])


def _worst_run(nllrs: Doubles, frames: NDArray[np.int64], slack_frames: float) -> np.float64:
    nats, lengths = np.r_[0, np.cumsum(nllrs * frames)], np.r_[0, np.cumsum(frames)]
    first, end = np.triu_indices(len(nats), 1)
    return np.max((nats[end] - nats[first]) / (lengths[end] - lengths[first] + slack_frames))


def _inside_words(hmms: HmmSet) -> HmmSet:
    """HMMs in which a word of one symbol sounds as that symbol does within a longer word."""
    table, silence = hmms.hmm_of.copy(), hmms.context_class[hmms.silence]
    table[ONLY] = table[INSIDE]
    table[ONLY, :, silence] = table[FIRST, :, silence]
    table[ONLY, :, :, silence] = table[LAST, :, :, silence]
    table[ONLY, :, silence, silence] = hmms.hmm_of[ONLY, :, silence, silence]
    return replace(hmms, hmm_of=table)
