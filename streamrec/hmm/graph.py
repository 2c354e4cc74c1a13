"""States joined by arcs: one HMM, or many strung together for a sentence."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from streamrec.audio.arrays import Doubles, Ints
from streamrec.hmm.kernels import Trellis
from streamrec.hmm.scaled import LOWEST_NATS, ScaledTrellis


@dataclass(frozen=True)
class Expectation:
    """What the forward-backward algorithm finds. An impossible sequence adds nothing to it."""

    log_likelihoods: Doubles
    """The log-likelihood of each sequence. It is -inf if no path can emit the sequence."""
    occupancy: Doubles
    """For each [frame, column], the probability that the frame came from that column."""
    taken: Doubles
    """For each arc, the expected number of times that it is used."""


class HmmGraph:
    """Arcs with weights in nats. State `len(columns)` is the outside, where paths start and end.

    The methods take `scores`, [frame, column] in nats, and state j emits column `columns[j]`.
    """

    def __init__(
        self, columns: ArrayLike, source: ArrayLike, target: ArrayLike, weight: ArrayLike
    ) -> None:
        self._columns = np.array(columns, np.int32)
        self._source, self._target = np.asarray(source, np.int32), np.asarray(target, np.int32)
        self._weight = np.asarray(weight, np.float64)
        self._order = np.argsort(self._target, kind="stable")
        first = np.searchsorted(self._target[self._order], np.arange(len(self._columns) + 2))
        ordered = self._source[self._order], self._weight[self._order]
        self._layout = first.astype(np.int32), *ordered, self._columns
        self._trellis = Trellis(*self._layout)

    def forward(self, scores: Doubles) -> tuple[float, Doubles]:
        """The log-likelihood, and ln P(frames up to t, state at t) as [frame, state]."""
        alpha = self._rows(len(scores))
        return self._trellis.forward(self._checked(scores), alpha), alpha[1:, :-1]

    def backward(self, scores: Doubles) -> tuple[float, Doubles]:
        """The log-likelihood, and ln P(frames after t, then the exit | state at t)."""
        mirrored = HmmGraph(self._columns, self._target, self._source, self._weight)
        total, alpha = mirrored.forward(scores[::-1])
        return total, alpha[::-1] - scores[:, self._columns]

    def viterbi(self, scores: Doubles) -> tuple[float, Ints]:
        """The score and the states of the best path; -inf and no states if there is none."""
        path = np.zeros(len(scores), np.int32)
        best = self._trellis.viterbi(self._checked(scores), self._rows(len(scores)), path)
        return best, path if best > -np.inf else path[:0]

    def expect(self, scores: Doubles, lengths: Sequence[int]) -> Expectation:
        """Forward-backward over sequences of these lengths, laid end to end in `scores`."""
        scores = self._checked(scores)
        totals, occupancy = np.empty(len(lengths)), np.zeros_like(scores)
        taken = np.zeros(len(self._order))
        edges = np.cumsum([0, *lengths], dtype=np.int32)
        if edges[-1] != len(scores):
            raise ValueError("the lengths do not add up to the frames")
        best = np.ascontiguousarray(scores.T).max(0)
        densities = np.exp(np.maximum(scores - best[:, None], LOWEST_NATS))
        scaled = ScaledTrellis(*self._layout, max(lengths))
        scaled.expect(densities, edges, totals, occupancy, taken)
        totals += np.bincount(np.repeat(np.arange(len(lengths)), lengths), best, len(lengths))
        for index in np.flatnonzero(totals == -np.inf).tolist():
            frames, alpha = slice(*edges[index : index + 2]), self._rows(lengths[index])
            totals[index] = total = self._trellis.forward(scores[frames], alpha)
            if total > -np.inf:
                self._trellis.posteriors(scores[frames], alpha, total, occupancy[frames], taken)
        taken[self._order] = taken.copy()
        return Expectation(totals, occupancy, taken)

    def _rows(self, frames: int) -> Doubles:
        return np.empty((frames + 1, len(self._columns) + 1))

    def _checked(self, scores: Doubles) -> Doubles:
        if scores.shape[1] <= self._columns.max():
            raise ValueError("the scores lack a column that a state emits")
        return np.ascontiguousarray(scores, np.float64)
