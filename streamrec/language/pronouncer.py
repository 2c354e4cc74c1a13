"""How any word is said: the user's entries, then the model's dictionary, then rules."""

import logging
import unicodedata
import zlib
from bisect import bisect_left, bisect_right
from collections.abc import Collection, Iterable
from contextlib import suppress
from functools import cached_property, partial
from itertools import islice, product
from pathlib import Path

import numpy as np

from streamrec.errors import ModelError
from streamrec.files.cache import Arrays, cached, pack_strings, unpack_strings
from streamrec.language.dictionary import Dictionary, Pronunciation, dictionary_key, read_dictionary
from streamrec.language.letter_to_sound import LetterToSound, learn
from streamrec.language.spelling import Spelling, find_rules, load_spelling
from streamrec.language.text import readings

MAX_JOINED_VARIANTS = 8
"""The most pronunciations of a phrase or a compound, whose parts' variants multiply."""
MAX_LETTERS = 100
"""The longest word that is pronounced by rule."""
MAX_ACRONYM_LETTERS = 4
"""An unknown word that is no longer than this may also be said letter by letter."""
MIN_WORDS_TO_LEARN_FROM = 100
"""No letter-to-sound model is learnt from a dictionary that is smaller than this."""
MIN_GUESSES_TO_CACHE = 200
"""Fewer guesses than this take a tenth of a second, which is not worth a cache file."""

_ENGLISH_PHONES = {"AE", "DH", "ER", "UW"}
"""A model with these phones is an English one, and needs spelling rules for other languages."""

# Unicode does not decompose these into a letter and an accent.
_LATIN_LETTERS = str.maketrans(
    {"æ": "ae", "œ": "oe", "ø": "o", "ł": "l", "đ": "d", "ð": "th", "þ": "th", "ı": "i"}
)

log = logging.getLogger(__name__)


class Pronouncer:
    """Pronounces words of any letter case with `phones`. No file is read until it is needed."""

    def __init__(
        self, base: Path, extra: Path | None, phones: Collection[str], language: str = "en"
    ) -> None:
        self._base, self._extra, self._phones, self._language = base, extra, phones, language
        self._guesses: Dictionary = {}
        self._prepared: Dictionary = {}

    def pronounce(self, word: str) -> list[Pronunciation]:
        """Return at least one pronunciation of a word or a phrase, or raise `ModelError`."""
        word = dictionary_key(word)
        if found := self._own.get(word) or (not self._spelling and self._index.find(word)):
            return found
        if " " in word:
            return _join(map(self.pronounce, word.split()))
        if word not in self._guesses:
            self._guesses[word] = self._prepared.pop(word, []) or self.guess(word)
            said = " or ".join(map(" ".join, self._guesses[word]))
            # With spelling rules, every word is a guess.
            level = logging.DEBUG if self._spelling else logging.INFO
            log.log(level, '"%s" is not in the dictionary; pronounced as %s', word, said)
        return self._guesses[word]

    def prepare(self, words: Iterable[str]) -> None:
        """Guess many words ahead of `pronounce`, and cache the guesses for the next start."""
        parts = {part for word in words for part in dictionary_key(word).split()}
        unknown = sorted(word for word in parts - self._guesses.keys() if not self.known(word))
        if len(unknown) < MIN_GUESSES_TO_CACHE:
            return
        rules = find_rules(self._language) if self._spelling else None
        key = [self._base, self._extra or "", rules or self._language, *sorted(self._phones), ""]
        arrays = cached("guesses", [*key, *unknown], lambda: self._guess_all(unknown))
        lines = zip(unknown, unpack_strings(arrays["phones"]), strict=True)
        self._prepared = {word: _parse_variants(line) for word, line in lines if line}

    def known(self, word: str) -> bool:
        """Whether a dictionary has the word, so that no rule is needed."""
        word = dictionary_key(word)
        return bool(self._own.get(word) or (self._index.find(word) and not self._spelling))

    def lookup_all(self, words: Iterable[str]) -> Dictionary:
        """Look up many words at once, and return the entries found, under the words as given."""
        lines = self._index.all_lines()
        found: Dictionary = {}
        for word in words:
            key = dictionary_key(word)
            if key in self._own:
                found[word] = self._own[key]
            elif key in lines:
                found[word] = _parse_variants(lines[key])
        return found

    def _lookup(self, word: str) -> list[Pronunciation]:
        return self._own.get(word) or self._index.find(word)

    def _guess_all(self, words: list[str]) -> Arrays:
        """Guess a line for each word. A line is empty if guessing fails; `pronounce` says why."""
        lines = [""] * len(words)
        for number, word in enumerate(words):
            with suppress(ModelError):
                lines[number] = _format_variants(self.guess(word))
        return {"phones": pack_strings(lines)}

    def guess(self, word: str) -> list[Pronunciation]:
        """The pronunciations that the rules give a word, without a line in the log."""
        if len(word) > MAX_LETTERS:
            raise ModelError(f'"{word[:30]}…" is longer than the limit of {MAX_LETTERS} letters')
        code = self._spelling.code if self._spelling else self._language
        parts = (reading.replace("-", " ").split() for reading in readings(word, code))
        found = [phones for each in parts for phones in _join(map(self._part, each))]
        if not found:
            raise ModelError(f'cannot pronounce "{word}"; add it to a file given with --dictionary')
        return list(dict.fromkeys(found))[:MAX_JOINED_VARIANTS]

    def _part(self, word: str) -> list[Pronunciation]:
        """Pronounce one plain word. Spelling rules come before the dictionary, which is English."""
        if self._spelling:
            return self._own.get(word) or self._spelling.pronounce(word) + self._index.find(word)
        return self._lookup(word) or self._by_rule(word)

    def _by_rule(self, word: str) -> list[Pronunciation]:
        """Guess with the letter-to-sound model. A word with letters that it lacks gets no guess."""
        if len(self._index) < MIN_WORDS_TO_LEARN_FROM or not self._rules:
            return []
        if not self._rules.alphabet.issuperset(word):
            word = without_accents(word)
            if not self._rules.alphabet.issuperset(word):
                return []
        if found := self._lookup(word):
            return found
        if not set(word) & set("aeiouy") and (letters := self._spelt_out(word)):
            return letters
        is_short = len(word) <= MAX_ACRONYM_LETTERS
        return self._rules.pronounce(word) + (self._spelt_out(word) if is_short else [])

    def _spelt_out(self, word: str) -> list[Pronunciation]:
        return _join((self._lookup(f"{each}.") or self._lookup(each))[:1] for each in word)

    @cached_property
    def _spelling(self) -> Spelling | None:
        """The spelling rules. English has none, nor has a model trained on the language itself."""
        if self._language == "en":
            return None
        if not find_rules(self._language) and not set(self._phones) >= _ENGLISH_PHONES:
            return None
        spelling = load_spelling(self._language)
        return spelling if spelling and spelling.phones <= set(self._phones) else None

    @cached_property
    def _rules(self) -> LetterToSound | None:
        key: list[Path | str] = [self._base, *sorted(self._phones)]
        dictionary = partial(read_dictionary, self._base, self._phones)
        arrays = cached("letter-to-sound", key, lambda: learn(dictionary()))
        return LetterToSound(arrays) if arrays else None

    @cached_property
    def _own(self) -> Dictionary:
        entries = read_dictionary(self._extra, self._phones) if self._extra else {}
        if self._extra and not entries:
            log.warning("%s holds no pronunciations", self._extra)
        return entries

    @cached_property
    def _index(self) -> "_Index":
        return _Index(self._base, self._phones)


