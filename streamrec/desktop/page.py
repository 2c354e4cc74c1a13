"""The text that a dictation has written so far, with the rules for adding to it."""

import re
from dataclasses import dataclass, replace
from typing import Self

from streamrec.desktop.phrases import PhraseMeaning
from streamrec.files.spacing import space_between

MAX_SCRATCHES = 20
"""How many utterances can be taken back, one after the other."""

_NEVER_A_NAME = re.compile(
    "(a|an|the|and|but|or|so|if|as|because|then|that|this|these|those|there|it|he|she|we|you|they"
    "|my|our|your|his|her|their|which|who|what|when|where|why|how|in|on|at|to|of|for|with|is|are"
    "|was|were|do|does|can|could|would|not|please|thanks?)('\\w+)?"
)


@dataclass(frozen=True)
class Page:
    """The text so far. It is immutable: each step returns a new page, so any can be undone."""

    text: str = ""
    guessed: int = 0
    """How many of the last characters are the model's marks, which a spoken mark replaces."""
    joined: bool = False
    """Whether the next word follows with no space."""
    sentence_starts: bool = True
    after_mark: bool = False
    """Whether a spoken mark came last. The model may have ended a sentence after its name."""
    earlier: tuple[Self, ...] = ()
    """The page as it was before each of the latest utterances."""

    def with_word(self, word: str, marks: str, capitals: bool, verbatim: bool = False) -> Self:
        if self.sentence_starts and capitals and word.islower() and not verbatim:
            word = re.sub(r"\w", lambda first: first[0].upper(), word, count=1)
        elif self.after_mark and not (self.sentence_starts or verbatim):
            word = (
                word.lower() if word.istitle() and _NEVER_A_NAME.fullmatch(word.lower()) else word
            )
        text = self.text + self._space_before(word) + word + marks
        return type(self)(text, len(marks), sentence_starts=False, earlier=self.earlier)

    def with_mark(self, mark: PhraseMeaning) -> Self:
        text, starts = self.text, self.sentence_starts
        if mark.kind in ("closing", "joining", "sign"):
            text = text[: len(text) - self.guessed]
        if mark.kind in ("opening", "sign"):
            text += self._space_before(mark.text)
        if mark.kind == "break" or mark.text in (".", "?", "!"):
            starts = True
        elif mark.kind == "opening":
            starts |= self.guessed > 0 and text.rstrip().endswith((".", "?", "!"))
        elif mark.text not in ('"', ")"):
            starts = False
        joined = mark.kind in ("opening", "joining")
        return type(self)(text + mark.text, 0, joined, starts, True, self.earlier)

    def with_checkpoint(self) -> Self:
        """Return the page with a checkpoint at this place, where an utterance begins."""
        return replace(
            self, earlier=(*self.earlier[1 - MAX_SCRATCHES :], replace(self, earlier=()))
        )

    def scratched(self) -> Self:
        """Return the page without the open utterance or, if that is empty, the one before it."""
        earlier = list(self.earlier)
        while earlier:
            if (page := earlier.pop()).text != self.text:
                return replace(page, earlier=tuple(earlier)).with_checkpoint()
        return self

    def without_start(self, count: int) -> Self:
        """Drop the first `count` characters, which lie too far back to be changed."""
        earlier = tuple(page.without_start(count) for page in self.earlier)
        return replace(self, text=self.text[count:], earlier=earlier)

    def _space_before(self, word: str) -> str:
        return "" if self.joined or self.text.endswith("\n") else space_between(self.text, word)
