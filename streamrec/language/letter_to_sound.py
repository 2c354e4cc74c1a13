"""Pronounces words that no dictionary has, by a joint-sequence model learnt from one.

A *graphone* is a letter with the phones that it makes. Words become graphone sequences, read
from the right since English endings decide the vowels before them, and a Kneser-Ney n-gram model
of those sequences scores every way to say a new word.

The n-grams are nodes of one trie, numbered by length; node 0 is the empty one. A node's key is
its parent's number times the graphone count, plus its last graphone, so the keys are sorted.
A letter's graphones have consecutive numbers, so one range of nodes covers them after any parent.
"""

import math
from bisect import bisect_left
from collections import defaultdict
from functools import lru_cache
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from streamrec.audio.arrays import Doubles
from streamrec.files.cache import Arrays, pack_strings, unpack_strings
from streamrec.files.letters import mask_marks
from streamrec.language.dictionary import Dictionary, Pronunciation
from streamrec.language.letter_alignment import align_letters, chunk_phones

ORDER = 7
"""The order of the graphone n-grams. A higher one guesses better, and takes more cache."""
BEAM = 40
"""The most hypotheses that are kept at each letter."""
BEAM_NATS = 6.0
"""How far a hypothesis may lie behind the best. Wider guesses a little better, but much slower."""
CACHED_STEPS = 16_384
"""How many pairs of n-gram and letter are cached. More speed up long lists, at about 1 kB each."""
RUNNER_UP_NATS = 1.5
"""A further pronunciation is offered if it lies within this many nats of the best."""
MAX_VARIANTS = 3
"""The most pronunciations of a word. More include the right one more often, but they also match
more other words."""

_START = 0
_END = 1
Indices = NDArray[np.int64]
ByLength = list[Indices]
_Path = tuple[float, int, Pronunciation]
"""A path's cost in nats, the node that it reaches, and its phones."""


class LetterToSound:
    """Pronounces words with the model whose arrays `learn` returned."""

    def __init__(self, arrays: Arrays) -> None:
        # Indexing a memory view gives plain numbers, ten times as fast as indexing an array.
        self._key, self._suffix = arrays["key"].data, arrays["suffix"].data
        self._children, self._backoff = arrays["children"].data, arrays["backoff"].data
        self._score = arrays["score"].data
        graphones = [line.split("\t") for line in unpack_strings(arrays["graphones"])]
        self._phones = [tuple(phones.split()) for _, phones in graphones]
        self._graphones = {"": range(_END, _END + 1)}
        for letter, group in groupby(range(2, len(graphones)), lambda each: graphones[each][0]):
            numbers = list(group)
            self._graphones[letter] = range(numbers[0], numbers[-1] + 1)
        self.alphabet = frozenset(self._graphones) - {""}
        self._steps = lru_cache(CACHED_STEPS)(self._find_steps)

    def pronounce(self, word: str) -> list[Pronunciation]:
        """Return the likeliest pronunciations, best first. The letters must be in `alphabet`."""
        paths: list[_Path] = [(0.0, 1 + _START, ())]
        for letter in [*word[::-1], ""]:
            paths = self._extend(paths, letter)
        totals: defaultdict[Pronunciation, float] = defaultdict(float)
        for cost, _, phones in paths:
            if phones:
                totals[phones] += math.exp(paths[0][0] - cost)
        ranked = sorted(totals, key=lambda phones: -totals[phones])[:MAX_VARIANTS]
        share = math.exp(-RUNNER_UP_NATS)
        return [each for each in ranked if totals[each] >= share * totals[ranked[0]]]

    def _extend(self, paths: list[_Path], letter: str) -> list[_Path]:
        """Extend the paths by one letter, and prune them. Both lists have the cheapest first."""
        longer, limit = [], math.inf
        for so_far, node, said in paths:
            if so_far > limit:
                break
            for step, target, phones in self._steps(node, letter):
                if (cost := so_far + step) > limit:
                    break
                longer.append((cost, target, phones + said))
                if cost + BEAM_NATS < limit:
                    limit = cost + BEAM_NATS
        longer.sort()
        return [path for path in longer[:BEAM] if path[0] <= limit]

    def _find_steps(self, node: int, letter: str) -> list[_Path]:
        """List a letter's graphones after an n-gram, cheapest first, backing off as needed."""
        wanted, base = self._graphones[letter], node * len(self._phones) + 1
        end = self._children[node + 1]
        first = bisect_left(self._key, base + wanted.start, self._children[node], end)
        last = bisect_left(self._key, base + wanted.stop, first, end)
        own = {self._phones[self._key[child] - base]: child for child in range(first, last)}
        steps: list[_Path] = [(-self._score[child], child, phones) for phones, child in own.items()]
        if node:
            shorter, backoff = self._steps(self._suffix[node], letter), self._backoff[node]
            steps += [(cost - backoff, to, said) for cost, to, said in shorter if said not in own]
        steps.sort()
        # A longer n-gram only makes a graphone likelier, so what is dropped here is never missed.
        return steps[: bisect_left(steps, (steps[0][0] + BEAM_NATS,))]


