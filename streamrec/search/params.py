"""The settings of the search, and the types of its results."""

import math
from dataclasses import dataclass, field


@dataclass(frozen=True)
class SearchParams:
    beam: float
    """A path is dropped when it falls this many nats behind the best token."""
    word_beam: float = math.inf
    """A path may leave a word only if it is within this many nats of the best token."""
    max_tokens: int = 10_000
    """The beam is narrowed in a frame that has more live HMMs than this."""
    lookahead_weight: float = 1.0
    """The weight of the phone look-ahead. Above 1, it prunes more than the beam alone would."""
    lm_weight: float = 1.0
    word_penalty: float = 0.0
    """This many nats are subtracted for every word."""
    max_delay_frames: float = math.inf
    """A word is committed at the latest this many frames after its end. This is its deadline."""
    commit_margin: float = math.inf
    """The margin over its rivals that a word needs to be committed right at its end. The margin
    that is needed falls to zero at the deadline. Without a deadline, a word waits until it has no
    rival."""


@dataclass(frozen=True)
class Detour:
    """An alternative path, which has `words` where the best path has the words `replaced`.

    Both sequences start where a committed word starts.
    """

    replaced: tuple[int, ...]
    words: tuple[int, ...]
    deficit: float
    """The number of nats by which this path lost."""


@dataclass(frozen=True)
class WordHypothesis:
    """A word on the best path. Frames count from `begin`; `end` is the first frame after it."""

    word: int
    pronunciation: int
    start: int
    end: int
    state: int
    """The state of the language's automaton after the word."""
    score: float
    """The score of the whole path up to `end`."""
    margin: float = math.inf
    """The word's margin over the best rival that was still alive when it was committed."""
    detours: list[Detour] = field(default_factory=list)
