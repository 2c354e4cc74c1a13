"""Tells the words that were read from those that merely resemble some other sound."""

from collections.abc import Callable, Iterator
from itertools import pairwise

from streamrec.alignment.passage import Match
from streamrec.alignment.window import Window

# What a reading must gain over garbage, in nats; a second of the right words gains about 200.
ANYWHERE_NATS = 450.0
IN_ORDER_NATS = 120.0
"""For one that starts where the reader was."""
EDGE_NATS = 60.0
"""For a phrase at either end of a reading, next to other sound."""

MAX_SLIP_WORDS = 4
MAX_SLIP_SECONDS = 1.5
"""A reading goes on past this many skipped words, and this much other sound."""
MAX_PHONE_SECONDS = 1.0
"""Music can pass for a phone, but only a very long one."""
NOISE_SECONDS = 0.3


def trusted(matches: list[Match], window: Window, cursor: int, following: bool) -> list[Match]:
    """`following` tells that the window starts within a reading, just before `cursor`."""
    sound = [0, *window.sound().cumsum().tolist()]

    def other_sound(start: int, end: int) -> float:
        return (sound[end] - sound[start]) / window.frames_per_second

    def one_reading(a: Match, b: Match) -> bool:
        in_order = 0 < b.position - a.position <= MAX_SLIP_WORDS + 1
        return in_order and other_sound(a.end, b.start) <= MAX_SLIP_SECONDS

    longest = window.frames(MAX_PHONE_SECONDS)
    matches = [m for m in matches if all(b - a <= longest for a, b in pairwise(m.edges))]
    readings, kept = list(_groups(matches, one_reading)), list[Match]()
    for index, reading in enumerate(readings):
        before = readings[index - 1][-1].end if index else 0
        after = readings[index + 1][0].start if index + 1 < len(readings) else len(window)
        in_order = 0 <= reading[0].position - cursor <= MAX_SLIP_WORDS
        clean_start = other_sound(before, reading[0].start) <= NOISE_SECONDS
        clean_end = other_sound(reading[-1].end, after) <= NOISE_SECONDS
        goes_on = following and not index and in_order and clean_start
        phrases = list(_groups(reading, _one_phrase))
        while phrases and not clean_end and _gain(phrases[-1]) < EDGE_NATS:
            if goes_on and len(phrases) == 1:
                break
            phrases.pop()
        while phrases and not clean_start and _gain(phrases[0]) < EDGE_NATS:
            phrases.pop(0)
        words = [match for phrase in phrases for match in phrase]
        alone = len(readings) == 1 and clean_start and clean_end
        needed = IN_ORDER_NATS if in_order else ANYWHERE_NATS
        if words and (goes_on or (alone and in_order) or _gain(words) >= needed):
            kept += words
            cursor = words[-1].position + 1
    return kept


def _one_phrase(a: Match, b: Match) -> bool:
    return a.end == b.start and a.position + 1 == b.position


def _groups(matches: list[Match], joined: Callable[[Match, Match], bool]) -> Iterator[list[Match]]:
    cuts = [n for n in range(1, len(matches)) if not joined(matches[n - 1], matches[n])]
    return (matches[a:b] for a, b in pairwise([0, *cuts, len(matches)]) if a < b)


def _gain(matches: list[Match]) -> float:
    return sum(match.gain for match in matches)
