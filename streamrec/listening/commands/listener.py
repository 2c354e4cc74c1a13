"""Listens for the sentences of a grammar, and rejects all other talk."""

import math
from dataclasses import replace
from typing import NamedTuple

from streamrec.audio.arrays import SAMPLE_RATE, Samples
from streamrec.detect.level_endpointer import (
    ABOVE_ROOM_DB,
    BEHIND_DB,
    SAME_VOICE_DB,
    VOICE_RANGE_DB,
    LevelEndpointer,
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
from streamrec.listening.gate import seconds
from streamrec.listening.listener import Listener

MAX_SEGMENTS = 4
"""A sentence may be said in so many parts. More follow a halting speaker, at more CPU."""
TALK_SECONDS = 0.8
"""Unmatched speech as long as this is talk, and not a command that will be said again.
Less distrusts more of the lone words that follow."""
HESITATION_PAUSES = 2
"""Half a sentence waits this many times `commands.pause` for its rest: that delays no answer."""
NOISY_DB = 20.0
"""A sentence less far above the background is heard again when its pause has passed. More spends
CPU where no ending can have been hidden."""
LONGER_SLACK = 0.2
"""A longer reading replaces a sentence unless its confidence is lower by more than this. More adds
more words that were only noise."""
NEAR_MISS_CONFIDENCE = 0.001
"""With less, a sentence was not nearly heard, and is not told."""
_SAMPLE_SAMPLES = 2 * SAMPLE_RATE
"""So much of an endless sound shows whether it is speech."""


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
        self._voice, self._finder = (
            LevelEndpointer(settings.longest_command),
            SentenceFinder(commands),
        )
        self._position = 0
        self._talk_end, self._talk_db = -math.inf, 0.0
        self._held: JudgedSentence | None = None
        self._sequel: list[Segment] = []
        """What the same voice said after it, and may yet make it a longer sentence."""
        self._unmatched: list[_Part] = []
        """Segments that may be the opening of a sentence. There are none while one is held."""

    def begin(self, position: int) -> list[Event]:
        self._position = position
        self._voice.begin(position)
        return []

    def accept_audio(self, samples: Samples) -> list[Event]:
        self._position += len(samples)
        events = self._take_all(self._voice.accept_audio(samples))
        is_behind = self._is_behind(self._voice.pending_peak_db)
        return events + (self.idle(self._position) if is_behind else [])

    def end(self) -> list[Event]:
        return self._take_all(self._voice.end())

    def accept_silence(self, samples: Samples, end: int) -> None:
        self._voice.accept_silence(samples, end)

    def idle(self, position: int) -> list[Event]:
        if self._held and self._has_paused(position):
            self._hear_again(self._held)
            return self._release() if self._has_paused(position) else []
        if self._unmatched:
            silence = seconds(position - self._unmatched[-1].segment.end)
            if silence >= HESITATION_PAUSES * self._pause_seconds:
                return self.finish()
        return []

    def finish(self) -> list[Event]:
        events = []
        while self._held:
            events += self._release()
        return events + self._reject(len(self._unmatched))

    def narrow(self, effort: float) -> None:
        self._finder.search.narrow(effort)

    def _has_paused(self, position: int) -> bool:
        ends = [seconds(segment.voiced[1]) for segment in self._sequel]
        ends += [self._held.words[-1].end] if self._held else []
        return seconds(position) - max(ends, default=-math.inf) >= self._pause_seconds

    def _hear_again(self, sentence: JudgedSentence) -> None:
        """In noise, with the sound since: it may hide a soft ending, and shows the noise better."""
        whole = joined(sentence.segments)
        if whole.peak_db - whole.background_db >= NOISY_DB:
            return
        first, last = sentence.words[0].start, sentence.words[-1].end
        voiced = round(first * SAMPLE_RATE), round(last * SAMPLE_RATE)
        longer = replace(self._voice.up_to_now(whole), voiced=voiced)
        if found := self._preferred(self._finder.find([longer], False, sentence.proposed)):
            self._held = replace(found, segments=sentence.segments)

    def _preferred(self, result: SentenceResult) -> JudgedSentence | None:
        """Its sentence, if that should replace the one that is held."""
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
            return self.finish() + self._reject_endless(segment)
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
        return self._finder.find(segments, follows_talk)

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
        """Give up on the oldest segments. Those that are only noise go without a word."""
        parts, self._unmatched[:] = self._unmatched[:count], self._unmatched[count:]
        return [_rejection(part) for part in parts if part.result.spoken_seconds]

    def _reject_endless(self, segment: Segment) -> list[Event]:
        self._talk_end, self._talk_db = segment.end, segment.peak_db
        if not self._finder.is_speech(replace(segment, samples=segment.samples[:_SAMPLE_SAMPLES])):
            return []
        start, end, detail = seconds(segment.start), seconds(segment.end), "too long for a command"
        return [Rejected(start=start, end=end, reason="too long", detail=detail)]


def _better(earlier: SentenceResult, later: SentenceResult) -> SentenceResult:
    """To tell of a segment: the nearer miss among the sentences that start in it."""
    if not earlier.spoken_seconds:
        return later if earlier == SentenceResult() else earlier
    return max(earlier, later, key=lambda r: r.sentence.verdict.confidence if r.sentence else -1)


def _rejection(part: _Part) -> Rejected:
    segment, result = part.segment, part.result
    event = Rejected(start=seconds(segment.start), end=seconds(segment.end), reason="no match")
    if result.sentence and result.sentence.verdict.confidence >= NEAR_MISS_CONFIDENCE:
        event.nearest, (_, event.confidence, event.detail) = (
            result.sentence.text,
            result.sentence.verdict,
        )
    else:
        event.detail = "at most the start of a command" if result.may_be_opening else "no command"
    return event
