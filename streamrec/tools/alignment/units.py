"""The phones that a bootstrap learns: a dictionary's, a rule file's, or else the letters."""

import logging
import unicodedata
from itertools import islice, product
from pathlib import Path

from streamrec.config import Config
from streamrec.language.dictionary import Dictionary, Pronunciation, read_dictionary
from streamrec.language.pronouncer import Pronouncer
from streamrec.language.spelling import optional_spelling
from streamrec.language.text import readings
from streamrec.models.english import english_dictionary
from streamrec.tools.alignment.lexicon import MAX_VARIANTS

ENGLISH_PHONES = (
    *("AA", "AE", "AH", "AO", "AW", "AY", "B", "CH", "D", "DH", "EH", "ER", "EY", "F", "G", "HH"),
    *("IH", "IY", "JH", "K", "L", "M", "N", "NG", "OW", "OY", "P", "R", "S", "SH", "T", "TH"),
    *("UH", "UW", "V", "W", "Y", "Z", "ZH"),
)

log = logging.getLogger(__name__)


class Units:
    """Pronounces words without any acoustic model."""

    def __init__(self, config: Config) -> None:
        extra = Path(config.dictionary) if config.dictionary else None
        self._english, self._own = None, Dictionary()
        self.spelling = optional_spelling(config.language)
        self.language = self.spelling.code if self.spelling else config.language
        self.spelt = config.language != "en" and not self.spelling
        if config.language == "en":
            self._english = Pronouncer(_english_dictionary(), extra, ENGLISH_PHONES)
            self._english.known("a")  # A fault in a dictionary must not pass for an unknown word.
        elif extra:
            self._own = read_dictionary(extra)
        if self.spelt:
            log.info('no spelling rules for "%s", so each letter is a phone', config.language)

    def pronounce(self, word: str) -> list[Pronunciation]:
        if self._english:
            return self._english.pronounce(word)
        if word in self._own:
            return self._own[word]
        # Only a number needs `readings`, which would drop a word's combining marks.
        spoken = readings(word, self.language) if any(map(str.isdigit, word)) else [word]
        found = []
        for reading in spoken:
            choices = product(*map(self._say, reading.replace("-", " ").split()))
            found += [sum(parts, ()) for parts in islice(choices, MAX_VARIANTS) if any(parts)]
        return found

    def further_words(self) -> Dictionary:
        """Return the words that a saved model can pronounce besides those of its text."""
        return read_dictionary(_english_dictionary()) if self._english else self._own

    def _say(self, word: str) -> list[Pronunciation]:
        if word in self._own:
            return self._own[word]
        letters = [c for c in word if unicodedata.category(c)[0] in "LMN"]
        return self.spelling.pronounce("".join(letters)) if self.spelling else [tuple(letters)]


def _english_dictionary() -> Path:
    return english_dictionary()
