"""Turns committed words into text as people write it.

A word that may begin a phrase or a number is held back until the next word comes. So are the
model's punctuation marks, because a spoken mark would replace them. Text that has been typed
therefore stays, except for "scratch that" and for a mark that is decided late.
"""

import logging
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from streamrec.config.desktop import TypingSettings
from streamrec.desktop import numerals
from streamrec.desktop.page import Page
from streamrec.desktop.phrases import PhraseBook, PhraseMeaning, keys_of
from streamrec.events import Event, Utterance, Word
from streamrec.files.marks import with_late_marks

LATE_MARK_WORDS = 6
"""The most words that are retyped to insert a late mark before them. More saves more marks, but
disturbs the reader."""

_LONGEST_MATCH_WORDS = 32
"""The most words that a phrase or a number may span."""
_KEPT_CHARACTERS = 8
"""How much text is kept before the oldest utterance that can be scratched."""
_PROPER = re.compile(
    r"i('(m|d|ll|ve))?|(mon|tues|wednes|thurs|fri|satur|sun)day|(jan|febr)uary|april|june|july"
    "|(sept|nov|dec)ember|october"
)
_MARKED = re.compile(r"""(?s)(["“‘«(\[¿¡]*)(.*?)(["”’»)\].,?!:;…。，？！、]*)""")

log = logging.getLogger(__name__)


class TextEdit(NamedTuple):
    """Press Backspace `erase` times, and then type `text`."""

    erase: int
    text: str


class _Token(NamedTuple):
    opening: str
    word: str
    closing: str
    keys: list[str]


def printable(text: str) -> str:
    """Remove what a tool would take for Enter, Tab or Escape. The joiners stay, for Persian."""
    return "".join(each for each in text if each.isprintable() or each in "\u200c\u200d")


