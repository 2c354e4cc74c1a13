"""Finds the plain letters of a word, without what typesetting and Unicode add to them."""

import re
import unicodedata
from typing import Literal

_JOINERS = "\u200c\u200d"
"""In Persian and in Indic scripts, these joiners are part of a word's spelling."""
_LATIN = "0-9A-Za-z\u00c0-\u052f"  # This includes Greek and Cyrillic.
_NEEDLESS_JOINERS = re.compile(f"(?<=[{_LATIN}])[{_JOINERS}]+|[{_JOINERS}](?=[{_LATIN}])")
_SOFT_HYPHEN_AND_MARKS = "\xad\u034f\u061c\u200b\u200e\u200f\ufeff"
_FORMAT_RANGES = (*range(0x202A, 0x202F), *range(0x2060, 0x206A), *range(0xFE00, 0xFE10))
_COMPOSITES = "ﬀﬁﬂﬃﬄﬅﬆĲĳ℃℉" + "".join(filter(str.isalnum, map(chr, range(0xFF10, 0xFF5B))))
"""Ligatures, and full-width letters and digits."""
_COLOUR = re.compile("\x1b\\[[0-9;]*[mK]")
_PLAIN = str.maketrans(
    {
        **dict.fromkeys([*_SOFT_HYPHEN_AND_MARKS, *map(chr, _FORMAT_RANGES)], ""),
        **dict.fromkeys("\u2010\u2011", "-"),
        **{sign: unicodedata.normalize("NFKC", sign) for sign in _COMPOSITES},
    }
)
_NEITHER_ASCII_NOR_LETTER = re.compile(r"(?<=[^\W\d_])[^\w\0-\x7f]+")
_MANY_MARKS = re.compile(r"([^\w\0-\x7f]{64})")


def normalised_text(text: str, form: Literal["NFC", "NFD"] = "NFC") -> str:
    """Normalise a text. A long run of marks is split, since sorting it takes quadratic time."""
    return "".join(unicodedata.normalize(form, piece) for piece in _MANY_MARKS.split(text))


def plain_letters(text: str) -> str:
    """The text in NFC, with ligatures split, and without soft hyphens or other invisible signs."""
    if "\x1b" in text:  # The text may have been copied from a terminal.
        text = _COLOUR.sub("", text)
    if text.isascii():
        return text
    return normalised_text(_NEEDLESS_JOINERS.sub("", text.translate(_PLAIN)))


def plain_words(text: str) -> str:
    """Apply `plain_letters`, and leave one space between any two words."""
    return " ".join(plain_letters(text).split())


def mask_marks(text: str) -> str:
    """A text of the same length, in which each combining mark on a letter is a letter too.

    Neither `\\w` nor `isalpha` takes in a mark, so they would cut नमस्ते into three.
    """
    return text if text.isascii() else _NEITHER_ASCII_NOR_LETTER.sub(_mask_run, text)


def find_words(text: str) -> list[str]:
    """Each run of letters, digits and apostrophes."""
    return [text[slice(*word.span())] for word in re.finditer(r"[\w']+", mask_marks(text))]


def _mask_run(run: re.Match[str]) -> str:
    for length, sign in enumerate(run[0]):
        if sign not in _JOINERS and not unicodedata.category(sign).startswith("M"):
            return "x" * length + run[0][length:]
    return "x" * len(run[0])
