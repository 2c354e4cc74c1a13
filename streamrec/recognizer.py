"""Samples in, events out."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamrec.audio.arrays import SAMPLE_RATE, Samples
from streamrec.audio.convert import Converter
from streamrec.config import Config, with_settings
from streamrec.detect.detector import WordDetector
from streamrec.detect.parameters import DetectorParameters, load_parameters
from streamrec.errors import AudioError
from streamrec.events import Event, Utterance
from streamrec.features.highpass import HighPass
from streamrec.files.memory import release_files, release_heap
from streamrec.listening.gate import BLOCK_SAMPLES, OFFSET_CORNER_HZ, Gate, seconds
from streamrec.listening.listener import Background, Listener
from streamrec.listening.modes import load_listeners

_MAX_SAMPLE = 1e5
"""Times full scale: room for floats on the 16-bit scale, but not for any that would overflow."""


@dataclass(frozen=True)
class _Loaded:
    """What the streams of one configuration share."""

    config: Config
    detector: DetectorParameters
    new_listener: Callable[[], Listener]

    @classmethod
    def load(cls, config: Config) -> "_Loaded":
        loaded = cls(config, load_parameters(config.detector.model), load_listeners(config))
        release_files()
        return loaded


class Recognizer:
    """Recognises one stream of mono sound at `rate`. It has no thread, socket or clock.

    Keyword arguments are settings as in `config.toml`, and win over `config`.
    """

    def __init__(
        self, config: Config | None = None, *, rate: int = SAMPLE_RATE, **settings: Any
    ) -> None:
        self._start(_Loaded.load(with_settings(config or Config(), settings)), rate)

    def _start(self, loaded: _Loaded, rate: int) -> None:
        self._rate, self._converter = rate, Converter(rate)
        self._position = 0
        self._loaded = loaded
        self._replacement: deque[_Loaded] = deque(maxlen=1)
        self._effort, self._background = 1.0, Background()
        self._high_pass = HighPass(OFFSET_CORNER_HZ)
        self._rest = np.empty(0, np.float32)
        detector, listener = WordDetector(loaded.detector), loaded.new_listener()
        self._gate = Gate(detector, listener, loaded.config.detector.pause)

    def feed(self, samples: ArrayLike) -> list[Event]:
        """Recognise more audio: int16, its bytes, or floats with a full scale of 1.

        How the stream is cut into calls never changes the result.
        """
        checked = _checked(samples)
        self._position += len(checked)
        return self._hear(checked if self._rate == SAMPLE_RATE else self._converter.push(checked))

    def _hear(self, samples: Samples) -> list[Event]:
        pending = np.concatenate((self._rest, samples))
        whole = len(pending) - len(pending) % BLOCK_SAMPLES
        self._rest = pending[whole:].copy()
        events: list[Event] = []
        for start in range(0, whole, BLOCK_SAMPLES):
            events += self._step(pending[start : start + BLOCK_SAMPLES])
        return events

    def finish(self) -> list[Event]:
        """The audio has ended: commit the pending words. Feeding may go on afterwards."""
        events = self._hear(self._converter.finish())
        self._converter = Converter(self._rate)
        rest, self._rest = self._rest, self._rest[:0]
        events += self._step(rest) if len(rest) else []
        return events + self._dated(self._gate.finish())

    def skip(self, samples: int) -> list[Event]:
        """So many samples were lost: finish, and move the stream's time past them."""
        events = self.finish()
        self._position += samples
        self._gate.position = max(self._gate.position, self._position * SAMPLE_RATE // self._rate)
        return events

    def fork(self) -> "Recognizer":
        """A recognizer for a new stream, which shares the loaded model and nothing else."""
        release_heap()  # of the streams that have ended, since the new one's tables lie elsewhere
        fresh = Recognizer.__new__(Recognizer)
        fresh._start(self._loaded, self._rate)
        return fresh

    def narrow(self, effort: float) -> None:
        """Search less widely, to keep up on a busy machine; 1 is the full beam."""
        self._effort = effort
        self._gate.listener.narrow(effort)

    def reconfigure(self, config: Config) -> None:
        """Load other settings, to take over between utterances. If that fails, nothing changes.

        This alone may be called from another thread than the one that feeds.
        """
        self._replacement.append(_Loaded.load(config))

    @property
    def in_speech(self) -> bool:
        return self._gate.is_open

    @property
    def position(self) -> int:
        """Samples fed or skipped so far."""
        return self._position

    @property
    def level_db(self) -> float:
        """Of the latest audio, relative to full scale."""
        return self._gate.detector.level_db

    def _step(self, block: Samples) -> list[Event]:
        events = []
        if self._replacement and not self._gate.is_open:
            events = self._gate.listener.finish()
            self._take_over(self._replacement.pop())
        return self._dated(events + self._gate.step(self._high_pass(block)))

    def _take_over(self, loaded: _Loaded) -> None:
        if loaded.detector is not self._loaded.detector:
            self._gate.detector = WordDetector(loaded.detector)
        self._loaded = loaded
        self._gate.listener = loaded.new_listener()
        self._gate.pause_seconds = loaded.config.detector.pause
        self._gate.listener.set_executor(self._background)
        self.narrow(self._effort)

    def _dated(self, events: list[Event]) -> list[Event]:
        for event in events:
            event.at = seconds(self._gate.position)
            if isinstance(event, Utterance) and not event.language:
                event.language = Path(self._loaded.config.language).stem
        return events


def for_recordings(config: Config, rate: int = SAMPLE_RATE) -> Recognizer:
    """One whose words may come as late as is fastest, unless `config.live` says otherwise."""
    new_listener = load_listeners(config, config.live)
    release_files()
    return with_listeners(config, new_listener, rate)


def with_listeners(
    config: Config, new_listener: Callable[[], Listener], rate: int = SAMPLE_RATE
) -> Recognizer:
    """One for listeners that are loaded already."""
    recognizer = Recognizer.__new__(Recognizer)
    recognizer._start(_Loaded(config, load_parameters(config.detector.model), new_listener), rate)
    return recognizer


def set_executor(recognizer: Recognizer, background: Background) -> None:
    """Lend it a thread for the passes of a large model."""
    recognizer._background = background
    recognizer._gate.listener.set_executor(background)


def pass_over(recognizer: Recognizer, samples: int) -> list[Event]:
    """Like `skip`, for sound that is ignored on purpose: a wake phrase still holds after it."""
    recognizer._position += samples
    samples, recognizer._rest = samples + len(recognizer._rest), recognizer._rest[:0]
    return recognizer._dated(recognizer._gate.pass_over(samples))


def stay_awake(recognizer: Recognizer) -> None:
    """Hear what comes next as if it followed a wake phrase."""
    recognizer._gate.listener.stay_awake(recognizer._gate.position)


def hand_over(recognizer: Recognizer, successor: Recognizer) -> None:
    """`reconfigure` with settings that `successor` has loaded already, so that it cannot fail."""
    recognizer._replacement.append(successor._loaded)


def _checked(samples: ArrayLike) -> Samples:
    if isinstance(samples, bytes | bytearray):
        if len(samples) % 2:
            raise AudioError("16-bit samples take an even number of bytes")
        samples = np.frombuffer(samples, "<i2")
    array = np.asarray(samples)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        raise AudioError(f"samples must be mono, but their shape is {array.shape}")
    if array.dtype.kind == "i" and array.dtype.itemsize == 2:
        return array.astype(np.float32) / np.float32(32768)
    if array.dtype.kind != "f":
        raise AudioError(f"samples must be int16 or floats, not {array.dtype}")
    if not np.abs(array).max(initial=0) <= _MAX_SAMPLE:
        raise AudioError("the samples hold NaN, infinity or values far beyond full scale")
    return array.astype(np.float32, copy=False)
