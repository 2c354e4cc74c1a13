"""Cuts a stream into segments of speech, so that its listeners can sleep through the rest."""

from typing import NamedTuple

from streamrec.audio.arrays import SAMPLE_RATE, Samples
from streamrec.detect.detector import SETTLING_HOPS, WordDetector
from streamrec.detect.parameters import HOP_SAMPLES
from streamrec.events import SpeechEnd, SpeechStart
from streamrec.listening.context import Context
from streamrec.listening.listener import Heard, Listener
from streamrec.listening.steps import Audio, Flush, Pause, SegmentEnd, SegmentStart, Silence, Step
from streamrec.listening.timing import BLOCK_SAMPLES, LEAD_IN_SAMPLES, seconds

MAX_SEGMENT_SAMPLES = 3600 * SAMPLE_RATE
"""Even speech that never pauses is cut once an hour, so that frame counts stay small."""

_LOOK_BACK_SAMPLES = BLOCK_SAMPLES * (
    (SETTLING_HOPS * HOP_SAMPLES + LEAD_IN_SAMPLES) // BLOCK_SAMPLES + 2
)
"""A segment starts at most so long before the word detector notices its speech."""


class Block(NamedTuple):
    """Sound up to the position `end`, with what the word detector made of it."""

    samples: Samples
    end: int
    onset: int | None
    """If some of the block is speech, the position at which that speech began."""
    silent_since: int | None
    """If the block ends in silence, the position at which that silence began."""

    @classmethod
    def detected(cls, detector: WordDetector, samples: Samples, start: int) -> "Block":
        onset, end = detector.push(samples), start + len(samples)
        since = None if detector.in_speech else end - detector.hops_since_change * HOP_SAMPLES
        return cls(samples, end, None if onset is None else start + onset, since)


class Gate:
    """Gives the same steps to all of its listeners, and each its own `speech` events.

    `pause_seconds` of silence end a segment. No segment starts before `position`.
    """

    def __init__(self, context: Context, pause_seconds: float, position: int) -> None:
        self.context, self.pause_seconds = context, pause_seconds
        self.listeners: list[Listener] = []
        self.earliest = self._position = position
        """No segment starts before this position, since earlier sound is dealt with or gone."""
        self._hears_all = False
        self._start: int | None = None
        self._silent_since: int | None = None
        self._starts: dict[Listener, int] = {}
        """For each listener that is in the open segment, where the speech began for it."""
        context.keep_sound(_LOOK_BACK_SAMPLES)

    @property
    def is_open(self) -> bool:
        return self._start is not None

    def add(self, listener: Listener) -> None:
        """If a segment is open, the listener enters it with the next block."""
        listener.attach(self.context)
        self.listeners.append(listener)
        self._hears_all = listener.endpointing == "none"
        self.context.listeners = len(self.listeners)

    def remove(self, listener: Listener) -> list[Heard]:
        """The listener's last events. The segment goes on for the others."""
        heard = self._leave(listener, SegmentEnd(is_leaving=True))
        heard += _tell([listener], Flush(self._position))
        self.listeners.remove(listener)
        self.context.listeners = len(self.listeners)
        return heard

    def step(self, block: Block) -> list[Heard]:
        start, self._position = self._position, block.end
        if self._start is None:
            onset = start if self._hears_all else block.onset
            if onset is None:
                return _tell(self.listeners, Silence(block.samples, block.end))
            return self.open(onset)
        heard = self._enter(start, start) if len(self._starts) < len(self.listeners) else []
        heard += _tell(self.listeners, Audio(block.samples, block.end))
        if block.silent_since is None:
            self._silent_since = None
        elif self._silent_since is None:
            self._silent_since = block.silent_since
            heard += _tell(self.listeners, Pause())
        if self._has_ended() or block.end - self._start >= MAX_SEGMENT_SAMPLES:
            heard += self._close()
        return heard

    def open(self, onset: int) -> list[Heard]:
        """Start a segment with the sound since just before `onset`, if there is any."""
        now = self._position
        first = max(onset - LEAD_IN_SAMPLES, now - _LOOK_BACK_SAMPLES, self.earliest)
        if self.is_open or first >= now:
            return []
        self._start = max(onset, first)
        heard = self._enter(first, self._start)
        return heard + _tell(self.listeners, Audio(self.context.sound.between(first, now), now))

    def flush(self, position: int, is_ignored: bool = False) -> list[Heard]:
        """End the open segment, and move on to this position without hearing anything."""
        heard = self._close()
        self.earliest = self._position = position
        return heard + _tell(self.listeners, Flush(position, is_ignored))

    def _has_ended(self) -> bool:
        if self._silent_since is None or self._hears_all:
            return False
        has_paused = seconds(self._position - self._silent_since) >= self.pause_seconds
        return has_paused and not any(listener.holds_open for listener in self.listeners)

    def _enter(self, position: int, speech_start: int) -> list[Heard]:
        """Start the segment for the listeners that are not yet in it."""
        heard = []
        for listener in self.listeners:
            if listener not in self._starts:
                self._starts[listener] = speech_start
                heard.append(Heard(listener, SpeechStart(start=seconds(speech_start))))
                heard += _tell([listener], SegmentStart(position))
        return heard

    def _leave(self, listener: Listener, step: SegmentEnd) -> list[Heard]:
        if (start := self._starts.pop(listener, None)) is None:
            return []
        end = max(start, self._silent_since or self._position)
        speech = SpeechEnd(start=seconds(start), end=seconds(end))
        return [*_tell([listener], step), Heard(listener, speech)]

    def _close(self) -> list[Heard]:
        step = SegmentEnd()
        heard = [each for listener in self.listeners for each in self._leave(listener, step)]
        self._start = self._silent_since = None
        self.earliest = self._position
        return heard


def _tell(listeners: list[Listener], step: Step) -> list[Heard]:
    return [Heard(listener, event) for listener in listeners for event in listener.accept(step)]
