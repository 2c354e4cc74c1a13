"""A model's scores for the frames of a stream, computed once for all the searches on them."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from streamrec.audio.arrays import Floats, Samples
from streamrec.features.dither import Dither
from streamrec.listening.context import Analysis, Context
from streamrec.listening.steps import Audio, Pause, SegmentEnd, Step
from streamrec.models.model import Model
from streamrec.search.scorer import NO_SCORES, Scorer

FRAMES_AT_ONCE = 8
"""The scores of so few frames stay in the processor's cache from the scorer to the search."""
PATIENT_FRAMES = 80
"""With a deadline this long, sound waits until it makes `FRAMES_AT_ONCE` frames. That saves CPU,
and may hold a word back for one more block."""


class Frames(NamedTuple):
    scores: Floats
    """[frame, unit]"""
    is_last: bool = False
    """Whether the segment ends with these frames."""


class FrameScores(Analysis[Frames]):
    """Feeds one scorer from the steps. Sound waits until there are `least_samples` of it."""

    def __init__(self, scorer: Scorer, least_samples: int = 0, dithers: bool = False) -> None:
        super().__init__()
        self.is_private = False
        """Whether the scorer learns from the words of one reader, who is then the only one."""
        self.scorer, self._least_samples, self._dithers = scorer, least_samples, dithers
        self._position = 0
        """Where the next frame starts."""
        self._readers = 0
        """How many readers are in the open segment."""
        self._waiting: list[Samples] = []

    def join(self, position: int) -> int:
        """A reader's segment starts. Returns where its first frame will start.

        That is a little before `position` if the segment has already started for other readers.
        """
        self._readers += 1
        if self._readers == 1:
            self._position, self._dither = position, Dither(always=True) if self._dithers else None
            self.scorer.begin()
        return self._position

    def each(self, step: Step) -> Iterable[Frames]:
        """The frames of a step. A private scorer learns from one batch before it gives the next."""
        if isinstance(step, SegmentEnd):
            self._readers -= 1
            if step.is_leaving and self._readers:  # The scorer must go on for the others.
                return [Frames(NO_SCORES, is_last=True)]
        return self._score(step) if self.is_private else self.read(step)

    def _analyse(self, step: Step) -> list[Frames]:
        batches = list(self._score(step))
        self._position += sum(len(each.scores) for each in batches) * self.scorer.frame_samples
        return batches

    def _score(self, step: Step) -> Iterator[Frames]:
        if isinstance(step, Audio):
            self._waiting.append(self._dither.push(step.samples) if self._dither else step.samples)
            if sum(map(len, self._waiting)) < self._least_samples:
                return
        elif not isinstance(step, Pause | SegmentEnd):
            return
        if waiting := self._waiting:
            self._waiting = []
            yield Frames(self.scorer.push(np.concatenate(waiting)))
        if isinstance(step, Pause):
            yield Frames(self.scorer.pause())
        elif isinstance(step, SegmentEnd):
            yield Frames(self.scorer.flush(), is_last=True)


def dictation_scores(model: Model, context: Context) -> FrameScores:
    """The context's scores of this model. A scorer that adapts to its reader is not shared."""
    if shared := context.analyses.get((FrameScores, model)):
        return shared
    scorer = model.new_scorer()
    is_patient = model.search.max_delay_frames >= PATIENT_FRAMES
    frames = FrameScores(scorer, FRAMES_AT_ONCE * model.frame_samples * is_patient)
    if scorer.adapts:
        frames.is_private, scorer.max_frames = True, FRAMES_AT_ONCE
    else:
        context.analyses[FrameScores, model] = frames
    return frames


def keyword_scores(model: Model, context: Context) -> FrameScores:
    """The scores that all keyword searches with this model read."""
    if not model.spots_on_dither:
        return dictation_scores(model, context)
    key = FrameScores, model, "dithered"
    return context.shared(key, lambda: FrameScores(model.new_eager_scorer(), dithers=True))
