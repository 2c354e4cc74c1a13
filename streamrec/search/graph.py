"""The word graph: a prefix trie for every state of the language, in flat arrays.

Pronunciations are numbered in the order of their symbols, and each state's arcs are sorted by
pronunciation. The arcs that share a prefix are therefore contiguous: a trie node is a range of
arcs with a depth, and its language-model look-ahead is the best score in that range.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from itertools import takewhile
from operator import eq

import numpy as np
from numpy.typing import NDArray

from streamrec.audio.arrays import Floats, Ints
from streamrec.errors import ModelError
from streamrec.files.cache import Arrays, PackedStrings, pack_strings
from streamrec.language.automaton import EPSILON, Automaton
from streamrec.search.hmms import HmmSet

Pronunciation = tuple[str, ...]
Pronunciations = Mapping[str, Sequence[Pronunciation]]
Fillers = Mapping[Pronunciation, float]
"""The silences and noises that may stand between any two words, each with its penalty in nats."""

FILLER = -1
"""This stands in `word_of` for a pronunciation that is a silence or a noise."""

MAX_PRONUNCIATIONS = 2**22
"""The most pronunciations in a graph. Their numbers are packed into the bits of an arc."""
MAX_STATES = 2**26
"""The most states in a language. Their numbers are packed into the bits of an arc too."""
SCORE_LEVELS = 256
"""Arc scores are quantised to this many levels. The probabilities of the built-in trigram are then
off by a few per cent."""
_ARCS_AT_ONCE = 2**16
"""Arcs are packed in blocks of this many, because each of their bits takes a byte meanwhile."""

MAX_EPSILON_CHAIN = 2000
"""The search follows epsilons by recursion, so this bounds its stack."""


@dataclass(frozen=True)
class Graph:
    """A language and its pronunciations, compiled for the search.

    Each `first_…` array gives the start of a range for each owner. It has one more entry than there
    are owners, so that the next entry always ends the range.
    """

    hmms: HmmSet
    words: Sequence[str]
    start: int
    filler_penalty: Floats

    word_of: Ints
    """The word of each pronunciation. The fillers come last."""
    first_symbol: Ints
    steps: NDArray[np.uint32]
    """One entry for each symbol of each pronunciation. The low `symbol_bits` hold the symbol. The
    bits above hold the first later pronunciation that does not share the prefix up to this
    symbol."""
    first_pronunciation: Ints
    """For each symbol, the first pronunciation that starts with it."""

    final: Floats
    """The score for ending in each state, including the ends that its epsilons lead to."""
    first_arc: Ints
    arcs: NDArray[np.uint8]
    """Records of `arc_bits` bits, with no gaps. The low `state_bits` hold the target state, and the
    rest the pronunciation. Eight spare bytes follow, so that any record can be read as a 64-bit
    number."""
    ranks: NDArray[np.uint8]
    """For each arc, the index of its score in `scores`."""
    scores: Floats
    """The score levels in rising order, so the highest rank in a range of arcs is its best
    score."""
    first_epsilon: Ints
    epsilon_score: Floats
    epsilon_target: Ints

    @property
    def symbol_bits(self) -> int:
        return len(self.hmms.symbols).bit_length()

    @property
    def state_bits(self) -> int:
        return len(self.final).bit_length()

    @property
    def arc_bits(self) -> int:
        return self.state_bits + len(self.word_of).bit_length()

    def symbols_of(self, pronunciation: int) -> list[int]:
        first, end = self.first_symbol[pronunciation : pronunciation + 2]
        return (self.steps[first:end] % 2**self.symbol_bits).tolist()

    def arcs_of(self, state: int) -> tuple[Floats, Ints, Ints]:
        """The scores, pronunciations and targets of the arcs that leave a state."""
        first, end = self.first_arc[state : state + 2]
        byte, bit = np.divmod(np.arange(first, end) * self.arc_bits, 8)
        words = np.ndarray(len(self.arcs) - 7, "<i8", self.arcs, strides=(1,))[byte]
        pronunciations, targets = np.divmod((words >> bit) % 2**self.arc_bits, 2**self.state_bits)
        scores = self.scores[self.ranks[first:end]]
        return scores, pronunciations.astype(np.int32), targets.astype(np.int32)

    def to_arrays(self) -> Arrays:
        """The arrays to cache, which hold everything but the HMMs and the fillers' penalties."""
        arrays = {each.name: getattr(self, each.name) for each in fields(self)[4:]}
        return {**arrays, "words": pack_strings(self.words), "start": np.array([self.start])}

    @classmethod
    def from_arrays(cls, hmms: HmmSet, fillers: Fillers, arrays: Arrays) -> "Graph":
        tables = (arrays[each.name] for each in fields(cls)[4:])
        words, start = PackedStrings(arrays["words"]), int(arrays["start"][0])
        return cls(hmms, words, start, np.array(list(fillers.values()), np.float32), *tables)


