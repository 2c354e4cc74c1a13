"""Whisper on a live stream: it reads the last seconds again and again, and commits what is safe.

    ... history | committed words | tentative words | only the first pass has heard this
                ^ the window starts                 ^ the last pass ended

A pass's result counts from a fixed time after its start, by the stream's clock. So it can run on
another thread while the first pass goes on, and the events are the same as if it had not.
"""

from collections.abc import Sequence
from concurrent.futures import Future
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from streamrec.audio.arrays import Samples
from streamrec.events import Event, Partial
from streamrec.files.memory import release_heap
from streamrec.files.spacing import join_words
from streamrec.listening.dictation.first_pass import FirstPass, RoughWord
from streamrec.listening.dictation.second_pass import FORGET_SAMPLES, SecondPass
from streamrec.listening.timing import samples_in
from streamrec.models.model import Model
from streamrec.models.whisper.decoding import PassResult, run_pass
from streamrec.models.whisper.model import WhisperModel
from streamrec.models.whisper.words import WhisperWord

STEP_SECONDS = {"fast": 1.2, "default": 0.72, "accurate": 0.48}
"""The time between two passes. CPU goes with its inverse, and half of it adds to every delay."""
PASS_SAMPLES = samples_in(0.16)
"""The time that a pass is allowed. It adds to every word's delay."""
PAUSE_PASS_SAMPLES = samples_in(0.4)
"""So far into a pause a pass starts at once, so that it is done when the utterance ends."""
COVERED_SAMPLES = samples_in(0.15)
"""A pass that heard so much after the last speech has heard all of that speech."""

LEAST_FUTURE_SAMPLES = samples_in(0.45)
"""A pass must have heard so much sound after a word to commit it. More makes fewer errors, later.
The less sure the pass is, the nearer to its deadline the word waits."""
MAX_DELAY_SECONDS = 4.0
"""A word's deadline, unless the user sets one."""
OPENING_SAMPLES = samples_in(3)
"""In a shorter window Whisper is sure of wrong words, so all of them wait. More delays the first
words."""
AGREED_DOUBT = 0.3
"""A word keeps this share of its doubt if the previous pass or the first pass heard it too."""

WINDOW_SAMPLES = samples_in(13)
"""A longer window is cut and encoded anew. More makes fewer errors, at more CPU and memory."""
CONTEXT_SAMPLES = samples_in(4)
"""A window that is cut keeps at least so much sound."""
MAX_WINDOW_SAMPLES = samples_in(28)
"""Whisper takes little more than this, so a window this long waits for a pass that is late."""
STUCK_SAMPLES = samples_in(2.5)
"""If so much speech after the committed words gives no word, Whisper takes them for the end."""
NEAR_SAMPLES = samples_in(0.3)
"""The two passes may put the same word so far apart."""
LEAST_FIRST_PASS_EFFORT = 0.7
"""The first pass is narrowed no further, since that would save little beside Whisper's cost."""


class _Pass(NamedTuple):
    future: Future[PassResult]
    due: int


