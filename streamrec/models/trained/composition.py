"""Puts HMMs without contexts together into one model, and takes it apart again."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamrec.audio.arrays import Doubles, Floats
from streamrec.hmm.emissions import Emissions
from streamrec.models.trained.folder import SILENCE, Acoustics
from streamrec.search.hmms import HmmSet


@dataclass(frozen=True)
class WordHmm:
    transitions: Doubles | Floats
    """The log-probabilities of the transitions."""
    emissions: Emissions


def assemble(parts: Mapping[str, WordHmm]) -> Acoustics:
    each: list[Any] = [part.emissions for part in parts.values()]
    emissions = each[0].joined(*each[1:])
    return Acoustics(context_free(list(parts), [p.transitions for p in parts.values()]), emissions)


def take_apart(acoustics: Acoustics) -> dict[str, WordHmm]:
    hmms, parts = acoustics.hmms, {}
    for symbol, units, matrix in zip(hmms.symbols, hmms.units, hmms.transitions, strict=True):
        own = np.unique(units)
        places = [*range(len(own)), -1]
        parts[symbol] = WordHmm(matrix[np.ix_(places, places)], acoustics.emissions.select(own))
    return parts


def context_free(symbols: Sequence[str], matrices: Sequence[Doubles | Floats]) -> HmmSet:
    """Make one HMM for each symbol, from its transitions in nats. Each state gets its own unit."""
    sizes = np.array([len(matrix) - 1 for matrix in matrices])
    width = sizes.max()
    transitions = np.full((len(symbols), width + 1, width + 1), -np.inf, np.float32)
    for padded, matrix, size in zip(transitions, matrices, sizes, strict=True):
        places = [*range(size), width]
        padded[np.ix_(places, places)] = matrix
    units = (sizes.cumsum() - sizes)[:, None] + np.minimum(np.arange(width), sizes[:, None] - 1)
    each = np.arange(len(symbols), dtype=np.int32)
    return HmmSet(
        symbols=tuple(symbols),
        context_class=np.zeros_like(each),
        silence=symbols.index(SILENCE),
        hmm_of=np.tile(each[:, None, None], (4, 1, 1, 1)),
        units=units.astype(np.int32),
        topology=each,
        transitions=transitions,
    )
