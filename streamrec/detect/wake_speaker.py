"""Tells by the level whether whoever said a wake phrase still speaks, or only others do."""

from collections import deque

import numpy as np

from streamrec.audio.arrays import SAMPLE_RATE, Samples
from streamrec.detect.level_endpointer import (
    BEHIND_DB,
    SAME_VOICE_DB,
    VOICE_RANGE_DB,
    levels_of,
    rise_of,
)

ECHO_SAMPLES = SAMPLE_RATE // 5
"""For so long after a phrase, sound is only its echo. More misses a quick command."""
BEFORE_SAMPLES = 8 * SAMPLE_RATE
"""The level of other talk is measured over so long before a phrase. More outlasts its pauses."""
SHORT_PAUSE_SECONDS = 0.6
"""A pause up to this long does not set a phrase apart from the talk before it. Less hears a call
that comes soon after talk, and more of the talk's own sentences."""
LONG_PAUSE_SECONDS = 1.8
"""After a pause this long, a phrase counts as said in a silent room."""
_KEPT_BLOCKS = 400
"""The levels of so many blocks cover `BEFORE_SAMPLES` and the longest phrase."""


class WakeSpeakerTracker:
    """Positions are samples of the stream."""

    def __init__(self) -> None:
        self._least_db = np.inf
        """Sound at this level or above is taken for the speaker's."""
        self._levels: deque[tuple[int, float]] = deque(maxlen=_KEPT_BLOCKS)
        self._phrase_end = self.last_heard = 0
        self._is_awaited = False

    def accept_level(self, level_db: float, end: int) -> None:
        """The block that ends at this position peaked at this level."""
        self._levels.append((end, level_db))
        if level_db >= self._least_db:
            self.last_heard = end
            if self._is_awaited:  # So a call may be repeated if its command was not understood.
                self._levels.pop()

    def others_db(self, start: int) -> float:
        """The level that the sound before this position seldom rose above."""
        heard = [level for at, level in self._levels if ECHO_SAMPLES < start - at < BEFORE_SAMPLES]
        return sorted(heard)[len(heard) * 19 // 20] if heard else 0.0

    def rise(self, peak_db: float, start: int) -> float:
        """How far a phrase stands apart from earlier talk, in level or in time, from 0 to 1."""
        alike = (at for at, level in reversed(self._levels) if level > peak_db - BEHIND_DB)
        last = next((at for at in alike if start - at > ECHO_SAMPLES // 2), -np.inf)
        pauses = SHORT_PAUSE_SECONDS, LONG_PAUSE_SECONDS
        apart = float(np.interp((start - last) / SAMPLE_RATE, pauses, (0, 1)))
        return max(apart, rise_of(peak_db, self.others_db(start)))

    def follow(self, phrase: Samples, start: int, end: int) -> None:
        """Follow the voice of this phrase. If nobody else talks, it may go on far more softly."""
        peak = levels_of(phrase).max(initial=0)
        others = self.others_db(start)
        # Talk as loud as the call was probably the speaker's own.
        midway = 0 if others > peak - SAME_VOICE_DB else (others + peak) / 2
        self._least_db = float(np.clip(midway, peak - VOICE_RANGE_DB, peak - SAME_VOICE_DB))
        self._phrase_end = self.last_heard = end
        self.forget()
        self._is_awaited = True

    def follow_again(self, position: int) -> None:
        """With no phrase to go by, expect the last speaker, or anyone if there was none."""
        self._least_db = self._least_db if np.isfinite(self._least_db) else 0.0
        self._phrase_end = self.last_heard = position

    def forget(self) -> None:
        """What the speaker has said is not other talk, so it must not count against a new call."""
        others = [each for each in self._levels if each[1] < self._least_db]
        self._levels, self._is_awaited = deque(others, _KEPT_BLOCKS), False

    def spoke_after(self, position: float) -> bool:
        return self.last_heard > max(position, self._phrase_end + ECHO_SAMPLES)
