"""One hidden Markov model, and the classic questions to ask of it."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from streamrec.audio.arrays import Doubles, Ints
from streamrec.hmm.emissions import Emissions, Frames, draw, normalised
from streamrec.hmm.graph import HmmGraph
from streamrec.hmm.topology import in_nats

BATCH_FRAMES = 1000
"""Sequences are scored together until they have this many frames. That is enough to spread the
cost of a call, and few enough to stay in the processor's cache."""
BATCH_SYMBOLS = 4000
"""The size of a batch whose frames are symbols, which take far less room than vectors."""


@dataclass
class Statistics:
    """All that a Baum-Welch update needs to know of some sequences. Sets merge by `+=`."""

    emissions: Doubles
    transitions: Doubles
    log_likelihood: float = 0.0
    frames: int = 0

    def __iadd__(self, other: Self) -> Self:
        self.emissions += other.emissions
        self.transitions += other.transitions
        self.log_likelihood += other.log_likelihood
        self.frames += other.frames
        return self

    def count(self, log_likelihoods: Doubles, lengths: Sequence[int]) -> None:
        """Count these sequences, except those that the model cannot emit."""
        possible = np.isfinite(log_likelihoods)
        self.log_likelihood += float(log_likelihoods[possible].sum())
        self.frames += int(np.dot(possible, lengths))


@dataclass(frozen=True)
class Hmm:
    transitions: Doubles
    """Probabilities, laid out as in `topology`. With no way out, a sequence may stop anywhere."""
    emissions: Emissions
    """One unit for each state."""

    def log_likelihood(self, frames: Frames) -> float:
        return self.forward(frames)[0]

    def forward(self, frames: Frames) -> tuple[float, Doubles]:
        """The log-likelihood, and ln α as [frame, state]."""
        return self._network.forward(self.emissions.evaluate(frames)[0])

    def backward(self, frames: Frames) -> tuple[float, Doubles]:
        """The log-likelihood, and ln β as [frame, state]."""
        return self._network.backward(self.emissions.evaluate(frames)[0])

    def viterbi(self, frames: Frames) -> tuple[float, Ints]:
        """The score and the states of the best path."""
        return self._network.viterbi(self.emissions.evaluate(frames)[0])

    def sample(self, random: np.random.Generator, max_frames: int = 1000) -> tuple[Frames, Ints]:
        """Frames and their states, up to the exit or to `max_frames`."""
        outside = state = len(self.emissions)
        path: list[int] = []
        while len(path) < max_frames:
            if (state := int(draw(self.transitions[state], random))) == outside:
                break
            path.append(state)
        states = np.array(path, np.int32)
        return self.emissions.sample(states, random), states

    def accumulate(self, sequences: Iterable[Frames]) -> Statistics:
        total = Statistics(self.emissions.empty_statistics(), np.zeros_like(self.transitions))
        for batch in batches(sequences):
            lengths = [len(frames) for frames in batch]
            scores, gather = self.emissions.evaluate(np.concatenate(batch))
            expected = self._network.expect(scores, lengths)
            total.emissions += gather(expected.occupancy)
            total.transitions[self._arcs > 0] += expected.taken
            total.count(expected.log_likelihoods, lengths)
        return total

    def updated(self, statistics: Statistics) -> Self:
        counts = statistics.transitions * (self.transitions > 0)
        emissions = self.emissions.updated(statistics.emissions)
        return replace(self, transitions=normalised(counts, self.transitions), emissions=emissions)

    @cached_property
    def _arcs(self) -> Doubles:
        arcs = self.transitions.copy()
        if not arcs[:, -1].any():
            arcs[:-1, -1] = 1
        return arcs

    @cached_property
    def _network(self) -> HmmGraph:
        source, target = np.nonzero(self._arcs)
        weight = in_nats(self._arcs[source, target])
        return HmmGraph(np.arange(len(self.emissions)), source, target, weight)


def baum_welch(
    hmm: Hmm, sequences: Sequence[Frames], iterations: int = 20, tolerance: float = 1e-4
) -> tuple[Hmm, list[float]]:
    """The re-estimated model, and the log-likelihood before each update.

    It stops early when an update has gained less than `tolerance` nats per frame.
    """
    history: list[float] = []
    for _ in range(iterations):
        statistics = hmm.accumulate(sequences)
        hmm = hmm.updated(statistics)
        history.append(statistics.log_likelihood)
        if len(history) > 1 and history[-1] - history[-2] < tolerance * statistics.frames:
            break
    return hmm, history


def kl_distance(
    first: Hmm, second: Hmm, random: np.random.Generator, samples: int = 100, max_frames: int = 1000
) -> float:
    """The symmetric Kullback-Leibler distance in nats per sequence, estimated by sampling."""

    def divergence(source: Hmm, other: Hmm) -> float:
        drawn = (source.sample(random, max_frames)[0] for _ in range(samples))
        return sum(source.log_likelihood(x) - other.log_likelihood(x) for x in drawn) / samples

    return (divergence(first, second) + divergence(second, first)) / 2


def batches(sequences: Iterable[Frames]) -> Iterator[list[Frames]]:
    batch: list[Frames] = []
    size = 0
    for frames in sequences:
        batch.append(frames)
        size += len(frames)
        if size >= (BATCH_SYMBOLS if frames.ndim == 1 else BATCH_FRAMES):
            yield batch
            batch, size = [], 0
    if batch:
        yield batch