def learn(dictionary: Dictionary) -> Arrays:
    """Train a model on a dictionary's plain words. The result is empty if there are none."""
    words = [word for word in dictionary if mask_marks(word).replace("'", "").isalpha()]
    letters = sorted(set("".join(words)))
    phones = sorted({phone for word in words for each in dictionary[word] for phone in each})
    letter_id, phone_id = ({name: n for n, name in enumerate(each)} for each in (letters, phones))
    entries = (
        ([letter_id[letter] for letter in word], [phone_id[phone] for phone in pronunciation])
        for word in words
        for pronunciation in dictionary[word]
    )
    if not (batches := align_letters(entries, len(letters), len(phones))):
        return {}
    rows, chunk_count = [], 1 + len(phones) + len(phones) ** 2
    for spelt, chunks in batches:
        codes = (2 + spelt * chunk_count + chunks)[:, ::-1]
        rows.append(np.pad(codes, ((0, 0), (1, 1)), constant_values=(_START, _END)).ravel())
    used, stream = np.unique(np.concatenate(rows), return_inverse=True)
    graphones = ["\t", "\t"]
    for letter, chunk in (divmod(int(code) - 2, chunk_count) for code in used[2:]):
        sounds = " ".join(phones[phone] for phone in chunk_phones(chunk, len(phones)))
        graphones.append(f"{letters[letter]}\t{sounds}")
    ngrams = _estimate(*_count(stream, len(used)), len(used))
    return {"graphones": pack_strings(graphones), **ngrams}


def _count(stream: Indices, size: int) -> tuple[ByLength, ByLength, ByLength]:
    """Return, for each length, the n-grams' keys, their suffixes' nodes and Kneser-Ney counts."""
    keys, suffixes = [], []
    counts: ByLength = []
    ends = np.arange(len(stream))  # The positions where an n-gram of the current length ends.
    node_at, first_node = np.zeros(len(stream), np.int64), 1
    for _ in range(ORDER):
        found = node_at[ends - 1] * size + stream[ends]
        unique, inverse, count = np.unique(found, return_inverse=True, return_counts=True)
        suffix = np.empty(len(unique), np.int64)
        suffix[inverse] = node_at[ends]
        # A shorter n-gram's count is the number of different graphones before it, if any.
        if counts:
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
    """Estimate interpolated Kneser-Ney with three discounts, and store it in back-off form."""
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
    key = np.concatenate([[-1], *keys])
    return {
        # The keys are shifted by one, so that the empty n-gram has a key that nothing matches.
        "key": (key + 1).astype(np.min_scalar_type(nodes * size)),
        "children": np.searchsorted(key, np.arange(nodes + 1) * size).astype(np.int32),
        "suffix": np.concatenate([[0], *suffixes]).astype(np.int32),
        "score": np.log(probability).astype(np.float32),
        "backoff": np.log(backoff).astype(np.float32),
    }


def _discounts(counts: Indices) -> Doubles:
    """Return the discount of each count, by Chen and Goodman's formula.

    D(k) = k - (k + 1) Y n(k + 1) / n(k), where n(k) n-grams were seen k times, and Y = n(1) / (n(1)
    + 2 n(2)).
    """
    n = np.bincount(np.minimum(counts, 5), minlength=6) + 1
    k = np.arange(1, 4)
    discounts = k - (k + 1) * n[1] / (n[1] + 2 * n[2]) * n[k + 1] / n[k]
    return np.clip(discounts, 0.1, k - 0.01)[np.minimum(counts, 3) - 1]
