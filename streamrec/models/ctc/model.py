"""Base classes for CTC models, whose symbols are either letters or phones.

A kind of CTC model derives from one of them, and adds its scorer and its search settings.
"""

import logging
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from streamrec.config import Config
from streamrec.language.automaton import Automaton, AutomatonBuilder
from streamrec.language.dictionary import Dictionary, read_dictionary
from streamrec.language.pronouncer import Pronouncer
from streamrec.models.ctc.hmms import BLANK, DELIMITER, ctc_hmms
from streamrec.models.ctc.letters import LetterBigram, Speller, piece_spellings, with_spelt_words
from streamrec.models.english import english_dictionary, english_trigram
from streamrec.models.model import Model
from streamrec.search.graph import Pronunciation

UNKNOWN_WORD_NATS = 5.0
"""The cost of spelling a word that the n-grams lack, on top of its letters' scores. Less spells
more names right, and more common words wrong."""

log = logging.getLogger(__name__)


class CtcModel(Model):
    """`columns` gives the scorer's column for each symbol, as `ctc_hmms` takes them."""

    start_lag_frames = 0.0
    """How long after a word's start the network gives its first symbol."""
    end_lag_frames = 0.0
    """How long after a word's end the network gives the delimiter, or else the last symbol."""

    def __init__(self, config: Config, columns: Mapping[str, int]) -> None:
        super().__init__(config)
        self.hmms = ctc_hmms(columns)
        self.fillers = {(BLANK,): 0.0}
        self._alphabet = [each for each in self.hmms.symbols if each not in (BLANK, DELIMITER)]
        self._own_dictionary = Path(config.dictionary) if config.dictionary else None

    def word_frames(self, start: int, end: int) -> tuple[float, float]:
        first = max(0, start - self.start_lag_frames)
        return first, max(first, end - self.end_lag_frames)


class LetterCtcModel(CtcModel):
    """A word is pronounced as it is spelt, and ends with the delimiter."""

    has_phones = False

    def __init__(self, config: Config, columns: Mapping[str, int]) -> None:
        super().__init__(config, columns)
        self._speller = Speller(self._alphabet, self._own_spellings(), config.language)
        if config.language == "en" and "".join(self._alphabet).isascii():
            self.default_lm = english_trigram()

    def pronounce(self, word: str) -> list[Pronunciation]:
        return self._speller.spell(word)

    def pronounce_known(self, words: Iterable[str]) -> Mapping[str, Sequence[Pronunciation]]:
        spelt = {word: found for word in words if (found := self._speller.as_written(word))}
        return spelt | piece_spellings(self._alphabet)

    def lexicon_key(self) -> list[Path | str]:
        return [self._own_dictionary or ""]

    def dictation_language(self) -> Automaton:
        """The n-grams, and a way to spell other words. Without n-grams, every word is spelt."""
        if self.lm is None:
            nothing = AutomatonBuilder()
            nothing.set_final(0)
            free = LetterBigram({}, np.zeros(len(self._alphabet) + 1))
            return with_spelt_words(nothing.build(), self._alphabet, free)
        ngrams = super().dictation_language()
        bigram = LetterBigram.of(self._alphabet, ngrams.words)
        return with_spelt_words(ngrams, self._alphabet, bigram, UNKNOWN_WORD_NATS)

    def _own_spellings(self) -> Dictionary:
        """The user's entries that are given in letters.

        Entries in phones are meant for another model, such as the one that spots a wake phrase.
        """
        own: Dictionary = {}
        symbols = {*self._alphabet, DELIMITER}
        entries = read_dictionary(self._own_dictionary) if self._own_dictionary else {}
        for word, variants in entries.items():
            lowered = (tuple(map(str.lower, variant)) for variant in variants)
            if spellings := [each for each in lowered if symbols.issuperset(each)]:
                own[word] = spellings
        if unused := len(entries) - len(own):
            log.warning(
                "%s: %s hears letters, and ignores the %d words that are not given in letters",
                *(self._own_dictionary, self.config.model, unused),
            )
        return own


class PhoneCtcModel(CtcModel):
    """The symbols are the phones of `dictionary`, which by default is the built-in one.

    If the network has a column for the delimiter, every word ends with it.
    """

    def __init__(
        self, config: Config, columns: Mapping[str, int], dictionary: Path | None = None
    ) -> None:
        super().__init__(config, columns)
        self.default_lm = english_trigram()
        self._dictionary = dictionary or english_dictionary()
        self.pronouncer = Pronouncer(
            self._dictionary, self._own_dictionary, self._alphabet, config.language
        )
        self._ending = (DELIMITER,) if DELIMITER in self.hmms.symbols else ()

    def pronounce(self, word: str) -> list[Pronunciation]:
        return [phones + self._ending for phones in self.dictionary_entry(word)]

    def dictionary_entry(self, word: str) -> list[Pronunciation]:
        return self.pronouncer.pronounce(word)

    def pronounce_known(self, words: Iterable[str]) -> Mapping[str, Sequence[Pronunciation]]:
        found = self.pronouncer.lookup_all(words)
        return {word: [phones + self._ending for phones in found[word]] for word in found}

    def lexicon_key(self) -> list[Path | str]:
        return [self._dictionary, self._own_dictionary or ""]
