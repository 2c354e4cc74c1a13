"""What one stream of a client's sound is answered with. No socket is involved."""

from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray
from wyoming.asr import Transcript, TranscriptChunk, TranscriptStart, TranscriptStop
from wyoming.audio import AudioFormat
from wyoming.event import Eventable
from wyoming.info import AsrModel, AsrProgram, Attribution, Info, WakeModel, WakeProgram
from wyoming.wake import Detection, NotDetected

from streamrec.arrays import SAMPLE_RATE
from streamrec.audio.convert import Converter
from streamrec.config import Config
from streamrec.errors import AudioError, ConfigError
from streamrec.events import Event, Partial, Rejected, Utterance, Wake, Word
from streamrec.files.marks import with_late_marks
from streamrec.files.spacing import after_word, join_words
from streamrec.recognizer import Recognizer
from streamrec.whisper.names import is_whisper, source_of

ClientContext = dict[str, Any] | None


class Models:
    """Loaded once. Every stream is a fork of these recognizers."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self.is_prose = is_whisper(config.model) and not config.grammar
        self.language = None if config.language == "auto" else Path(config.language).stem
        """None where each utterance has its own."""
        self._languages = [self.language or "en"]
        if self.is_prose and not self.language:
            self._languages = _whisper_languages(config)
        self.spotter = (
            Recognizer(replace(config, grammar="", dictate=False)) if config.wake else None
        )
        self.transcriber = Recognizer(replace(config, wake=(), dictate=False))

    def describe(self) -> Info:
        release = version("streamrec")

        def about(name: str) -> dict[str, Any]:
            credit = Attribution(name="streamrec", url="")
            texts = {"name": name, "description": name, "version": release}
            return texts | {"attribution": credit, "installed": True}

        model = AsrModel(**about(Path(self.config.model).name), languages=self._languages)
        languages = [self.language or "en"]
        phrases = [
            WakeModel(**about(each), languages=languages, phrase=each) for each in self.config.wake
        ]
        asr = AsrProgram(**about("streamrec"), models=[model], supports_transcript_streaming=True)
        wake = [WakeProgram(**about("streamrec"), models=phrases)] if phrases else []
        return Info(asr=[asr], wake=wake)


def _whisper_languages(config: Config) -> list[str]:
    """The network is let go again, before the one that the streams share is loaded."""
    from streamrec.whisper.store import open_whisper

    network = open_whisper(source_of(config.model), gpu=config.neural.device == "gpu")
    return sorted(network.tokens.languages)


class Stream:
    """Takes PCM of any rate, width and channel count. Each method returns the answers."""

    def __init__(self, recognizer: Recognizer, context: ClientContext) -> None:
        self._recognizer = recognizer.fork()
        self._context = context
        self._form: AudioFormat | None = None
        self._converter = Converter(SAMPLE_RATE)
        self._rest = b""

    def begin(self, form: AudioFormat) -> list[Eventable]:
        if form.width not in (1, 2, 3, 4):
            raise AudioError(f"a sample is 1 to 4 bytes wide, not {form.width}")
        self._form, self._converter = form, Converter(form.rate, form.channels)
        return []

    def hear(self, form: AudioFormat, pcm: bytes) -> list[Eventable]:
        if form != self._form:
            raise AudioError("the format of the sound changed within a stream")
        pcm = self._rest + pcm
        whole = len(pcm) - len(pcm) % (form.width * form.channels)
        self._rest = pcm[whole:]
        samples = self._converter.push(_integers(pcm[:whole], form.width))
        return self._answer(self._recognizer.feed(samples))

    def end(self) -> list[Eventable]:
        events = self._recognizer.feed(self._converter.finish())
        return self._answer(events + self._recognizer.finish())

    def _answer(self, events: list[Event]) -> list[Eventable]:
        raise NotImplementedError


def _integers(pcm: bytes, width: int) -> NDArray[Any]:
    if width != 3:
        return np.frombuffer(pcm, f"<i{width}")
    return np.pad(np.frombuffer(pcm, np.uint8).reshape(-1, 3), ((0, 0), (1, 0))).view("<i4")[:, 0]


class Transcription(Stream):
    """Each chunk holds the whole text so far, and replaces the one before it."""

    def __init__(self, models: Models, context: ClientContext) -> None:
        super().__init__(models.transcriber, context)
        self._language = models.language
        self._longest = models.config.wyoming.longest_speech
        self._join = join_words if models.is_prose else " ".join
        self._finished: list[str] = []
        self._words: list[str] = []
        """Of the open utterance."""
        self._tentative = self._shown = ""

    def begin(self, form: AudioFormat) -> list[Eventable]:
        return [*super().begin(form), TranscriptStart(self._context, self._language)]

    def hear(self, form: AudioFormat, pcm: bytes) -> list[Eventable]:
        if self._recognizer.position > self._longest * SAMPLE_RATE:
            raise AudioError(f"a transcript covers at most {self._longest:g} s")
        return super().hear(form, pcm)

    def end(self) -> list[Eventable]:
        chunks = super().end()
        whole = Transcript(self._text(), self._context, self._language)
        return [*chunks, whole, TranscriptStop()]

    def _answer(self, events: list[Event]) -> list[Eventable]:
        for event in events:
            if isinstance(event, Word):
                self._words.append(event.written)
                self._tentative = after_word(self._tentative, event.written)
            elif isinstance(event, Partial):
                self._tentative = event.written
            elif isinstance(event, Utterance):
                self._finished += with_late_marks(self._words, event)
                self._words, self._tentative, self._language = [], "", event.language
            elif isinstance(event, Rejected):
                self._tentative = ""
        if not events or (text := self._text(self._tentative)) == self._shown:
            return []
        self._shown = text
        return [TranscriptChunk(text)]

    def _text(self, tentative: str = "") -> str:
        return self._join([*self._finished, *self._words, *filter(None, [tentative])])


class WakeStream(Stream):
    """Listens for the phrases in `names`, or for all. It may go on for ever."""

    def __init__(self, models: Models, context: ClientContext, names: list[str] | None) -> None:
        if not models.spotter:
            raise ConfigError("there is no wake phrase; start the server with --wake PHRASE")
        super().__init__(models.spotter, context)
        known = {_plain(phrase) for phrase in models.config.wake}
        self._names = {_plain(name): name for name in names or models.config.wake}
        if not self._names.keys() & known:
            raise ConfigError(f"no such wake phrase; there are {', '.join(models.config.wake)}")
        self._detected = False

    def end(self) -> list[Eventable]:
        detections = super().end()
        return detections if self._detected else [NotDetected(self._context)]

    def _answer(self, events: list[Event]) -> list[Eventable]:
        detections: list[Eventable] = [
            Detection(name=name, timestamp=round(1000 * event.end), context=self._context)
            for event in events
            if isinstance(event, Wake) and (name := self._names.get(_plain(event.text)))
        ]
        self._detected |= bool(detections)
        return detections


def _plain(phrase: str) -> str:
    return "".join(filter(str.isalnum, phrase.casefold()))
