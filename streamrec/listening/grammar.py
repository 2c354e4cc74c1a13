"""Listens for the sentences of a grammar, and rejects all other talk."""

import math

import numpy as np

from streamrec.arrays import SAMPLE_RATE, Samples
from streamrec.events import Event, Rejected
from streamrec.listening.gate import seconds
from streamrec.listening.listener import Listener
from streamrec.listening.segments import Segment, Segmenter
from streamrec.listening.sentences import AcceptedSentence, Commands, SentenceFinder, SentenceResult
from streamrec.rejection.verification import UtteranceVerifier

MAX_SEGMENTS = 4
"""A sentence may be said in so many parts. More follow a halting speaker, at more CPU."""
TALK_SECONDS = 0.8
"""Unmatched speech as long as this is talk, and not a command that will be said again.
Less distrusts more of the lone words that follow."""
HESITATION_PAUSES = 2
"""Half a sentence waits this many times `commands.pause` for its rest: that delays no answer."""


class GrammarListener(Listener):
    """Each segment of speech is tried as the end of a sentence that began in one of the last few.

    A sentence that could go on is held back until a pause shows that it does not.
    """

    def __init__(self, commands: Commands) -> None:
        self._commands = commands
        self._frame_samples = commands.model.frame_samples
        settings = commands.model.config.commands
        self._pause_seconds = settings.pause
        self._max_frames = settings.longest_command * SAMPLE_RATE / self._frame_samples
        self._segmenter = Segmenter(commands.model, commands.phone_loop, settings.longest_command)
        self._verifier = UtteranceVerifier(commands.verification)
        self._finder = SentenceFinder(commands, self._verifier)
        self._talk_end = -math.inf
        self._held: AcceptedSentence | None = None
        self._unmatched: list[Segment] = []
        """Segments that may be the opening of a sentence. There are none while one is held."""

    def begin(self, position: int) -> list[Event]:
        self._segmenter.begin(position)
        return []

    def hear(self, samples: Samples) -> list[Event]:
        return self._take_all(self._segmenter.hear(samples))

    def pause(self) -> list[Event]:
        return self._take_all(self._segmenter.pause())

    def end(self) -> list[Event]:
        return self._take_all(self._segmenter.end())

    def idle(self, position: int) -> list[Event]:
        if self._held and seconds(position) - self._held.words[-1].end >= self._pause_seconds:
            return self._release()
        if self._unmatched:
            silence = seconds(position - self._end_of(self._unmatched[-1]))
            if silence >= HESITATION_PAUSES * self._pause_seconds:
                return self.finish()
        return []

    def finish(self) -> list[Event]:
        return self._release() + self._reject(len(self._unmatched))

    def narrow(self, effort: float) -> None:
        self._segmenter.narrow(effort)
        self._finder.search.narrow(effort)

    def _take_all(self, segments: list[Segment]) -> list[Event]:
        return [event for segment in segments for event in self._take(segment)]

    def _take(self, segment: Segment) -> list[Event]:
        segment.follows_talk = (segment.start - self._talk_end) / SAMPLE_RATE < self._pause_seconds
        if segment.spoken_frames * self._frame_samples >= TALK_SECONDS * SAMPLE_RATE:
            self._talk_end = self._end_of(segment)
        if segment.too_long:
            return [*self.finish(), self._rejection(segment, "too long")]
        if self._held and (longer := self._find([*self._held.segments, segment]).sentence):
            return self._hold(longer)
        events = self._release()
        self._unmatched.append(segment)
        opening = len(self._unmatched)
        for first in range(len(self._unmatched)):
            result = self._find(self._unmatched[first:])
            if result.sentence:
                events += self._reject(first)
                self._unmatched.clear()
                return events + self._hold(result.sentence)
            if result.may_be_opening:
                opening = min(opening, first)
        return events + self._reject(max(opening, len(self._unmatched) + 1 - MAX_SEGMENTS))

    def _find(self, segments: list[Segment]) -> SentenceResult:
        if sum(segment.frames for segment in segments) > self._max_frames:
            return SentenceResult(None, may_be_opening=False)
        return self._finder.find(segments)

    def _hold(self, sentence: AcceptedSentence) -> list[Event]:
        self._held, self._talk_end = sentence, -math.inf
        silence = seconds(self._end_of(sentence.segments[-1])) - sentence.words[-1].end
        return [] if sentence.may_go_on and silence < self._pause_seconds else self._release()

    def _release(self) -> list[Event]:
        sentence, self._held = self._held, None
        return sentence.events(self._commands.grammar) if sentence else []

    def _reject(self, count: int) -> list[Event]:
        """Give up on the oldest segments. Those that are only noise go without a word."""
        events: list[Event] = []
        for _ in range(count):
            segment = self._unmatched.pop(0)
            if segment.spoken_frames or self._verifier.is_speech(np.concatenate(segment.scores)):
                events.append(self._rejection(segment, "no match"))
        return events

    def _rejection(self, segment: Segment, reason: str) -> Event:
        start, end = seconds(segment.start), seconds(self._end_of(segment))
        return Rejected(start=start, end=end, reason=reason)

    def _end_of(self, segment: Segment) -> int:
        return segment.start + segment.frames * self._frame_samples
