"""Utterance verification: measures how well some words explain a segment of sound.

`classifier.py` weighs the measures. Those of fit are in nats per frame:

- `loss`: to the background, a loop of all the model's symbols. It shows speech that the words do
  not explain. `worst` is that of the worst run of words, if that is higher.
- `gap`: to the best unit of each frame. It is averaged symbol by symbol, so that a long vowel
  cannot make up for missing consonants. `worst_gap` is that of the worst symbols.
- `gain`: over silence and noise alone, since noise fits the background no better than the words.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamrec.audio.arrays import SAMPLE_RATE, Doubles, Floats
from streamrec.detect.level_endpointer import HOP_SAMPLES, Segment, joined
from streamrec.listening.rejection.background import best_scores, inside_words, symbol_loop
from streamrec.models.model import Model
from streamrec.search.alignment import StateAlignment, align_words
from streamrec.search.beam import BeamSearch
from streamrec.search.graph import Graph
from streamrec.search.params import SearchParams, WordHypothesis

MAX_LOOP_TOKENS = 300
"""In a loop of symbols. Fewer save CPU, and make the background a weaker match."""
SLACK_SECONDS = 0.45
"""A part of a sentence is weighed as if it were this much longer, since the rest vouches for it.
More forgives a mumbled word, and a wrong one."""
SYMBOL_SECONDS = (0.04, 0.25)
"""A symbol that is shorter was hurried, and one that is longer lingers."""
NEAR_VOICE_DB = 10.0
"""No garbage stands between the first and the last sound that is this near to the peak."""
GARBAGE_NATS_PER_DB = 0.5
"""Its handicap for a level above the background. Less lets it take a sentence's soft ends; more
lets other talk become words."""
LEAST_COMPENSATED_SAMPLES = SAMPLE_RATE
"""A shorter voice shows too little of the channel. Fitting the model to the noise then confuses
words, though it still helps to verify a phrase that is known."""
SMOOTHING_FRAMES = 15
FULL_GAIN_NATS = 6.0
"""More says no more for speech, but only that the room is quiet."""


class BackgroundModel:
    """The background models, for all streams."""

    def __init__(self, model: Model) -> None:
        self.model, self.units = model, np.unique(model.hmms.units)
        self.silence = np.unique(model.hmms.units[model.hmms.hmm_of[:, model.hmms.silence]])
        penalty = model.rejection.background_penalty
        self.background = symbol_loop(model, inside_words(model.hmms), penalty, {})
        self.fillers = symbol_loop(model, model.hmms, math.inf, {})


class Fit(NamedTuple):
    whole: dict[str, float]
    words: list[dict[str, float]]
    """The measures in which each word differs from the whole."""


class ScoredSound(NamedTuple):
    scores: Floats
    background: Doubles
    """The background's score before each frame, and after the last."""
    spoken_frames: int
    """In which it heard more than silence and noise."""


