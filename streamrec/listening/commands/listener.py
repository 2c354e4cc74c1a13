"""Listens for the sentences of a grammar, and rejects all other talk."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from streamrec.audio.arrays import SAMPLE_RATE
from streamrec.detect.level_endpointer import (
    ABOVE_ROOM_DB,
    BEHIND_DB,
    SAME_VOICE_DB,
    VOICE_RANGE_DB,
    Segment,
    joined,
)
from streamrec.events import Event, Rejected
from streamrec.listening.commands.sentences import (
    Commands,
    JudgedSentence,
    SentenceFinder,
    SentenceResult,
)
from streamrec.listening.commands.voice import NearVoice
from streamrec.listening.context import Context
from streamrec.listening.listener import Listener
from streamrec.listening.rejection.scoring import CandidateScorer
from streamrec.listening.steps import Audio, Flush, Silence, Step
from streamrec.listening.timing import seconds

MAX_SEGMENTS = 4
"""A sentence may be said in so many parts. More follow a halting speaker, at more CPU."""
TALK_SECONDS = 0.8
"""Unmatched speech as long as this is talk, and not a command that will be said again.
Less distrusts more of the lone words that follow."""
HESITATION_PAUSES = 2
"""Half a sentence waits this many times `commands.pause` for its rest. That delays no answer."""
NOISY_DB = 20.0
"""A sentence that is less far above the background is heard again when its pause has passed. More
spends CPU where no ending can have been hidden."""
LONGER_SLACK = 0.2
"""A longer reading replaces a sentence unless its confidence is lower by more than this. More adds
more words that were only noise."""
NEAR_MISS_CONFIDENCE = 0.001
"""A refused sentence with at least this much confidence is reported as the nearest."""
_PROBE_SAMPLES = 2 * SAMPLE_RATE
"""So much of an endless sound is scored, to see whether it is speech."""


class _Part(NamedTuple):
    segment: Segment
    follows_talk: bool
    result: SentenceResult


class GrammarListener(Listener):
    """Each segment of speech is tried as the end of a sentence that began in one of the last few.

    A sentence that could go on is held back until a pause shows that it does not.
    """

    def __init__(self, commands: Commands) -> None:
        self._commands, settings = commands, commands.model.config.commands
        self._pause_seconds = settings.pause
        self._max_samples = settings.longest_command * SAMPLE_RATE
        self._finder = SentenceFinder(commands)
        self._talk_end, self._talk_db = -math.inf, 0.0
        self._held: JudgedSentence | None = None
        self._sequel: list[Segment] = []
        """What the same voice said after the held sentence, which may yet make that longer."""
        self._unmatched: list[_Part] = []
        """Segments that may be the opening of a sentence. There are none while one is held."""

    def attach(self, context: Context) -> None:
        background, self._budget = self._commands.background, context.budget
        scorer = context.shared((CandidateScorer, background), lambda: CandidateScorer(background))
        self._voice = NearVoice(context, scorer, self._max_samples / SAMPLE_RATE)

    def accept(self, step: Step) -> list[Event]:
        segments = self._voice.read(step)
        events = self._take_all(segments) if segments else []
        match step:
            case Silence(_, end):
                events += self._wait(end)
            case Audio(_, end) if self._is_behind(self._voice.endpointer.pending_peak_db):
                events += self._wait(end)
            case Flush():
                events += self._finish()
        return events

    def _wait(self, position: int) -> list[Event]:
        """The speaker has been silent up to this position."""
        if self._held and self._has_paused(position):
            self._hear_again(self._held, position)
            return self._release() if self._has_paused(position) else []
        if self._unmatched:
            silence = seconds(position - self._unmatched[-1].segment.end)
            if silence >= HESITATION_PAUSES * self._pause_seconds:
                return self._finish()
        return []

    def _finish(self) -> list[Event]:
        events = []
        while self._held:
            events += self._release()
        return events + self._reject(len(self._unmatched))

    def _has_paused(self, position: int) -> bool:
        ends = [seconds(segment.voiced[1]) for segment in self._sequel]
        ends += [self._held.words[-1].end] if self._held else []
        return seconds(position) - max(ends, default=-math.inf) >= self._pause_seconds

    def _hear_again(self, sentence: JudgedSentence, now: int) -> None:
        """In noise, the sound since may hide a soft ending, and it shows the noise better."""
        whole = joined(sentence.segments)
        if whole.peak_db - whole.background_db >= NOISY_DB:
            return
        first, last = sentence.words[0].start, sentence.words[-1].end
        voiced = round(first * SAMPLE_RATE), round(last * SAMPLE_RATE)
        longer = replace(self._voice.endpointer.extended(whole, now), voiced=voiced)
        if found := self._preferred(self._search([longer], False, sentence.proposed)):
            self._held = replace(found, segments=sentence.segments)

    def _preferred(self, result: SentenceResult) -> JudgedSentence | None:
        """The result's sentence, if that should replace the one that is held."""
        found, least = result.accepted, self._held.verdict.confidence if self._held else 0
        return found if found and found.verdict.confidence >= least - LONGER_SLACK else None

    def _is_behind(self, peak_db: float) -> bool:
        """Whether sound with this peak is background to the sentence that waits."""
        waiting = self._held.segments if self._held else [part.segment for part in self._unmatched]
        return any(
            peak_db < min(each.peak_db - BEHIND_DB, each.background_db + ABOVE_ROOM_DB)
            or peak_db < each.peak_db - VOICE_RANGE_DB
            for each in waiting
        )

    def _take_all(self, segments: list[Segment]) -> list[Event]:
        return [event for segment in segments for event in self._take(segment)]

    def _take(self, segment: Segment) -> list[Event]:
        if self._held and self._is_behind(segment.peak_db):
            return []
        if segment.voiced[1] - segment.voiced[0] > self._max_samples:
            return self._finish() + self._reject_endless(segment)
        events: list[Event] = []
        while self._held:
            result = self._find([*self._held.segments, *self._sequel, segment], False)
            if longer := self._preferred(result):
                return events + self._hold(longer)
            peak_db = max(each.peak_db for each in self._held.segments)
            may_go_on = result.may_be_opening and segment.peak_db > peak_db - SAME_VOICE_DB
            if may_go_on and len(self._sequel) + 1 < MAX_SEGMENTS:
                self._sequel.append(segment)
                return events
            events += self._release()
        follows_talk = seconds(segment.voiced[0] - self._talk_end) < self._pause_seconds
        follows_talk &= segment.peak_db < self._talk_db + SAME_VOICE_DB
        parts, opening = self._unmatched, len(self._unmatched) + 1
        parts.append(_Part(segment, follows_talk, SentenceResult()))
        for first, part in enumerate(parts):
            result = self._find([each.segment for each in parts[first:]], part.follows_talk)
            if result.accepted:
                events += self._reject(first)
                parts.clear()
                return events + self._hold(result.accepted)
            if result.may_be_opening:
                opening = min(opening, first)
            parts[first] = part._replace(result=_better(part.result, result))
        if result.spoken_seconds >= TALK_SECONDS:
            self._talk_end, self._talk_db = segment.voiced[1], segment.peak_db
        return events + self._reject(max(opening, len(parts) + 1 - MAX_SEGMENTS))

    def _find(self, segments: list[Segment], follows_talk: bool) -> SentenceResult:
        peaks = [segment.peak_db for segment in segments]
        spoken = sum(segment.voiced[1] - segment.voiced[0] for segment in segments)
        if spoken > self._max_samples or peaks[0] < max(peaks) - BEHIND_DB:
            return SentenceResult()
        return self._search(segments, follows_talk)

    def _search(
        self, segments: Sequence[Segment], follows_talk: bool, known: str = ""
    ) -> SentenceResult:
        self._finder.search.narrow(self._budget.effort)
        return self._finder.find(self._voice.score(segments), follows_talk, known)

    def _hold(self, sentence: JudgedSentence) -> list[Event]:
        self._held, self._sequel, self._talk_end = sentence, [], -math.inf
        silence = seconds(sentence.segments[-1].end) - sentence.words[-1].end
        return [] if sentence.may_go_on and silence < self._pause_seconds else self._release()

    def _release(self) -> list[Event]:
        sentence, sequel, self._held, self._sequel = self._held, self._sequel, None, []
        if not sentence:
            return []
        self._voice.forget(max(segment.peak_db for segment in sentence.segments))
        rest = [each for each in sequel if seconds(sum(each.voiced) / 2) > sentence.words[-1].end]
        return sentence.events(self._commands.grammar) + self._take_all(rest)

    def _reject(self, count: int) -> list[Event]:
        """Give up on the oldest segments. Those that are only noise give no event."""
        parts, self._unmatched[:] = self._unmatched[:count], self._unmatched[count:]
        return [_rejection(part) for part in parts if part.result.spoken_seconds]

    def _reject_endless(self, segment: Segment) -> list[Event]:
        self._talk_end, self._talk_db = segment.end, segment.peak_db
        probe = replace(segment, samples=segment.samples[:_PROBE_SAMPLES])
        if not self._voice.score([probe]).spoken_frames:
            return []
        start, end, detail = seconds(segment.start), seconds(segment.end), "too long for a command"
        return [Rejected(start=start, end=end, reason="too long", detail=detail)]


def _better(earlier: SentenceResult, later: SentenceResult) -> SentenceResult:
    """Of two attempts at sentences that start in one segment, the nearer miss."""
    if not earlier.spoken_seconds:
        return later if earlier == SentenceResult() else earlier
    return max(earlier, later, key=lambda r: r.sentence.verdict.confidence if r.sentence else -1)


def _rejection(part: _Part) -> Rejected:
    segment, result = part.segment, part.result
    event = Rejected(start=seconds(segment.start), end=seconds(segment.end), reason="no match")
    if result.sentence and result.sentence.verdict.confidence >= NEAR_MISS_CONFIDENCE:
        event.nearest = result.sentence.text
        _, event.confidence, event.detail = result.sentence.verdict
    else:
        event.detail = "at most the start of a command" if result.may_be_opening else "no command"
    return event
