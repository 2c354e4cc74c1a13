"""Makes a general n-gram model less sure of which words are common.

How a word follows others carries over to another subject better than how often it is said. With
the frequencies in full, a rare word comes out as several common ones. So each n-gram is divided by
a power of its last word's own probability.
"""

from dataclasses import replace

import numpy as np

from streamrec.audio.arrays import Floats
from streamrec.language.automaton import EPSILON, Automaton

USUAL_NATS = -7.0
"""The log-probability of an average word of English text, which neither gains nor loses."""


def flatten(ngrams: Automaton, power: float) -> Automaton:
    """Of an n-gram model's automaton, in which state 0 has every word once."""
    unigrams = (ngrams.source == 0) & (ngrams.word != EPSILON) & (ngrams.score > -np.inf)
    gains = np.zeros(len(ngrams.words) + 1, np.float32)  # the last is for epsilon arcs
    gains[ngrams.word[unigrams]] = power * (USUAL_NATS - ngrams.score[unigrams])
    return replace(ngrams, score=ngrams.score + gains[ngrams.word])


def gains_of(flattened_unigrams: Floats, power: float) -> Floats:
    """What `flatten` has added to each n-gram of these words."""
    return (USUAL_NATS - flattened_unigrams) * np.float32(power / (1 - power))
