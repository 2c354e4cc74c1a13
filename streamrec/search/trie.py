# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
# cython: infer_types=True
# mypy: disable-error-code="valid-type, attr-defined"
"""Walks the graph's tries, in which a node is a range of arcs that share a prefix.

The functions that read a single arc or symbol are in `trie.pxd`.
"""

import cython
import numpy as np
from cython.cimports.libc.math import INFINITY
from cython.cimports.streamrec.search.trie import REMEMBERED_BRANCHES, Branch, Onset
from cython.cimports.streamrec.search.vectors import largest_byte, prefetch

from streamrec.search.graph import Graph
from streamrec.search.params import SearchParams

WIDE_BRANCH_ARCS = cython.declare(cython.int, 8)
"""A branch with at least this many arcs is remembered, because it is costly to measure."""
MAX_PREFETCH_ARCS = cython.declare(cython.int, 32)
"""The words of a range of arcs are prefetched only if there are at most this many."""


class Trie:
    """Reads the graph for one search. Its scores are weighted, ready to be added to a path.

    It has room for the onsets of `rows` states, and `is_crowded` once it holds more than `budget`.
    """

    def __init__(self, graph: Graph, params: SearchParams, rows: int, budget: int) -> None:
        self.symbol_count = len(graph.hmms.symbols)
        self.filler_count = len(graph.filler_penalty)
        self.pronunciation_count = len(graph.word_of)
        self.lm_weight, self.word_penalty = params.lm_weight, params.word_penalty
        self.word_of = graph.word_of
        self.first_symbol = graph.first_symbol
        self._steps, self._first_pronunciation = graph.steps, graph.first_pronunciation
        self.filler_penalty = graph.filler_penalty
        self.final = graph.final
        self.first_arc = graph.first_arc
        self._arcs, self._ranks = graph.arcs, graph.ranks
        self._symbol_bits, self._state_bits = graph.symbol_bits, graph.state_bits
        self._arc_bits = graph.arc_bits
        self._scores = graph.scores
        self.first_epsilon = graph.first_epsilon
        self.epsilon_score = graph.epsilon_score
        self.epsilon_target = graph.epsilon_target

        # The best score of a filler that starts with each symbol.
        self.filler_score = np.full(self.symbol_count, -np.inf, np.float32)
        for filler, penalty in enumerate(graph.filler_penalty):
            symbol = self.symbol(self.pronunciation_count - self.filler_count + filler, 0)
            self.filler_score[symbol] = max(self.filler_score[symbol], -penalty)

        row_bytes = (self.symbol_count + 1) * cython.sizeof(Onset)
        memory: cython.char[::1] = np.empty(rows * row_bytes, np.int8)
        self._memory = memory
        self._rows = cython.cast(cython.pointer[Onset], cython.address(memory[0]))
        self._row_index = np.empty(2 << (rows - 1).bit_length(), np.int32)
        self._state_of_row, self._row_budget = np.empty(rows, np.int32), budget
        self.forget_onsets()

    def prefetch_words(self, first: cython.int, end: cython.int) -> cython.void:
        """The words of these arcs lie far apart in memory, so it pays to ask for all at once."""
        for arc in range(first, end if end - first <= MAX_PREFETCH_ARCS else first):
            prefetch(cython.address(self._steps[self.first_symbol[self.pronunciation(arc)]]))

    def branch(self, first: cython.int, end: cython.int, depth: cython.int) -> Branch:
        """The arcs from `first` on that share its symbol at `depth`. A shorter word stands alone.

        A wide branch is costly to measure, and is asked for again under each left context, so it is
        remembered.
        """
        key: cython.uint = first * 8 + depth
        key = key * cython.cast(cython.uint, 2654435761) >> 16
        known = cython.address(self._branches[key % REMEMBERED_BRANCHES])
        if end - first >= WIDE_BRANCH_ARCS and known.first == first and known.depth == depth:
            return known[0]
        word, stop = self.pronunciation(first), first + 1
        if stop < end and self.length(word) > depth:
            step = self._steps[self.first_symbol[word] + depth]
            stop = self._first_from(first, end, step >> self._symbol_bits)
        found: Branch = Branch(first, stop, depth, self.best_score(first, stop))
        if stop - first >= WIDE_BRANCH_ARCS:
            known[0] = found
        return found

    def _first_from(
        self, first: cython.int, end: cython.int, pronunciation: cython.int
    ) -> cython.int:
        """The first arc after `first` with this pronunciation or a later one.

        Most branches are short, so the stride doubles from 1 before the bisection.
        """
        stride: cython.int = 1
        while first + 1 < end:
            probe = first + min(stride, (end - first) // 2)
            if self.pronunciation(probe) < pronunciation:
                first, stride = probe, 2 * stride
            else:
                end = probe
        return end

    def best_score(self, first: cython.int, end: cython.int) -> cython.float:
        if first == end:
            return -INFINITY
        rank = largest_byte(cython.address(self._ranks[first]), end - first)
        return self.lm_weight * self._scores[rank] - self.word_penalty

    def onsets(self, state: cython.int) -> cython.pointer[Onset]:
        """A state's branches by first symbol, with one more entry that ends the last range.

        They are kept until `forget_onsets`. The result is NULL if there is no room.
        """
        width, mask = self.symbol_count + 1, self._row_index.shape[0] - 1
        slot = state & mask
        while self._row_index[slot] >= 0:
            if self._state_of_row[self._row_index[slot]] == state:
                return self._rows + self._row_index[slot] * width
            slot = (slot + 1) & mask
        if self._row_count == self._state_of_row.shape[0]:
            return cython.NULL
        onsets = self._rows + self._row_count * width
        self._row_index[slot], self._state_of_row[self._row_count] = self._row_count, state
        self._row_count += 1
        self._find_own_onsets(state, onsets)
        for arc in range(self.first_epsilon[state], self.first_epsilon[state + 1]):
            further = self.onsets(self.epsilon_target[arc])
            score = self.lm_weight * self.epsilon_score[arc]
            for symbol in range(self.symbol_count if further else 0):
                onsets[symbol].best = max(onsets[symbol].best, score + further[symbol].best)
        return onsets

    def is_crowded(self) -> cython.bint:
        return self._row_count > self._row_budget

    def forget_onsets(self) -> cython.void:
        self._row_count = 0
        self._row_index[:] = -1

    def _find_own_onsets(self, state: cython.int, onsets: cython.pointer[Onset]) -> cython.void:
        arc, end = self.first_arc[state], self.first_arc[state + 1]
        upcoming = self.pronunciation(arc) if arc < end else self.pronunciation_count
        for symbol in range(self.symbol_count):
            onsets[symbol] = Onset(arc, -INFINITY)
            if upcoming < self._first_pronunciation[symbol + 1]:
                arc = self._first_from(arc, end, self._first_pronunciation[symbol + 1])
                onsets[symbol].best = self.best_score(onsets[symbol].first_arc, arc)
                upcoming = self.pronunciation(arc) if arc < end else self.pronunciation_count
        onsets[self.symbol_count].first_arc = end

    def word_score(self, state: cython.int, pronunciation: cython.int, known: dict) -> cython.float:  # type: ignore[type-arg]
        """The best score of one word after a state, including the paths through epsilons.

        `known` collects the answers at states with several epsilons, because the number of paths
        through those can be enormous.
        """
        is_fork: cython.bint = self.first_epsilon[state + 1] > self.first_epsilon[state] + 1
        if is_fork and state in known:
            return known[state]
        first, end = self.first_arc[state], self.first_arc[state + 1]
        while first < end:
            middle = first + (end - first) // 2
            if self.pronunciation(middle) < pronunciation:
                first = middle + 1
            else:
                end = middle
        while end < self.first_arc[state + 1] and self.pronunciation(end) == pronunciation:
            end += 1
        best = self.best_score(first, end)
        for arc in range(self.first_epsilon[state], self.first_epsilon[state + 1]):
            further = self.word_score(self.epsilon_target[arc], pronunciation, known)
            best = max(best, self.lm_weight * self.epsilon_score[arc] + further)
        if is_fork:
            known[state] = best
        return best
