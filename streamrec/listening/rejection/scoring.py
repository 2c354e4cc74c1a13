"""Scores a segment that has ended, together with the background that words are weighed against."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from streamrec.audio.arrays import SAMPLE_RATE, Doubles, Floats
from streamrec.detect.level_endpointer import HOP_SAMPLES, Segment, joined
from streamrec.listening.rejection.background import best_scores, inside_words, symbol_loop
from streamrec.models.model import Model
from streamrec.search.beam import BeamSearch
from streamrec.search.params import SearchParams

MAX_LOOP_TOKENS = 300
"""The most tokens in a loop of symbols. Fewer save CPU, and make the background a weaker match."""
NEAR_VOICE_DB = 10.0
"""No garbage may stand between the first and the last sound that is this near to the peak."""
GARBAGE_NATS_PER_DB = 0.5
"""The garbage model's handicap for each dB above the background. Less lets it take a sentence's
soft ends, and more lets other talk become words."""
GARBAGE_SMOOTHING_FRAMES = 15
"""A path gains in leaps, so the garbage model's score is averaged over so many frames."""
LEAST_COMPENSATED_SAMPLES = SAMPLE_RATE
"""A shorter voice shows too little of the channel. Fitting the model to the noise then confuses
words, though it still helps to verify a phrase that is known."""


class BackgroundModel:
    """A model's loops over all its symbols and over its fillers. All streams share them."""

    def __init__(self, model: Model) -> None:
        self.model, self.units = model, np.unique(model.hmms.units)
        self.silence = np.unique(model.hmms.units[model.hmms.hmm_of[:, model.hmms.silence]])
        penalty = model.rejection.background_penalty
        self.symbols = symbol_loop(model, inside_words(model.hmms), penalty, {})
        self.fillers = symbol_loop(model, model.hmms, math.inf, {})


@dataclass(frozen=True)
class ScoredSound:
    """All that is known of some segments before any words are sought in them."""

    background_model: BackgroundModel
    segments: Sequence[Segment]
    scores: Floats
    """[frame, unit], from the start of the first segment."""
    background: Doubles
    """The background's total score before each frame, and after the last."""
    spoken_frames: int
    """The frames in which the background heard more than silence and noise."""
    filler_score: float
    """The total score of silence and noise alone."""


class CandidateScorer:
    """Scores the segments of one stream.

    The model is fitted to the noise around a voice of at least `least_compensated` samples. If the
    sound is `amid_talk`, other speech may stand around the voice.
    """

    def __init__(
        self,
        background: BackgroundModel,
        least_compensated: float = LEAST_COMPENSATED_SAMPLES,
        amid_talk: bool = True,
    ) -> None:
        self._least_compensated = least_compensated
        self._background, model = background, background.model
        self._has_garbage = amid_talk and model.rejection.has_garbage
        self._scorer, beam = model.new_segment_scorer(), model.rejection.background_beam
        self._loop = BeamSearch(background.symbols, SearchParams(beam, beam, MAX_LOOP_TOKENS))
        self._fillers = BeamSearch(background.fillers, SearchParams(2 * beam, max_tokens=100))

    def score(self, segments: Sequence[Segment]) -> ScoredSound:
        """Score their sound by itself, with the mean, the level and the noise that fit just that.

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
        self._fillers.begin()
        self._fillers.step(scores)
        totals, fillers = np.r_[0, np.cumsum(gains)], self._fillers.best_score
        return ScoredSound(self._background, segments, scores, totals, spoken, fillers)

    def _add_garbage(self, scores: Floats, gains: Doubles, segment: Segment) -> None:
        hops = np.arange(len(scores)) * self._background.model.frame_samples // HOP_SAMPLES
        levels, best = segment.levels.take(hops, mode="clip"), scores.max(axis=1)
        handicap = GARBAGE_NATS_PER_DB * (levels - segment.background_db).clip(0)
        first, end = ((each - segment.start) // HOP_SAMPLES for each in segment.voiced)
        is_voiced = (first <= hops) & (hops < end)
        garbage = best + _smoothed(gains - best) - handicap * is_voiced
        if len(near := np.flatnonzero(is_voiced & (levels >= levels.max() - NEAR_VOICE_DB))):
            garbage[near[0] : near[-1] + 1] = -np.inf
        silence = self._background.silence
        scores[:, silence] = np.maximum(scores[:, silence], garbage[:, None])


def _smoothed(values: Doubles) -> Doubles:
    width = GARBAGE_SMOOTHING_FRAMES
    return np.convolve(np.pad(values, width // 2, "symmetric"), np.full(width, 1 / width), "valid")