def compile_graph(
    hmms: HmmSet, automaton: Automaton, pronunciations: Pronunciations, fillers: Fillers
) -> Graph:
    """Build the graph of a language. Words that have no pronunciation are left out."""
    entries = [
        (spelt, word)
        for word, text in enumerate(automaton.words)
        for spelt in {_symbol_ids(hmms, text, each) for each in pronunciations.get(text, ())}
    ]
    entries.sort()
    word_of = np.array([word for _, word in entries], np.int32)
    spellings = [spelt for spelt, _ in entries] + [_symbol_ids(hmms, "filler", f) for f in fillers]

    states = len(automaton.final)
    arc, pronunciation = _arc_per_pronunciation(automaton, word_of)
    order = np.argsort(automaton.source[arc].astype(np.int64) << 32 | pronunciation, kind="stable")
    arc, pronunciation = arc[order], pronunciation[order]
    symbol_bits, state_bits = len(hmms.symbols).bit_length(), states.bit_length()
    most = min(MAX_PRONUNCIATIONS, 2 ** (32 - symbol_bits) - 1)
    if states > MAX_STATES or len(spellings) > most:
        limits = f"{MAX_STATES:,} states and {most:,} pronunciations"
        raise ModelError(f"the language is too large: the limits are {limits}")
    scores, ranks = _quantise(automaton.score[arc])
    arc_bits = state_bits + len(spellings).bit_length()
    arcs = _pack_bits(
        pronunciation.astype(np.int64) << state_bits | automaton.target[arc], arc_bits
    )
    symbols = np.array([symbol for spelt in spellings for symbol in spelt], np.uint32)
    onsets = np.array([spelt[0] for spelt, _ in entries], int)
    epsilon = np.flatnonzero((automaton.word == EPSILON) & (automaton.score > -np.inf))
    epsilon = epsilon[np.argsort(automaton.source[epsilon], kind="stable")]
    return Graph(
        hmms,
        automaton.words,
        automaton.start,
        word_of=np.concatenate((word_of, np.full(len(fillers), FILLER, np.int32))),
        first_symbol=_firsts([len(spelt) for spelt in spellings]),
        steps=_branch_ends(spellings) << np.uint32(symbol_bits) | symbols,
        first_pronunciation=_firsts(np.bincount(onsets, minlength=len(hmms.symbols))),
        filler_penalty=np.array(list(fillers.values()), np.float32),
        final=_finals_through_epsilons(automaton, epsilon),
        first_arc=_firsts(np.bincount(automaton.source[arc], minlength=states)),
        arcs=arcs,
        ranks=ranks,
        scores=scores,
        first_epsilon=_firsts(np.bincount(automaton.source[epsilon], minlength=states)),
        epsilon_score=automaton.score[epsilon].astype(np.float32, copy=False),
        epsilon_target=automaton.target[epsilon].astype(np.int32, copy=False),
    )


def _symbol_ids(hmms: HmmSet, word: str, pronunciation: Pronunciation) -> tuple[int, ...]:
    if not pronunciation:
        raise ModelError(f"{word!r} has an empty pronunciation")
    try:
        return tuple(map(hmms.symbol_ids.__getitem__, pronunciation))
    except KeyError as symbol:
        raise ModelError(f"{word!r} is pronounced with {symbol}, which the model lacks") from None


