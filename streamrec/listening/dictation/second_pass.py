"""What Whisper does with a stream, live or not: it gathers the speech, and publishes the words."""

from abc import abstractmethod
from collections.abc import Sequence

from streamrec.audio.arrays import Samples
from streamrec.detect.silero import SileroVad
from streamrec.events import Event, Word
from streamrec.listening.context import Context
from streamrec.listening.listener import Listener
from streamrec.listening.steps import Audio, Flush, SegmentEnd, SegmentStart, Silence, Step
from streamrec.listening.timing import samples_in
from streamrec.listening.words import MAX_UTTERANCE_WORDS, utterance_event, word_event
from streamrec.models.whisper.decoding import PassResult
from streamrec.models.whisper.model import WhisperModel
from streamrec.models.whisper.transcript import RunningTranscript
from streamrec.models.whisper.words import WhisperWord

LEAD_IN_SAMPLES = samples_in(0.4)
"""So much sound before Silero's onset is heard too, since that comes late for a weak consonant.
More costs CPU."""
ONSET_LAG_SAMPLES = samples_in(0.1)
"""Silero's onset usually comes this long after the start of a word."""
BRIDGE_SAMPLES = samples_in(1.5)
"""A shorter gap in the speech is heard too. More keeps words that Silero missed, and costs CPU."""
PAUSE_SAMPLES = samples_in(0.7)
"""The shortest pause that ends an utterance. Less gives the last word sooner, and gives more false
full stops."""
FORGET_SAMPLES = samples_in(30)
"""After so long a silence, what was said is no guide to what follows."""
LINE_WORDS = 20
"""An utterance with so many words ends at the next end of a sentence."""


class SecondPass(Listener):
    """Only what Silero VAD takes for speech enters the window, so nothing else can become words."""

    endpointing = "own"

    def __init__(self, model: WhisperModel) -> None:
        self.network = model.network
        self.transcript = RunningTranscript(model.language, model.terms)
        self.window = self.transcript.window
        self._pause = max(PAUSE_SAMPLES, samples_in(model.config.detector.pause))
        self._vad = SileroVad(model.silero)
        self._segment_start = self._heard = 0
        """The position in the stream at which the sound in the window ends."""
        self.in_utterance = False
        self.last_speech = 0
        """Where the latest speech ended, on the window's clock."""
        self._words: list[Word] = []
        self._tokens: list[int] = []
        self._language, self._last_end = "", 0

    @property
    def holds_open(self) -> bool:
        return self.in_utterance

    def attach(self, context: Context) -> None:
        self.budget, self._sound = context.budget, context.sound
        context.keep_sound(BRIDGE_SAMPLES + LEAD_IN_SAMPLES)

    def accept(self, step: Step) -> list[Event]:
        match step:
            case Silence(_, end):
                self.rest(end - self._heard - BRIDGE_SAMPLES)
            case Audio(samples, end):
                return self._accept_audio(samples, end)
            case SegmentStart(position):
                self._segment_start = position
                self._vad.restart(position)
            case SegmentEnd():
                return self.end_segment()
            case Flush():
                return self.flush()
        return []

    def _accept_audio(self, samples: Samples, now: int) -> list[Event]:
        self._vad.push(samples)
        events = []
        if not self.in_utterance:
            if self._vad.last_speech <= self._heard:
                return self.accept(Silence(samples, now))
            gap = self._vad.onset - self._heard
            events = self.resume(gap)
            first = self._heard if gap < BRIDGE_SAMPLES else self._vad.onset - LEAD_IN_SAMPLES
            samples, self.in_utterance = (
                self._sound.between(max(first, self._segment_start), now),
                True,
            )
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

    def rest(self, least_gap: int) -> None:
        """There is no speech. The next `resume` will be given at least this gap."""

    def flush(self) -> list[Event]:
        """The sound has ended, after the end of its last segment."""
        return []

    @abstractmethod
    def end_segment(self) -> list[Event]:
        """The gate has closed, which it does within an utterance only if the sound has ended."""

    @abstractmethod
    def resume(self, gap: int) -> list[Event]:
        """Speech starts again, so many samples after the end of the window."""

    @abstractmethod
    def advance(self, samples: Samples, has_paused: bool) -> list[Event]:
        """These samples have entered the window. After a pause, clear `in_utterance` when ready."""

    def take(self, result: PassResult) -> bool:
        """As `RunningTranscript.take`, but late marks also go into an utterance that is open."""
        is_taken = self.transcript.take(result)
        if is_taken and self._words:
            self._tokens += result.late_marks
        return is_taken

    def publish(self, words: Sequence[WhisperWord]) -> list[Event]:
        """The events of committed words, which must still lie in the window."""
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
            event = word_event(word.text, start, self._last_end, word.confidence, word.written)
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
        written = " ".join(self.network.tokens.text(tokens).split())
        return [utterance_event(words, written=written, language=self._language)]

    def spoken(self, words: Sequence[WhisperWord]) -> int:
        """How many of these words start before the speech ended. Whisper invents the rest."""
        return sum(word.start < self.last_speech for word in words)
