# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, infer_types=True
"""The recursions over a trellis, in nats, so that no sequence is too long or too unlikely.

State N, one past the emitting states, is the outside: every path starts and ends there. The arcs
into state j are those from `first[j]` up to `first[j + 1]`. A trellis has a row for the start and
then one for each frame.
"""

import cython
import numpy as np
from cython.cimports.libc.math import INFINITY, exp, log

from streamrec.audio.arrays import Doubles, Ints

NEGLIGIBLE_NATS = cython.declare(cython.double, 37.0)
"""A term this far below the largest cannot change a sum of doubles."""
NEGLIGIBLE_SHARE = cython.declare(cython.double, 1e-16)
"""A state with a smaller posterior than this is skipped."""


@cython.final
@cython.cclass
class Trellis:
    _first: cython.int[::1]
    _source: cython.int[::1]
    _weight: cython.double[::1]
    _column: cython.int[::1]
    _outside: cython.Py_ssize_t

    def __init__(self, first: Ints, source: Ints, weight: Doubles, column: Ints) -> None:
        """State j emits column `column[j]` of the scores."""
        self._first, self._source, self._weight, self._column = first, source, weight, column
        self._outside = len(column)

    def forward(self, scores: cython.double[:, ::1], alpha: cython.double[:, ::1]) -> float:
        """Fills the trellis `alpha`, and returns the log-likelihood of all paths together."""
        with cython.nogil:
            total = self._sweep(scores, alpha, False)
        return total

    def viterbi(
        self, scores: cython.double[:, ::1], delta: cython.double[:, ::1], path: cython.int[::1]
    ) -> float:
        """Fills `path` with the likeliest states, if there is a way, and returns their score."""
        best: cython.double = self._sweep(scores, delta, True)
        state: cython.Py_ssize_t = self._outside
        if best > -INFINITY:
            for t in range(scores.shape[0], 0, -1):
                state = self._source[self._best_arc(cython.address(delta[t, 0]), state)]
                path[t - 1] = state
        return best

    def posteriors(
        self,
        scores: cython.double[:, ::1],
        alpha: cython.double[:, ::1],
        total: cython.double,
        occupancy: cython.double[:, ::1],
        taken: cython.double[::1],
    ) -> None:
        """Adds each column's posterior to `occupancy`, and each arc's expected uses to `taken`.

        A state's posterior is handed back over its arcs in proportion to what each gave it on the
        way forward. That equals the backward recursion, but can pass over the unlikely states.
        """
        gamma: cython.double[:, ::1] = np.zeros((2, self._outside + 1))
        t: cython.Py_ssize_t = scores.shape[0]
        with cython.nogil:
            counts: cython.p_double = cython.address(taken[0])
            before: cython.p_double = cython.address(alpha[t, 0])
            earlier: cython.p_double = cython.address(gamma[t & 1, 0])
            self._hand_back(self._outside, 1.0, total, before, earlier, counts)
            for t in range(scores.shape[0], 0, -1):
                before = cython.address(alpha[t - 1, 0])
                earlier = cython.address(gamma[(t - 1) & 1, 0])
                for state in range(self._outside):
                    share = gamma[t & 1, state]
                    gamma[t & 1, state] = 0
                    if share > NEGLIGIBLE_SHARE:
                        column = self._column[state]
                        occupancy[t - 1, column] += share
                        arrived: cython.double = alpha[t, state] - scores[t - 1, column]
                        self._hand_back(state, share, arrived, before, earlier, counts)

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _sweep(
        self, scores: cython.double[:, ::1], rows: cython.double[:, ::1], best_only: cython.bint
    ) -> cython.double:
        for state in range(self._outside):
            rows[0, state] = -INFINITY
        rows[0, self._outside] = 0
        for t in range(scores.shape[0]):
            for state in range(self._outside):
                arrived: cython.double = self._arrive(cython.address(rows[t, 0]), state, best_only)
                rows[t + 1, state] = arrived + scores[t, self._column[state]]
            rows[t + 1, self._outside] = -INFINITY
        return self._arrive(cython.address(rows[scores.shape[0], 0]), self._outside, best_only)

    @cython.cfunc
    @cython.inline
    @cython.nogil
    @cython.exceptval(check=False)
    def _best_arc(self, before: cython.p_double, state: cython.Py_ssize_t) -> cython.Py_ssize_t:
        """The best arc into a state, or -1 if no path arrives there."""
        best: cython.double = -INFINITY
        winner: cython.Py_ssize_t = -1
        for arc in range(self._first[state], self._first[state + 1]):
            score: cython.double = before[self._source[arc]] + self._weight[arc]
            if score > best:
                best, winner = score, arc
        return winner

    @cython.cfunc
    @cython.inline
    @cython.nogil
    @cython.exceptval(check=False)
    def _arrive(
        self, before: cython.p_double, state: cython.Py_ssize_t, best_only: cython.bint
    ) -> cython.double:
        winner: cython.Py_ssize_t = self._best_arc(before, state)
        if winner < 0:
            return -INFINITY
        best: cython.double = before[self._source[winner]] + self._weight[winner]
        if best_only:
            return best
        others: cython.double = 0
        for arc in range(self._first[state], self._first[state + 1]):
            behind: cython.double = best - before[self._source[arc]] - self._weight[arc]
            if arc != winner and behind < NEGLIGIBLE_NATS:
                others += exp(-behind)
        return best + log(1 + others) if others else best

    @cython.cfunc
    @cython.inline
    @cython.nogil
    @cython.exceptval(check=False)
    def _hand_back(
        self,
        state: cython.Py_ssize_t,
        share: cython.double,
        arrived: cython.double,
        before: cython.p_double,
        earlier: cython.p_double,
        taken: cython.p_double,
    ) -> cython.void:
        for arc in range(self._first[state], self._first[state + 1]):
            behind: cython.double = arrived - before[self._source[arc]] - self._weight[arc]
            if behind < NEGLIGIBLE_NATS:
                part: cython.double = share * exp(-behind)
                taken[arc] += part
                earlier[self._source[arc]] += part
