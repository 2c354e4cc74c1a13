"""Gives a request the start of its command, which went to the wake word's stream.

A detection comes some tenths of a second after its phrase, and only then does Home Assistant open
a connection for speech-to-text. What was said meanwhile is kept here, for that machine's next
request.
"""

import asyncio
from dataclasses import dataclass

import numpy as np

from streamrec.audio.arrays import SAMPLE_RATE, Samples
from streamrec.detect.level_endpointer import HOP_SAMPLES, levels_of

WAIT_SECONDS = 2.0
"""From a detection to its request. More joins requests that have nothing to do with it."""
MAX_GAP_SAMPLES = 3 * SAMPLE_RATE
"""A client that sent more after the phrase did not turn to speech-to-text at the detection."""
MAX_STOPPED_GAP_SAMPLES = SAMPLE_RATE
"""The same for one that ended its stream, which may have been a whole recording."""
KEPT_SAMPLES = 6 * SAMPLE_RATE
"""On either side of a detection, to find where a request overlaps it."""
ECHO_SAMPLES = SAMPLE_RATE // 5
"""The phrase may die away for so long. More can take a command's first sound with it."""

_PROBE_SAMPLES, _MAX_PROBE_SAMPLES = 160, SAMPLE_RATE
_DRAIN_STEP_SECONDS, _DRAIN_STEPS = 0.03, 50


@dataclass(eq=False)
class WakeCall:
    """A wake stream's sound around a detection. The stream goes on adding to it."""

    sound: Samples
    phrase_end: int
    has_stopped: bool = False
    is_busy: bool = False
    """Whether its stream has sound that it has not yet added."""

    def add(self, samples: Samples) -> None:
        if len(self.sound) < self.phrase_end + KEPT_SAMPLES:
            self.sound = np.concatenate((self.sound, samples))

    @property
    def command_start(self) -> int:
        """Where the phrase has died away."""
        levels = levels_of(self.sound[self.phrase_end : self.phrase_end + 2 * ECHO_SAMPLES])
        rises = np.flatnonzero(np.diff(levels[: ECHO_SAMPLES // HOP_SAMPLES], append=np.inf) > 0)
        return self.phrase_end + HOP_SAMPLES * int(rises[0] if len(rises) else 0)

    @property
    def is_chained(self) -> bool:
        most = MAX_STOPPED_GAP_SAMPLES if self.has_stopped else MAX_GAP_SAMPLES
        return len(self.sound) - self.phrase_end <= most


class Handovers:
    """The calls that wait for their requests. It belongs to the event loop."""

    def __init__(self) -> None:
        self._calls: dict[WakeCall, str] = {}
        """Each with its client's host, which alone may have its sound."""

    def offer(self, host: str, call: WakeCall) -> None:
        self._calls[call] = host
        asyncio.get_running_loop().call_later(WAIT_SECONDS, self._calls.pop, call, None)

    async def take(self, host: str) -> WakeCall | None:
        """The oldest, since of two rooms that hear one call Home Assistant answers the first."""
        call = next((call for call, owner in self._calls.items() if owner == host), None)
        if call:
            del self._calls[call]
            for _ in range(_DRAIN_STEPS):  # sound may still be waiting in its connection
                length = len(call.sound)
                await asyncio.sleep(_DRAIN_STEP_SECONDS)
                if len(call.sound) == length and not call.is_busy:
                    break
        return call


class Splice:
    """Joins a request's sound to its call. A client may send some of that sound again."""

    def __init__(self, call: WakeCall | None, drops_phrase: bool) -> None:
        self._call, self._drops_phrase = call, drops_phrase
        self._head, self._to_drop = np.empty(0, np.float32), 0

    def push(self, samples: Samples, is_last: bool = False) -> Samples:
        if self._call:
            self._head = head = np.concatenate((self._head, samples))
            # Digital silence would be found anywhere.
            changes = np.flatnonzero(head[:_MAX_PROBE_SAMPLES] != head[:1])
            needed = _PROBE_SAMPLES + (changes[0] if len(changes) else _MAX_PROBE_SAMPLES)
            if len(head) < needed and not is_last:
                return head[:0]
            samples = np.concatenate((self._missing(self._call, head[:needed]), head))
            self._call = None
        dropped = min(self._to_drop, len(samples))
        self._to_drop -= dropped
        return samples[dropped:]

    def _missing(self, call: WakeCall, probe: Samples) -> Samples:
        sound, start = call.sound, call.command_start
        found = sound.tobytes().find(probe.tobytes()) if len(probe) >= _PROBE_SAMPLES else -1
        if found < 0:
            return sound[start:] if call.is_chained else sound[:0]
        position = found // sound.itemsize
        self._to_drop = max(0, start - position) * self._drops_phrase
        return sound[start:position]
