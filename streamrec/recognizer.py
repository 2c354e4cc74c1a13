"""The public face of a stream: samples in, events out."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from streamrec.audio.arrays import SAMPLE_RATE, Samples
from streamrec.audio.convert import Converter
from streamrec.config import Config, with_settings
from streamrec.errors import AudioError
from streamrec.events import Event
from streamrec.listening.engine import Engine
from streamrec.listening.listener import Heard, NewListener
from streamrec.listening.stream import Stream

_MAX_SAMPLE = 1e5
"""The largest sample, where full scale is 1. Floats on the 16-bit scale are within it."""


class Recognizer:
    """Recognises one stream of mono sound at `rate`. It has no thread, socket or clock.

    Keyword arguments are settings as in `config.toml`, and win over `config`.
    """

    def __init__(
        self, config: Config | None = None, *, rate: int = SAMPLE_RATE, **settings: Any
    ) -> None:
        engine = Engine(with_settings(config or Config(), settings))
        self._start(engine, engine.listener(), rate)

    @classmethod
    def from_engine(
        cls, engine: Engine, new_listener: NewListener, rate: int = SAMPLE_RATE
    ) -> Self:
        """A recognizer on models that are loaded already. This is for the package's own use."""
        recognizer = cls.__new__(cls)
        recognizer._start(engine, new_listener, rate)
        return recognizer

    def _start(self, engine: Engine, new_listener: NewListener, rate: int) -> None:
        self._rate, self._converter, self._position = rate, Converter(rate), 0
        self._loaded = engine, new_listener
        self._stream = Stream(engine, new_listener())

    def feed(self, samples: ArrayLike) -> list[Event]:
        """Recognise more audio: int16, its bytes, or floats with a full scale of 1.

        How the stream is cut into calls never changes the result.
        """
        checked = checked_samples(samples)
        self._position += len(checked)
        converted = checked if self._rate == SAMPLE_RATE else self._converter.push(checked)
        return _events(self._stream.feed(converted))

    def finish(self) -> list[Event]:
        """The audio has ended: commit the pending words. Feeding may go on afterwards."""
        heard = self._stream.feed(self._converter.finish())
        self._converter = Converter(self._rate)
        return _events(heard + self._stream.finish())

    def skip(self, samples: int) -> list[Event]:
        """So many samples were lost: finish, and move the stream's time past them."""
        events = self.finish()
        self._position += samples
        lost = self._position * SAMPLE_RATE // self._rate - self._stream.position
        return events + _events(self._stream.skip(max(lost, 0)))

    def fork(self) -> "Recognizer":
        """A recognizer for a new stream, which shares the loaded model and nothing else."""
        return Recognizer.from_engine(*self._loaded, self._rate)

    def narrow(self, effort: float) -> None:
        """Search less widely, to keep up on a busy machine. An effort of 1 is the full beam."""
        self._stream.budget.effort = effort

    def reconfigure(self, config: Config) -> None:
        """Load other settings, to take over between utterances. If that fails, nothing changes.

        This alone may be called from another thread than the one that feeds.
        """
        engine = Engine(config)
        new_listener = engine.listener()
        self._stream.reconfigure(engine, new_listener())
        self._loaded = engine, new_listener

    @property
    def in_speech(self) -> bool:
        return self._stream.in_speech

    @property
    def position(self) -> int:
        """The samples that were fed or skipped so far."""
        return self._position

    @property
    def level_db(self) -> float:
        """The level of the latest audio, relative to full scale."""
        return self._stream.detector.level_db


def for_recordings(config: Config, rate: int = SAMPLE_RATE) -> Recognizer:
    """A recognizer whose words may come as late as is fastest, unless `config.live` is set."""
    engine = Engine(config)
    return Recognizer.from_engine(engine, engine.listener(config.live), rate)


def _events(heard: list[Heard]) -> list[Event]:
    return [each.event for each in heard]


def checked_samples(samples: ArrayLike) -> Samples:
    """Whatever `Recognizer.feed` takes, as mono floats, or else an `AudioError`."""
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
