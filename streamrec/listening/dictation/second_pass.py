"""What Whisper does with a stream, live or not: it gathers the speech, and tells of the words."""

from abc import abstractmethod
from collections.abc import Sequence
from statistics import fmean

from streamrec.audio.arrays import SAMPLE_RATE, Samples
from streamrec.audio.recent import Recent
from streamrec.detect.silero import SileroVad
from streamrec.events import Event, Utterance, Word
from streamrec.listening.dictation.listener import MAX_UTTERANCE_WORDS
from streamrec.listening.gate import seconds
from streamrec.listening.listener import Listener
from streamrec.models.whisper.decoding import PassResult
from streamrec.models.whisper.model import WhisperModel
from streamrec.models.whisper.transcript import RunningTranscript
from streamrec.models.whisper.words import WhisperWord


def samples_in(seconds: float) -> int:
    return round(seconds * SAMPLE_RATE)


LEAD_IN_SAMPLES = samples_in(0.4)
"""Heard before Silero's onset, which comes late for a weak consonant. More costs CPU."""
ONSET_LAG_SAMPLES = samples_in(0.1)
"""By how much that onset usually comes after the start of a word."""
BRIDGE_SAMPLES = samples_in(1.5)
"""A shorter gap in the speech is heard too. More keeps words that Silero missed, and costs CPU."""
PAUSE_SAMPLES = samples_in(0.7)
"""The least that ends an utterance. Less gives its last word sooner, and more false full stops."""
FORGET_SAMPLES = samples_in(30)
"""After so long a silence, what was said is no guide to what follows."""
LINE_WORDS = 20
"""From so many words on, an utterance ends with its sentence."""


class SecondPass(Listener):
    """Only what Silero VAD takes for speech enters the window, so nothing else can become words."""

    def __init__(self, model: WhisperModel) -> None:
        self.network, self.transcript = (
            model.network,
            RunningTranscript(model.language, model.terms),
        )
        self.window = self.transcript.window
        self._pause = max(PAUSE_SAMPLES, samples_in(model.config.detector.pause))
        self._vad = SileroVad(model.silero)
        self._unheard = Recent(BRIDGE_SAMPLES + LEAD_IN_SAMPLES)
        self._heard = 0
        """The stream's sample after the last one in the window."""
        self.in_utterance = False
        self.last_speech = 0
        """On the window's clock."""
        self._words: list[Word] = []
        self._tokens: list[int] = []
        self._language, self._last_end = "", 0

    @property
    def holds_open(self) -> bool:
        return self.in_utterance

    def begin(self, position: int) -> list[Event]:
        self._vad.restart(position)
        self._unheard.restart(position)
        return []

    def accept_audio(self, samples: Samples) -> list[Event]:
        self._vad.push(samples)
        self._unheard.add(samples)
        now, events = self._unheard.end, []
        if not self.in_utterance:
            if self._vad.last_speech <= self._heard:
                return self.idle(now)
            gap = self._vad.onset - self._heard
            events = self.resume(gap)
            first = self._heard if gap < BRIDGE_SAMPLES else self._vad.onset - LEAD_IN_SAMPLES
            samples, self.in_utterance = self._unheard.between(first, now), True
        self.window.add(samples, now - len(samples))
        self._heard = now
        onset, reached = (
            self.window.end - now + t for t in (self._vad.onset, self._vad.last_speech)
        )
        if onset - ONSET_LAG_SAMPLES > self.last_speech:
            self.window.pauses.append((self.last_speech, onset - ONSET_LAG_SAMPLES))
        if self._vad.is_sure:
            self.window.sure_speech[onset] = reached
        self.last_speech = reached
        return events + self.advance(samples, now - self._vad.last_speech >= self._pause)

    def least_gap(self, position: int) -> int:
        """That `resume` can be given, once the stream has reached this sample."""
        return position - self._heard - BRIDGE_SAMPLES

    @abstractmethod
    def resume(self, gap: int) -> list[Event]:
        """Speech starts again, so many samples after the end of the window."""

    @abstractmethod
    def advance(self, samples: Samples, has_paused: bool) -> list[Event]:
        """These have entered the window. After a pause, clear `in_utterance` when ready."""

    def take(self, result: PassResult) -> bool:
        """As `RunningTranscript.take`. Late marks go into the utterance, if that is still open."""
        is_taken = self.transcript.take(result)
        if is_taken and self._words:
            self._tokens += result.late_marks
        return is_taken

    def publish(self, words: Sequence[WhisperWord]) -> list[Event]:
        """They must still lie in the window."""
        events: list[Event] = []
        for word in words:
            start, end = self.window.span_of(word.start, word.end)
            start = max(start, self._last_end)
            if (
                start - self._last_end >= self._pause
                or self._language != self.transcript.tracker.language
            ):
                events += self.close_utterance()
            self._language, self._last_end = self.transcript.tracker.language, max(end, start + 160)
            event = Word(
                text=word.text,
                written=word.written,
                start=seconds(start),
                end=seconds(self._last_end),
                confidence=round(word.confidence, 3),
            )
            events.append(event)
            self._words.append(event)
            self._tokens += word.tokens
            if len(self._words) >= (LINE_WORDS if word.ends_sentence else MAX_UTTERANCE_WORDS):
                events += self.close_utterance()
        return events

    def close_utterance(self) -> list[Event]:
        words, tokens, self._words, self._tokens = self._words, self._tokens, [], []
        if not words:
            return []
        return [
            Utterance(
                text=" ".join(word.text for word in words),
                written=" ".join(self.network.tokens.text(tokens).split()),
                language=self._language,
                start=words[0].start,
                end=words[-1].end,
                confidence=round(fmean(word.confidence for word in words), 3),
            )
        ]

    def spoken(self, words: Sequence[WhisperWord]) -> int:
        """How many of these start before the speech ended. Whisper invents the rest."""
        return sum(word.start < self.last_speech for word in words)
