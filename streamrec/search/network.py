# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
# cython: infer_types=True
# mypy: disable-error-code="valid-type"
"""The network of HMMs, built from the graph only where tokens go, and kept as a cache.

A symbol's HMM depends on the symbol after it, so a node holds the HMM of the symbol *before* its
place in the trie, and a word's last symbol fans out over the words that may follow.

Every node has a look-ahead: the best that the language can still give from there. A link's weight
is its own score plus the change in look-ahead, so a whole path adds up to its true score, while a
token pays for an unlikely word as early as the trie allows.
"""

import cython
import numpy as np
from cython.cimports.libc.math import INFINITY
from cython.cimports.streamrec.search.network import (
    ENDING,
    FAN,
    NONE,
    ONSET,
    PREFIX,
    SUFFIX,
    Kind,
    Link,
    Node,
    Place,
)
from cython.cimports.streamrec.search.trie import Trie
from cython.cimports.streamrec.search.vectors import sort_by_weight

from streamrec.search.graph import Graph


class SearchNetwork:
    """The nodes and links that have been built so far.

    With more than `budget` nodes it `is_crowded`. The search then clears it, and finds its tokens'
    nodes again. One frame may fill it up to `capacity`; nodes that do not fit then are not reached.
    """

    def __init__(self, graph: Graph, trie: Trie, capacity: int, budget: int) -> None:
        hmms, self.trie = graph.hmms, trie
        self._context_class, self._silence = hmms.context_class, hmms.silence
        self._hmm_of = hmms.hmm_of
        ways_in = hmms.transitions[:, -1, :-1]
        single = (ways_in[:, 0] == 0) & np.isinf(ways_in[:, 1:]).all(axis=1)
        self._entry_unit = np.where(single[hmms.topology], hmms.units[:, 0], np.int32(NONE))

        self._node_capacity, self._link_capacity = capacity, 4 * capacity
        self._budget = budget
        nodes: cython.char[::1] = np.empty(capacity * cython.sizeof(Node), np.int8)
        links: cython.char[::1] = np.empty(self._link_capacity * cython.sizeof(Link), np.int8)
        self._memory = (nodes, links)
        self.nodes = cython.cast(cython.pointer[Node], cython.address(nodes[0]))
        self.links = cython.cast(cython.pointer[Link], cython.address(links[0]))
        self._link_of_hmm = np.zeros(len(hmms.units), np.int32)
        self._node_index = np.empty(2 << (capacity - 1).bit_length(), np.int32)
        self.clear()

    def is_crowded(self) -> cython.bint:
        return self._node_count > self._budget or self._link_count > 4 * self._budget

    def clear(self) -> cython.void:
        self._node_count = self._link_count = 0
        self._node_index[:] = NONE

    def target_of(self, link: cython.pointer[Link]) -> cython.int:
        """The node that a link leads to, which is built if need be. It is NONE if there is no room.

        Most nodes are endings. Only one link leads to each of those, so they are kept out of the
        index.
        """
        if link.place.kind == ENDING:
            return self._add_node(link.place)
        return self._node_at(link.place)

    def find_again(self, place: Place) -> cython.int:
        """Build the node of a live token again, after `clear`."""
        if place.kind != ENDING:
            return self._node_at(place)
        fan = self._node_at(Place(FAN, place.depth, NONE, place.a, place.b, self._last_of(place.a)))
        if self.nodes[fan].first_link == NONE:
            self.expand(fan)
        node = self._add_node(place)
        for link in range(self.nodes[fan].first_link, self.nodes[fan].end_link):
            if self.links[link].place.hmm == place.hmm:
                self.links[link].node = node
        return node

    def _node_at(self, place: Place) -> cython.int:
        key: cython.uint = place.a
        key = (key * 40503 + place.b) * 40503 + place.hmm
        key = (key * 251 + place.depth) * cython.cast(cython.uint, 2654435761)
        mask: cython.uint = self._node_index.shape[0] - 1
        slot: cython.uint = (key ^ key >> 15) & mask
        while self._node_index[slot] != NONE:
            there = self.nodes[self._node_index[slot]].place
            same_words: cython.bint = there.a == place.a and there.b == place.b
            same_step: cython.bint = there.kind == place.kind and there.depth == place.depth
            if same_words and same_step and there.hmm == place.hmm:
                return self._node_index[slot]
            slot = (slot + 1) & mask
        self._node_index[slot] = self._add_node(place)
        return self._node_index[slot]

    def _add_node(self, place: Place) -> cython.int:
        if self._node_count == self._node_capacity:
            return NONE
        self.nodes[self._node_count] = Node(place, NONE, NONE, NONE, 0)
        self._node_count += 1
        return self._node_count - 1

    def start_node(self, state: cython.int) -> cython.int:
        """The ending of an imaginary silence, from which every word of the state may start."""
        return self._node_at(Place(ENDING, 0, NONE, NONE, state, NONE))

    def expand(self, node: cython.int) -> cython.void:
        """Give a node its links, the heaviest first."""
        place, first = self.nodes[node].place, self._link_count
        if place.kind == ONSET:
            onsets = self.trie.onsets(place.a)
            if onsets:
                self._expand_onset(place.a, place.b, place.depth, -onsets[place.b].best)
        elif place.kind == FAN:
            self._add_endings(place.a, place.b, place.depth, 0)
        elif place.kind == PREFIX:
            left = self._left_of(self.trie.pronunciation(place.a), place.depth)
            base = -self.trie.best_score(place.a, place.b)
            self._add_branches(place.a, place.b, place.depth, left, base)
        elif place.kind == SUFFIX:
            self._add_word(place.a, place.b, place.depth, self._left_of(place.a, place.depth), 0)
        else:
            self.nodes[node].score = self.ending_lookahead(place)
            self._expand_ending(place, -self.nodes[node].score)
        sort_by_weight(self.links + first, self._link_count - first, cython.sizeof(Link))
        self.nodes[node].first_link, self.nodes[node].end_link = first, self._link_count

    def may_precede(self, ending: Place, symbol: cython.int) -> cython.bint:
        if ending.a == NONE:
            return True
        hmms = self._hmms_by_right(ending.a, self.trie.length(ending.a) - 1, ending.depth)
        return hmms[self._context_class[symbol]] == ending.hmm

    def ending_lookahead(self, ending: Place) -> cython.float:
        onsets = self.trie.onsets(ending.b)
        best: cython.float = -INFINITY
        if ending.a == NONE or not onsets:
            return 0
        hmms = self._hmms_by_right(ending.a, self.trie.length(ending.a) - 1, ending.depth)
        for symbol in range(self.trie.symbol_count):
            if hmms[self._context_class[symbol]] == ending.hmm:
                best = max(best, onsets[symbol].best, self.trie.filler_score[symbol])
        return best

    def _expand_onset(
        self, state: cython.int, symbol: cython.int, left: cython.int, base: cython.float
    ) -> cython.void:
        onsets = self.trie.onsets(state)
        self._add_branches(onsets[symbol].first_arc, onsets[symbol + 1].first_arc, 0, left, base)
        for arc in range(self.trie.first_epsilon[state], self.trie.first_epsilon[state + 1]):
            weight = base + self.trie.lm_weight * self.trie.epsilon_score[arc]
            self._add_onset(self.trie.epsilon_target[arc], symbol, left, weight)

    def _expand_ending(self, ending: Place, base: cython.float) -> cython.void:
        left = self._context_class[self._silence]
        hmms: cython.p_const_int = cython.NULL
        if ending.a != NONE:
            hmms = self._hmms_by_right(ending.a, self.trie.length(ending.a) - 1, ending.depth)
            left = self._left_of(ending.a, self.trie.length(ending.a))
        for symbol in range(self.trie.symbol_count):
            if not hmms or hmms[self._context_class[symbol]] == ending.hmm:
                self._add_onset(ending.b, symbol, left, base)
        for filler in range(self.trie.filler_count):
            word = self.trie.pronunciation_count - self.trie.filler_count + filler
            if self.may_precede(ending, self.trie.symbol(word, 0)):
                self._add_word(word, ending.b, 0, left, base - self.trie.filler_penalty[filler])

    def _add_onset(
        self, state: cython.int, symbol: cython.int, left: cython.int, weight: cython.float
    ) -> cython.void:
        onsets = self.trie.onsets(state)
        if not onsets:
            return
        arc = self.trie.first_epsilon[state]
        has_words: cython.bint = onsets[symbol].first_arc < onsets[symbol + 1].first_arc
        if not has_words and self.trie.first_epsilon[state + 1] == arc + 1:
            weight += self.trie.lm_weight * self.trie.epsilon_score[arc]
            self._add_onset(self.trie.epsilon_target[arc], symbol, left, weight)
        else:
            self._add_link(ONSET, left, NONE, state, symbol, weight + onsets[symbol].best)

    def _add_branches(
        self,
        first: cython.int,
        end: cython.int,
        depth: cython.int,
        left: cython.int,
        base: cython.float,
    ) -> cython.void:
        """Add links into the arcs' shared symbol at `depth`, one for each symbol that follows
        it."""
        self.trie.prefetch_words(first, end)
        while first < end:
            word, branch = self.trie.pronunciation(first), self.trie.branch(first, end, depth + 1)
            stop, weight = branch.end, base + branch.best
            if stop == first + 1:
                self._add_word(word, self.trie.target(first), depth, left, weight)
            else:
                right = self._left_of(word, depth + 2)
                hmm = self._hmms_by_right(word, depth, left)[right]
                self._add_link(PREFIX, depth + 1, hmm, first, stop, weight)
            first = stop

    def _add_word(
        self,
        word: cython.int,
        state: cython.int,
        depth: cython.int,
        left: cython.int,
        weight: cython.float,
    ) -> cython.void:
        """Add a link into one word's symbol at `depth`. From here on, its histories are merged."""
        if depth + 1 == self.trie.length(word):
            self._add_link(FAN, left, NONE, word, state, weight)
        else:
            hmm = self._hmms_by_right(word, depth, left)[self._left_of(word, depth + 2)]
            self._add_link(SUFFIX, depth + 1, hmm, word, state, weight)

    def _add_endings(
        self, word: cython.int, state: cython.int, left: cython.int, weight: cython.float
    ) -> cython.void:
        onsets, first = self.trie.onsets(state), self._link_count
        if not onsets:
            return
        hmms = self._hmms_by_right(word, self.trie.length(word) - 1, left)
        for symbol in range(self.trie.symbol_count):
            hmm = hmms[self._context_class[symbol]]
            # This may be left over from another word, so it is checked below.
            link = self._link_of_hmm[hmm]
            best = weight + max(onsets[symbol].best, self.trie.filler_score[symbol])
            if first <= link < self._link_count and self.links[link].place.hmm == hmm:
                self.links[link].weight = max(self.links[link].weight, best)
            else:
                self._link_of_hmm[hmm] = self._link_count
                self._add_link(ENDING, left, hmm, word, state, best)

    def _add_link(
        self,
        kind: Kind,
        depth: cython.int,
        hmm: cython.int,
        a: cython.int,
        b: cython.int,
        weight: cython.float,
    ) -> cython.void:
        if weight > -INFINITY and self._link_count < self._link_capacity:
            unit = NONE if hmm == NONE else self._entry_unit[hmm]
            place = Place(kind, depth, hmm, a, b, b if kind == ONSET else NONE)
            if kind == PREFIX:
                place.symbol = self.trie.symbol(self.trie.pronunciation(a), depth)
            elif kind == SUFFIX:
                place.symbol = self.trie.symbol(a, depth)
            elif kind == FAN:
                place.symbol = self._last_of(a)
            self.links[self._link_count] = Link(weight, unit, NONE, place)
            self._link_count += 1

    def _hmms_by_right(
        self, word: cython.int, depth: cython.int, left: cython.int
    ) -> cython.p_const_int:
        is_last: cython.int = depth + 1 == self.trie.length(word)
        place: cython.int = 2 * is_last + (depth == 0)  # The places are numbered as in `hmms.py`.
        left = min(left, self._hmm_of.shape[2] - 1)
        return cython.address(self._hmm_of[place, self.trie.symbol(word, depth), left, 0])

    def _last_of(self, word: cython.int) -> cython.int:
        return self.trie.symbol(word, self.trie.length(word) - 1)

    def _left_of(self, word: cython.int, depth: cython.int) -> cython.int:
        """The context class of the symbol before `depth`."""
        return self._context_class[self.trie.symbol(word, depth - 1)]
