"""Everything that the page of `teach` can ask for. No HTTP is involved."""

import os
import secrets
import shlex
import threading
from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from streamrec.audio import Converter, read_audio
from streamrec.audio.arrays import SAMPLE_RATE, Floats, Samples
from streamrec.audio.wav import wav_bytes
from streamrec.config import Config
from streamrec.errors import AudioError, StreamrecError
from streamrec.events import Event, Partial, SpeechEnd, Word
from streamrec.manifest import Row
from streamrec.recognizer import Recognizer
from streamrec.servers.teaching.collection import TAKES_PER_WORD, Takes, clean_text
from streamrec.servers.teaching.cutter import TakeCutter
from streamrec.servers.teaching.trainer import Trainer
from streamrec.service.recordings import RecordingStore
from streamrec.transport.control import request

OUTLINE_PEAKS = 48
"""The number of bars in a take's waveform. More make the page's state larger."""
MAX_RECORDINGS_SHOWN = 100


class Guess(msgspec.Struct):
    """A word that the model heard. An empty text stands for speech in which none was found."""

    text: str
    confidence: float


class Feedback(msgspec.Struct):
    """The result of one piece of the page's sound."""

    ready: bool = True
    saved: int = 0
    problem: str = ""
    partial: str = ""
    guesses: list[Guess] = []


@dataclass
class _Upload:
    name: str
    converter: Converter
    consumer: TakeCutter | Recognizer
    text: str
    had_word: bool = False


class Lesson:
    """Any thread may call its methods. Only the microphone that was opened last is heard."""

    def __init__(self, takes: Takes, out: Path, config: Config, speaker: str = "") -> None:
        self._takes, self._config, self._speaker = takes, config, speaker
        self._trainer, self._kept = Trainer(out, config), RecordingStore(config.keep)
        self._stream: _Upload | None = None
        self._lock = threading.Lock()
        self._kept.purge()

    def state(self) -> dict[str, Any]:
        rows = self._takes.rows()
        recordings = self._kept.entries()[:MAX_RECORDINGS_SHOWN]
        return {
            "folder": _shown(self._takes.folder),
            "command": f"streamrec run --model {shlex.quote(_shown(self._trainer.out))}",
            "wanted": TAKES_PER_WORD,
            "takes": [
                {"id": self._id(row), "text": row.text, "doubt": self._trainer.doubts.get(row.path)}
                | _outline(row.path)
                for row in rows
            ],
            "model": self._trainer.state(rows),
            "keeping": self._config.keep.enabled,
            "heard": [
                {"id": each.name, "text": each.text, "time": each.time}
                | _outline(self._kept.recording(each.name))
                for each in recordings
            ],
        }

    def listen(self, text: str | None, rate: int) -> str:
        """Open a stream that records takes of `text`, or that tries the model if `text` is None."""
        converter = Converter(rate)
        consumer: TakeCutter | Recognizer
        if text is None:
            self._need_model()
            consumer = Recognizer(self._trainer.config)
        else:
            consumer = TakeCutter(self._config)
            consumer.expect(text)
        name = secrets.token_hex(4)
        self._stream = _Upload(name, converter, consumer, clean_text(text or ""))
        return name

    def accept_audio(self, name: str, sound: Floats | None) -> Feedback:
        """Take more of a stream's sound, or end the stream if `sound` is None.

        A take that is still open at the end is dropped, since it holds the button's click.
        """
        with self._lock:
            stream = self._stream
            if stream is None or stream.name != name:
                raise StreamrecError("Another tab has taken over the microphone.")
            if sound is None:
                self._stream = None
            samples = stream.converter.finish() if sound is None else stream.converter.push(sound)
            if isinstance(stream.consumer, TakeCutter):
                return self._cut(stream.consumer, samples, stream.text)
            events = stream.consumer.feed(samples)
            return _guesses(stream, events + (stream.consumer.finish() if sound is None else []))

    def take_sound(self, name: str) -> bytes:
        for row in self._takes.rows():
            if self._id(row) == name:
                return wav_bytes(read_audio(row.path))
        raise StreamrecError("That take is gone.")

    def delete(self, names: Collection[str]) -> None:
        paths = {row.path for row in self._takes.rows() if self._id(row) in names}
        if paths:
            self._takes.remove(paths)
        for path in paths:
            self._trainer.doubts.pop(path, None)

    def kept_sound(self, name: str) -> bytes:
        return wav_bytes(read_audio(self._kept.recording(name)))

    def correct(self, name: str, text: str) -> None:
        """Turn a recording that the daemon kept into a take of `text`."""
        with self._lock:
            self._takes.add(text, read_audio(self._kept.recording(name)), self._speaker)
            self._kept.remove(name)

    def discard(self, name: str) -> None:
        self._kept.remove(name)

    def train(self) -> None:
        with self._lock:
            self._trainer.start(self._takes.rows())

    def hand_over(self) -> None:
        self._need_model()
        self._trainer.handed = False
        request(self._config.endpoint, "reload", model=str(self._trainer.out))
        self._trainer.handed = True

    def _need_model(self) -> None:
        if not self._trainer.usable:
            raise StreamrecError("There is no model yet. Train one first.")

    def _cut(self, cutter: TakeCutter, samples: Samples, text: str) -> Feedback:
        feedback = Feedback()
        for take in cutter.feed(samples):
            if take.problem:
                feedback.problem = f"That take was not saved: {take.problem}."
            else:
                self._takes.add(text, take.samples, self._speaker)
                feedback.saved += 1
        feedback.ready = cutter.ready
        return feedback

    def _id(self, row: Row) -> str:
        return _shown(os.path.relpath(row.path, self._takes.folder))


def _guesses(stream: _Upload, events: list[Event]) -> Feedback:
    feedback = Feedback()
    for event in events:
        if isinstance(event, Partial):
            feedback.partial = event.text
        elif isinstance(event, Word):
            feedback.guesses.append(Guess(event.text, event.confidence))
            stream.had_word = True
        elif isinstance(event, SpeechEnd):
            feedback.guesses += [] if stream.had_word else [Guess("", 0)]
            stream.had_word = False
    return feedback


def _shown(path: Path | str) -> str:
    return os.fsencode(path).decode(errors="backslashreplace")


def _outline(path: Path) -> dict[str, Any]:
    """Return a recording's length, and its peaks as percentages of the highest one."""
    try:
        return _outline_of(path, path.stat().st_mtime_ns)
    except (OSError, AudioError):
        return {"seconds": 0, "peaks": [], "doubt": "cannot be read"}


@lru_cache(20_000)
def _outline_of(path: Path, version: int) -> dict[str, Any]:
    samples = read_audio(path)
    parts = np.array_split(samples, OUTLINE_PEAKS)
    peaks = np.array([np.abs(part).max(initial=1e-6) for part in parts])
    heights = (96 * (peaks / peaks.max()) ** 0.7).astype(int).tolist()
    return {"seconds": round(len(samples) / SAMPLE_RATE, 2), "peaks": heights}
