"""Words for a model that hears letters: their spellings, and a way to spell unknown ones."""

from collections.abc import Collection, Iterable, Sequence
from itertools import islice, pairwise, product

import numpy as np

from streamrec.acoustic.wav2vec2.ctc import DELIMITER
from streamrec.arrays import Doubles
from streamrec.errors import ModelError
from streamrec.language.automaton import Automaton
from streamrec.language.dictionary import Dictionary, dictionary_key
from streamrec.language.pronouncer import MAX_JOINED_VARIANTS, MAX_LETTERS, without_accents
from streamrec.language.text import readings
from streamrec.models.model import JOINER
from streamrec.search.graph import Pronunciation

WORD_END = ""
"""The piece that ends a spelt word: it writes nothing, and sounds like the delimiter."""
_NO_HISTORY = 0


class Speller:
    """`own` holds the user's other spellings of words, which are heard as well as the true one."""

    def __init__(self, letters: Collection[str], own: Dictionary, language: str) -> None:
        self._letters, self._own, self._language = frozenset(letters), own, language

    def as_written(self, word: str) -> list[Pronunciation]:
        """Nothing if the model lacks one of its letters and the user gave no other spelling."""
        word = dictionary_key(word)
        plain = [word] if word and self._letters.issuperset(word) else []
        spellings = [*plain, *self._own.get(word, ())]
        return [(*letters, DELIMITER) for letters in spellings]

    def spell(self, word: str) -> list[Pronunciation]:
        """Any word or phrase: numbers are read out, and accents that the model lacks dropped."""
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


def letter_bigram(letters: Sequence[str], words: Iterable[str]) -> Doubles:
    """[letter, next letter] in nats. The last row starts a word; the last column ends it."""
    index, edge = {letter: i for i, letter in enumerate(letters)}, len(letters)
    counts = np.ones((edge + 1, edge + 1))
    for word in map(str.lower, words):
        if all(letter in index for letter in word):
            for pair in pairwise([edge, *(index[letter] for letter in word), edge]):
                counts[pair] += 1
    return np.log(counts / counts.sum(axis=1, keepdims=True))


def with_spelt_words(ngrams: Automaton, letters: Sequence[str], scores: Doubles) -> Automaton:
    """Lets any word be spelt, piece by piece, wherever the n-grams back off to no history.

    `scores` is laid out as `letter_bigram` gives it.
    """
    count, states = len(letters), len(ngrams.final)
    state_after = np.r_[states + np.arange(count), _NO_HISTORY]
    before, after = (each.ravel()[:-1] for each in np.indices(scores.shape))  # no empty word
    return Automaton(
        [*ngrams.words, *(letter + JOINER for letter in letters), WORD_END],
        ngrams.start,
        np.pad(ngrams.final, (0, count), constant_values=-np.inf),
        np.r_[ngrams.source, state_after[before]].astype(np.int32),
        np.r_[ngrams.word, len(ngrams.words) + after].astype(np.int32),
        np.r_[ngrams.score, scores[before, after]].astype(np.float32),
        np.r_[ngrams.target, state_after[after]].astype(np.int32),
    )


def _joined(parts: Iterable[list[Pronunciation]]) -> list[Pronunciation]:
    return [sum(choice, ()) for choice in islice(product(*parts), MAX_JOINED_VARIANTS)]
