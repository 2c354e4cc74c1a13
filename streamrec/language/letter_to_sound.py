"""Pronounces words that no dictionary has, by a joint-sequence model learnt from one.

A *graphone* is a letter with the phones that it makes. Words become graphone sequences, read
from the right since English endings decide the vowels before them, and a Kneser-Ney n-gram model
of those sequences scores every way to say a new word.

The n-grams are nodes of one trie, numbered by length; node 0 is the empty one. A node's key is
its parent's number times the graphone count, plus its last graphone, so the keys are sorted.
"""

import numpy as np
from numpy.typing import NDArray

from streamrec.arrays import Doubles
from streamrec.files.cache import Arrays, pack_strings, unpack_strings
from streamrec.language.dictionary import Dictionary, Pronunciation
from streamrec.language.letter_alignment import align_letters, chunk_phones

ORDER = 7
"""Of the n-grams over pairs of letter and phones. Higher guesses better, and takes more cache."""
BEAM = 40
"""Hypotheses kept at each letter."""
RUNNER_UP_NATS = 1.5
"""A further pronunciation is offered if it is this close to the best."""
MAX_VARIANTS = 3
"""More hold the right pronunciation more often, and match more other words."""

_START, _END = 0, 1
Indices = NDArray[np.int64]
ByLength = list[Indices]


class LetterToSound:
    """The model in the arrays from `learn`."""

    def __init__(self, arrays: Arrays) -> None:
        self._key, self._suffix = arrays["key"], arrays["suffix"]
        self._score, self._backoff = arrays["score"], arrays["backoff"]
        graphones = [line.split("\t") for line in unpack_strings(arrays["graphones"])]
        self._phones = [tuple(phones.split()) for _, phones in graphones]
        letters = np.array([letter for letter, _ in graphones])
        self._graphones = {str(each): np.flatnonzero(letters == each) for each in set(letters[2:])}
        self.alphabet = frozenset(self._graphones)

    def pronounce(self, word: str) -> list[Pronunciation]:
        """The likeliest ways to say a word in `alphabet`, best first."""
        nodes, scores = np.array([1 + _START]), np.zeros(1)
        said: list[Pronunciation] = [()]
        for choices in [*(self._graphones[letter] for letter in word[::-1]), np.array([_END])]:
            origin = np.repeat(np.arange(len(nodes)), len(choices))
            graphone = np.tile(choices, len(nodes))
            nodes, steps = self._follow(nodes[origin], graphone)
            scores = scores[origin] + steps
            kept = np.argsort(-scores, kind="stable")[:BEAM]
            said = [self._phones[graphone[each]] + said[origin[each]] for each in kept]
            nodes, scores = nodes[kept], scores[kept]
        totals: dict[Pronunciation, float] = {}
        for phones, score in zip(said, scores, strict=True):
            if phones:
                totals[phones] = np.logaddexp(totals.get(phones, -np.inf), score)
        ranked = sorted(totals, key=lambda phones: -totals[phones])[:MAX_VARIANTS]
        return [each for each in ranked if totals[each] >= totals[ranked[0]] - RUNNER_UP_NATS]

    def _follow(self, nodes: Indices, graphones: Indices) -> tuple[Indices, Doubles]:
        """The node that each graphone leads to, and its log-probability, backing off as needed."""
        targets, scores = np.empty_like(nodes), np.zeros(len(nodes))
        waiting = np.arange(len(nodes))
        while len(waiting):
            keys = (nodes * len(self._phones) + graphones[waiting] + 1).astype(self._key.dtype)
            places = np.minimum(np.searchsorted(self._key, keys), len(self._key) - 1)
            found = self._key[places] == keys
            targets[waiting] = places
            scores[waiting] += np.where(found, self._score[places], self._backoff[nodes])
            waiting, nodes = waiting[~found], self._suffix[nodes[~found]].astype(np.int64)
        return targets, scores


