"""What one stream of a client's sound is answered with. No socket is involved."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray
from wyoming.asr import Transcript, TranscriptChunk, TranscriptStart, TranscriptStop
from wyoming.audio import AudioFormat
from wyoming.event import Eventable
from wyoming.wake import Detection, NotDetected

from streamrec.audio.arrays import SAMPLE_RATE, Samples
from streamrec.audio.convert import Converter
from streamrec.audio.recent import Recent
from streamrec.errors import AudioError, ConfigError
from streamrec.events import Event, Partial, Rejected, Utterance, Wake, Word
from streamrec.files.marks import with_late_marks
from streamrec.files.spacing import after_word, join_words
from streamrec.listening.commands.sentences import Commands
from streamrec.recognizer import Recognizer
from streamrec.servers.wyoming.handover import KEPT_SAMPLES, Splice, WakeCall
from streamrec.servers.wyoming.models import Models

ClientContext = dict[str, Any] | None


class ClientStream(ABC):
    """Takes PCM of any rate, width and channel count. Each method returns the answers."""

    def __init__(self, context: ClientContext) -> None:
        self._context = context
        self._form: AudioFormat | None = None
        self._converter = Converter(SAMPLE_RATE)
        self._rest = b""
        self.call: WakeCall | None = None
        """The sound around the latest detection, if this stream listens for wake phrases."""

    def begin(self, form: AudioFormat) -> list[Eventable]:
        if form.width not in (1, 2, 3, 4):
            raise AudioError(f"a sample is 1 to 4 bytes wide, not {form.width}")
        self._form, self._converter = form, Converter(form.rate, form.channels)
        return []

    def accept_audio(self, form: AudioFormat, pcm: bytes) -> list[Eventable]:
        if form != self._form:
            raise AudioError("the format of the sound changed within a stream")
        pcm = self._rest + pcm
        whole = len(pcm) - len(pcm) % (form.width * form.channels)
        self._rest = pcm[whole:]
        return self._answer(self._converter.push(_integers(pcm[:whole], form.width)), False)

    def end(self) -> list[Eventable]:
        return self._answer(self._converter.finish(), True)

    @abstractmethod
    def _answer(self, samples: Samples, is_last: bool) -> list[Eventable]: ...


def _integers(pcm: bytes, width: int) -> NDArray[Any]:
    if width != 3:
        return np.frombuffer(pcm, f"<i{width}")
    return np.pad(np.frombuffer(pcm, np.uint8).reshape(-1, 3), ((0, 0), (1, 0))).view("<i4")[:, 0]


def _events(recognizer: Recognizer, samples: Samples, is_last: bool) -> list[Event]:
    return recognizer.feed(samples) + (recognizer.finish() if is_last else [])


class _FreeText:
    def __init__(self, models: Models, language: str | None) -> None:
        self._recognizer, self.language = models.transcriber(language), language
        self._is_automatic = language is None
        self._join = join_words if models.is_prose else " ".join
        self._finished: list[str] = []
        self._words: list[str] = []
        """The words of the open utterance."""
        self._tentative = self._text = ""

    def accept_audio(self, samples: Samples, is_last: bool) -> str:
        """The whole text so far."""
        events = _events(self._recognizer, samples, is_last)
        for event in events:
            self._note(event)
        if events or is_last:
            tentative = [self._tentative] if self._tentative and not is_last else []
            self._text = self._join([*self._finished, *self._words, *tentative])
        return self._text

    def _note(self, event: Event) -> None:
        if isinstance(event, Word):
            self._words.append(event.written)
            self._tentative = after_word(self._tentative, event.written)
        elif isinstance(event, Partial):
            self._tentative = event.written
        elif isinstance(event, Utterance):
            self._finished += with_late_marks(self._words, event)
            self._words, self._tentative = [], ""
            self.language = event.language if self._is_automatic else self.language
        elif isinstance(event, Rejected):
            self._tentative = ""


class _CommandText:
    """The text of one command, or else free text if the model offers that."""

    def __init__(self, models: Models, commands: Commands, language: str | None) -> None:
        self._models, self.language = models, language
        self._recognizer, self._command = models.commander(commands), ""
        self._sound: list[Samples] = []

    def accept_audio(self, samples: Samples, is_last: bool) -> str:
        for event in _events(self._recognizer, samples, is_last):
            if isinstance(event, Partial):
                self._command = event.text
        if self._models.has_free_text:
            self._sound.append(samples)
        if not is_last:
            return self._command
        if self._command or not self._models.has_free_text:
            self.language = self._models.command_language
            return self._command
        free = _FreeText(self._models, self.language)
        text = free.accept_audio(np.concatenate(self._sound), is_last)
        self.language = free.language
        return text


class Transcription(ClientStream):
    """Each chunk holds the whole text so far, and replaces the one before it."""

    def __init__(
        self,
        models: Models,
        context: ClientContext,
        language: str | None = None,
        call: WakeCall | None = None,
    ) -> None:
        super().__init__(context)
        language = models.language_for(language)
        commands = models.commands_in(language)
        self._text = (
            _CommandText(models, commands, language) if commands else _FreeText(models, language)
        )
        self._splice = Splice(call, drops_phrase=commands is not None)
        self._longest = models.config.wyoming.longest_speech
        self._heard, self._shown = 0, ""

    def begin(self, form: AudioFormat) -> list[Eventable]:
        return [*super().begin(form), TranscriptStart(self._context, self._text.language)]

    def end(self) -> list[Eventable]:
        chunks = super().end()
        whole = Transcript(self._shown, self._context, self._text.language)
        return [*chunks, whole, TranscriptStop()]

    def _answer(self, samples: Samples, is_last: bool) -> list[Eventable]:
        if self._heard > self._longest * SAMPLE_RATE and not is_last:
            raise AudioError(f"a transcript covers at most {self._longest:g} s")
        self._heard += len(samples)
        text = self._text.accept_audio(self._splice.push(samples, is_last), is_last)
        if text == self._shown:
            return []
        self._shown = text
        return [TranscriptChunk(text)]


class WakeStream(ClientStream):
    """Listens for the phrases in `names`, or for all. It may go on for ever."""

    def __init__(self, models: Models, context: ClientContext, names: list[str] | None) -> None:
        if not models.spotter:
            raise ConfigError("there is no wake phrase; start the server with --wake PHRASE")
        super().__init__(context)
        self._recognizer, self._recent = models.spotter.fork(), Recent(KEPT_SAMPLES)
        known = {_plain(phrase) for phrase in models.config.wake}
        self._names = {_plain(name): name for name in names or models.config.wake}
        if not self._names.keys() & known:
            raise ConfigError(f"no such wake phrase; there are {', '.join(models.config.wake)}")

    def end(self) -> list[Eventable]:
        detections = super().end()
        return detections if self.call else [NotDetected(self._context)]

    def _answer(self, samples: Samples, is_last: bool) -> list[Eventable]:
        self._recent.add(samples)
        if self.call:
            self.call.add(samples)
        events = _events(self._recognizer, samples, is_last)
        detections: list[Eventable] = []
        for event in events:
            if isinstance(event, Wake) and (name := self._names.get(_plain(event.text))):
                timestamp, recent = round(1000 * event.end), self._recent
                detections.append(Detection(name, timestamp, context=self._context))
                phrase_end = max(0, round(event.end * SAMPLE_RATE) - recent.start)
                self.call = WakeCall(recent.between(recent.start, recent.end), phrase_end)
        if self.call:
            self.call.has_stopped = is_last
        return detections


def _plain(phrase: str) -> str:
    return "".join(filter(str.isalnum, phrase.casefold()))
