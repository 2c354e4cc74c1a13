"""Words for a model that hears letters: their spellings, and a way to spell unknown ones."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise, product
from typing import Self

import numpy as np

from streamrec.audio.arrays import Doubles
from streamrec.errors import ModelError
from streamrec.language.automaton import EPSILON, Automaton
from streamrec.language.dictionary import Dictionary, dictionary_key
from streamrec.language.pronouncer import MAX_JOINED_VARIANTS, MAX_LETTERS, without_accents
from streamrec.language.text import readings
from streamrec.models.ctc.hmms import DELIMITER
from streamrec.models.model import JOINER
from streamrec.search.graph import Pronunciation

WORD_END = ""
"""The piece that ends a spelt word. It writes nothing, and is pronounced as the delimiter."""
_NO_HISTORY = 0
"""The state of an n-gram model's automaton that holds the unigrams."""


class Speller:
    """Spells words in a model's letters.

    `own` holds the user's other spellings of words, which are accepted as well as the true one.
    """

    def __init__(self, letters: Collection[str], own: Dictionary, language: str) -> None:
        self._letters, self._own, self._language = frozenset(letters), own, language

    def as_written(self, word: str) -> list[Pronunciation]:
        """The word's own letters if the model has them all, and any spellings that the user
        gave."""
        word = dictionary_key(word)
        plain = [word] if word and self._letters.issuperset(word) else []
        spellings = [*plain, *self._own.get(word, ())]
        return [(*letters, DELIMITER) for letters in spellings]

    def spell(self, word: str) -> list[Pronunciation]:
        """Spell any word or phrase. Numbers are read out, and unknown accents are dropped."""
        word = dictionary_key(word)
        if max(map(len, word.split()), default=0) > MAX_LETTERS:
            raise ModelError(f'"{word[:30]}…" is longer than the limit of {MAX_LETTERS} letters')
        if " " in word:
            found = self.as_written(word) + _joined(map(self.spell, word.split()))
        else:
            found = self.as_written(word)
            for reading in readings(word, self._language):
                found += _joined(map(self._nearly, reading.replace("-", " ").split()))
        if not found:
            raise ModelError(
                f'the model has no letters for "{word}"; write it as it sounds, or spell it in a '
                "file given with --dictionary"
            )
        return list(dict.fromkeys(found))

    def _nearly(self, word: str) -> list[Pronunciation]:
        known = (each if each in self._letters else without_accents(each) for each in word)
        near = "".join(known)
        return (
            self.as_written(word) or self.as_written(near) or self.as_written(near.replace("'", ""))
        )


def piece_spellings(letters: Iterable[str]) -> Dictionary:
    symbol_of = {WORD_END: DELIMITER} | {letter + JOINER: letter for letter in letters}
    return {piece: [(symbol,)] for piece, symbol in symbol_of.items()}


@dataclass(frozen=True)
class LetterBigram:
    """A letter bigram in nats, smoothed by adding one to every count.

    Letters go by their index. The index after the last letter stands for both edges of a word.
    """

    seen: dict[tuple[int, int], float]
    unseen: Doubles
    """For each letter, the score of a following letter that was never seen after it."""

    @classmethod
    def of(cls, letters: Sequence[str], words: Iterable[str]) -> Self:
        index, edge = {letter: i for i, letter in enumerate(letters)}, len(letters)
        counts = Counter(
            pair
            for word in map(str.lower, words)
            if word and all(letter in index for letter in word)
            for pair in pairwise([edge, *(index[letter] for letter in word), edge])
        )
        totals = np.full(edge + 1, edge + 1.0)
        for (letter, _), count in counts.items():
            totals[letter] += count
        seen = {pair: math.log((count + 1) / totals[pair[0]]) for pair, count in counts.items()}
        return cls(seen, -np.log(totals))


def with_spelt_words(
    ngrams: Automaton, letters: Sequence[str], bigram: LetterBigram, penalty: float = 0.0
) -> Automaton:
    """Lets any word be spelt, piece by piece, wherever the n-grams back off to no history.

    Unseen pairs back off to one state, so the size follows the alphabet and not its square.
    """
    edge, anything = len(letters), len(ngrams.final)
    known = sorted({letter for letter, _ in bigram.seen} - {edge})
    after = {letter: anything + 1 + n for n, letter in enumerate(known)} | {edge: _NO_HISTORY}

    def arc(source: int, letter: int, score: float) -> tuple[int, int, float, int]:
        backed_off = 0 if letter in after else bigram.unseen[letter]
        return source, len(ngrams.words) + letter, score + backed_off, after.get(letter, anything)

    first = [bigram.seen.get((edge, letter), bigram.unseen[edge]) for letter in range(edge)]
    source, word, score, target = zip(
        *(arc(_NO_HISTORY, letter, score - penalty) for letter, score in enumerate(first)),
        *(arc(anything, letter, 0) for letter in range(edge + 1)),
        *(arc(after[a], b, score) for (a, b), score in bigram.seen.items() if a != edge),
        *((after[letter], EPSILON, bigram.unseen[letter], anything) for letter in known),
        strict=True,
    )
    return Automaton(
        [*ngrams.words, *(letter + JOINER for letter in letters), WORD_END],
        ngrams.start,
        np.pad(ngrams.final, (0, 1 + len(known)), constant_values=-np.inf),
        np.r_[ngrams.source, source].astype(np.int32),
        np.r_[ngrams.word, word].astype(np.int32),
        np.r_[ngrams.score, score].astype(np.float32),
        np.r_[ngrams.target, target].astype(np.int32),
    )


def _joined(parts: Iterable[list[Pronunciation]]) -> list[Pronunciation]:
    return [sum(choice, ()) for choice in islice(product(*parts), MAX_JOINED_VARIANTS)]
