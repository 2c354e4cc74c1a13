"""Checks a stored model, so that a damaged one fails when it is opened and not in mid-speech.

Each fault is a `ValueError`.
"""

from collections.abc import Collection, Mapping

import numpy as np

from streamrec.files.binary import require
from streamrec.hmm.emissions import Discrete, Emissions, Mixtures
from streamrec.search.hmms import HmmSet

LARGEST = 1e12
"""The limit on a parameter or its inverse. It is far beyond any trained value, and low enough that
no score overflows."""
_MISFIT = "its tables do not fit each other"


def check_types(arrays: Mapping[str, np.ndarray], indices: Collection[str]) -> None:
    for name, array in arrays.items():
        kinds = "U" if name == "symbols" else "iu" if name in (*indices, "parents") else "f"
        require(array.dtype.kind in kinds, f"{name} is of a wrong type")
        require(kinds != "f" or array.itemsize >= 4, f"{name} is out of range")
        if name == "transitions":
            require(((abs(array) < LARGEST) | np.isinf(array)).all(), "a transition is impossible")
        elif kinds == "f":
            require((abs(array) < LARGEST).all(), f"{name} is out of range")
    require(arrays["symbols"].ndim == 1 and arrays["silence"].ndim == 0, _MISFIT)
    require(arrays["floor"].ndim == ("codebook" not in arrays), _MISFIT)


def check_hmms(hmms: HmmSet, units: int) -> None:
    """The compiled search trusts every index that it reads."""
    symbols, classes = len(hmms.symbols), hmms.hmm_of.shape[-1]
    count, states = hmms.units.shape
    topologies = len(hmms.transitions)
    tables = (
        (hmms.context_class, (symbols,), classes),
        (hmms.hmm_of, (4, symbols, classes, classes), count),
        (hmms.units, (count, states), units),
        (hmms.topology, (count,), topologies),
        (np.array(hmms.silence), (), symbols),
    )
    if not (
        all(t.shape == shape and 0 <= t.min() <= t.max() < end for t, shape, end in tables)
        and hmms.transitions.shape == (topologies, states + 1, states + 1)
        and (hmms.transitions <= 0).all()
    ):
        raise ValueError(_MISFIT)
    names = hmms.symbols
    require(len(set(names)) == symbols and "\n" not in "".join(names), "its symbols are damaged")


def check_words(hmms: HmmSet, words: Collection[str]) -> None:
    """In a word model each symbol has one HMM, and a matrix, of its own."""
    require(set(words) <= set(hmms.symbols), "a word has no HMM")
    require(len(hmms.symbols) == len(hmms.units) == len(hmms.transitions), _MISFIT)


def check_emissions(emissions: Emissions) -> None:
    if isinstance(emissions, Mixtures):
        _check_mixtures(emissions)
        return
    (_, symbols), codebook = emissions.probabilities.shape, np.asarray(emissions.codebook)
    require(codebook.ndim == 2 and len(codebook) == symbols, _MISFIT)
    require(np.shape(emissions.scale) in ((), codebook.shape[1:]), _MISFIT)
    require(np.min(emissions.scale) > 1 / LARGEST, "a scale is not positive")
    _check_shares(emissions.probabilities)


def check_width(emissions: Emissions, width: int) -> None:
    vectors = emissions.codebook if isinstance(emissions, Discrete) else emissions.means
    require(np.asarray(vectors).shape[-1] == width, "its densities do not fit its features")


def _check_mixtures(mixtures: Mixtures) -> None:
    *owners, size = shape = mixtures.means.shape
    require(len(owners) == 2 and mixtures.weights.shape == tuple(owners), _MISFIT)
    require(mixtures.covariances.shape in (shape, (*shape, size)), _MISFIT)
    require(mixtures.floor.shape == (size,), _MISFIT)
    _check_shares(mixtures.weights)
    spreads = np.linalg.eigvalsh(mixtures.covariances) if mixtures.full else mixtures.covariances
    require(spreads.min() > 1 / LARGEST, "a variance is not positive")
    if mixtures.axes is not None:
        require(mixtures.axes.shape == (size, size), _MISFIT)
        require(
            np.linalg.svdvals(mixtures.axes).min() > 1 / LARGEST, "its axes are not independent"
        )
    # The constant of a Gaussian without weight is `NEVER`.
    require((abs(mixtures.coefficients[..., 1:]) < LARGEST).all(), "a density is far too sharp")


def _check_shares(rows: np.ndarray) -> None:
    require(rows.min() >= 0 and np.allclose(rows.sum(1), 1, atol=0.01), "weights do not sum to 1")