class _Index:
    """A dictionary as cached lines, sorted by their words' hashes, so that loading parses none."""

    def __init__(self, path: Path, phones: Collection[str]) -> None:
        key: list[Path | str] = [path, *sorted(phones)]
        arrays = cached("dictionary", key, lambda: self._build(read_dictionary(path, phones)))
        self._packed = arrays["text"]
        self._text, self._starts = self._packed.data, arrays["starts"].data
        self._hashes = arrays["hashes"].data

    def __len__(self) -> int:
        return len(self._hashes)

    def find(self, word: str) -> list[Pronunciation]:
        wanted = _hash(word)
        for row in range(bisect_left(self._hashes, wanted), bisect_right(self._hashes, wanted)):
            line = str(self._text[self._starts[row] : self._starts[row + 1] - 1], "utf-8")
            if line.startswith(f"{word}\t"):
                return _parse_variants(line[len(word) + 1 :])
        return []

    def all_lines(self) -> dict[str, str]:
        return dict(line.split("\t") for line in unpack_strings(self._packed))

    @staticmethod
    def _build(entries: Dictionary) -> Arrays:
        words = sorted(entries, key=_hash)
        text = pack_strings(f"{word}\t{_format_variants(entries[word])}" for word in words)
        starts = np.r_[0, np.flatnonzero(text == ord("\n")) + 1].astype(np.int32)
        return {"text": text, "starts": starts, "hashes": np.fromiter(map(_hash, words), np.uint32)}


def _hash(word: str) -> int:
    return zlib.crc32(word.encode(errors="replace"))


def _format_variants(variants: list[Pronunciation]) -> str:
    return "|".join(map(" ".join, variants))


def _parse_variants(line: str) -> list[Pronunciation]:
    return [tuple(variant.split()) for variant in line.split("|")]


def _join(parts: Iterable[list[Pronunciation]]) -> list[Pronunciation]:
    return [sum(choice, ()) for choice in islice(product(*parts), MAX_JOINED_VARIANTS)]


def without_accents(word: str) -> str:
    letters = unicodedata.normalize("NFKD", word.casefold().translate(_LATIN_LETTERS))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))
