"""Makes a general n-gram model less sure of which words are common.

How a word follows other words carries over to a new subject better than its frequency does. With
the frequencies at full weight, a rare word is recognised as several common ones. So each n-gram's
probability is divided by a power of its last word's unigram probability.
"""

from dataclasses import replace

import numpy as np

from streamrec.audio.arrays import Floats
from streamrec.language.automaton import EPSILON, Automaton

USUAL_NATS = -7.0
"""The log-probability of an average word of English text. Such a word neither gains nor loses."""


def flatten(ngrams: Automaton, power: float) -> Automaton:
    """Flatten an n-gram model's automaton, whose state 0 has one arc for every word."""
    unigrams = (ngrams.source == 0) & (ngrams.word != EPSILON) & (ngrams.score > -np.inf)
    gains = np.zeros(len(ngrams.words) + 1, np.float32)  # The last one is for epsilon arcs.
    gains[ngrams.word[unigrams]] = power * (USUAL_NATS - ngrams.score[unigrams])
    return replace(ngrams, score=ngrams.score + gains[ngrams.word])


def gains_of(flattened_unigrams: Floats, power: float) -> Floats:
    """Return what `flatten` added to every n-gram that ends in each of these words."""
    return (USUAL_NATS - flattened_unigrams) * np.float32(power / (1 - power))
