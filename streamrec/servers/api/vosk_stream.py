"""Works out the answers to one Vosk client's messages. No socket is involved."""

import io
import json
import logging
from difflib import SequenceMatcher
from statistics import fmean
from typing import Annotated, Any

import msgspec
from msgspec import Meta

from streamrec.audio.convert import MAX_RATE, MIN_RATE
from streamrec.audio.formats.bytestream import ByteStream
from streamrec.audio.formats.headers import HEADERS, Layout
from streamrec.errors import AudioError, StreamrecError
from streamrec.events import Event, Partial, Rejected, Utterance, Word
from streamrec.files.spacing import after_word, join_words
from streamrec.listening.dictation.phrase_list import UNKNOWN
from streamrec.recognizer import Recognizer
from streamrec.servers.api.engine import ApiEngine

Answer = dict[str, Any]

MAX_PHRASE_CHARACTERS = 200_000
"""The most characters in a whole phrase list."""

log = logging.getLogger(__name__)


class _Options(msgspec.Struct):
    """The keys of a `config` message. Any other key, such as `model`, is ignored."""

    sample_rate: Annotated[float, Meta(ge=MIN_RATE, le=MAX_RATE)] | None = None
    phrase_list: tuple[str, ...] | None = None
    words: bool = True
    max_alternatives: Annotated[int, Meta(ge=0, le=100)] = 0
    written: bool = False
    """Whether texts have capitals and marks. Vosk itself lacks this option."""


