"""Reads people's text files as the sentences that a language model is trained on."""

import re
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path

from streamrec.errors import TextError
from streamrec.files.formats.markup import spoken_text
from streamrec.files.formats.table import has_header
from streamrec.files.text import read_text
from streamrec.language.text import spoken_words
from streamrec.manifest import read_table

_WRAPPED_LINE = 50
"""A paragraph whose lines are this long, and which ends like a sentence, is wrapped prose."""
_SENTENCE_END = re.compile(r"""[.!?…]["'”’»)\]]*$""")
_INITIALS = re.compile(r"(?:[^\W\d_]\.)+|(?:mr|mrs|ms|dr|prof|st|mt|vs|jr|sr)\.", re.IGNORECASE)
_MARKS = frozenset({"<s>", "</s>", "<unk>", "<sil>"})


def read_sentences(path: Path, language: str = "en") -> list[list[str]]:
    """Return the spoken words of each sentence in a text, in subtitles or in a manifest."""
    text = read_text(path)
    is_table = has_header(text, path.parent)
    lines = [row.text for row in read_table(path)] if is_table else _unwrapped(spoken_text(text))
    say = lru_cache(2**18)(lambda token: spoken_words(token, language))
    sentences = [
        words
        for line in lines
        for tokens in _split(line)
        if (words := [word for token in tokens for word in say(token)])
    ]
    if not sentences:
        raise TextError(f"{path}: holds no words")
    return sentences


def _unwrapped(text: str) -> Iterator[str]:
    """Yield each paragraph of wrapped prose as one line, and any other line as it is."""
    for paragraph in re.split(r"\n[ \t]*\n", text):
        lines = paragraph.strip().split("\n")
        full = sum(len(line) >= _WRAPPED_LINE for line in lines[:-1])
        wrapped = full >= 0.8 * (len(lines) - 1) and _SENTENCE_END.search(lines[-1])
        yield from [" ".join(lines)] if wrapped else lines


def _split(line: str) -> Iterator[list[str]]:
    tokens: list[str] = []
    for token in line.split():
        if token not in _MARKS:
            tokens.append(token)
        if token == "</s>" or (_SENTENCE_END.search(token) and not _INITIALS.fullmatch(token)):
            yield tokens
            tokens = []
    yield tokens
