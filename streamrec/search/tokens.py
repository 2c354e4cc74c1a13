# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
# cython: infer_types=True
# mypy: disable-error-code="valid-type, attr-defined"
"""The live HMMs. Their layout and their Viterbi update are in `tokens.h`."""

import cython
import numpy as np
from cython.cimports.libc.math import INFINITY
from cython.cimports.libc.string import memset
from cython.cimports.streamrec.search.network import NONE, Node, SearchNetwork
from cython.cimports.streamrec.search.tokens import (
    MAX_STATES,
    Exit,
    Token,
    advance,
    empty,
    exit_of,
    scores_of,
    traces_of,
    units_of,
)

from streamrec.errors import ModelError
from streamrec.search.hmms import HmmSet


class Tokens:
    """A token stays in its slot, where its node finds it. `_slots` lists the live ones first.

    Each frame's best score is subtracted in the next frame, so scores stay near zero, where floats
    are precise.
    """

    def __init__(self, hmms: HmmSet, network: SearchNetwork, capacity: int) -> None:
        states = hmms.units.shape[1]
        if states > MAX_STATES:
            raise ModelError(f"an HMM has {states} states; the limit is {MAX_STATES}")
        width = states // 4 * 4 + 4
        self.states, self.width, self.capacity = states, width, capacity
        self._network, self._hmm_units, self._hmm_topology = network, hmms.units, hmms.topology
        topologies = np.full((len(hmms.transitions), width, width), -np.inf, np.float32)
        topologies[:, :states, :states] = hmms.transitions[:, :states, :states]
        topologies[:, width - 1, :states] = hmms.transitions[:, states, :states]
        topologies[:, :states, width - 1] = hmms.transitions[:, :states, states]
        self._topologies = topologies

        memory = np.empty(capacity * (4 + 3 * width) + 16, np.int32)
        # The first token starts on a cache line.
        rows: cython.int[::1] = memory[-memory.ctypes.data % 64 // 4 :]
        exits: cython.char[::1] = np.empty(capacity * cython.sizeof(Exit), np.int8)
        self._memory = (rows, exits)
        self._rows = cython.address(rows[0])
        self.exits = cython.cast(cython.pointer[Exit], cython.address(exits[0]))
        self._slots = np.arange(capacity, dtype=np.int32)
        self.count = self.exit_count = self._leader = 0

    def leader(self) -> cython.pointer[Token]:
        """The best token, or NULL if none is alive."""
        if self.best == -INFINITY or not self.count:
            return cython.NULL
        if self._leader >= self.count or self.at(self._leader).best != self.best:
            self._leader = 0
            while self._leader + 1 < self.count and self.at(self._leader).best != self.best:
                self._leader += 1
        return self.at(self._leader)

    def clear(self) -> cython.void:
        for index in range(self.count):
            self._network.nodes[self.at(index).node].visit = NONE
        self.count = self.exit_count = 0
        self.best = 0

    def collect_exits(self) -> cython.void:
        """List every way in which a token can leave its HMM now."""
        self.exit_count = 0
        for index in range(self.count):
            token = self.at(index)
            transitions = cython.address(self._topologies[token.topology, 0, 0])
            self.exits[self.exit_count] = exit_of(token, self.width, transitions)
            self.exit_count += self.exits[self.exit_count].score > -1e30

    def advance_all(self, emissions: cython.p_const_float, threshold: cython.float) -> cython.void:
        """Advance all tokens by one frame, and list their exits.

        Tokens below the last frame's `threshold` are dropped first.
        """
        offset = self.best if self.best > -INFINITY else 0
        self.emissions, self.offset = emissions, offset
        # These are copied to locals, or the compiler would reload them after each store to a token.
        states, width, rows = self.states, self.width, self._rows
        way_out: cython.pointer[Exit] = self.exits
        slots, nodes = cython.address(self._slots[0]), self._network.nodes
        topologies = cython.address(self._topologies[0, 0, 0])
        best: cython.float = -INFINITY
        kept: cython.int = 0
        for index in range(self.count):
            slot = slots[index]
            token = cython.cast(cython.pointer[Token], rows + slot * (4 + 3 * width))
            if not token.best >= threshold:  # This is also true of NaN.
                nodes[token.node].visit = NONE
                continue
            slots[index], slots[kept] = slots[kept], slot
            kept += 1
            transitions = topologies + token.topology * width * width
            # The exit is always written, because a branch on it would be unpredictable.
            way_out[0] = advance(token, states, width, transitions, emissions, threshold, offset)
            way_out += way_out.score >= threshold
            best = max(best, token.best)
        self.count, self.best, self.exit_count = kept, best, way_out - self.exits

    def enter(
        self, node: cython.int, score: cython.float, trace: cython.int, threshold: cython.float
    ) -> cython.void:
        """Let a path from the last frame into a node's HMM, if it stays above the threshold."""
        hmm, slot = self._network.nodes[node].place.hmm, self._network.nodes[node].visit
        token = self._in_slot(slot) if slot != NONE else cython.NULL
        topology = token.topology if token else self._hmm_topology[hmm]
        units: cython.p_const_int = cython.address(self._hmm_units[hmm, 0])
        if token:
            units = units_of(token, self.width)
        for state in range(self.states):
            way_in = self._topologies[topology, self.width - 1, state]
            if way_in == -INFINITY:
                continue
            entered = score + way_in + (self.emissions[units[state]] - self.offset)
            if entered < threshold:
                continue
            token = token if token else self._create(node)
            if token and entered > scores_of(token)[state]:
                scores_of(token)[state], traces_of(token, self.width)[state] = entered, trace
                token.best = max(token.best, entered)
                self.best = max(self.best, entered)

    def threshold(self, beam: cython.float, max_tokens: cython.int) -> cython.float:
        """The pruning threshold: the beam's edge, raised until about `max_tokens` are left."""
        if self.count <= max_tokens or self.best == -INFINITY:
            return max(self.best - beam, -1e30)
        histogram = cython.declare(cython.int[256])
        memset(histogram, 0, cython.sizeof(histogram))
        bins_per_nat: cython.float = 255 / beam
        for index in range(self.count):
            deficit = self.best - self.at(index).best
            deficit = deficit if 0 <= deficit < beam else beam  # This also catches NaN.
            histogram[cython.cast(cython.int, deficit * bins_per_nat)] += 1
        bins: cython.int = 1
        total = histogram[0]
        while bins < 255 and total + histogram[bins] <= max_tokens:
            total += histogram[bins]
            bins += 1
        return self.best - bins / bins_per_nat

    def move_to_fresh_network(self) -> cython.void:
        memory: cython.char[::1] = np.empty((self.count + 1) * cython.sizeof(Node), np.int8)
        old = cython.cast(cython.pointer[Node], cython.address(memory[0]))
        for index in range(self.count):
            old[index] = self._network.nodes[self.at(index).node]
        self._network.clear()
        for index in range(self.count):
            token = self.at(index)
            token.node = self._network.find_again(old[index].place)
            self._network.nodes[token.node].visit = self._slots[index]

    def _create(self, node: cython.int) -> cython.pointer[Token]:
        if self.count == self.capacity:
            return cython.NULL
        hmm, token = self._network.nodes[node].place.hmm, self.at(self.count)
        self._network.nodes[node].visit = self._slots[self.count]
        self.count += 1
        token.node, token.topology = node, self._hmm_topology[hmm]
        empty(token, cython.address(self._hmm_units[hmm, 0]), self.states, self.width)
        return token
