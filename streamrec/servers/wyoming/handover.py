"""Gives a request the start of its command, which went to the wake word's stream.

A detection comes some tenths of a second after its phrase, and only then does Home Assistant open a
connection for speech-to-text. What was said meanwhile is kept here, for the next request from the
same host.
"""

import asyncio
from dataclasses import dataclass

import numpy as np

from streamrec.audio.arrays import SAMPLE_RATE, Samples
from streamrec.detect.level_endpointer import HOP_SAMPLES, levels_of

WAIT_SECONDS = 2.0
"""How long a detection waits for its request. More risks joining an unrelated request."""
MAX_GAP_SAMPLES = 3 * SAMPLE_RATE
"""If a wake stream went on for longer after the phrase, no request followed on from it."""
MAX_STOPPED_GAP_SAMPLES = SAMPLE_RATE
"""The same limit for a wake stream that has been ended, which may have been a whole recording."""
KEPT_SAMPLES = 6 * SAMPLE_RATE
"""The sound that is kept on each side of a detection, to find where a request overlaps it."""
ECHO_SAMPLES = SAMPLE_RATE // 5
"""The longest echo of the phrase that is cut off. More can take a command's first sound too."""

_PROBE_SAMPLES = 160
"""How many of a request's first samples are looked for in the wake stream, after any silence."""
_MAX_PROBE_SAMPLES = SAMPLE_RATE
"""The most digital silence that is skipped at the start of a request."""
_DRAIN_STEP_SECONDS = 0.03
"""A wake stream is taken to have no more sound on its way if it adds none for this long."""
_DRAIN_STEPS = 50
"""The most times that a request waits for that."""


@dataclass(eq=False)
class WakeCall:
    """A wake stream's sound around a detection. The stream goes on adding to it."""

    sound: Samples
    phrase_end: int
    has_stopped: bool = False
    is_busy: bool = False
    """Whether the stream is still working on sound that it has not yet added."""

    def add(self, samples: Samples) -> None:
        if len(self.sound) < self.phrase_end + KEPT_SAMPLES:
            self.sound = np.concatenate((self.sound, samples))

    @property
    def command_start(self) -> int:
        """The position in `sound` at which the phrase has died away."""
        levels = levels_of(self.sound[self.phrase_end : self.phrase_end + 2 * ECHO_SAMPLES])
        rises = np.flatnonzero(np.diff(levels[: ECHO_SAMPLES // HOP_SAMPLES], append=np.inf) > 0)
        return self.phrase_end + HOP_SAMPLES * int(rises[0] if len(rises) else 0)

    @property
    def is_chained(self) -> bool:
        most = MAX_STOPPED_GAP_SAMPLES if self.has_stopped else MAX_GAP_SAMPLES
        return len(self.sound) - self.phrase_end <= most


class Handovers:
    """The detections that wait for their requests. Use it only on the event loop."""

    def __init__(self) -> None:
        self._calls: dict[WakeCall, str] = {}
        """Each detection with its client's host. No other host may get its sound."""

    def offer(self, host: str, call: WakeCall) -> None:
        self._calls[call] = host
        asyncio.get_running_loop().call_later(WAIT_SECONDS, self._calls.pop, call, None)

    async def take(self, host: str) -> WakeCall | None:
        """Take the host's oldest detection, since Home Assistant answers the first room to wake."""
        call = next((call for call, owner in self._calls.items() if owner == host), None)
        if call:
            del self._calls[call]
            for _ in range(_DRAIN_STEPS):  # Sound may still be waiting in its connection.
                length = len(call.sound)
                await asyncio.sleep(_DRAIN_STEP_SECONDS)
                if len(call.sound) == length and not call.is_busy:
                    break
        return call


class Splice:
    """Puts a wake stream's sound before a request's, less any that the client sends again."""

    def __init__(self, call: WakeCall | None, drops_phrase: bool) -> None:
        self._call, self._drops_phrase = call, drops_phrase
        self._head, self._to_drop = np.empty(0, np.float32), 0

    def push(self, samples: Samples, is_last: bool = False) -> Samples:
        if self._call:
            self._head = head = np.concatenate((self._head, samples))
            # Digital silence would match anywhere, so the probe must reach past it.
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
