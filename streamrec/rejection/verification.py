"""Utterance verification: weighs a command's words against the chance that others were said.

A word's negative log-likelihood ratio (NLLR), in nats per frame, is the sum of

- its *loss* to the background, a loop of all the model's symbols, which shows speech that the
  word does not explain;
- its weighted *gap* to the best unit of each frame. This is averaged symbol by symbol, so that a
  long vowel cannot make up for missing consonants;
- a penalty if the sound is unlike speech, since noise fits the background no better.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamrec.arrays import SAMPLE_RATE, Doubles, Floats
from streamrec.models.model import Model
from streamrec.rejection.background import inside_words, symbol_loop
from streamrec.search.alignment import align_words
from streamrec.search.beam import BeamSearch
from streamrec.search.graph import Graph
from streamrec.search.params import SearchParams, WordHypothesis

MAX_LOOP_TOKENS = 300
"""In a loop of symbols. Fewer save CPU, and make the background a weaker match."""
SLACK_SECONDS = 0.45
"""A part of a sentence is weighed as if it were this much longer, since the rest vouches for it.
More forgives a mumbled word, and a wrong one."""

# Likeness to speech is the gain per frame over silence and noise alone, less a share of the gap,
# less so many nats for each second by which the average symbol outlasts a slow speaker's. Each
# nat that it lacks adds `NOISE_WEIGHT` to the NLLR. More of any refuses more noise, and more
# drawled or muffled words.
GAP_SHARE = 0.3
SLOW_SYMBOL_SECONDS = 0.25
LINGERING_NATS_PER_SECOND = 12.0
NOISE_WEIGHT = 2.0


class VerificationModel:
    """Turns NLLRs into confidence, for all streams of one model and one kind of candidate."""

    def __init__(self, model: Model, even_nllr: float, gap_weight: float) -> None:
        self.model, self.gap_weight, self._even_nllr = model, gap_weight, even_nllr
        self.units = np.unique(model.hmms.units)
        penalty = model.rejection.background_penalty
        self.background = symbol_loop(model, inside_words(model.hmms), penalty, {})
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
        gaps = self._gaps(scores, graph, hypotheses)
        nllrs = self._losses(scores, hypotheses, total) / frames
        nllrs += self._verification.gap_weight * gaps
        if self._rejection.least_speech > -math.inf:
            self._fillers.begin()
            self._fillers.step(scores)
            gain = (total - self._fillers.best_score) / frames.sum()
            symbol_seconds = frames.sum() * self._frame_seconds / sum(map(len, spellings))
            nllrs += self._noise_penalty(gain, np.average(gaps, weights=frames), symbol_seconds)
        margin = self._rejection.sentence_margin * (1 - 1 / len(hypotheses))
        whole = np.average(nllrs, weights=frames) + margin
        if len(hypotheses) > 1:
            whole = max(whole, _worst_run(nllrs, frames, SLACK_SECONDS / self._frame_seconds))
        return LikelihoodRatios(float(whole), nllrs.tolist())

    def _noise_penalty(self, gain: float, gap: float, symbol_seconds: float) -> float:
        lingering = LINGERING_NATS_PER_SECOND * max(0.0, symbol_seconds - SLOW_SYMBOL_SECONDS)
        likeness = gain - GAP_SHARE * gap - lingering
        return NOISE_WEIGHT * max(0.0, self._rejection.least_speech - likeness)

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

    def _gaps(self, scores: Floats, graph: Graph, hypotheses: list[WordHypothesis]) -> Doubles:
        """[word]; a whole beam for one that cannot be aligned."""
        gaps = np.full(len(hypotheses), float(self._verification.model.own_search.beam))
        for index, aligned in enumerate(align_words(graph, scores, hypotheses)):
            if aligned:
                frames = scores[hypotheses[index].start : hypotheses[index].end]
                behind = frames.take(self._verification.units, axis=1).max(axis=1) - aligned.scores
                by_symbol = np.bincount(aligned.symbols, behind) / np.bincount(aligned.symbols)
                gaps[index] = by_symbol.mean()
        return gaps


def _worst_run(nllrs: Doubles, frames: NDArray[np.int64], slack_frames: float) -> np.float64:
    nats, lengths = np.r_[0, np.cumsum(nllrs * frames)], np.r_[0, np.cumsum(frames)]
    first, end = np.triu_indices(len(nats), 1)
    return np.max((nats[end] - nats[first]) / (lengths[end] - lengths[first] + slack_frames))
