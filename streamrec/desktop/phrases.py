"""The phrases that stand for something else: spoken marks, commands and the user's own."""

import re
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple


class Meaning(NamedTuple):
    kind: Literal["text", "closing", "opening", "joining", "sign", "break", "scratch", "literal"]
    """A closing mark takes no space before it, an opening one none after it, a joining one none."""
    text: str = ""


_ENGLISH = {
    "comma": Meaning("closing", ","),
    "full stop|period": Meaning("closing", "."),
    "question mark": Meaning("closing", "?"),
    "exclamation mark|exclamation point": Meaning("closing", "!"),
    "colon": Meaning("closing", ":"),
    "semi colon": Meaning("closing", ";"),
    "ellipsis|dot dot dot": Meaning("closing", "..."),
    "open quote|open quotes": Meaning("opening", '"'),
    "close quote|close quotes|end quote|unquote": Meaning("closing", '"'),
    "open bracket|open parenthesis|open paren": Meaning("opening", "("),
    "close bracket|close parenthesis|close paren": Meaning("closing", ")"),
    "hyphen": Meaning("joining", "-"),
    "forward slash": Meaning("joining", "/"),
    "under score": Meaning("joining", "_"),
    "at sign": Meaning("joining", "@"),
    "dash": Meaning("sign", "–"),
    "ampersand": Meaning("sign", "&"),
    "new line": Meaning("break", "\n"),
    "new paragraph": Meaning("break", "\n\n"),
    "scratch that": Meaning("scratch"),
}
FREQUENT = (
    *("comma", "full stop", "period", "question mark", "exclamation mark", "exclamation point"),
    *("new line", "new paragraph", "scratch that", "open quote", "close quote"),
)
"""Those that are far likelier in a dictation than in other speech."""
_DETERMINERS = ("a", "an", "the", "my", "your", "our", "their", "its", "each", "every", "per")
"""After one of these, "comma" or "new line" is a noun."""
_NOUNS = ("period of", "dash of")


def keys_of(text: str) -> list[str]:
    """The words as they are compared, whichever way a model spells "a.m." or "semi-colon"."""
    return re.sub(r"[-,?!:;]", " ", text.casefold().replace("’", "'").replace(".", "")).split()


class PhraseBook:
    """Spaces do not count in a match, since a model writes both "new line" and "newline"."""

    def __init__(self, replacements: Mapping[str, str], commands: bool) -> None:
        self._meanings: dict[str, Meaning | None] = {}
        self._beginnings: set[str] = set()
        if commands:
            for phrases, meaning in _ENGLISH.items():
                for phrase in phrases.split("|"):
                    self._add(phrase, meaning)
                    self._add(f"literal {phrase}", Meaning("literal"))
            for phrase in _NOUNS:
                self._add(phrase, None)
        for phrase, text in replacements.items():
            self._add(phrase, _own_meaning(text))
        self._own = {"".join(keys_of(phrase)) for phrase in replacements}

    def may_go_on(self, keys: Sequence[str]) -> bool:
        return "".join(keys) in self._beginnings

    def match(self, keys: Sequence[str], before: str) -> tuple[Meaning, int] | None:
        """The longest phrase that `keys` begin with, and its length."""
        for count in range(len(keys), 0, -1):
            if (joined := "".join(keys[:count])) in self._meanings:
                meaning = self._meanings[joined]
                if meaning and (
                    joined in self._own or meaning.kind == "scratch" or before not in _DETERMINERS
                ):
                    return meaning, count
                return None
        return None

    def _add(self, phrase: str, meaning: Meaning | None) -> None:
        keys = keys_of(phrase)
        self._meanings["".join(keys)] = meaning
        self._beginnings.update("".join(keys[:count]) for count in range(1, len(keys)))


def _own_meaning(text: str) -> Meaning:
    """A mark is spaced as the spoken one is, so that another language can have its names."""
    marks = {meaning.text: meaning for meaning in _ENGLISH.values() if meaning.text}
    return marks.get(text, Meaning("text", text))