class CandidateScorer:
    """Measures the candidates of one stream. The model is fitted to the noise around a voice of at
    least `least_compensated` samples. `amid_talk`, other speech may stand around the voice."""

    def __init__(
        self,
        verification: BackgroundModel,
        least_compensated: float = LEAST_COMPENSATED_SAMPLES,
        amid_talk: bool = True,
    ) -> None:
        self._least_compensated = least_compensated
        self._verification, model = verification, verification.model
        self._has_garbage = amid_talk and model.rejection.has_garbage
        self._frame_seconds = model.frame_samples / SAMPLE_RATE
        self._scorer, beam = model.new_segment_scorer(), model.rejection.background_beam
        self._loop = BeamSearch(verification.background, SearchParams(beam, beam, MAX_LOOP_TOKENS))
        self._fillers = BeamSearch(verification.fillers, SearchParams(2 * beam, max_tokens=100))

    def score(self, segments: Sequence[Segment]) -> ScoredSound:
        """Their sound by itself, with the mean, the level and the noise that fit just that.

        Before and after the near voice, the background also serves as a garbage model. It scores
        as silence there, so it may stand around the words of any graph.
        """
        segment = joined(segments)
        start, end = (each - segment.start for each in segment.voiced)
        if end - start >= self._least_compensated:
            scores = self._scorer(segment.samples, (start, end), segment.noise)
        else:
            scores = self._scorer(segment.samples, (0, len(segment.samples)), segment.noise[:0])
        gains = np.diff(best_scores(self._loop, scores))
        spoken = sum(each.end - each.start for each in self._loop.finish())
        if self._has_garbage and len(scores):
            self._add_garbage(scores, gains, segment)
        return ScoredSound(scores, np.r_[0, np.cumsum(gains)], spoken)

    def _add_garbage(self, scores: Floats, gains: Doubles, segment: Segment) -> None:
        hops = np.arange(len(scores)) * self._verification.model.frame_samples // HOP_SAMPLES
        levels, best = segment.levels.take(hops, mode="clip"), scores.max(axis=1)
        handicap = GARBAGE_NATS_PER_DB * (levels - segment.background_db).clip(0)
        first, end = ((each - segment.start) // HOP_SAMPLES for each in segment.voiced)
        is_voiced = (first <= hops) & (hops < end)
        # A path gains in leaps, so the garbage keeps its mean distance from the best unit.
        garbage = best + _smoothed(gains - best) - handicap * is_voiced
        if len(near := np.flatnonzero(is_voiced & (levels >= levels.max() - NEAR_VOICE_DB))):
            garbage[near[0] : near[-1] + 1] = -np.inf
        silence = self._verification.silence
        scores[:, silence] = np.maximum(scores[:, silence], garbage[:, None])

    def measure(
        self, sound: ScoredSound, graph: Graph, hypotheses: list[WordHypothesis], total: float
    ) -> Fit:
        """For the path through `sound` that has these words and this total score."""
        scores = sound.scores
        frames = np.array([hypothesis.end - hypothesis.start for hypothesis in hypotheses])
        # What is lost between words counts against the next, or the last.
        ends = [hypothesis.end for hypothesis in hypotheses[:-1]] + [len(scores)]
        own = [hypothesis.score for hypothesis in hypotheses[:-1]] + [total]
        losses = np.diff(sound.background[ends] - own, prepend=0) / frames
        loss = float(np.average(losses, weights=frames))
        alignments = align_words(graph, scores, hypotheses)
        by_word = self._symbols(scores, hypotheses, alignments)
        gaps, seconds = np.concatenate(by_word, axis=1)
        self._fillers.begin()
        self._fillers.step(scores)
        whole = {
            "loss": loss,
            "worst": max(loss, _worst_run(losses, frames, SLACK_SECONDS / self._frame_seconds)),
            "gap": gaps.mean(),
            "worst_gap": np.sort(gaps)[-1 - len(gaps) // 4 :].mean(),
            "gain": min((total - self._fillers.best_score) / frames.sum(), FULL_GAIN_NATS),
            "lingering": (seconds - SYMBOL_SECONDS[1]).clip(0).mean(),
            "hurry": (seconds < SYMBOL_SECONDS[0]).mean(),
            "brevity": len(gaps) ** -0.5,
            **self._verification.model.measure(scores, alignments),
        }
        words = [
            {"loss": each, "worst": each, "gap": symbols[0].mean()}
            for each, symbols in zip(losses.tolist(), by_word, strict=True)
        ]
        return Fit({name: float(value) for name, value in whole.items()}, words)

    def _symbols(
        self,
        scores: Floats,
        hypotheses: list[WordHypothesis],
        alignments: list[StateAlignment | None],
    ) -> list[Doubles]:
        """For each word, its symbols' gaps and seconds. A whole beam if it cannot be aligned."""
        found = []
        for word, aligned in zip(hypotheses, alignments, strict=True):
            if aligned:
                frames = scores[word.start : word.end].take(self._verification.units, axis=1)
                counts, behind = np.bincount(aligned.symbols), frames.max(axis=1) - aligned.scores
                gaps = np.bincount(aligned.symbols, behind) / counts
                found.append(np.array([gaps, counts * self._frame_seconds]))
            else:
                found.append(np.array([[self._verification.model.own_search.beam], [0.0]]))
        return found


def _smoothed(values: Doubles) -> Doubles:
    padded = np.pad(values, SMOOTHING_FRAMES // 2, "symmetric")
    return np.convolve(padded, np.full(SMOOTHING_FRAMES, 1 / SMOOTHING_FRAMES), "valid")


def _worst_run(losses: Doubles, frames: NDArray[np.int64], slack_frames: float) -> float:
    nats, lengths = np.r_[0, np.cumsum(losses * frames)], np.r_[0, np.cumsum(frames)]
    first, end = np.triu_indices(len(nats), 1)
    return np.max((nats[end] - nats[first]) / (lengths[end] - lengths[first] + slack_frames))
