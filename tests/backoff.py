"""The probability of one n-gram, given as words."""

import math

import numpy as np

from streamrec.training.ngrams import probabilities


def log_probability(model, words):
    """Of the last word, given those before it, in nats."""
    return math.log(probabilities(model, np.array([[model.word_ids[word] for word in words]]))[0])
