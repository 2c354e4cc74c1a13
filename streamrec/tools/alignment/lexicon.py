"""How the words of a script are said."""

import logging
import re
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from streamrec.errors import ModelError
from streamrec.language.dictionary import Pronunciation, dictionary_key
from streamrec.language.numbers import cardinal, ordinal
from streamrec.language.text import readings
from streamrec.tools.alignment.script import Script, bare

MAX_VARIANTS = 12
"""The most pronunciations of one word. More follow an odd reading of a number, but cost CPU."""

_ROMAN = re.compile("(?=..|[VX])(?:C{0,3})(?:XC|XL|L?X{0,3})(?:IX|IV|V?I{0,3})")
_ROMAN_VALUES = {"I": 1, "V": 5, "X": 10, "L": 50, "C": 100}
_NUMBERED_PARTS = {"act", "book", "canto", "chapter", "part", "scene", "section", "volume"}

Pronounce = Callable[[str], list[Pronunciation]]

log = logging.getLogger(__name__)


class ScriptLexicon:
    """Pronounces each word when it is first needed, so that a wrong text costs little."""

    def __init__(self, script: Script, pronounce: Pronounce, language: str = "en") -> None:
        self.script, self._pronounce, self._language = script, pronounce, language
        ids: dict[str, int] = {}
        keys = map(_key, ["", *script.words], script.words)
        self.ids = np.array([ids.setdefault(key, len(ids)) for key in keys], np.int32)
        """For each position in the script, the index of its word in `keys`."""
        self.keys = list(ids)
        """The distinct words, in lower case except for Roman numerals."""
        self._said: dict[str, list[Pronunciation]] = {}

    def key(self, position: int) -> str:
        return self.keys[self.ids[position]]

    def said(self, key: str) -> list[Pronunciation]:
        """Return a word's pronunciations, or none if it cannot be pronounced."""
        if key not in self._said:
            found: list[Pronunciation] = []
            for reading in self._readings(key):
                with suppress(ModelError):
                    found += self._pronounce(reading)
            self._said[key] = list(dict.fromkeys(found))[:MAX_VARIANTS]
            if not found:
                log.warning('cannot pronounce "%.40s"; add it with --dictionary', key)
        return self._said[key]

    def _readings(self, key: str) -> list[str]:
        if not _ROMAN.fullmatch(key) and key != "I":
            # The dictionary has "Dr" as a word, but perhaps not with all its readings.
            return [key, *(readings(key, self._language) if key.isalpha() else [])]
        values = [_ROMAN_VALUES[letter] for letter in key]
        value = sum(-a if a < b else a for a, b in zip(values, [*values[1:], 0], strict=True))
        ranks = ordinal(value, self._language)
        regnal = [f"the {rank}" for rank in ranks if self._language == "en"]
        return [*cardinal(value, self._language), *ranks, *regnal, key.lower()]


def _key(before: str, word: str) -> str:
    word = bare(word)
    is_numeral = bare(before).lower() in _NUMBERED_PARTS if word == "I" else _ROMAN.fullmatch(word)
    return word if is_numeral else dictionary_key(word)
