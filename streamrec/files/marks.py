"""Punctuation: the marks that end a sentence, and those that arrive after their word."""

import re
from collections.abc import Sequence

from streamrec.events import Utterance
from streamrec.files.spacing import space_between

_SENTENCE_END = re.compile(r"""[.?!。？！؟।]["'”’»」』)]*\s*$""")
_ABBREVIATION = re.compile(r"(Mrs?|Ms|Dr|Prof|St|[A-HJ-Z])\.")


def ends_sentence(word: str) -> bool:
    return bool(_SENTENCE_END.search(word)) and not _ABBREVIATION.fullmatch(word)


def with_late_marks(words: Sequence[str], utterance: Utterance) -> list[str]:
    """The last words of an utterance, each with what follows it in the utterance's `written`.

    That includes a space where joining would give none, as between two clauses of Thai. Words
    that are not the utterance's stay as they are.
    """
    marked, whole = list(words), utterance.written
    if whole == utterance.text:
        return marked
    end = len(whole)
    for n in reversed(range(len(words))):
        start = whole.rfind(words[n], 0, end)
        if start < 0 or any(map(str.isalnum, whole[start + len(words[n]) : end])):
            break
        word = whole[start:end].rstrip()
        marked[n] = word if space_between(word, whole[end:]) else whole[start:end]
        end = start
    return marked