class LiveWhisper(SecondPass):
    def __init__(self, model: WhisperModel, first_pass: Model | None) -> None:
        super().__init__(model)
        self._first_pass = FirstPass(first_pass) if first_pass else None
        self._full_step = samples_in(STEP_SECONDS[model.config.preset])
        delay = MAX_DELAY_SECONDS if model.config.max_delay is None else model.config.max_delay
        self._deadline = min(delay, 20) * samples_in(1) - PASS_SAMPLES - self._full_step
        """With so much sound after it, a word is committed in any case."""
        self._running: _Pass | None = None
        self._started = self._read_to = 0
        """The window's end for the last pass that started, and for the last that was taken."""
        self._partial = ""

    def resume(self, gap: int) -> list[Event]:
        if gap >= FORGET_SAMPLES:
            self.transcript.forget_before(self.window.end)
        elif gap >= CONTEXT_SAMPLES or self.transcript.tracker.is_automatic:
            self.transcript.drop_before(self.window.end)
        self._started = self._read_to = self.window.end
        return []

    def rest(self, least_gap: int) -> None:
        """What `resume` would forget is not kept through a quiet night."""
        if len(self.window) and least_gap >= FORGET_SAMPLES:
            self.transcript.forget_before(self.window.end)
            release_heap()

    def advance(self, samples: Samples, has_paused: bool) -> list[Event]:
        if self._first_pass and self._is_english:
            self._first_pass.search.narrow(max(self.budget.effort, LEAST_FIRST_PASS_EFFORT))
            self._first_pass.accept_audio(samples, self.window.end - len(samples))
        elif self._first_pass:
            self._first_pass.end()
        events = self._collect(must=len(self.window) >= MAX_WINDOW_SAMPLES)
        if not self._running:
            if has_paused and self._read_to >= self.last_speech + COVERED_SAMPLES:
                return events + self._end_utterance()
            if self._is_due():
                self._start_pass()
        return events + self._revise_partial()

    def end_segment(self) -> list[Event]:
        if not self.in_utterance:
            return []
        events = self._collect(must=True)
        while self._read_to < min(self.last_speech + COVERED_SAMPLES, self.window.end):
            self._start_pass()
            events += self._collect(must=True)
        return events + self._end_utterance()

    def _is_due(self) -> bool:
        now, step = self.window.end, round(self._full_step / self.budget.effort)
        if self._read_to >= self.last_speech + COVERED_SAMPLES:
            return False
        if now - self.last_speech >= PAUSE_PASS_SAMPLES or now - self._started >= 2 * step:
            return True
        if now - self._started < step:
            return False
        # A pass pays only once some word has ended that it could commit.
        rough = self._rough_words(self.transcript.settled)
        return not self._is_english or any(now - w.end >= LEAST_FUTURE_SAMPLES for w in rough)

    def _start_pass(self) -> None:
        self._started = self.window.end
        future = self.budget.submit(run_pass, self.network, self.transcript.request())
        self._running = _Pass(future, self._started + PASS_SAMPLES)

    def _collect(self, must: bool) -> list[Event]:
        """The words of the running pass, if it is time for them or if they `must` come now."""
        if not self._running:
            return []
        future, due = self._running
        if not must and (self.window.end < due or (self.budget.may_lag and not future.done())):
            return []
        transcript, result, earlier = self.transcript, future.result(), self.transcript.tentative
        self._running = None
        if not self.take(result):
            return []
        self._read_to = result.end
        rough = self._rough_words(transcript.settled - NEAR_SAMPLES)
        transcript.tentative = [_retimed(word, rough) for word in transcript.tentative]
        waits = transcript.tracker.is_in_doubt(result.languages, result.end - result.start)
        safe = 0 if waits else self._count_safe([*earlier, *rough])
        return self.publish(transcript.commit(safe)) + self._shorten_window()

    def _count_safe(self, others: Sequence[WhisperWord | RoughWord]) -> int:
        """How many tentative words may be committed. `others` are second opinions on them."""
        words, least = self.transcript.tentative, min(LEAST_FUTURE_SAMPLES, self._deadline)
        is_opening = self._read_to - self.window.start < OPENING_SAMPLES
        for count, word in enumerate(words):
            doubt = 1 - word.confidence
            doubt *= AGREED_DOUBT if any(_is_same(word, other) for other in others) else 1
            # A last word's mark is not known: Whisper ends any window with a full stop.
            if is_opening or word is words[-1]:
                doubt = 1
            if self._read_to - word.end < least + doubt * (self._deadline - least):
                return count
        return len(words)

    def _shorten_window(self) -> list[Event]:
        transcript, end = self.transcript, self._read_to
        is_stuck = min(end, self.last_speech) - transcript.settled > STUCK_SAMPLES
        if is_stuck and not transcript.tentative:
            transcript.drop_before(max(transcript.settled, end - CONTEXT_SAMPLES))
        elif len(self.window) > WINDOW_SAMPLES:
            earliest = end - WINDOW_SAMPLES * 2 // 3
            transcript.drop_before(self._best_cut(earliest, end - CONTEXT_SAMPLES))
        # After a very late pass, room is made whatever the doubt, but no sound goes unread.
        cut = min(end, self.window.end - MAX_WINDOW_SAMPLES + CONTEXT_SAMPLES)
        if cut <= self.window.start:
            return []
        events = self.publish(transcript.commit(sum(w.start < cut for w in transcript.tentative)))
        transcript.drop_before(max(cut, min(transcript.settled, cut + NEAR_SAMPLES)))
        return events

    def _best_cut(self, earliest: int, latest: int) -> int:
        """A place between sentences, or else in the longest pause, before any tentative word."""
        words = self.transcript.committed + self.transcript.tentative[:1]
        cuts = [
            (a.end >= earliest, a.ends_sentence, b.start - a.end, (a.end + b.start) // 2)
            for a, b in pairwise(words)
            if a.end <= latest
        ]
        return max(cuts)[-1] if cuts else 0

    def _end_utterance(self) -> list[Event]:
        transcript, self.in_utterance = self.transcript, False
        events = self.publish(transcript.commit(self.spoken(transcript.tentative)))
        transcript.tentative = []
        if self._first_pass:
            self._first_pass.end()
        return events + self._revise_partial() + self.close_utterance()

    @property
    def _is_english(self) -> bool:
        """Whether the speech is or may be English, so that the first pass is of use."""
        return self.transcript.tracker.language in ("en", "")

    def _rough_words(self, after: int) -> list[RoughWord]:
        return self._first_pass.words_after(after) if self._first_pass and self._is_english else []

    def _revise_partial(self) -> list[Event]:
        tentative = self.transcript.tentative
        reached = tentative[-1].end if tentative else self.transcript.settled
        after = max(reached, self._read_to - LEAST_FUTURE_SAMPLES)
        rough = [word.text for word in self._rough_words(after) if self.in_utterance]
        if tentative and rough[:1] == [tentative[-1].text]:  # It is the same word, timed otherwise.
            del rough[0]
        marked = [word.written for word in tentative]
        marked[-1:] = [last.rstrip(".…。") for last in marked[-1:]]
        if (written := join_words(marked + rough)) == self._partial:
            return []
        self._partial = written
        return [Partial(text=" ".join([word.text for word in tentative] + rough), written=written)]


def _is_same(word: WhisperWord, other: WhisperWord | RoughWord) -> bool:
    return word.text == other.text and abs(word.end - other.end) <= NEAR_SAMPLES


def _retimed(word: WhisperWord, rough: list[RoughWord]) -> WhisperWord:
    """The word with the first pass's times, if that has heard the same word."""
    same = [other for other in rough if _is_same(word, other)]
    if not same:
        return word
    nearest = min(same, key=lambda other: abs(other.end - word.end))
    return replace(word, start=nearest.start, end=nearest.end)
