"""A text as its author wrote it, cut into words, phrases and sentences."""

import codecs
import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from itertools import pairwise
from pathlib import Path

from streamrec.errors import ConfigError, StreamrecError, TextError
from streamrec.files.formats.markup import spoken_text
from streamrec.files.letters import mask_marks
from streamrec.files.text import read_text
from streamrec.language.spelling import Spelling

MAX_BYTES = 16 * 2**20
"""The largest text, which is about 300 hours of reading."""
MAX_WRAP_WIDTH = 120
"""Lines that are longer than this were not wrapped by a program."""

# A dash or an ellipsis separates two words even without spaces, and stays with the first.
_JOINT = re.compile(r"(?:(?<=[—―…])|(?<=--)|(?<=\.\.\.)|(?<=[^\W\d]–))(?=\w)")
_SPOKEN = re.compile(r"[^\W_]|[%&+@=°]")
_EDGES = re.compile(r"^(?:[^\w$£€&+@=%°-]|_|-(?!\d))+|(?:[^\w%°&+@=]|_)+$")
_CLOSERS = r"""["'”’»«)\]_*\s]*$"""
_SENTENCE_END = re.compile(r"[.!?…。؟।]" + _CLOSERS)
_PHRASE_END = re.compile(r"[,;:.!?…—–―)،-]" + _CLOSERS)
_SHORT_FORM = re.compile(r"\W*(?:(?:[^\W\d]\.)+|(?i:mrs?|ms|dr|st|mt|prof|vs|no|nr|ul|ks)\.)")


class Mismatch(StreamrecError):
    """The text is not what the recording says."""


class Break(IntEnum):
    """The kind of break that follows a word."""

    NONE = 0
    PHRASE = 1
    SENTENCE = 2


@dataclass(frozen=True)
class Script:
    name: str
    words: Sequence[str]
    """The words as they are written, each with the punctuation around it."""
    breaks: Sequence[Break]

    def __len__(self) -> int:
        return len(self.words)

    def text(self, first: int, end: int) -> str:
        return " ".join(self.words[first:end])

    def break_before(self, position: int) -> Break:
        return self.breaks[position - 1] if position else Break.SENTENCE


def bare(word: str) -> str:
    """Return a word without the punctuation around it."""
    start, end = 0, len(word := word[:1000])
    for edge in _EDGES.finditer(mask_marks(word)):
        start, end = (edge.end(), end) if edge.start() == 0 else (start, edge.start())
    return word[start:end]


def read_script(path: Path, encoding: str = "", spelling: Spelling | None = None) -> Script:
    """Read a text. If it is not Unicode, `encoding` or else the language decides its code page."""
    try:
        legacy = codecs.lookup(encoding).name if encoding else _likeliest_code_page(path, spelling)
        b"a".decode(legacy, "ignore")
    except LookupError:
        raise ConfigError(f'no encoding "{encoding}"; try cp1250, cp1252 or latin2') from None
    reader_log = logging.getLogger(read_text.__module__)
    reader_log.disabled = bool(encoding)  # The reader would warn that the encoding is a guess.
    try:
        return parse_script(read_text(path, max_bytes=MAX_BYTES, legacy=legacy), str(path))
    finally:
        reader_log.disabled = False


def parse_script(text: str, name: str = "the text") -> Script:
    lines = [line.strip() for line in spoken_text(text).split("\n")]
    width = _wrap_width(lines)
    words: list[str] = []
    line_ends: set[int] = set()
    opening: list[str] = []
    for line, following in zip(lines, [*lines[1:], ""], strict=True):
        line_start = len(words)
        for piece in _JOINT.sub(" ", line).split():
            if _SPOKEN.search(piece):
                words.append(" ".join([*opening, piece]))
                opening = []
            elif len(words) > line_start and not opening and piece[0] not in "“„‘«([¿¡":
                words[-1] += f" {piece}" * (len(words[-1]) < MAX_WRAP_WIDTH)
            else:
                opening.append(piece)
        if not _was_wrapped(line, following, width):
            line_ends.add(len(words))
            opening = []
    if not words:
        raise TextError(f"{name}: holds no words; give the text that is read in the recording")
    breaks = [
        Break.SENTENCE if end in line_ends else _break_between(word, words[end])
        for end, word in enumerate(words, 1)
    ]
    return Script(name, words, breaks)


def _break_between(word: str, following: str) -> Break:
    goes_on = bare(following)[:1].islower()
    if _SHORT_FORM.fullmatch(word) and ((word != "I." and word.lower() != "no.") or goes_on):
        return Break.NONE
    if _SENTENCE_END.search(word[-20:]) and not goes_on:
        return Break.SENTENCE
    return Break.PHRASE if _PHRASE_END.search(word[-20:]) else Break.NONE


def _wrap_width(lines: list[str]) -> int:
    """Return the column at which paragraphs were wrapped, or 0 if the author ended the lines."""
    inner = [(a, b) for a, b in pairwise(lines) if a and b]
    if len(inner) < 2:
        return 0
    width = sorted(len(line) for line, _ in inner)[len(inner) * 9 // 10]
    full = sum(_was_wrapped(line, following, width) for line, following in inner)
    return width if 40 <= width <= MAX_WRAP_WIDTH and full > 0.7 * len(inner) else 0


def _was_wrapped(line: str, following: str, width: int) -> bool:
    next_word = following.partition(" ")[0]
    return bool(width and next_word) and len(line) + len(next_word) >= 0.9 * width


def _likeliest_code_page(path: Path, spelling: Spelling | None) -> str:
    """Return the language's code page that decodes the file to most of the language's letters."""
    if spelling is None or not path.is_file():
        return "cp1252"
    with path.open("rb") as file:
        head = file.read(2**16)
    texts = {page: head.decode(page, "ignore").lower() for page in spelling.encodings}
    return max(texts, key=lambda page: sum(map(spelling.has_rule, texts[page])))
