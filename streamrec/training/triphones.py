"""Phones in context, where a context is a class of phones, and how the rare ones back off."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from streamrec.audio.arrays import Doubles, Ints
from streamrec.hmm.clustering import lbg, nearest
from streamrec.hmm.emissions import MIN_OCCUPANCY, Mixtures
from streamrec.models.trained.folder import Acoustics

ENGLISH_CLASSES = (
    "IY IH EY Y IX",
    "EH AE",
    "AH AA AO AX AW",
    "AY OY",
    "UW UH OW W L EL UX",
    "ER R AXR",
    "M N NG EM EN",
    "P B F V",
    "T D TH DH DX",
    "K G HH Q",
    "S Z SH ZH CH JH",
)
"""ARPAbet's phones, grouped by their effect on their neighbours: vowels by the position of the
tongue, and consonants by their place of articulation."""
CLUSTERED_CLASSES = 11
"""How many classes are found by clustering, for a phone set that is not ARPAbet."""
MIN_SAYINGS = 20
"""How often a context must be said to get states of its own."""
MAX_UNITS = 4000
"""The most tied states. The threshold on sayings is raised until there are no more than this."""
PARENT_FRAMES = 500.0
"""How many frames a unit's parent counts for. More guards rare contexts; fewer lets common ones
differ more."""

_ANY = -1
_Context = tuple[int, int, int]
"""A place in the word, a left class and a right class."""


def with_classes(acoustics: Acoustics) -> Acoustics:
    """Return the same monophones with a context class for each. Silence is class 0."""
    hmms = acoustics.hmms
    phones = np.flatnonzero(np.arange(len(hmms.symbols)) != hmms.silence)
    table = {phone: n for n, members in enumerate(ENGLISH_CLASSES) for phone in members.split()}
    names = [hmms.symbols[phone].rstrip("012") for phone in phones]
    if all(name in table for name in names):
        labels = np.array([table[name] for name in names])
    else:
        mixtures = acoustics.emissions
        assert isinstance(mixtures, Mixtures)
        means = (mixtures.weights[..., None] * mixtures.means).sum(1) / np.sqrt(mixtures.floor)
        sounds = means[hmms.units[phones]].reshape(len(phones), -1)
        labels = nearest(sounds, lbg(sounds, min(CLUSTERED_CLASSES, len(phones))))
    classes = np.zeros_like(hmms.context_class)
    classes[phones] = 1 + np.unique(labels, return_inverse=True)[1]
    hmm_of = np.tile(hmms.hmm_of, (1, 1, classes.max() + 1, classes.max() + 1))
    return replace(acoustics, hmms=replace(hmms, context_class=classes, hmm_of=hmm_of))


def tie(acoustics: Acoustics, sayings: Doubles) -> Acoustics:
    """Give states of their own to the contexts that were said often enough.

    `sayings` is indexed by [place, symbol, left class, right class].
    """
    threshold = float(MIN_SAYINGS)
    while True:
        units, parents = _tied_units(acoustics, sayings, threshold)
        if len(parents) <= max(MAX_UNITS, len(acoustics.emissions)):
            break
        threshold *= 1.3
    hmms = acoustics.hmms
    topologies = hmms.topology[hmms.hmm_of]
    rows = np.column_stack([topologies.ravel(), units.reshape(topologies.size, -1)])
    kinds, inverse = np.unique(rows, axis=0, return_inverse=True)
    hmm_of = inverse.reshape(topologies.shape).astype(np.int32)
    tied = replace(hmms, hmm_of=hmm_of, topology=kinds[:, 0].copy(), units=kinds[:, 1:].copy())
    roots = np.arange(len(parents))
    for unit in np.flatnonzero(parents >= 0):
        roots[unit] = roots[parents[unit]]
    return Acoustics(tied, acoustics.emissions.select(roots), parents)


def backed_off(statistics: Doubles, parents: Ints) -> Doubles:
    """Pool each unit's statistics with those of its descendants, and a little of its parent's.

    Units begin as copies of their parents, so their Gaussians correspond one to one.
    """
    pooled = statistics.copy()
    children = np.flatnonzero(parents >= 0)
    for unit in children[::-1]:
        pooled[parents[unit]] += pooled[unit]
    for unit in children:
        parent = pooled[parents[unit]]
        pooled[unit] += parent * PARENT_FRAMES / max(parent[:, 0].sum(), MIN_OCCUPANCY)
    return pooled


def _tied_units(acoustics: Acoustics, sayings: Doubles, threshold: float) -> tuple[Ints, Ints]:
    """Return the unit of each [place, symbol, left, right, state], and each unit's parent."""
    hmms = acoustics.hmms
    units = hmms.units[hmms.hmm_of]
    parents = [-1] * len(acoustics.emissions)
    made: dict[tuple[int, _Context], int] = {}
    for symbol in set(range(len(hmms.symbols))) - {hmms.silence}:
        # With a sum at the end of each axis, the index _ANY gives the total over that axis.
        counts = sayings[:, symbol]
        for axis in range(3):
            counts = np.concatenate([counts, counts.sum(axis, keepdims=True)], axis)
        for place, left, right in np.ndindex(sayings[:, symbol].shape):
            states = units[place, symbol, left, right]
            for state, unit in enumerate(states.tolist()):
                lean = (state == len(states) - 1) - (state == 0)
                for context in _back_off_chain(counts, (place, left, right), lean, threshold):
                    if (unit, context) not in made:
                        made[unit, context] = len(parents)
                        parents.append(unit)
                    unit = made[unit, context]
                states[state] = unit
    return units, np.array(parents, np.int32)


def _back_off_chain(
    counts: Doubles, full: _Context, lean: int, threshold: float
) -> Iterator[_Context]:
    """Yield the ever narrower contexts that were said enough: place, biphone and triphone.

    A first state prefers the left biphone, a last state the right one, and any other state the
    commoner one.
    """
    place, left, right = full
    if counts[place, _ANY, _ANY] < threshold:
        place = _ANY
    sides = [(place, left, _ANY), (place, _ANY, right)]
    if lean > 0 or (lean == 0 and counts[sides[1]] > counts[sides[0]]):
        sides.reverse()
    biphone = sides[0] if counts[sides[0]] >= threshold else sides[1]
    wider = counts[_ANY, _ANY, _ANY]
    for context in ((place, _ANY, _ANY), biphone, (place, left, right)):
        if threshold <= counts[context] < wider - 1:
            wider = counts[context]
            yield context
