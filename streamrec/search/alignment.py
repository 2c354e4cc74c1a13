"""Forced alignment: which HMM state each frame of a known word belongs to.

The beam search finds the words and their frames, at a cost that is linear in the sound's length.
Viterbi then finds the states within each word.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamrec.audio.arrays import Doubles, Floats, Ints
from streamrec.hmm.graph import HmmGraph
from streamrec.search.graph import Graph
from streamrec.search.hmms import HmmSet
from streamrec.search.params import WordHypothesis


class StateAlignment(NamedTuple):
    """Each array has an entry for every frame of the word."""

    symbols: Ints
    """The position of the frame's symbol within the word."""
    states: Ints
    """The position of the frame's state among all states of the word."""
    units: Ints
    emissions: Doubles
    """The unit's log-likelihood."""
    transitions: Doubles
    """The log-probability of the step that follows the frame."""

    @property
    def scores(self) -> Doubles:
        return self.emissions + self.transitions


def align_word(
    hmms: HmmSet, blocks: Sequence[Floats], symbols: Sequence[int], left: int, right: int
) -> StateAlignment | None:
    """Align one word, or return None if it has too few frames.

    `blocks` hold the scores of just the word's frames. `left` and `right` are the symbols around
    it.
    """
    chain = hmms.chain(symbols, left, right)
    units = hmms.units[chain].ravel()
    return align_chain(hmms, chain, np.concatenate([each.take(units, axis=1) for each in blocks]))


def align_chain(
    hmms: HmmSet, chain: Ints, emissions: Floats, durations: bool = True
) -> StateAlignment | None:
    """Align frames with the HMMs in `chain`, or return None if there are too few frames.

    `emissions` has a column for each state of those HMMs. If `durations` is false, any transition
    that exists is free.
    """
    units, matrices = hmms.units[chain].ravel(), hmms.transitions[hmms.topology[chain]]
    if not durations:
        matrices[matrices > -np.inf] = 0
    graph, weights = _graph(matrices.astype(np.float64).tobytes(), matrices.shape)
    scores = emissions.astype(np.float64)
    _, states = graph.viterbi(scores)
    if not len(states):
        return None
    emitted = scores[np.arange(len(states)), states]
    transitions = weights[states, np.concatenate((states[1:], [len(units)]))]
    places = states // hmms.units.shape[1]
    return StateAlignment(places, states, units[states], emitted, transitions)


def align_words(
    graph: Graph, scores: Floats, words: Sequence[WordHypothesis]
) -> list[StateAlignment | None]:
    """Align the words of one path through `scores`, each in the context of its neighbours."""
    spellings = [graph.symbols_of(word.pronunciation) for word in words]
    last_before = {word.end: symbols[-1] for word, symbols in zip(words, spellings, strict=True)}
    first_after = {word.start: symbols[0] for word, symbols in zip(words, spellings, strict=True)}
    silence, aligned = graph.hmms.silence, []
    for word, symbols in zip(words, spellings, strict=True):
        left, right = last_before.get(word.start, silence), first_after.get(word.end, silence)
        frames = scores[word.start : word.end]
        aligned.append(align_word(graph.hmms, [frames], symbols, left, right))
    return aligned


@lru_cache(maxsize=32)
def _graph(matrices: bytes, shape: tuple[int, ...]) -> tuple[HmmGraph, Doubles]:
    """This is cached because, without durations, words of equal length mostly share a graph."""
    weights = _joined(np.frombuffer(matrices).reshape(shape))
    source, target = np.nonzero(weights > -np.inf)
    return HmmGraph(np.arange(len(weights) - 1), source, target, weights[source, target]), weights


def _joined(matrices: Doubles) -> Doubles:
    """Join the matrices of HMMs in a row. As in each of them, the last state is the outside."""
    count, states = len(matrices), matrices.shape[1] - 1
    ways_in, ways_out, each = matrices[:, -1, :-1], matrices[:, :-1, -1], np.arange(count)
    inner = np.full((count, states, count, states), -np.inf)
    inner[each, :, each] = matrices[:, :-1, :-1]
    inner[each[:-1], :, each[1:]] = ways_out[:-1, :, None] + ways_in[1:, None]
    weights = np.full((count * states + 1,) * 2, -np.inf)
    weights[:-1, :-1] = inner.reshape(count * states, -1)
    weights[-1, :states], weights[-1 - states : -1, -1] = ways_in[0], ways_out[-1]
    return weights
