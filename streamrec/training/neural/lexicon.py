"""Spells the training texts in a head's symbols: phones from a dictionary, or else letters."""

import logging
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from streamrec.errors import ModelError
from streamrec.language.dictionary import format_entry, read_dictionary
from streamrec.language.pronouncer import Pronouncer
from streamrec.language.text import spoken_words
from streamrec.models.ctc.hmms import DELIMITER
from streamrec.models.english import english_dictionary

log = logging.getLogger(__name__)


class TrainingLexicon:
    """A word is trained in its first pronunciation, though the search later allows them all."""

    def __init__(self, texts: Iterable[str], dictionary: Path | None, language: str) -> None:
        self._dictionary, self._language = dictionary, language
        words = list(dict.fromkeys(word for text in texts for word in self.words(text)))
        self._spellings = (
            self._in_phones(dictionary, words)
            if dictionary
            else {word: tuple(word) for word in words}
        )
        self.symbols = tuple(sorted({each for way in self._spellings.values() for each in way}))
        if not self.symbols:
            raise ModelError("no recording has a text that can be spelt; see the warnings above")
        if DELIMITER in self.symbols:
            raise ModelError(f'{dictionary}: "{DELIMITER}" ends each word, so it cannot be a phone')

    def words(self, text: str) -> list[str]:
        return " ".join(spoken_words(text, self._language)).replace("-", " ").split()

    def spell(self, text: str) -> list[str] | None:
        """Each word's symbols, followed by a space. None if a word has no pronunciation."""
        ways = [self._spellings.get(word) for word in self.words(text)]
        return [each for way in ways for each in (*(way or ()), " ")] if all(ways) else None

    def stored_dictionary(self) -> str:
        """The entries that the head can say. Nothing needs storing of the built-in dictionary."""
        if self._dictionary in (None, english_dictionary()):
            return ""
        assert self._dictionary
        entries, trained = read_dictionary(self._dictionary).items(), set(self.symbols)
        return "".join(
            format_entry(word, list(filter(trained.issuperset, ways))) for word, ways in entries
        )

    def _in_phones(self, dictionary: Path, words: list[str]) -> dict[str, tuple[str, ...]]:
        entries = read_dictionary(dictionary)
        phones = {phone for ways in entries.values() for way in ways for phone in way}
        pronouncer = Pronouncer(dictionary, None, phones, self._language)
        spellings = {word: entries[word][0] for word in words if word in entries}
        unknown = [word for word in words if word not in entries]
        for word in unknown:
            with suppress(ModelError):
                spellings[word] = pronouncer.guess(word)[0]
        if lost := [word for word in unknown if word not in spellings]:
            message = '%s lacks %d words, such as "%s", so their sentences are left out'
            log.warning(message, dictionary, len(lost), lost[0])
        if guessed := len(unknown) - len(lost):
            log.info("%d words that %s lacks are pronounced by rule", guessed, dictionary.name)
        return spellings
