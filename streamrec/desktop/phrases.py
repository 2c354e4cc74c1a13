"""The phrases that stand for something else: spoken marks, commands and the user's own."""

import re
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple


class PhraseMeaning(NamedTuple):
    kind: Literal["text", "closing", "opening", "joining", "sign", "break", "scratch", "literal"]
    """A closing mark has no space before it, and an opening mark has none after it. A joining mark
    has none on either side."""
    text: str = ""


_ENGLISH = {
    "comma": PhraseMeaning("closing", ","),
    "full stop|period": PhraseMeaning("closing", "."),
    "question mark": PhraseMeaning("closing", "?"),
    "exclamation mark|exclamation point": PhraseMeaning("closing", "!"),
    "colon": PhraseMeaning("closing", ":"),
    "semi colon": PhraseMeaning("closing", ";"),
    "ellipsis|dot dot dot": PhraseMeaning("closing", "..."),
    "open quote|open quotes": PhraseMeaning("opening", '"'),
    "close quote|close quotes|end quote|unquote": PhraseMeaning("closing", '"'),
    "open bracket|open parenthesis|open paren": PhraseMeaning("opening", "("),
    "close bracket|close parenthesis|close paren": PhraseMeaning("closing", ")"),
    "hyphen": PhraseMeaning("joining", "-"),
    "forward slash": PhraseMeaning("joining", "/"),
    "under score": PhraseMeaning("joining", "_"),
    "at sign": PhraseMeaning("joining", "@"),
    "dash": PhraseMeaning("sign", "–"),
    "ampersand": PhraseMeaning("sign", "&"),
    "new line": PhraseMeaning("break", "\n"),
    "new paragraph": PhraseMeaning("break", "\n\n"),
    "scratch that": PhraseMeaning("scratch"),
}
FREQUENT = (
    *("comma", "full stop", "period", "question mark", "exclamation mark", "exclamation point"),
    *("new line", "new paragraph", "scratch that", "open quote", "close quote"),
)
"""The phrases that are far likelier in a dictation than in other speech."""
_DETERMINERS = ("a", "an", "the", "my", "your", "our", "their", "its", "each", "every", "per")
"""After one of these words, "comma" or "new line" is a noun and not a command."""
_NOUNS = ("period of", "dash of")
"""In these phrases, the first word is a noun and not a mark."""


def keys_of(text: str) -> list[str]:
    """Normalise words for comparison, however a model spells "a.m." or "semi-colon"."""
    return re.sub(r"[-,?!:;]", " ", text.casefold().replace("’", "'").replace(".", "")).split()


class PhraseBook:
    """Finds phrases among words. Spaces are ignored, since "new line" may come as "newline"."""

    def __init__(self, replacements: Mapping[str, str], commands: bool) -> None:
        self._meanings: dict[str, PhraseMeaning | None] = {}
        self._beginnings: set[str] = set()
        if commands:
            for phrases, meaning in _ENGLISH.items():
                for phrase in phrases.split("|"):
                    self._add(phrase, meaning)
                    self._add(f"literal {phrase}", PhraseMeaning("literal"))
            for phrase in _NOUNS:
                self._add(phrase, None)
        for phrase, text in replacements.items():
            self._add(phrase, _own_meaning(text))
        self._own = {"".join(keys_of(phrase)) for phrase in replacements}

    def may_go_on(self, keys: Sequence[str]) -> bool:
        return "".join(keys) in self._beginnings

    def match(self, keys: Sequence[str], before: str) -> tuple[PhraseMeaning, int] | None:
        """Return the meaning and the word count of the longest phrase that `keys` begin with."""
        for count in range(len(keys), 0, -1):
            if (joined := "".join(keys[:count])) in self._meanings:
                meaning = self._meanings[joined]
                if meaning and (
                    joined in self._own or meaning.kind == "scratch" or before not in _DETERMINERS
                ):
                    return meaning, count
                return None
        return None

    def _add(self, phrase: str, meaning: PhraseMeaning | None) -> None:
        keys = keys_of(phrase)
        self._meanings["".join(keys)] = meaning
        self._beginnings.update("".join(keys[:count]) for count in range(1, len(keys)))


def _own_meaning(text: str) -> PhraseMeaning:
    """Return a replacement's meaning. One that is a mark is spaced as the spoken mark is.

    That lets users name the marks in another language.
    """
    marks = {meaning.text: meaning for meaning in _ENGLISH.values() if meaning.text}
    return marks.get(text, PhraseMeaning("text", text))
