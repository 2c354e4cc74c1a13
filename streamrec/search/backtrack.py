# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
# cython: infer_types=True
# mypy: disable-error-code="valid-type, has-type"
"""The backtrack tree: a trace for each word that a path has left, linked to the word before.

A path's oldest uncommitted word is called its *lead*, and is its branch at the root. Leads are
compared as words, so paths that differ only in times, pronunciation or silences are one branch.

Traces lie in one array in the order of their end frames. Those that no token reaches are swept
away now and then, which costs the hot loop less than counting references would.
"""

import cython
import numpy as np
from cython.cimports.libc.math import INFINITY
from cython.cimports.streamrec.search.backtrack import REFUTED, SETTLED, Trace
from cython.cimports.streamrec.search.tokens import Tokens, scores_of, traces_of
from cython.cimports.streamrec.search.trie import Trie

from streamrec.search.params import Detour, WordHypothesis

RIVAL_MEMORY_FRAMES = (200, 120, 60, 0)
"""How long the word ends that lost are kept, since confidence and alternatives come from them. If
the tree is still crowded, the next shorter time is tried."""
MAX_DETOURS = 8
"""The most detours that are kept for each word. More give further alternatives, but cost CPU."""


class Backtrack:
    """The tree of one search. Trace 0 is the root."""

    def __init__(self, trie: Trie, capacity: int) -> None:
        self._trie, self._count = trie, 0
        self._allocate(capacity)

    def reset(self, state: cython.int) -> cython.void:
        self.traces[0] = Trace(-1, -1, state, 0, 0, 0, SETTLED, 0)
        self._count, self._committed_end = 1, 0

    def extend(
        self,
        trace: cython.int,
        pronunciation: cython.int,
        state: cython.int,
        end: cython.int,
        score: cython.double,
    ) -> cython.int:
        """Add a trace for a word or filler that followed `trace`, and return its index."""
        word, before = self._trie.word_of[pronunciation], self.traces[trace]
        parent = trace if before.word >= 0 else before.parent
        lead = self._count if before.lead == SETTLED and word >= 0 else before.lead
        self.traces[self._count] = Trace(
            word, pronunciation, state, before.end, end, parent, lead, score
        )
        self._count += 1
        return self._count - 1

    def lead_word(self, trace: cython.int) -> cython.int:
        lead = self.traces[trace].lead
        return self.traces[lead].word if lead >= 0 else lead

    def pending(self, trace: cython.int) -> list[int]:
        """The traces of a path's uncommitted words, oldest first."""
        path = []
        while self.traces[trace].lead >= 0:
            if self.traces[trace].word >= 0:
                path.append(trace)
            trace = self.traces[trace].parent
        path.reverse()
        return path

    def words(self, trace: cython.int) -> tuple[int, ...]:
        return tuple([self.traces[cython.cast(cython.int, t)].word for t in self.pending(trace)])

    def hypothesis(
        self, trace: cython.int, margin: cython.float, detours: list[Detour]
    ) -> WordHypothesis:
        it = self.traces[trace]
        # The word before may have been committed with other times.
        start = max(it.start, self._committed_end)
        end = max(it.end, start + 1)
        return WordHypothesis(
            it.word, it.pronunciation, start, end, it.state, it.score, margin, detours
        )

    def detours(self, trace: cython.int) -> list[Detour]:
        """Find the best alternatives to a path's lead.

        These are paths with another lead that left a word in the same frame as this path did, and
        so could have gone on in the same way.
        """
        path, lead = self.pending(trace), self.lead_word(trace)
        deficits: dict[tuple[tuple[int, ...], tuple[int, ...]], float] = {}
        for position, boundary in enumerate(path):
            own: cython.int = boundary
            following: cython.int = path[position + 1] if position + 1 < len(path) else -1
            score, end, rival = self._score_with(own, following), self.traces[own].end, own
            replaced = self.words(own)
            while rival > 1 and self.traces[rival - 1].end == end:
                rival -= 1
            while rival < self._count and self.traces[rival].end == end:
                if self.lead_word(rival) not in (lead, REFUTED):
                    deficit = max(0, score - self._score_with(rival, following))
                    key = (replaced, self.words(rival))
                    if deficit < deficits.get(key, INFINITY):
                        deficits[key] = deficit
                rival += 1
        best = sorted(deficits, key=deficits.__getitem__)[:MAX_DETOURS]
        return [Detour(*key, deficits[key]) for key in best]

    def settle(self, lead: cython.int) -> cython.void:
        """Commit the word of this trace, which moves the root down to it."""
        word = self.traces[lead].word
        self._committed_end = max(self.traces[lead].end, self._committed_end + 1)
        for index in range(self._count):  # Parents come before their children.
            trace = self.traces + index
            above = self.traces[trace.parent].lead
            if trace.lead == index:
                trace.lead = SETTLED if trace.word == word else REFUTED
            elif trace.lead < 0:
                trace.lead = REFUTED
            else:
                trace.lead = index if above == SETTLED and trace.word >= 0 else above

    def make_room(self, tokens: Tokens, frame: cython.int) -> cython.void:
        """Make room for one more frame, in which every token may leave a word.

        Rivals are forgotten sooner when they crowd the tree. It grows only if the traces that
        tokens still reach need the room.
        """
        if self._count + tokens.count < self._capacity:
            return
        for memory in RIVAL_MEMORY_FRAMES:
            self._sweep(tokens, frame - memory)
            if 3 * (self._count + tokens.count) <= 2 * self._capacity:
                return
        self._allocate(3 * (self._count + tokens.count))

    def _allocate(self, capacity: cython.int) -> cython.void:
        memory: cython.char[::1] = np.empty(capacity * cython.sizeof(Trace), np.int8)
        traces = cython.cast(cython.pointer[Trace], cython.address(memory[0]))
        for index in range(self._count):
            traces[index] = self.traces[index]
        self._memory, self.traces, self._capacity = memory, traces, capacity

    def _sweep(self, tokens: Tokens, oldest: cython.int) -> cython.void:
        """Keep only live paths and recent rivals, each back to the last committed word."""
        kept: cython.char[::1] = np.zeros(self._count, np.int8)
        moved: cython.int[::1] = np.zeros(self._count, np.int32)
        for index in range(tokens.count):
            for state in range(tokens.states):
                if scores_of(tokens.at(index))[state] > -INFINITY:
                    kept[traces_of(tokens.at(index), tokens.width)[state]] = True
        for index in range(self._count - 1, 0, -1):
            trace = self.traces + index
            kept[index] |= trace.end >= oldest and trace.lead != REFUTED
            kept[trace.parent] |= kept[index] and (trace.lead >= 0 or trace.word < 0)
        count: cython.int = 1
        for index in range(1, self._count):
            if kept[index]:
                moved[index], self.traces[count] = count, self.traces[index]
                trace = self.traces + count
                trace.parent = moved[trace.parent]
                trace.lead = moved[trace.lead] if trace.lead >= 0 else trace.lead
                count += 1
        self._count = count
        for index in range(tokens.count):
            traces = traces_of(tokens.at(index), tokens.width)
            for state in range(tokens.width):
                alive: cython.bint = scores_of(tokens.at(index))[state] > -INFINITY
                traces[state] = moved[traces[state]] if alive else 0

    def _score_with(self, trace: cython.int, following: cython.int) -> cython.double:
        """A path's score, plus the language's score for the following word if there is one."""
        if following < 0:
            return self.traces[trace].score
        word = self.traces[following].pronunciation
        return self.traces[trace].score + self._trie.word_score(self.traces[trace].state, word, {})
