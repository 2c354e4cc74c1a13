"""Whisper's tokens: pieces of UTF-8, and the special ones that tell it what to do."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import dropwhile
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamrec.errors import ModelError
from streamrec.files.lazy import needs_extra

_SPECIALS = (
    "endoftext",
    "startoftranscript",
    "translate",
    "transcribe",
    "startofprev",
    "notimestamps",
)
_ENGLISH_ONLY_TEXT_TOKENS = 50256
"""A model with more text tokens than this is multilingual."""

# GPT-2 writes each byte as one visible character. That is the byte's own character if it is
# visible, and otherwise the next free one from 256 on.
_VISIBLE = [*range(33, 127), *range(161, 173), *range(174, 256)]
_BYTE_OF = {256 + n: byte for n, byte in enumerate(sorted(set(range(256)) - set(_VISIBLE)))}
_WORD_PATTERN = r"'(?:[sdmt]|ll|ve|re)| ?\p{L}+| ?\p{N}+| ?[^\s\p{L}\p{N}]+|\s+"


def check_tokens(tokens: Sequence[str]) -> None:
    """Raise `ValueError` unless these are the tokens of a Whisper model."""
    specials = set(dropwhile("<|endoftext|>".__ne__, tokens))
    if missing := [name for name in _SPECIALS if f"<|{name}|>" not in specials]:
        raise ValueError(f"it has no token <|{missing[0]}|>")
    if max(map(ord, "".join(tokens))) > max(_BYTE_OF) or "\n" in "".join(tokens):
        raise ValueError("its tokens are not bytes")


class TokenTable:
    """Converts between text and token ids. Ids below `end` are text, and the rest are special."""

    def __init__(self, tokens: Sequence[str]) -> None:
        self.end = tokens.index("<|endoftext|>")
        self._pieces = [each.translate(_BYTE_OF).encode("latin-1") for each in tokens[: self.end]]
        self._ids = {each[2:-2]: n for n, each in enumerate(tokens[self.end :], self.end)}
        self.start, self.earlier_text = self._ids["startoftranscript"], self._ids["startofprev"]
        self.is_multilingual = self.end > _ENGLISH_ONLY_TEXT_TOKENS
        codes = [name for name, n in self._ids.items() if self.start < n < self._ids["translate"]]
        self.languages = {
            code: self._ids[code] for code in codes if self.is_multilingual or code == "en"
        }

    def opening(self, language: str) -> list[int]:
        """The special tokens that stand before the text of a window."""
        task = [self.languages[language], self._ids["transcribe"]] if self.is_multilingual else []
        return [self.start, *task, self._ids["notimestamps"]]

    def piece(self, token: int) -> bytes:
        return self._pieces[token]

    def text(self, tokens: Iterable[int]) -> str:
        return b"".join(map(self.piece, tokens)).decode(errors="replace")

    def encode(self, text: str) -> list[int]:
        return self._encoding.encode_ordinary(text)

    @cached_property
    def continues_word(self) -> NDArray[np.bool_]:
        """For each text token, whether it would join the word before it in a script with spaces."""
        marks = tuple(mark.encode() for mark in ' .,?!:;"…»”)')
        return np.array([not piece.startswith(marks) for piece in self._pieces])

    @cached_property
    def _encoding(self) -> Any:
        """A token's id is also the rank of the merge that made it."""
        with needs_extra("whisper", ModelError):
            from tiktoken import Encoding
        ranks = {piece: token for token, piece in enumerate(self._pieces) if piece}
        return Encoding("whisper", pat_str=_WORD_PATTERN, mergeable_ranks=ranks, special_tokens={})
