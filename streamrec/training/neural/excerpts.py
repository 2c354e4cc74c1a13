"""Cuts single words and short phrases out of English sentences.

Corpora hold whole sentences, but people also say "yes" or "stop" alone. The built-in model finds
where each word of a sentence lies.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np
from numpy.random import Generator

from streamrec.audio.arrays import SAMPLE_RATE, Samples
from streamrec.config import Config
from streamrec.errors import ModelError
from streamrec.language.text import spoken_words
from streamrec.models.sphinx.model import load
from streamrec.training.neural.examples import SpeechExample
from streamrec.training.senone_labels import SenoneLabeller, live_features

WORDS_PER_EXCERPT = 5
"""A sentence gives one excerpt for about this many of its words."""
LENGTH_SHARES = (0.7, 0.15, 0.1, 0.05)
"""The shares of excerpts that have one word, two words, and so on."""
SHORTEST_FRAMES = 22
"""A briefer word is too slurred to be understood alone."""
PAUSE_ODDS = 5
"""A word is this much likelier to be chosen for each pause beside it, since it is said in full."""
STRETCHES = (1.0, 1.6)
"""A word is said more slowly alone than in a sentence."""

_PAUSE_FRAMES = 10
_FADE = np.linspace(0, 1, SAMPLE_RATE // 100, dtype=np.float32)
_GRAIN = np.hanning(481)[:-1].astype(np.float32)


class ExcerptCutter:
    def __init__(self) -> None:
        self._model = load(Config())
        self._labeller = SenoneLabeller(self._model)

    def cut(self, sentence: SpeechExample, random: Generator) -> list[SpeechExample]:
        """Gives nothing for a sentence that cannot be pronounced or aligned."""
        with suppress(ModelError), _guessing_quietly():
            return list(self._cut(sentence.samples, spoken_words(sentence.text), random))
        return []

    def _cut(
        self, samples: Samples, words: list[str], random: Generator
    ) -> Iterator[SpeechExample]:
        features, silence = live_features(self._model, samples), [self._model.hmms.silence]
        spans = self._labeller.spans(features, words) if words else []
        edges = np.array([(start, end) for start, end, symbols in spans if symbols != silence])
        if not words or len(edges) != len(words):
            return
        starts, ends = edges.T
        gaps = (np.r_[starts, len(features)] - np.r_[0, ends]).clip(max=2 * _PAUSE_FRAMES)
        odds = np.where(gaps >= _PAUSE_FRAMES, PAUSE_ODDS, 1)
        odds = odds[:-1] * odds[1:] * (ends - starts >= SHORTEST_FRAMES)
        count = min(int(np.count_nonzero(odds)), 1 + len(words) // WORDS_PER_EXCERPT)
        for last in random.choice(len(words), count, False, odds / odds.sum()) if count else ():
            first = max(0, last - random.choice(len(LENGTH_SHARES), p=LENGTH_SHARES))
            start, end = starts[first] - gaps[first], ends[last] + gaps[last + 1]
            said = words[first : last + 1]
            if self._labeller.align(features[start:end], said)[1] == len(said):
                shift = self._model.frame_samples
                excerpt = _faded(samples[start * shift : (end + 1) * shift])
                slower = _stretched(excerpt, random.uniform(*STRETCHES) ** (1 / len(said)))
                yield SpeechExample(
                    np.pad(slower, random.integers(SAMPLE_RATE // 5, size=2)), " ".join(said)
                )


@contextmanager
def _guessing_quietly() -> Iterator[None]:
    """A corpus has thousands of words that are pronounced by rule, too many to log one by one."""
    logger = logging.getLogger("streamrec.language.pronouncer")
    level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        yield
    finally:
        logger.setLevel(level)


def _faded(samples: Samples) -> Samples:
    return samples * np.r_[_FADE, np.ones(len(samples) - 2 * len(_FADE), np.float32), _FADE[::-1]]


def _stretched(samples: Samples, factor: float) -> Samples:
    """Longer by `factor` at the same pitch, by waveform-similarity overlap-add (WSOLA)."""
    size, hop, slack = len(_GRAIN), len(_GRAIN) // 2, len(_GRAIN) // 4
    padded = np.pad(samples, (hop + slack, 3 * size))
    result, source = np.zeros(int(len(samples) * factor) + 2 * size, np.float32), slack
    for target in range(0, len(result) - size, hop):
        result[target : target + size] += _GRAIN * padded[source : source + size]
        earliest = int((target + hop) / factor)
        candidates = padded[earliest : earliest + size + 2 * slack]
        natural = padded[source + hop : source + hop + size]
        source = earliest + int(np.correlate(candidates, natural).argmax())
    return result[hop:]
