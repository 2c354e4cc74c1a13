"""Cuts what the gate lets through into segments of speech, and keeps their scores to be judged."""

from dataclasses import dataclass, field

from streamrec.arrays import SAMPLE_RATE, Floats, Samples
from streamrec.audio.recent import Recent
from streamrec.models.model import Model
from streamrec.rejection.background import loop_effort
from streamrec.search.beam import BeamSearch
from streamrec.search.graph import Graph
from streamrec.search.params import SearchParams, WordHypothesis

QUIET_SECONDS = 1.0
"""So long without a symbol ends a segment, in a room whose noise keeps the gate open.
Less answers sooner, and cuts into a slow sentence."""
OVERLAP_SECONDS = 0.4
"""Such a cut may fall on the start of a word, so the next segment begins this much earlier."""
CHECK_SECONDS = 0.2
"""Between looks for such a quiet. Less ends a command sooner, at more CPU."""


@dataclass(eq=False)
class Segment:
    start: int
    """The stream's sample at its first frame."""
    frames: int = 0
    scores: list[Floats] = field(default_factory=list)
    """None are kept of a segment that is too long."""
    too_long: bool = False
    follows_talk: bool = False
    """It began soon after speech that was no command."""
    spoken_frames: int = 0
    """Those in which even the cheap search heard speech."""
    background: float = 0.0
    """What the background would score on the cheap search's path, and so at least."""


class Segmenter:
    """A cheap search through a loop of symbols tells speech from noise."""

    def __init__(self, model: Model, loop: Graph, longest_seconds: float) -> None:
        self._model, self._scorer = model, model.new_command_scorer()
        beam = model.rejection.keyword_beam
        self._search = BeamSearch(loop, SearchParams(beam, beam, max_tokens=500))
        self._refund = model.rejection.keyword_penalty - model.rejection.background_penalty
        self._frame_rate = SAMPLE_RATE / self._scorer.frame_samples
        self._overlap = round(OVERLAP_SECONDS * self._frame_rate)
        self._latest = Recent(self._overlap)
        self._max_frames = longest_seconds * self._frame_rate
        self._segment, self._checked, self._spoke = Segment(0), 0, 0

    def begin(self, position: int) -> None:
        self._scorer.begin()
        self._start_segment(position)

    def hear(self, samples: Samples) -> list[Segment]:
        return self._add(self._scorer.push(samples))

    def pause(self) -> list[Segment]:
        return self._add(self._scorer.pause())

    def end(self) -> list[Segment]:
        return self._add(self._scorer.flush()) + self._cut()

    def narrow(self, effort: float) -> None:
        self._search.narrow(loop_effort(self._model, effort))

    def _add(self, scores: Floats) -> list[Segment]:
        step = round(CHECK_SECONDS * self._frame_rate)
        return [p for at in range(0, len(scores), step) for p in self._step(scores[at : at + step])]

    def _step(self, scores: Floats) -> list[Segment]:
        segment = self._segment
        segment.frames += len(scores)
        segment.scores.append(scores)
        self._latest.add(scores)
        if segment.frames > self._max_frames:
            segment.scores, segment.too_long = [], True
        self._search.step(scores)
        if segment.frames < self._checked + CHECK_SECONDS * self._frame_rate:
            return []
        self._checked = segment.frames
        committed = self._search.commit()
        self._count(committed)
        if symbols := committed + self._search.best_path():
            self._spoke = symbols[-1].end
        quiet = segment.frames - self._spoke > QUIET_SECONDS * self._frame_rate
        in_symbol = quiet and len(self._search.best_words()) > len(self._search.best_path())
        if not quiet or in_symbol:
            return []
        overlap = self._latest.between(segment.frames - self._overlap, segment.frames)
        return self._cut(len(overlap)) + self._step(overlap)

    def _cut(self, overlap: int = 0) -> list[Segment]:
        segment = self._segment
        segment.background += self._search.best_score
        self._count(self._search.best_path())
        self._start_segment(segment.start + (segment.frames - overlap) * self._scorer.frame_samples)
        return [segment] if segment.frames else []

    def _count(self, symbols: list[WordHypothesis]) -> None:
        self._segment.spoken_frames += sum(symbol.end - symbol.start for symbol in symbols)
        self._segment.background += self._refund * len(symbols)

    def _start_segment(self, position: int) -> None:
        self._segment, self._checked, self._spoke = Segment(position), 0, 0
        self._latest.restart()
        self._search.begin()