class VoskStream:
    """`accept_audio`, `configure` and `finish` do the work, and `answer` reports the result."""

    def __init__(self, engine: ApiEngine) -> None:
        self._engine, self._options = engine, _Options()
        self._recognizer: Recognizer | None = None
        self._seconds, self._rest = 0.0, b""
        self._ended: list[tuple[Utterance, list[Word]]] = []
        self._words: list[Word] = []
        """The words of the open utterance."""
        self._tentative = ""

    @property
    def rate(self) -> int:
        return round(self._options.sample_rate or self._engine.config.serve.sample_rate)

    def configure(self, changes: dict[str, Any]) -> None:
        """Change options, also in mid-stream. Times go on, and no pending word is lost."""
        try:
            options = msgspec.structs.asdict(self._options) | changes
            new, old = msgspec.convert(options, _Options, strict=False), self._options
        except msgspec.ValidationError as error:
            raise StreamrecError(f"config: {error}") from None
        if sum(len(phrase) + 1 for phrase in new.phrase_list or ()) > MAX_PHRASE_CHARACTERS:
            raise StreamrecError(f"a phrase list has at most {MAX_PHRASE_CHARACTERS:,} characters")
        if msgspec.structs.replace(new, words=old.words) != old:
            self.finish()
            self._recognizer = None
        self._options = new
        if new.phrase_list:  # Any fault in the list is reported now.
            self._start()

    def is_header(self, sound: bytes) -> bool:
        """Whether a message starts with a WAV header. Many clients send a file as it is."""
        return sound[:4] == b"RIFF" and sound[8:12] == b"WAVE"

    def without_header(self, sound: bytes) -> bytes:
        """Adopt the rate in a WAV header, and return the sound that follows the header."""
        header = HEADERS["wav"](ByteStream(io.BytesIO(sound)))
        if header.layout != Layout(header.layout.rate):
            raise AudioError("a WAV file on this socket must be 16-bit mono PCM")
        self.configure({"sample_rate": header.layout.rate})
        return sound[header.start :]

    def accept_audio(self, sound: bytes) -> None:
        """Recognise 16-bit mono PCM, which may be cut at any byte."""
        if not (self._options.sample_rate or self._seconds):
            log.info("a client names no rate, so %d Hz is taken (serve.sample_rate)", self.rate)
        recognizer, sound = self._start(), self._rest + sound
        whole = len(sound) - len(sound) % 2
        self._rest, self._seconds = sound[whole:], self._seconds + whole / 2 / self.rate
        if self._seconds > (limit := self._engine.config.serve.longest_stream):
            raise AudioError(f"a stream may last at most {limit:g} s (serve.longest_stream)")
        self._take(recognizer.feed(sound[:whole]))

    def finish(self) -> None:
        if self._recognizer:
            self._take(self._recognizer.finish())
        self._rest, self._tentative = b"", ""

    def answer(self, final: bool = False) -> Answer:
        """Return all utterances that ended since the last answer, or else the open one."""
        ended, self._ended = self._ended, []
        if not (ended or final):
            return {"partial": self._joined([*map(self._text, self._words), self._tentative])}
        words = [word for _, own in ended for word in own]
        texts = [self._text(utterance) for utterance, _ in ended]
        if not self._options.max_alternatives:
            return self._reading(texts, words)
        confidence = round(fmean([word.confidence for word in words] or [1]), 3)
        readings = [self._reading(texts, words) | {"confidence": confidence}]
        if ended:  # The alternatives differ only in the last utterance.
            last, own = ended[-1]
            for other in last.alternatives[: self._options.max_alternatives - 1]:
                timed = words[: -len(own)] + _retimed(other.text.split(), own, other.confidence)
                share = other.confidence / (last.confidence or 1)
                reading = self._reading([*texts[:-1], other.text], timed)
                if all(reading["text"] != each["text"] for each in readings):
                    readings.append(reading | {"confidence": round(confidence * share, 3)})
        return {"alternatives": readings}

    def _start(self) -> Recognizer:
        if not self._recognizer:
            phrases, readings = self._options.phrase_list or (), self._options.max_alternatives
            self._recognizer = self._engine.for_stream(self.rate, phrases, max(0, readings - 1))
            if self._seconds:
                self._recognizer.skip(round(self._seconds * self.rate))
        return self._recognizer

    def _take(self, events: list[Event]) -> None:
        for event in events:
            if isinstance(event, Word):
                self._words.append(event)
                self._tentative = after_word(self._tentative, self._text(event))
            elif isinstance(event, Partial):
                self._tentative = self._text(event)
            elif isinstance(event, Utterance):
                self._ended.append((event, self._words))
                self._words, self._tentative = [], ""
            elif isinstance(event, Rejected):
                self._tentative = ""

    def _reading(self, texts: list[str], words: list[Word]) -> Answer:
        reading: Answer = {"text": self._joined(texts)}
        if self._options.words and words:
            reading["result"] = [
                {"word": self._text(run[0]), "start": run[0].start, "end": run[-1].end}
                | {"conf": run[0].confidence}
                for run in _with_unknowns_joined(words)
            ]
        return reading

    def _text(self, event: Word | Partial | Utterance) -> str:
        return event.written if self._options.written else event.text

    def _joined(self, texts: list[str]) -> str:
        text = join_words(texts) if self._options.written else " ".join(filter(None, texts))
        while (shorter := text.replace(f"{UNKNOWN} {UNKNOWN}", UNKNOWN)) != text:
            text = shorter
        return text


def encode_answer(answer: Answer) -> str:
    """Lay out the JSON as Vosk does, since some clients cut the text out by its position."""
    return json.dumps(answer, ensure_ascii=False, indent=2, separators=(",", " : "), sort_keys=True)


def _with_unknowns_joined(words: list[Word]) -> list[list[Word]]:
    """Group the words: each known word stands alone, and each run of unknown ones together."""
    runs: list[list[Word]] = []
    for word in words:
        if not (runs and word.text == runs[-1][0].text == UNKNOWN):
            runs.append([])
        runs[-1].append(word)
    return runs


def _retimed(texts: list[str], best: list[Word], confidence: float) -> list[Word]:
    """Time an alternative's words. Those that differ share the time of the ones they replace."""
    words: list[Word] = []
    matcher = SequenceMatcher(None, [word.text for word in best], texts, autojunk=False)
    for kind, first, end, own_first, own_end in matcher.get_opcodes():
        if kind == "equal":
            words += best[first:end]
        elif own := texts[own_first:own_end]:
            start = best[first].start if first < len(best) else best[-1].end
            step = (best[end - 1].end - start) / len(own) if end > first else 0
            edges = [round(start + n * step, 3) for n in range(len(own) + 1)]
            words += [
                Word(text=text, start=edges[n], end=edges[n + 1], confidence=confidence)
                for n, text in enumerate(own)
            ]
    return words
