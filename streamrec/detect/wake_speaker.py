"""Tells by its level when whoever said a wake phrase still speaks, and when only others do."""

from collections import deque

import numpy as np

from streamrec.audio.arrays import SAMPLE_RATE, Samples
from streamrec.detect.level_endpointer import (
    BEHIND_DB,
    SAME_VOICE_DB,
    VOICE_RANGE_DB,
    LevelMeter,
    levels_of,
    rise_of,
)

ECHO_SAMPLES = SAMPLE_RATE // 5
"""After a phrase, in which sound is only its echo. More misses a quick command."""
BEFORE_SAMPLES = 8 * SAMPLE_RATE
"""Before a phrase, in which the others' level is measured. More outlasts their pauses."""
APART_SECONDS = (0.6, 1.8)
"""A pause counts for nothing up to the one, and as a silent room from the other on. Less hears a
call that comes soon after talk, and more of the talk's own sentences."""
_KEPT_BLOCKS = 400


class WakeSpeakerTracker:
    """Positions are samples of the stream."""

    def __init__(self) -> None:
        self._meter, self._least_db = LevelMeter(), np.inf
        self._levels: deque[tuple[int, float]] = deque(maxlen=_KEPT_BLOCKS)
        self._phrase_end = self.last_heard = 0
        self._is_awaited = False

    def accept_audio(self, samples: Samples, end: int) -> None:
        self._levels.append((end, float(self._meter.push(samples).max(initial=0))))
        if self._levels[-1][1] >= self._least_db:
            self.last_heard = end
            if self._is_awaited:  # so a call may be repeated when its command was not understood
                self._levels.pop()

    def others_db(self, start: int) -> float:
        """What the sound before a phrase that starts there seldom rose above."""
        heard = [level for at, level in self._levels if ECHO_SAMPLES < start - at < BEFORE_SAMPLES]
        return sorted(heard)[len(heard) * 19 // 20] if heard else 0.0

    def rise(self, peak_db: float, start: int) -> float:
        """From 0 to 1: how far a phrase stands apart from earlier talk, in level or in time."""
        alike = (at for at, level in reversed(self._levels) if level > peak_db - BEHIND_DB)
        last = next((at for at in alike if start - at > ECHO_SAMPLES // 2), -np.inf)
        apart = float(np.interp((start - last) / SAMPLE_RATE, APART_SECONDS, (0, 1)))
        return max(apart, rise_of(peak_db, self.others_db(start)))

    def follow(self, phrase: Samples, start: int, end: int) -> None:
        """With nobody else to be heard, the caller may go on far more softly."""
        peak = levels_of(phrase).max(initial=0)
        others = self.others_db(start)
        # Talk as loud as the call was probably the caller's own.
        midway = 0 if others > peak - SAME_VOICE_DB else (others + peak) / 2
        self._least_db = float(np.clip(midway, peak - VOICE_RANGE_DB, peak - SAME_VOICE_DB))
        self._phrase_end = self.last_heard = end
        self.forget()
        self._is_awaited = True

    def follow_again(self, position: int) -> None:
        """With no phrase to go by, the last caller is expected, or anyone if there was none."""
        self._least_db = self._least_db if np.isfinite(self._least_db) else 0.0
        self._phrase_end = self.last_heard = position

    def forget(self) -> None:
        """What the caller has said is no other talk, and does not count against the next call."""
        others = [each for each in self._levels if each[1] < self._least_db]
        self._levels, self._is_awaited = deque(others, _KEPT_BLOCKS), False

    def spoke_after(self, position: float) -> bool:
        return self.last_heard > max(position, self._phrase_end + ECHO_SAMPLES)
