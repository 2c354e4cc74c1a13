# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False, infer_types=True
# mypy: disable-error-code="valid-type"
"""Forward-backward in scaled probabilities, which needs no logarithm for each state.

The layout is that of `kernels`. Values below `TINY` are rounded, which is harmless unless later
frames make a rounded path the likely one. The backward values put a bound on that, so the recursion
knows when to give up.
"""

import cython
import numpy as np
from cython.cimports.libc.math import INFINITY, log

from streamrec.audio.arrays import Doubles, Ints

TINY = cython.declare(cython.double, 1e-290)
"""Forward values below this are rounded to zero."""
MAX_RECOVERY = cython.declare(cython.double, 1e270)
"""The recursion gives up if a backward value exceeds this, since a rounded value could matter."""
NEGLIGIBLE_SHARE = cython.declare(cython.double, 1e-16)
"""A smaller posterior than this counts as zero."""

LOWEST_NATS = -667.0
"""This is about ln(TINY). Densities must lie between its exponential and 1."""


@cython.final
@cython.cclass
class ScaledTrellis:
    """A trellis with room for sequences of up to `frames` frames."""

    _first: cython.int[::1]
    _source: cython.int[::1]
    _chance: cython.double[::1]
    _column: cython.int[::1]
    _outside: cython.Py_ssize_t
    _alpha: cython.double[:, ::1]
    _beta: cython.double[:, ::1]
    _gain: cython.double[::1]
    _counts: cython.double[::1]

    def __init__(
        self, first: Ints, source: Ints, weight: Doubles, column: Ints, frames: int
    ) -> None:
        self._first, self._source, self._column = first, source, column
        self._chance, self._outside = np.exp(weight), len(column)
        self._alpha = np.empty((frames + 1, len(column) + 1))
        self._beta = np.empty((2, len(column) + 1))
        self._gain, self._counts = np.empty(frames + 1), np.empty(len(source))

    def expect(
        self,
        densities: cython.double[:, ::1],
        edges: cython.int[::1],
        totals: cython.double[::1],
        occupancy: cython.double[:, ::1],
        taken: cython.double[::1],
    ) -> None:
        """Find the log-likelihood of each sequence between two `edges`, and add its posteriors.

        A sequence that cannot be computed exactly gets -inf, and adds nothing.
        """
        for index in range(totals.shape[0]):
            start: cython.Py_ssize_t = edges[index]
            end: cython.Py_ssize_t = edges[index + 1]
            totals[index] = self._forward(densities, start, end - start)
            if totals[index] == -INFINITY:
                continue
            if self._backward(densities, start, end - start, occupancy):
                for arc in range(taken.shape[0]):
                    taken[arc] += self._counts[arc] * self._chance[arc]
            else:
                totals[index] = -INFINITY
                occupancy[start:end] = 0

    @cython.cfunc
    @cython.exceptval(check=False)
    def _forward(
        self, densities: cython.double[:, ::1], start: cython.Py_ssize_t, frames: cython.Py_ssize_t
    ) -> cython.double:
        """Each row is multiplied by its gain, so that it sums to 1."""
        total: cython.double = 0
        self._alpha[0, :] = 0
        self._alpha[0, self._outside] = 1
        for t in range(frames):
            before: cython.p_double = cython.address(self._alpha[t, 0])
            now: cython.p_double = cython.address(self._alpha[t + 1, 0])
            emitted: cython.p_double = cython.address(densities[start + t, 0])
            scale: cython.double = 0
            for state in range(self._outside):
                value: cython.double = self._inflow(before, state) * emitted[self._column[state]]
                now[state] = value if value > TINY else 0
                scale += value
            if scale <= TINY:
                return -INFINITY
            total += log(scale)
            self._gain[t] = scale = 1 / scale
            for state in range(self._outside):
                now[state] *= scale
            now[self._outside] = 0
        scale = self._inflow(cython.address(self._alpha[frames, 0]), self._outside)
        self._gain[frames] = 1 / scale
        return total + log(scale)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _backward(
        self,
        densities: cython.double[:, ::1],
        start: cython.Py_ssize_t,
        frames: cython.Py_ssize_t,
        occupancy: cython.double[:, ::1],
    ) -> cython.bint:
        if self._gain[frames] > MAX_RECOVERY:
            return False
        self._counts[:] = 0
        self._beta[:, :] = TINY
        self._hand_back(self._outside, self._gain[frames], frames)
        for t in range(frames, 0, -1):
            beta: cython.p_double = cython.address(self._beta[t & 1, 0])
            for state in range(self._outside):
                column: cython.Py_ssize_t = self._column[state]
                share: cython.double = self._alpha[t, state] * beta[state]
                occupancy[start + t - 1, column] += share if share > NEGLIGIBLE_SHARE else 0
                recovery: cython.double = beta[state] * self._gain[t - 1]
                if recovery > MAX_RECOVERY:
                    return False
                beta[state] = TINY
                self._hand_back(state, recovery * densities[start + t - 1, column], t - 1)
        return True

    @cython.cfunc
    @cython.inline
    @cython.exceptval(check=False)
    def _inflow(self, before: cython.p_double, state: cython.Py_ssize_t) -> cython.double:
        total: cython.double = 0
        arc: cython.Py_ssize_t
        for arc in range(self._first[state], self._first[state + 1]):
            total += before[self._source[arc]] * self._chance[arc]
        return total

    @cython.cfunc
    @cython.inline
    @cython.exceptval(check=False)
    def _hand_back(
        self, state: cython.Py_ssize_t, ahead: cython.double, row: cython.Py_ssize_t
    ) -> cython.void:
        alpha: cython.p_double = cython.address(self._alpha[row, 0])
        beta: cython.p_double = cython.address(self._beta[row & 1, 0])
        arc: cython.Py_ssize_t
        for arc in range(self._first[state], self._first[state + 1]):
            source: cython.Py_ssize_t = self._source[arc]
            beta[source] += ahead * self._chance[arc]
            self._counts[arc] += ahead * alpha[source]


def sum_by_symbol(
    symbols: cython.const[cython.int][::1], rows: cython.const[cython.double][:, ::1], size: int
) -> Doubles:
    """Sum the rows of each symbol's frames, giving [symbol, column]."""
    result = np.zeros((size, rows.shape[1]))
    sums: cython.double[:, ::1] = result
    for t in range(min(symbols.shape[0], rows.shape[0])):
        if not 0 <= symbols[t] < sums.shape[0]:
            raise ValueError("a symbol is out of range")
        for column in range(rows.shape[1]):
            sums[symbols[t], column] += rows[t, column]
    return result
