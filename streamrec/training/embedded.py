"""Embedded Baum-Welch: accumulate over whole sentences, merge, and update all HMMs at once."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from streamrec.audio.arrays import Doubles, Floats
from streamrec.hmm.emissions import normalised
from streamrec.hmm.model import Statistics, batches
from streamrec.hmm.topology import in_nats
from streamrec.models.trained.folder import Acoustics
from streamrec.training.sentences import Sentence, SentenceGraph

TRANSITION_SMOOTHING = 0.03
"""The share of each state's transitions that stays evenly spread, so that none falls to zero."""


@dataclass(frozen=True)
class Example:
    features: Floats
    sentence: Sentence


Shard = Iterable[Example]
"""A part of the corpus, small enough to hold in memory, that any worker can read many times."""


@dataclass
class Accumulators:
    statistics: Statistics
    contexts: Doubles
    """How often each context was said, as [place, symbol, left class, right class]."""

    def __iadd__(self, other: Self) -> Self:
        self.statistics += other.statistics
        self.contexts += other.contexts
        return self


def accumulate(acoustics: Acoustics, shard: Shard) -> Accumulators:
    hmms, emissions = acoustics.hmms, acoustics.emissions
    total = Statistics(emissions.empty_statistics(), np.zeros(hmms.transitions.shape))
    contexts = np.zeros(hmms.hmm_of.shape)
    sayings = defaultdict(list)
    for example in shard:
        sayings[example.sentence].append(example.features)
    for sentence, sequences in sayings.items():
        chain = SentenceGraph(hmms, sentence)
        for batch in batches(sequences):
            lengths = [len(frames) for frames in batch]
            scores, gather = emissions.evaluate(np.concatenate(batch), chain.units)
            expected = chain.network.expect(scores, lengths)
            total.emissions[chain.units] += gather(expected.occupancy)
            chain.count(expected.taken, total.transitions, contexts)
            total.count(expected.log_likelihoods, lengths)
    return Accumulators(total, contexts)


def update(acoustics: Acoustics, statistics: Statistics) -> Acoustics:
    """Re-estimate the HMMs. Units and topologies that were never seen stay as they are."""
    old = acoustics.hmms.transitions
    even = normalised((old > -np.inf).astype(float), np.zeros(old.shape))
    mixed = (1 - TRANSITION_SMOOTHING) * normalised(statistics.transitions, even)
    mixed = np.minimum(mixed + TRANSITION_SMOOTHING * even, 1)
    seen = statistics.transitions.any((1, 2), keepdims=True)
    hmms = replace(acoustics.hmms, transitions=np.where(seen, in_nats(mixed), old).astype("f4"))
    emissions = acoustics.emissions.updated(statistics.emissions)
    return replace(acoustics, hmms=hmms, emissions=emissions)
