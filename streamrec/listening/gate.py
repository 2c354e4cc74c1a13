"""Lets a listener hear the segments of speech in a stream, and sleep through the rest."""

from collections import deque

import numpy as np

from streamrec.audio.arrays import SAMPLE_RATE, Samples
from streamrec.detect.detector import SETTLING_HOPS, WordDetector
from streamrec.detect.parameters import HOP_SAMPLES
from streamrec.events import Event, SpeechEnd, SpeechStart
from streamrec.listening.listener import Listener

BLOCK_SAMPLES = 4 * HOP_SAMPLES
"""The step in which everything moves. Longer ones save CPU, and add half their length in delay."""

OFFSET_CORNER_HZ = 10.0
"""Of the high-pass filter that takes a constant offset out of the blocks."""

LEAD_IN_SAMPLES = 25 * HOP_SAMPLES
"""Heard before the onset, since weak consonants lie below any energy threshold. More costs CPU."""

CLIP_SAMPLES = SAMPLE_RATE // 2
"""A stream this short may be one word with no room around it, so it is heard in any case."""

MAX_SEGMENT_SAMPLES = 3600 * SAMPLE_RATE
"""Even speech that never pauses is cut once an hour, so that frame counts stay small."""

_RECENT_BLOCKS = (SETTLING_HOPS * HOP_SAMPLES + LEAD_IN_SAMPLES) // BLOCK_SAMPLES + 2


def seconds(samples: float) -> float:
    return round(samples / SAMPLE_RATE, 3)


class Gate:
    def __init__(self, detector: WordDetector, listener: Listener, pause_seconds: float) -> None:
        self.detector, self.listener = detector, listener
        self.pause_seconds = pause_seconds
        self.position = 0
        self._unheard: deque[Samples] = deque(maxlen=_RECENT_BLOCKS)
        self._start: int | None = None
        self._end: int | None = None

    @property
    def is_open(self) -> bool:
        return self._start is not None

    def step(self, block: Samples) -> list[Event]:
        """Every block is `BLOCK_SAMPLES` long, but for the last before `finish`."""
        start, onset = self.position, self.detector.push(block)
        self.position += len(block)
        if self._start is None:
            self._unheard.append(block)
            self.listener.accept_silence(block, self.position)
            if onset is None:
                return self.listener.idle(self.position)
            return self._open(start + onset)
        events = self.listener.accept_audio(block)
        if self.detector.in_speech:
            self._end = None
        elif self._end is None:
            self._end = self.position - self.detector.hops_since_change * HOP_SAMPLES
            events += self.listener.pause()
        paused = self._end is not None and seconds(self.position - self._end) >= self.pause_seconds
        if (
            paused and not self.listener.holds_open
        ) or self.position - self._start >= MAX_SEGMENT_SAMPLES:
            events += self._close()
        return events

    def finish(self) -> list[Event]:
        """End the segment of speech, if there is one. Nothing before now will be heard."""
        events = []
        if self._unheard and self.position <= CLIP_SAMPLES and self.detector.may_be_all_speech:
            events = self._open(0)
        return events + self._close() + self.listener.finish()

    def pass_over(self, samples: int) -> list[Event]:
        """End the segment, and move on without hearing. The listener waits on from there."""
        events = self._close()
        self.position += samples
        return events + self.listener.wait_again(self.position)

    def _close(self) -> list[Event]:
        self._unheard.clear()
        if self._start is None:
            return []
        start, end = self._start, max(self._start, self._end or self.position)
        self._start = self._end = None
        return [*self.listener.end(), SpeechEnd(start=seconds(start), end=seconds(end))]

    def _open(self, onset: int) -> list[Event]:
        unheard = np.concatenate(self._unheard)[onset - LEAD_IN_SAMPLES - self.position :]
        first = self.position - len(unheard)
        self._unheard.clear()
        self._start = max(onset, first)
        events = [SpeechStart(start=seconds(self._start)), *self.listener.begin(first)]
        return events + self.listener.accept_audio(unheard)
