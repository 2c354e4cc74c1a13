"""Joins written words, of which those in Chinese, Japanese and Thai have no spaces between."""

import re
from collections.abc import Iterable

_UNSPACED = re.compile(
    "[\u0e00-\u0fff\u1000-\u109f\u1780-\u17ff"  # Thai, Lao, Tibetan; Myanmar; Khmer
    "\u2e80-\u30ff\u3400-\u9fff\uf900-\ufaff\uff00-\uff9f\U00020000-\U0003ffff]"  # Han, kana, marks
)


def is_unspaced(character: str) -> bool:
    return bool(_UNSPACED.match(character))


def space_between(before: str, after: str) -> str:
    """A space, or nothing."""
    return "" if not (before and after) or is_unspaced(before[-1]) or is_unspaced(after[0]) else " "


def join_words(words: Iterable[str]) -> str:
    parts = [""]
    for word in filter(None, words):
        parts.append(space_between(parts[-1], word) + word)
    return "".join(parts)
