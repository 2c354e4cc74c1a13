"""Cuts takes out of a stream, hands free, just as the recognizer would hear them."""

from dataclasses import dataclass

import numpy as np

from streamrec.audio.arrays import SAMPLE_RATE, Samples
from streamrec.audio.recent import Recent
from streamrec.config import Config
from streamrec.detect.detector import WordDetector
from streamrec.detect.parameters import load_parameters
from streamrec.events import Event, SpeechEnd
from streamrec.listening.context import Budget, Context
from streamrec.listening.gate import Block, Gate
from streamrec.listening.listener import Listener
from streamrec.listening.steps import Audio, SegmentStart, Step
from streamrec.listening.timing import BLOCK_SAMPLES

ROOM_SECONDS = 0.5
"""The wait before the first prompt, during which the detector learns the room and the click of the
key dies away."""
MIN_SPEECH_SECONDS = 0.12
"""Any sound that is shorter than this is taken for a click."""
MAX_TAKE_SECONDS = 30
SENTENCE_PAUSE_SECONDS = 1.0
"""The pause that ends a sentence. It is long because a reader takes breath between clauses."""
_MAX_TAKE_SAMPLES = MAX_TAKE_SECONDS * SAMPLE_RATE
_FAINT_PEAK = 0.003
"""A take whose peak is below this share of full scale is asked for again."""
_CLIPPED_SHARE = 0.005
"""A take is asked for again if more than this share of its samples are clipped."""


@dataclass(frozen=True)
class Take:
    samples: Samples
    problem: str = ""
    """Why the take should be said again. It is empty for a good take."""


def is_sentence(text: str) -> bool:
    return len(text.split()) > 3


class _TakeListener(Listener):
    def __init__(self) -> None:
        self.blocks: list[Samples] = []

    def attach(self, context: Context) -> None:
        """It shares nothing with other listeners."""

    def accept(self, step: Step) -> list[Event]:
        if isinstance(step, SegmentStart):
            self.blocks = []
        elif isinstance(step, Audio):
            self.blocks.append(step.samples)
        return []


class TakeCutter:
    """It drives a gate by itself, since a take must hold the sound as it came, unfiltered."""

    def __init__(self, config: Config) -> None:
        self._word_pause = config.detector.pause
        self._detector = WordDetector(load_parameters(config.detector.model))
        self._listener, self._sound = _TakeListener(), Recent(0)
        self._gate = Gate(Context(self._sound, Budget()), self._word_pause, position=0)
        self._gate.add(self._listener)
        self._rest = np.empty(0, np.float32)

    @property
    def ready(self) -> bool:
        return self._sound.end >= ROOM_SECONDS * SAMPLE_RATE

    @property
    def in_speech(self) -> bool:
        return self._gate.is_open

    def expect(self, text: str) -> None:
        pause = SENTENCE_PAUSE_SECONDS if is_sentence(text) else 0
        self._gate.pause_seconds = max(pause, self._word_pause)

    def feed(self, samples: Samples) -> list[Take]:
        self._rest = np.concatenate((self._rest, samples))
        takes = []
        while len(self._rest) >= BLOCK_SAMPLES:
            block, self._rest = self._rest[:BLOCK_SAMPLES], self._rest[BLOCK_SAMPLES:]
            detected = Block.detected(self._detector, block, self._sound.end)
            self._sound.add(block)
            events = [event for _, event in self._gate.step(detected)]
            if self.in_speech and len(self._listener.blocks) * len(block) > _MAX_TAKE_SAMPLES:
                self.drop()
                takes.append(Take(block, f"no pause in {MAX_TAKE_SECONDS} s; is the room noisy?"))
            takes += [self._take() for event in events if _is_whole_saying(event)]
        return takes

    def drop(self) -> None:
        """Discard the take that is being said."""
        self._gate.flush(self._sound.end)

    def _take(self) -> Take:
        samples = np.concatenate(self._listener.blocks)
        if np.mean(np.abs(samples) > 0.99) > _CLIPPED_SHARE:
            return Take(samples, "too loud; move back, or turn the microphone down")
        if np.ptp(samples) < 2 * _FAINT_PEAK:
            return Take(samples, "too faint; move closer, or turn the microphone up")
        return Take(samples)


def _is_whole_saying(event: Event) -> bool:
    """Whether the event ends a usable take. Speech from before the prompt is not one."""
    if not isinstance(event, SpeechEnd):
        return False
    return event.start >= ROOM_SECONDS / 2 and event.end - event.start >= MIN_SPEECH_SECONDS
