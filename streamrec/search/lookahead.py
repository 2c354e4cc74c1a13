# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
# cython: infer_types=True
# mypy: disable-error-code="valid-type"
"""Phone look-ahead: how well each symbol could start in this frame, in any context.

Building a node's links is the search's costliest step, and this avoids it for hopeless symbols.
"""

import cython
import numpy as np
from cython.cimports.libc.math import INFINITY

from streamrec.search.hmms import HmmSet

MAX_STARTING = cython.declare(cython.int, 256)
"""At most this many symbols may start in one frame. With an alphabet of thousands, more would fill
the search's caches before the best symbols had their turn."""


class PhoneLookAhead:
    """Keeps in `of_symbol` the best score with which each symbol could start.

    With a weight of 1, that is a true upper bound, so pruning by it changes no result. A larger
    weight bets that a symbol which fits badly now will go on fitting badly.
    """

    def __init__(self, hmms: HmmSet, weight: float) -> None:
        self._first_unit, self._units = hmms.entry_units
        self._weight = weight
        self.of_symbol = np.zeros(len(hmms.symbols), np.float32)

    def update(self, emissions: cython.p_const_float) -> cython.void:
        overall: cython.float = -INFINITY
        for symbol in range(self.of_symbol.shape[0]):
            best: cython.float = -1e30
            for index in range(self._first_unit[symbol], self._first_unit[symbol + 1]):
                best = max(best, emissions[self._units[index]])
            self.of_symbol[symbol], overall = best, max(overall, best)
        for symbol in range(self.of_symbol.shape[0]):
            self.of_symbol[symbol] += (self._weight - 1) * (self.of_symbol[symbol] - overall)
        if self.of_symbol.shape[0] > MAX_STARTING:
            self._keep_best(overall)

    def _keep_best(self, overall: cython.float) -> cython.void:
        margin: cython.float = 1024
        count: cython.int = self.of_symbol.shape[0]
        while count > MAX_STARTING and margin > 0.01:
            margin, count = 0.7 * margin, 0
            for symbol in range(self.of_symbol.shape[0]):
                if self.of_symbol[symbol] >= overall - margin:
                    count += 1
        for symbol in range(self.of_symbol.shape[0]):
            if self.of_symbol[symbol] < overall - margin:
                self.of_symbol[symbol] = -INFINITY
