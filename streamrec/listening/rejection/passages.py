"""Tells the words that were read from those that merely resemble some other sound."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Protocol

ANYWHERE_NATS = 450.0
"""A reading must gain so much over garbage, where a second of the right words gains about 200.
More keeps other talk from being timed as the text, and loses short passages that were read."""
IN_ORDER_NATS = 120.0
"""A reading that starts where the reader had got to must gain only so much."""
EDGE_NATS = 100.0
"""A phrase at either end of a reading must gain so much, if other sound is next to it."""
STRAY_NATS = 200.0
"""Words at either end must gain so much, if other sound parts them from the rest."""
POOR_FIT_NATS = -1.5
"""A word that gains less per frame is believed only between its neighbours in the text."""

MAX_SLIP_WORDS = 4
"""A reading goes on past this many skipped words."""
MAX_SLIP_SECONDS = 1.5
"""A reading goes on past this much other sound."""
MAX_PHONE_SECONDS = 1.0
"""A word with a longer phone is dropped. Music can pass for a phone, but only a very long one."""
NOISE_SECONDS = 0.3
"""Other sound of this length disturbs a reading. More passes over coughs, and over short words."""
PAUSE_SECONDS = 0.15
"""A longer pause ends a phrase. More trims whole clauses, where less would trim single words."""


@dataclass(frozen=True)
class ScriptWord:
    """A word of the script in a window. Its phones part at the frames in `edges`."""

    position: int
    phones: Sequence[int]
    edges: Sequence[int]
    gain: float
    """The nats by which the word fits better than garbage."""

    @property
    def start(self) -> int:
        return self.edges[0]

    @property
    def end(self) -> int:
        return self.edges[-1]

    @property
    def fit(self) -> float:
        """Its gain per frame."""
        return self.gain / max(1, self.end - self.start)


class Sound(Protocol):
    """The frames in which the words were found."""

    def __len__(self) -> int: ...

    def frames(self, seconds: float) -> int: ...

    def sound_seconds(self, start: int, end: int) -> float:
        """How much of these frames holds something other than silence."""


Words = list[ScriptWord]
Joined = Callable[[ScriptWord, ScriptWord], bool]


def trusted(matches: Words, window: Sound, cursor: int, following: bool) -> Words:
    """The matches that were really read. `cursor` is the next word that the reader should say.

    `following` tells that the window starts within a reading, just before that word.
    """

    def one_reading(a: ScriptWord, b: ScriptWord) -> bool:
        in_order = 0 < b.position - a.position <= MAX_SLIP_WORDS + 1
        return in_order and window.sound_seconds(a.end, b.start) <= MAX_SLIP_SECONDS

    def undisturbed(a: ScriptWord, b: ScriptWord) -> bool:
        return window.sound_seconds(a.end, b.start) <= NOISE_SECONDS

    def one_phrase(a: ScriptWord, b: ScriptWord) -> bool:
        return a.position + 1 == b.position and b.start - a.end <= window.frames(PAUSE_SECONDS)

    readings, kept = _groups(_plausible(matches, window), one_reading), Words()
    for index, reading in enumerate(readings):
        before = readings[index - 1][-1].end if index else 0
        after = readings[index + 1][0].start if index + 1 < len(readings) else len(window)
        clean_start = window.sound_seconds(before, reading[0].start) <= NOISE_SECONDS
        clean_end = window.sound_seconds(reading[-1].end, after) <= NOISE_SECONDS
        in_order = 0 <= reading[0].position - cursor <= MAX_SLIP_WORDS
        # Nothing else can be meant by it, if it is all the sound there is.
        expected = in_order and clean_start and not index and (following or clean_end)
        words = _trimmed(reading, undisturbed, STRAY_NATS, not expected, True, keep=1)
        clean_start &= words[0] is reading[0]
        clean_end &= words[-1] is reading[-1]
        words = _trimmed(words, one_phrase, EDGE_NATS, not clean_start, not clean_end, expected)
        if words and (expected or _gain(words) >= (IN_ORDER_NATS if in_order else ANYWHERE_NATS)):
            kept = _without_false_start(kept, words[0].position, one_phrase) + words
            cursor = words[-1].position + 1
    return kept


def _plausible(matches: Words, window: Sound) -> Words:
    longest, kept = window.frames(MAX_PHONE_SECONDS), []
    for run in _groups(matches, lambda a, b: a.position + 1 == b.position):
        if run[-1] is not matches[-1] and run[-1].fit < POOR_FIT_NATS:
            run = run[:-1]
        if run and run[0] is not matches[0] and run[0].fit < POOR_FIT_NATS:
            run = run[1:]
        kept += [match for match in run if all(b - a <= longest for a, b in pairwise(match.edges))]
    return kept


def _trimmed(words: Words, joined: Joined, nats: float, start: bool, end: bool, keep: int) -> Words:
    """Drop the groups at the `start` and at the `end` that gain less than `nats`."""
    groups = _groups(words, joined)
    while end and len(groups) > keep and _gain(groups[-1]) < nats:
        groups.pop()
    while start and len(groups) > keep and _gain(groups[0]) < nats:
        groups.pop(0)
    return [match for group in groups for match in group]


def _without_false_start(kept: Words, position: int, one_phrase: Joined) -> Words:
    """A short phrase that is about to be read again was a stumble, or only sounded like it."""
    last = _groups(kept, one_phrase)[-1] if kept else []
    is_false = 0 < len(last) <= MAX_SLIP_WORDS and 0 <= last[0].position - position < MAX_SLIP_WORDS
    return kept[: -len(last)] if is_false else kept


def _groups(matches: Words, joined: Joined) -> list[Words]:
    cuts = [n for n in range(1, len(matches)) if not joined(matches[n - 1], matches[n])]
    return [matches[a:b] for a, b in pairwise([0, *cuts, len(matches)]) if a < b]


def _gain(matches: Words) -> float:
    return sum(match.gain for match in matches)
