"""Joins and splits written words. Chinese, Japanese and Thai have no spaces between them."""

import re
import textwrap
import unicodedata
from collections.abc import Iterable

_UNSPACED = re.compile(
    "[\u0e00-\u0fff\u1000-\u109f\u1780-\u17ff"  # Thai, Lao, Tibetan; Myanmar; Khmer
    "\u2e80-\u30ff\u3400-\u9fff\uf900-\ufaff\uff00-\uff9f\U00020000-\U0003ffff]"  # Han, kana, marks
)
_OPENING = ("Ps", "Pi")  # These are Unicode's categories of opening brackets and quotes.
_LEADING_VOWELS = "เแโใไເແໂໃໄ"  # Thai and Lao write these before their consonant.


def is_unspaced(character: str) -> bool:
    return bool(_UNSPACED.match(character))


def space_between(before: str, after: str) -> str:
    """The separator between two words, which is a space or nothing."""
    if not (before and after) or before[-1] == " ":
        return ""
    return "" if is_unspaced(before[-1]) or is_unspaced(after[0]) else " "


def join_words(words: Iterable[str]) -> str:
    parts = [""]
    for word in filter(None, words):
        parts.append(space_between(parts[-1], word) + word)
    return "".join(parts)


def after_word(tentative: str, word: str) -> str:
    """What remains of the tentative text once its first word, `word`, is committed."""
    rest = tentative.removeprefix(word)
    if rest not in ("", tentative) and not space_between(word, rest):
        return rest.lstrip()
    return tentative.partition(" ")[2]


def visible(text: str) -> str:
    """Replace control characters, since words from other people's files could steer a terminal."""
    return re.sub("[\x00-\x1f\x7f-\x9f]", "\ufffd", text)


def display_width(text: str) -> int:
    """The width in columns. A Chinese character takes two, and a combining mark takes none."""
    from rich.cells import cell_len

    return cell_len(text)


def wrap(text: str, width: int) -> list[str]:
    """Lines of at most `width` columns. Only a word that is wider than that is cut."""
    if not _UNSPACED.search(text):
        return textwrap.wrap(text, width)
    from rich.cells import chop_cells

    lines = [""]
    for piece in _unbreakable(text):
        if display_width((lines[-1] + piece).rstrip()) <= width:
            lines[-1] += piece
        else:
            lines += chop_cells(piece, max(2, width))
    return [line.strip() for line in lines if line.strip()]


def _unbreakable(text: str) -> list[str]:
    """Split a text where a line may end. No piece starts with a closing mark or an accent."""
    pieces = [text[0]]
    for character in text[1:]:
        last = pieces[-1][-1]
        may_start = unicodedata.category(character).startswith(("L", "N", *_OPENING))
        may_end = unicodedata.category(last) not in _OPENING and last not in _LEADING_VOWELS
        if last == " " or (may_start and may_end and not space_between(last, character)):
            pieces.append("")
        pieces[-1] += character
    return pieces
