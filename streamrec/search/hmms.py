"""The HMMs of an acoustic model, as the search sees them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from streamrec.audio.arrays import Floats, Ints

INSIDE, FIRST, LAST, ONLY = range(4)
"""The places that a symbol can have in a word. `ONLY` equals `FIRST + LAST`."""


@dataclass(frozen=True)
class HmmSet:
    """Which HMM stands for a symbol (a phone, a letter or a whole word) in each context.

    A model without contexts has a single context class. An HMM with fewer states than the widest
    leaves the rest unreachable.
    """

    symbols: tuple[str, ...]
    context_class: Ints
    """For each symbol, the class that it has as the context of its neighbours."""
    silence: int
    """The symbol that is the context at both ends of an utterance."""
    hmm_of: Ints
    """The HMM for each [place, symbol, left class, right class]. If the left context never matters,
    its axis may have a length of 1."""
    units: Ints
    """For each [hmm, state], the column of the scorer's output that the state emits."""
    topology: Ints
    """For each HMM, the index of its matrix in `transitions`."""
    transitions: Floats
    """Log-probabilities as [topology, from, to], with -inf where there is no transition. With S
    states, each matrix is S + 1 square. Its last row holds the ways in, and its last column the
    ways out."""

    @cached_property
    def symbol_ids(self) -> dict[str, int]:
        return {symbol: number for number, symbol in enumerate(self.symbols)}

    def chain(self, symbols: Sequence[int], left: int, right: int) -> Ints:
        """The HMMs of a word that stands between the symbols `left` and `right`."""
        classes, places = self.context_class[[left, *symbols, right]], [INSIDE] * len(symbols)
        places[0] += FIRST
        places[-1] += LAST
        return self.hmm_of[places, symbols, classes[:-2] % self.hmm_of.shape[2], classes[2:]]

    @cached_property
    def entry_units(self) -> tuple[Ints, Ints]:
        """The units that each symbol can start with, in any context.

        The second array lists them symbol by symbol. The first says where each symbol's units
        begin.
        """
        can_enter = self.transitions[:, -1, :-1] > -np.inf
        runs = []
        for symbol in range(len(self.symbols)):
            hmms = self.hmm_of[:, symbol].ravel()
            units = self.units[hmms][can_enter[self.topology[hmms]]]
            runs.append(np.flatnonzero(np.bincount(units)))
        first = np.cumsum([0, *map(len, runs)])
        return first.astype(np.int32), np.concatenate(runs).astype(np.int32)