def learn(dictionary: Dictionary) -> Arrays:
    """The model of a dictionary's plain words."""
    words = [word for word in dictionary if word.replace("'", "").isalpha()]
    letters = sorted(set("".join(words)))
    phones = sorted({phone for word in words for each in dictionary[word] for phone in each})
    letter_id, phone_id = ({name: n for n, name in enumerate(each)} for each in (letters, phones))
    entries = (
        ([letter_id[letter] for letter in word], [phone_id[phone] for phone in pronunciation])
        for word in words
        for pronunciation in dictionary[word]
    )
    rows = []
    for spelt, chunks in align_letters(entries, len(letters), len(phones)):
        codes = (2 + chunks * len(letters) + spelt)[:, ::-1]
        rows.append(np.pad(codes, ((0, 0), (1, 1)), constant_values=(_START, _END)).ravel())
    used, stream = np.unique(np.concatenate(rows), return_inverse=True)
    graphones = ["\t", "\t"]
    for chunk, letter in (divmod(int(code) - 2, len(letters)) for code in used[2:]):
        sounds = " ".join(phones[phone] for phone in chunk_phones(chunk, len(phones)))
        graphones.append(f"{letters[letter]}\t{sounds}")
    ngrams = _estimate(*_count(stream, len(used)), len(used))
    return {"graphones": pack_strings(graphones), **ngrams}


def _count(stream: Indices, size: int) -> tuple[ByLength, ByLength, ByLength]:
    """For each length: the keys of its n-grams, their suffixes' nodes, and Kneser-Ney's counts."""
    keys, suffixes = [], []
    counts: ByLength = []
    ends = np.arange(len(stream))  # where an n-gram of the current length ends
    node_at, first_node = np.zeros(len(stream), np.int64), 1
    for _ in range(ORDER):
        found = node_at[ends - 1] * size + stream[ends]
        unique, inverse, count = np.unique(found, return_inverse=True, return_counts=True)
        suffix = np.empty(len(unique), np.int64)
        suffix[inverse] = node_at[ends]
        if counts:  # a shorter n-gram counts the different graphones before it, if any can be
            before = np.bincount(suffix - (first_node - len(counts[-1])), minlength=len(counts[-1]))
            counts[-1] = np.where(before > 0, before, counts[-1])
        keys.append(unique)
        suffixes.append(suffix)
        counts.append(count)
        node_at[ends] = first_node + inverse
        first_node += len(unique)
        ends = ends[stream[ends] != _END] + 1
    return keys, suffixes, counts


def _estimate(keys: ByLength, suffixes: ByLength, counts: ByLength, size: int) -> Arrays:
    """Interpolated Kneser-Ney with three discounts, stored in back-off form."""
    nodes = 1 + sum(map(len, keys))
    probability, backoff = np.full(nodes, 1 / size), np.ones(nodes)
    first_node = 1
    for key, suffix, count in zip(keys, suffixes, counts, strict=True):
        parent, discount = key // size, _discounts(count)
        total, freed = np.bincount(parent, count)[parent], np.bincount(parent, discount)[parent]
        backoff[parent] = freed / total
        own = (count - discount + freed * probability[suffix]) / total
        probability[first_node : first_node + len(key)] = own
        first_node += len(key)
    return {
        # Shifted by one, so that the empty n-gram has a key that nothing matches.
        "key": (np.concatenate([[-1], *keys]) + 1).astype(np.min_scalar_type(nodes * size)),
        "suffix": np.concatenate([[0], *suffixes]).astype(np.int32),
        "score": np.log(probability).astype(np.float16),
        "backoff": np.log(backoff).astype(np.float16),
    }


def _discounts(counts: Indices) -> Doubles:
    """Chen and Goodman's: D(k) = k - (k + 1) Y n(k + 1) / n(k), with n(k) n-grams seen k times."""
    n = np.bincount(np.minimum(counts, 5), minlength=6) + 1
    k = np.arange(1, 4)
    discounts = k - (k + 1) * n[1] / (n[1] + 2 * n[2]) * n[k + 1] / n[k]
    return np.clip(discounts, 0.1, k - 0.01)[np.minimum(counts, 3) - 1]