class Composer:
    """Composes one dictation. Give it events, and ask for the `edit` that updates the window."""

    def __init__(self, settings: TypingSettings, language: str = "en") -> None:
        self._settings = settings
        self._english = language in ("en", "auto")
        self._books = {
            english: PhraseBook(settings.replacements, english and settings.commands)
            for english in (False, True)
        }
        self._page = Page().with_checkpoint()
        """The page as it was before the open utterance."""
        self._words: list[str] = []
        self._typed = ""
        self._ending = ""
        self._logged_enter_off = False

    def accept_event(self, event: Event) -> None:
        if isinstance(event, Word):
            self._words.append(event.written)
        elif isinstance(event, Utterance):
            self._english = event.language == "en" if event.language else self._english
            self._take_late_marks(event)
            self._close_utterance()

    def finish(self) -> None:
        """Write out all that is held back, and end with a space before the next dictation."""
        self._close_utterance()
        self._ending = self._page.with_word("x", "", False).text[len(self._page.text) : -1]

    def edit(self) -> TextEdit:
        page = self._write(self._words, is_final=False)
        is_settled = page.text == self._page.text or self._typed.startswith(page.text)
        waiting = 0 if is_settled else page.guessed
        wanted = page.text[: len(page.text) - waiting] + self._ending
        same = _shared_length(self._typed, wanted)
        # Accents are not counted: some programs erase one with its letter, and erasing too little
        # does less harm than erasing too much.
        erase = sum(unicodedata.category(each) not in ("Mn", "Me") for each in self._typed[same:])
        settled = max(
            0, min(same, *(len(each.text) for each in self._page.earlier)) - _KEPT_CHARACTERS
        )
        self._typed, self._page = wanted[settled:], self._page.without_start(settled)
        return TextEdit(erase, wanted[same:])

    def _close_utterance(self) -> None:
        page, self._words = self._write(self._words, is_final=True), []
        self._page = page if page.earlier[-1].text == page.text else page.with_checkpoint()

    def _take_late_marks(self, utterance: Utterance) -> None:
        """Adopt the late marks that need neither much retyping nor a second press of Enter."""
        marked = with_late_marks(self._words, utterance)
        for count in (LATE_MARK_WORDS + 1, 1):
            words = self._words[:-count] + marked[-count:]
            same = _shared_length(self._typed, self._write(words, is_final=True).text)
            if "\n" not in self._typed[same:]:
                self._words = words
                return

    def _write(self, words: Sequence[str], is_final: bool) -> Page:
        """Add words to the page. Unless `is_final`, stop at one that the next word may change."""
        tokens = [token for word in words if (token := _split(word)).word]
        page, book, at, before = self._page, self._books[self._english], 0, ""
        while ahead := tokens[at : at + _LONGEST_MATCH_WORDS]:
            # The model's marks end a number, but not a phrase, which the model may not know.
            keys = ["".join(token.keys) for token in ahead]
            number = self._number_tokens(ahead)
            if not is_final and (book.may_go_on(keys) or _may_be_longer(number, ahead)):
                break
            meaning, count = book.match(keys, before) or (None, 0)
            if meaning and meaning.kind == "literal":
                page, count = self._with_word(page, ahead[1:], None)[0], 2
            elif meaning:
                page = self._apply_phrase(page, meaning, ahead[count - 1])
            else:
                form = numerals.read_numeral(_keys(number), before) if number else None
                page, count = self._with_word(page, ahead, form)
            at, before = at + count, "" if ahead[count - 1].closing else keys[count - 1]
        return page

    def _number_tokens(self, ahead: list[_Token]) -> list[_Token]:
        """Return the leading words that could belong to one number."""
        if not (self._english and self._settings.numbers):
            return []
        return ahead[
            : next((n for n, each in enumerate(ahead, 1) if _ends_number(each)), len(ahead))
        ]

    def _with_word(self, page: Page, ahead: list[_Token], form: numerals.Form) -> tuple[Page, int]:
        """Add one word, or a number that ends where a word ends, and count the words used."""
        word, count, capitals = ahead[0].word, 1, self._settings.capitals
        lengths = [len(_keys(ahead[:n])) for n in range(len(ahead) + 1)] if form else []
        if form and form[1] in lengths:
            word, count = form[0], lengths.index(form[1])
        elif self._english and capitals and _PROPER.fullmatch(word):
            word = word[0].upper() + word[1:]
        last = ahead[count - 1]
        closing = last.closing.removeprefix(".") if count > 1 and _is_dotted(last) else last.closing
        return page.with_word(ahead[0].opening + word, closing, capitals), count

    def _apply_phrase(self, page: Page, meaning: PhraseMeaning, last: _Token) -> Page:
        if meaning.kind == "scratch":
            return page.scratched()
        if meaning.kind == "text":
            text = printable(meaning.text)
            closing = "" if text.endswith(last.closing) else last.closing
            return page.with_word(text, closing, False, verbatim=True) if text else page
        if meaning.kind == "break" and not self._settings.enter:
            if not self._logged_enter_off:
                log.info("a new line is typed as a space, since `enter` is off")
            meaning, self._logged_enter_off = PhraseMeaning("break"), True
        return page.with_mark(meaning)


def _split(written: str) -> _Token:
    found = _MARKED.fullmatch(unicodedata.normalize("NFC", printable(written).strip()))
    assert found
    opening, word, closing = found.groups()
    if not word:
        opening, word, closing = "", found[0], ""
    return _Token(opening, word, closing, keys_of(word) or [word])


def _keys(tokens: Sequence[_Token]) -> list[str]:
    return [key for token in tokens for key in token.keys]


def _is_dotted(token: _Token) -> bool:
    """Whether the token's full stop belongs to "p.m." or to one of its letters."""
    return bool(re.fullmatch(r"([ap]\.)?m|[ap]", token.word)) and token.closing.startswith(".")


def _ends_number(token: _Token) -> bool:
    return bool(token.closing.removeprefix(".") if _is_dotted(token) else token.closing)


def _may_be_longer(number: list[_Token], ahead: list[_Token]) -> bool:
    is_open = len(number) == len(ahead) < _LONGEST_MATCH_WORDS and not _ends_number(ahead[-1])
    return is_open and numerals.may_go_on(_keys(number))


def _shared_length(one: str, other: str) -> int:
    differences = (n for n, (a, b) in enumerate(zip(one, other, strict=False)) if a != b)
    return next(differences, min(len(one), len(other)))