def _firsts(counts: Sequence[int] | NDArray[np.integer]) -> Ints:
    return np.concatenate(([0], np.cumsum(counts))).astype(np.int32)


def _branch_ends(spellings: list[tuple[int, ...]]) -> NDArray[np.uint32]:
    rows: list[list[int]] = [[]]
    later: tuple[int, ...] = ()
    for number in reversed(range(len(spellings))):
        spelt = spellings[number]
        shared = sum(takewhile(bool, map(eq, spelt, later)))
        rows.append(rows[-1][:shared] + [number + 1] * (len(spelt) - shared))
        later = spelt
    return np.array([end for row in reversed(rows) for end in row], np.uint32)


def _quantise(scores: Floats) -> tuple[Floats, NDArray[np.uint8]]:
    """Return the score levels, and each score's rank among them.

    If there are too many distinct scores, half of the edges between levels are evenly spaced, and
    half lie where scores are common. A level is the mean of its scores.
    """
    distinct, counts = np.unique(scores, return_counts=True)
    if len(distinct) <= SCORE_LEVELS:
        return distinct.astype(np.float32), np.searchsorted(distinct, scores).astype(np.uint8)
    place = (distinct - distinct[0]) / np.ptp(distinct) + counts.cumsum() / len(scores)
    _, firsts = np.unique((place * (SCORE_LEVELS - 1) / 2).astype(int), return_index=True)
    levels = np.add.reduceat(distinct * counts, firsts) / np.add.reduceat(counts, firsts)
    ranks = np.searchsorted(distinct[firsts[1:]], scores, "right")
    return levels.astype(np.float32), ranks.astype(np.uint8)


def _pack_bits(records: NDArray[np.int64], bits: int) -> NDArray[np.uint8]:
    blocks = []
    for first in range(0, len(records), _ARCS_AT_ONCE):
        whole = records[first : first + _ARCS_AT_ONCE].astype("<i8").view(np.uint8).reshape(-1, 8)
        kept = np.unpackbits(whole, axis=1, count=bits, bitorder="little")
        blocks.append(np.packbits(kept, bitorder="little"))
    return np.concatenate([*blocks, np.zeros(8, np.uint8)])


def _arc_per_pronunciation(automaton: Automaton, word_of: Ints) -> tuple[Ints, Ints]:
    """Repeat each word arc for every pronunciation of its word. Return arcs and pronunciations."""
    by_word = np.argsort(word_of, kind="stable").astype(np.int32)
    counts = np.bincount(word_of, minlength=len(automaton.words)).astype(np.int32)
    arcs = np.flatnonzero((automaton.word != EPSILON) & (automaton.score > -np.inf))
    words = automaton.word[arcs]
    copies = counts[words]
    offset = (_firsts(counts)[words] - _firsts(copies)[:-1]).repeat(copies)
    offset += np.arange(len(offset), dtype=np.int32)
    return arcs.astype(np.int32).repeat(copies), by_word[offset]


def _finals_through_epsilons(automaton: Automaton, epsilon: NDArray[np.intp]) -> Floats:
    """Compute each state's final score, including the ends that its epsilons lead to.

    The states are settled from the far end of their chains of epsilons, which also finds any cycle.
    """
    final = automaton.final.astype(np.float32)
    source, target = automaton.source[epsilon], automaton.target[epsilon]
    score = automaton.score[epsilon]
    unsettled = np.bincount(source, minlength=len(final))
    for _ in range(MAX_EPSILON_CHAIN + 1):
        if not len(source):
            return final
        ready = unsettled[target] == 0
        if not ready.any():
            raise ModelError("the language has a loop that can be taken without a word")
        np.maximum.at(final, source[ready], score[ready] + final[target[ready]])
        np.subtract.at(unsettled, source[ready], 1)
        source, target, score = source[~ready], target[~ready], score[~ready]
    raise ModelError(f"the language has more than {MAX_EPSILON_CHAIN} optional parts in a row")
