"""What goes into the search, and what comes out."""

import math
from dataclasses import dataclass, field


@dataclass(frozen=True)
class SearchParams:
    beam: float
    """Nats behind the best token at which a path is dropped."""
    word_beam: float = math.inf
    """The same for a path that leaves a word."""
    max_tokens: int = 10_000
    """The beam is narrowed in a frame that has more live HMMs than this."""
    lookahead_weight: float = 1.0
    """Of the phone look-ahead. Above 1 it prunes more than the beam alone would."""
    lm_weight: float = 1.0
    word_penalty: float = 0.0
    """Nats taken from every word."""
    max_delay_frames: float = math.inf
    """The deadline, counted from a word's end."""
    commit_margin: float = math.inf
    """The lead over its rivals that a word needs at its end. The need falls to nothing at the
    deadline; without a deadline a word waits until it has no rival."""


@dataclass(frozen=True)
class Detour:
    """Another way to read the words that start at a committed word."""

    replaced: tuple[int, ...]
    words: tuple[int, ...]
    deficit: float
    """Nats by which it lost."""


@dataclass(frozen=True)
class WordHypothesis:
    """A word on the best path. Frames count from `begin`, and `end` is the first one after it."""

    word: int
    pronunciation: int
    start: int
    end: int
    state: int
    """Of the automaton, after the word."""
    score: float
    """Of the whole path up to `end`."""
    margin: float = math.inf
    """Its lead over the best rival still alive when it was committed."""
    detours: list[Detour] = field(default_factory=list)
