"""Listens to a microphone for a moment, to see whether it and a model work."""

import time
from collections.abc import Callable, Generator, Iterator
from contextlib import closing

from streamrec.audio import read_audio
from streamrec.audio.arrays import SAMPLE_RATE, Samples
from streamrec.audio.choice import DEFAULT_DEVICE, NoDevice, choose
from streamrec.audio.inputs import SAMPLE, is_device
from streamrec.audio.microphone import Device, Microphone
from streamrec.audio.sound_server import is_monitor
from streamrec.audio.source import Loss
from streamrec.errors import AudioError, ConfigError
from streamrec.events import Event, Utterance
from streamrec.recognizer import Recognizer

SENTENCE_SECONDS = 12.0
"""The time to think of a sentence and say it. More means a longer wait at a dead microphone."""
_OPEN_SECONDS = 7.0
"""The time that a slow sound server gets to open the microphone."""


def stable_name(devices: list[Device], wanted: str) -> str:
    """Return the name by which to store an input.

    A device's number is replaced by its name, because numbers change. A device that is not among
    `devices` is an error.
    """
    if wanted == DEFAULT_DEVICE or is_monitor(wanted) or not is_device(wanted):
        return wanted
    try:
        found = choose([{"index": each.number, "name": each.name} for each in devices], wanted)
    except NoDevice as error:
        raise ConfigError(str(error)) from None
    return found["name"] if wanted.isdigit() else wanted


def record_blocks(microphone: Microphone, seconds: float) -> Generator[Samples, None, None]:
    """Yield `seconds` of sound as it arrives. Raises `AudioError` if none comes."""
    deadline, wanted = time.monotonic() + _OPEN_SECONDS + seconds, seconds * SAMPLE_RATE
    microphone.acquire()
    try:
        while wanted > 0:
            if microphone.problem or time.monotonic() > deadline:
                raise AudioError(microphone.problem or "it gives no sound")
            block = microphone.read(0.1)
            if block is not None and not isinstance(block, Loss):
                wanted -= len(block)
                yield block
    finally:
        microphone.release()


def recognise_sample(recognizer: Recognizer) -> list[Event]:
    """Recognise the bundled recording in a new stream, and return its events."""
    stream = recognizer.fork()
    return stream.feed(read_audio(SAMPLE)) + stream.finish()


class SentenceTrial:
    """One attempt to recognise a spoken sentence. `sound` keeps the audio, to judge its level."""

    def __init__(self, recognizer: Recognizer, microphone: Microphone) -> None:
        self._recognizer, self._microphone = recognizer.fork(), microphone
        self.sound: list[Samples] = []

    def events(self, on_listening: Callable[[], object]) -> Iterator[Event]:
        """Yield events until the first utterance ends or the time is up."""
        with closing(record_blocks(self._microphone, SENTENCE_SECONDS)) as blocks:
            for block in blocks:
                if not self.sound:
                    on_listening()
                self.sound.append(block)
                for event in self._recognizer.feed(block):
                    yield event
                    if isinstance(event, Utterance) and event.text:
                        return
        yield from self._recognizer.finish()
