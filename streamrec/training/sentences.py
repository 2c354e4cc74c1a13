"""Strings HMMs together into the network of all the ways to say one sentence."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from streamrec.audio.arrays import Doubles, Ints
from streamrec.hmm.graph import HmmGraph
from streamrec.search.hmms import FIRST, LAST, HmmSet

Word = tuple[tuple[str, ...], ...]
"""A word, as its pronunciations."""

_OUTSIDE = -1
_Pairs = list[tuple[int, int]]


@dataclass(frozen=True)
class Sentence:
    words: tuple[Word, ...]
    pauses: bool = True
    """Whether silence may come before, between and after the words."""

    @property
    def fewest_symbols(self) -> int:
        return max(1, sum(min(map(len, word)) for word in self.words))


class SentenceGraph:
    """A network with one copy of an HMM for each symbol of each pronunciation in each context.

    Its scores have a column for each of `units`.
    """

    def __init__(self, hmms: HmmSet, sentence: Sentence) -> None:
        self._hmms = hmms
        self._contexts, links = _in_context(hmms, *_symbol_graph(hmms, sentence))
        hmm = hmms.hmm_of[tuple(self._contexts.T)]
        topology = hmms.topology[hmm]
        matrices = hmms.transitions[topology]
        allowed = matrices > -np.inf

        # The outside acts as one more copy, with a single state that is entered and left freely.
        used = np.vstack([allowed[:, :-1].any(2), np.arange(hmms.units.shape[1]) == 0])
        state = used.cumsum().reshape(used.shape) - 1
        ways_out = np.vstack([matrices[:, :-1, -1], np.where(used[-1], 0, -np.inf)])
        ways_in = np.vstack([matrices[:, -1, :-1], ways_out[-1]])
        copy, i, j = np.nonzero(allowed[:, :-1, :-1])
        across = ways_out[links[:, 0], :, None] + ways_in[links[:, 1], None, :]
        link, last, first = np.nonzero(across > -np.inf)
        left, entered = links[link].T

        self.units, columns = np.unique(hmms.units[hmm][used[:-1]], return_inverse=True)
        self.network = HmmGraph(
            columns,
            np.concatenate([state[copy, i], state[left, last]]),
            np.concatenate([state[copy, j], state[entered, first]]),
            np.concatenate([matrices[copy, i, j], across[link, last, first]]),
        )
        self._within = topology[copy], i, j
        self._left, self._last, self._entered, self._first = left, last, entered, first
        self._topology = topology

    def count(self, taken: Doubles, transitions: Doubles, contexts: Doubles) -> None:
        """Add the arcs' expected uses to the counts of their transitions and contexts.

        `contexts` is indexed by [place, symbol, left class, right class].
        """
        within, across = np.split(taken, [len(self._within[0])])
        np.add.at(transitions, self._within, within)
        real = self._left != _OUTSIDE
        exits = self._topology[self._left[real]], self._last[real], -1
        np.add.at(transitions, exits, across[real])
        real = self._entered != _OUTSIDE
        entered = self._entered[real]
        np.add.at(transitions, (self._topology[entered], -1, self._first[real]), across[real])
        np.add.at(contexts, tuple(self._contexts[entered].T), across[real])


def _symbol_graph(hmms: HmmSet, sentence: Sentence) -> tuple[_Pairs, _Pairs]:
    """Return the place and the symbol of each node, and the edges between the nodes."""
    nodes: _Pairs = []
    edges: _Pairs = []

    def append(spelling: Sequence[str], ends: list[int]) -> int:
        for index, symbol in enumerate(spelling):
            edges.extend((end, len(nodes)) for end in ends)
            ends = [len(nodes)]
            place = FIRST * (index == 0) | LAST * (index == len(spelling) - 1)
            nodes.append((place, hmms.symbol_ids[symbol]))
        return ends[0]

    def pause(ends: list[int]) -> list[int]:
        return [append([hmms.symbols[hmms.silence]], ends)] if sentence.pauses else []

    ends = [_OUTSIDE]
    for word in sentence.words:
        ends += pause(ends)
        ends = [append(spelling, ends) for spelling in word]
    ends += pause(ends)
    return nodes, edges + [(end, _OUTSIDE) for end in ends if end != _OUTSIDE]


def _in_context(hmms: HmmSet, nodes: _Pairs, edges: _Pairs) -> tuple[Ints, Ints]:
    """Return the HMM copies, as [place, symbol, left class, right class], and their links."""
    if hmms.hmm_of.shape[-1] == 1:
        return np.array([(*node, 0, 0) for node in nodes]), np.array(edges)
    symbols = [symbol for _, symbol in nodes]
    classes = hmms.context_class[[*symbols, hmms.silence]].tolist()
    blind = [symbol == hmms.silence for symbol in symbols] + [True]

    def seen(node: int, neighbour: int) -> int:
        return 0 if blind[node] else classes[neighbour]

    lefts, rights = defaultdict(set), defaultdict(set)
    for a, b in edges:
        rights[a].add(seen(a, b))
        lefts[b].add(seen(b, a))
    copies: list[tuple[int, ...]] = []
    number = {(_OUTSIDE, 0, 0): _OUTSIDE}
    for node in range(len(nodes)):
        for left, right in product(lefts[node], rights[node]):
            number[node, left, right] = len(copies)
            copies.append((*nodes[node], left, right))
    links = [
        (number[a, left, seen(a, b)], number[b, seen(b, a), right])
        for a, b in edges
        for left, right in product(lefts[a], rights[b])
    ]
    return np.array(copies), np.array(links)
