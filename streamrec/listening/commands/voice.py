"""The near voice's segments, found and scored once for all the grammars of a stream."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

from streamrec.detect.level_endpointer import LevelEndpointer, Segment
from streamrec.listening.context import Analysis, Context
from streamrec.listening.rejection.scoring import CandidateScorer, ScoredSound
from streamrec.listening.steps import Audio, SegmentEnd, SegmentStart, Step


class Endpointing(Analysis[Segment]):
    """`read` gives the segments that ended with a step."""

    def __init__(self, endpointer: LevelEndpointer, is_open: bool = False) -> None:
        super().__init__()
        self.endpointer, self._is_open = endpointer, is_open
        self.scores: dict[Hashable, ScoredSound] = {}
        """The sounds that some reader has scored in the latest step."""
        self._successors: dict[float, Endpointing] = {}

    def copy(self) -> "Endpointing":
        return Endpointing(self.endpointer.copy(), self._is_open)

    def without_voice(self, peak_db: float) -> "Endpointing":
        """A copy that has forgotten this voice. Readers who ask in the same step share it."""
        if peak_db not in self._successors:
            self._successors[peak_db] = copy = self.copy()
            copy.endpointer.forget(peak_db)
        return self._successors[peak_db]

    def _analyse(self, step: Step) -> list[Segment]:
        self.scores.clear()
        self._successors.clear()
        match step:
            case Audio(samples):
                return self.endpointer.accept_audio(samples)
            case SegmentStart(position) if not self._is_open:
                self._is_open = True
                self.endpointer.begin(position)
            case SegmentEnd():
                self._is_open = False
                return self.endpointer.end()
        return []


class NearVoice:
    """One grammar's view of the work that all the grammars of a stream share.

    A command that a grammar obeys changes how it hears the next seconds, and must not change that
    for the others. So it goes on with a copy of the endpointer, until the two agree again.
    """

    def __init__(self, context: Context, scorer: CandidateScorer, longest_seconds: float) -> None:
        self._context, self._scorer = context, scorer
        self._common = self._own = context.shared(
            (Endpointing, longest_seconds),
            lambda: Endpointing(LevelEndpointer(context.sound, longest_seconds)),
        )

    @property
    def endpointer(self) -> LevelEndpointer:
        return self._own.endpointer

    def read(self, step: Step) -> list[Segment]:
        """The segments that ended with this step."""
        if isinstance(step, SegmentEnd) and step.is_leaving:
            self._common = self._own = self._own.copy()
        segments = self._own.read(step)
        if self._own is not self._common:
            self._common.read(step)
            if self.endpointer.agrees_with(self._common.endpointer):
                self._own = self._common
        return segments

    def forget(self, peak_db: float) -> None:
        """The voice with this peak gave a command, and does not count against the next one."""
        if self._context.listeners > 1:
            self._own = self._own.without_voice(peak_db)
        else:
            self.endpointer.forget(peak_db)

    def score(self, segments: Sequence[Segment]) -> ScoredSound:
        """Scores are large, so they are kept only for other listeners, and only for this step."""
        key = self._scorer, *map(_identity, segments)
        if sound := self._common.scores.get(key):
            return replace(sound, segments=segments)
        sound = self._scorer.score(segments)
        if self._context.listeners > 1:
            self._common.scores[key] = sound
        return sound


def _identity(segment: Segment) -> Hashable:
    """Everything that a segment's scores depend on, within one stream."""
    return segment.start, segment.end, segment.voiced, segment.background_db, segment.noise_samples
