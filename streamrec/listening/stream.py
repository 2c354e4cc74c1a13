"""One stream of sound, on which any number of listeners come and go."""

from collections import deque
from pathlib import Path

import numpy as np

from streamrec.audio.arrays import SAMPLE_RATE, Samples
from streamrec.audio.recent import Recent
from streamrec.detect.detector import WordDetector
from streamrec.events import Utterance
from streamrec.features.highpass import HighPass
from streamrec.listening.context import Budget, Context
from streamrec.listening.engine import Engine
from streamrec.listening.gate import Block, Gate
from streamrec.listening.listener import Heard, Listener
from streamrec.listening.steps import AnswerExpected
from streamrec.listening.timing import BLOCK_SAMPLES, samples_in, seconds

OFFSET_CORNER_HZ = 10.0
"""The corner of the high-pass filter that takes a constant offset out of the sound."""

CLIP_SAMPLES = SAMPLE_RATE // 2
"""A stream this short may be one word with no room around it, so it is heard in any case."""


class Stream:
    """Holds the word detector and the recent sound once, for all of its listeners.

    It takes mono floats at 16 kHz, and has no thread, socket or clock. It starts with one
    listener, its own, which follows the settings. Other listeners do not change that one's events,
    nor each other's. A listener may be added with up to `rewind_seconds` of the past.
    """

    def __init__(self, engine: Engine, listener: Listener, rewind_seconds: float = 0) -> None:
        self.engine, self.listener = engine, listener
        self.budget = Budget()
        self.detector, self._high_pass = WordDetector(engine.detector), HighPass(OFFSET_CORNER_HZ)
        self._rest = np.empty(0, np.float32)
        """The samples that do not yet fill a block. They follow those in `_sound`."""
        self._sound = Recent(samples_in(rewind_seconds))
        self._past: deque[Block] = deque(maxlen=samples_in(rewind_seconds) // BLOCK_SAMPLES)
        """The word detector's view of the latest blocks, for a listener that starts in the past."""
        self._gates: list[Gate] = []
        self._successor: deque[tuple[Engine, Listener]] = deque(maxlen=1)
        self.add(listener)

    @property
    def position(self) -> int:
        """The samples that were fed, skipped or ignored so far."""
        return self._sound.end + len(self._rest)

    @property
    def in_speech(self) -> bool:
        return any(gate.is_open for gate in self._gates)

    def add(self, listener: Listener, since: int | None = None) -> list[Heard]:
        """Let a listener hear from now on, or from the position `since` if that is still held."""
        missed = [] if since is None else [block for block in self._past if block.end > since]
        start = missed[0].end - len(missed[0].samples) if missed else self._sound.end
        gate = self._seat(listener, start, may_share=not missed)
        return self._complete([each for block in missed for each in gate.step(block)])

    def remove(self, listener: Listener) -> list[Heard]:
        """The listener's last events. It may be added again later."""
        heard = self._complete(self._unseat(listener))
        return heard + self._complete(self._take_over())

    def reconfigure(self, engine: Engine, listener: Listener) -> None:
        """Replace the settings and the stream's own listener, as soon as no segment is open.

        This alone may be called from another thread than the one that feeds.
        """
        self._successor.append((engine, listener))

    def feed(self, samples: Samples) -> list[Heard]:
        """Hear more sound. How the stream is cut into calls never changes the result."""
        pending, self._rest = np.concatenate((self._rest, samples)), self._rest[:0]
        whole = len(pending) - len(pending) % BLOCK_SAMPLES
        heard: list[Heard] = []
        for start in range(0, whole, BLOCK_SAMPLES):
            heard += self._step(pending[start : start + BLOCK_SAMPLES])
        self._rest = pending[whole:].copy()
        return heard

    def finish(self) -> list[Heard]:
        """The sound has ended, so decide what is pending. Feeding may go on afterwards."""
        rest, self._rest = self._rest, np.empty(0, np.float32)
        heard, last = self._step(rest) if len(rest) else [], []
        is_clip = self.position <= CLIP_SAMPLES and self.detector.may_be_all_speech
        for gate in self._gates:
            last += (gate.open(0) if is_clip else []) + gate.flush(self.position)
        return heard + self._complete(last)

    def skip(self, samples: int) -> list[Heard]:
        """So many samples were lost: finish, and move past them. Nothing before can be rewound."""
        heard = self.finish()
        self._past.clear()
        return heard + (self._jump(samples, is_ignored=False) if samples else [])

    def ignore(self, samples: int) -> list[Heard]:
        """Move past sound that is left out on purpose. A wake phrase still holds after it."""
        return self._jump(samples, is_ignored=True)

    def expect_answer(self) -> None:
        """Have the stream's own listener hear what comes next as if it followed a wake phrase."""
        if self._gate_of(self.listener):
            self.listener.accept(AnswerExpected(self._sound.end))

    def _step(self, samples: Samples) -> list[Heard]:
        heard = self._take_over() if self._successor else []
        block = Block.detected(self.detector, self._high_pass(samples), self._sound.end)
        self._sound.add(block.samples)
        self._past.append(block)
        for gate in self._gates:
            heard += gate.step(block)
        return heard and self._complete(heard)

    def _jump(self, samples: int, is_ignored: bool) -> list[Heard]:
        position, self._rest = self.position + samples, self._rest[:0]
        heard = [each for gate in self._gates for each in gate.flush(position, is_ignored)]
        if position != self._sound.end:
            self._sound.restart(position)
            self._past.clear()
        return self._complete(heard)

    def _complete(self, heard: list[Heard]) -> list[Heard]:
        """Add to each event what only the stream knows. Every event passes here once."""
        for _, event in heard:
            event.at = seconds(self.position)
            if isinstance(event, Utterance) and not event.language:
                event.language = Path(self.engine.config.language).stem
        return heard

    def _gate_of(self, listener: Listener) -> Gate | None:
        return next((gate for gate in self._gates if listener in gate.listeners), None)

    def _seat(self, listener: Listener, earliest: int, may_share: bool = True) -> Gate:
        """Put the listener behind the gate that others share, or else behind a new one."""
        if self._gate_of(listener):
            raise ValueError("this listener is on the stream already")
        shared = [gate for gate in self._gates if gate.listeners[0].endpointing == "shared"]
        if shared and may_share and listener.endpointing == "shared":
            shared[0].add(listener)
            return shared[0]
        gate = Gate(Context(self._sound, self.budget), self.engine.config.detector.pause, earliest)
        gate.add(listener)
        self._gates.append(gate)
        return gate

    def _unseat(self, listener: Listener) -> list[Heard]:
        if not (gate := self._gate_of(listener)):
            raise ValueError("this listener is not on the stream")
        heard = gate.remove(listener)
        if not gate.listeners:
            self._gates.remove(gate)
        return heard

    def _take_over(self) -> list[Heard]:
        """Carry out `reconfigure`, if it is waiting and no segment is open."""
        if not self._successor or self.in_speech:
            return []
        (engine, listener), heard = self._successor.pop(), []
        if engine.detector is not self.engine.detector:
            self.detector = WordDetector(engine.detector)
        if old_gate := self._gate_of(self.listener):
            heard = self._unseat(self.listener)
            self._seat(listener, self._sound.end).earliest = old_gate.earliest
        self.engine, self.listener = engine, listener
        for gate in self._gates:
            gate.pause_seconds = engine.config.detector.pause
        return heard
