"""Groups tokens into words, and finds when each was said."""

import codecs
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from streamrec.audio.arrays import Floats, Ints
from streamrec.files.marks import ends_sentence
from streamrec.files.spacing import is_unspaced
from streamrec.hmm.graph import HmmGraph
from streamrec.models.whisper.tokens import TokenTable

PAUSE_SCORE = 0.0
"""The score of a frame between two words, in standard deviations of the tokens' attention to it. A
higher score finds more pauses, and shortens the words around them."""
SILENCE_SCORE = 2.0
"""A pause scores this much more where the detector heard no speech, because the next word's
attention often rests there. A higher score also squeezes a word that the detector missed."""
SMOOTHING_FRAMES = 3
"""The attention is averaged over this many frames."""

_SPOKEN_MARKS = "%&@#"


@dataclass(frozen=True)
class WhisperWord:
    """A word with the punctuation around it. Its times are in samples."""

    tokens: tuple[int, ...]
    spelling: str
    """The text as Whisper wrote it, including any space before it."""
    start: int
    end: int
    confidence: float

    @property
    def written(self) -> str:
        return " ".join(self.spelling.split())

    @property
    def text(self) -> str:
        return bare(self.spelling)

    @property
    def ends_sentence(self) -> bool:
        return ends_sentence(self.written)


def bare(written: str) -> str:
    """The word in lower case, without the punctuation at its ends."""
    kept = [n for n, each in enumerate(written) if _is_spoken(each)]
    return written[kept[0] : kept[-1] + 1].lower().replace("’", "'") if kept else ""


def _is_spoken(character: str) -> bool:
    kind = unicodedata.category(character)
    return kind[0] in "LMN" or kind == "Sc" or character in _SPOKEN_MARKS


def split_words(table: TokenTable, tokens: Sequence[int]) -> list[tuple[int, ...]]:
    """Group tokens into words.

    A word starts at a space, or at any whole character of a script without spaces. Punctuation
    stays with the word before it, unless it follows a space and touches the next word. Tokens that
    end within a character are left out.
    """
    words: list[tuple[int, ...]] = []
    decoder, group, last = codecs.getincrementaldecoder("utf-8")("replace"), tuple[int, ...](), ""
    for token in tokens:
        group += (token,)
        decoder.decode(table.piece(token))
        if decoder.getstate()[0]:
            continue
        text = table.text(group)
        first = text[:1]
        is_letter = bool(first) and unicodedata.category(first)[0] in "LN"
        parted = first.isspace() or (is_letter and (is_unspaced(first) or is_unspaced(last)))
        if not words or (parted and bare(table.text(words[-1]))):
            words.append(())
        elif parted and len(words) > 1 and first.isspace():
            words[-2:] = [words[-2] + words[-1], ()]
        words[-1] += group
        group, last = (), text[-1:]
    if len(words) > 1 and not bare(table.text(words[-1])):
        words[-2:] = [words[-2] + words[-1]]
    return words


def token_frames(
    attention: Floats, word_starts: Sequence[int], is_silent: NDArray[np.bool_]
) -> Ints:
    """Find each token's start and end frame, by a Viterbi search through the attention.

    `attention` is [head, token, frame], with one more token that stands for all that follows. A
    pause may lie before each token in `word_starts`. There must be a frame for every token.
    """
    count = attention.shape[1] - 1
    shares = attention / attention.sum(axis=2, keepdims=True).clip(1e-9)
    standard = (
        (shares - shares.mean(1, keepdims=True)) / shares.std(1, keepdims=True).clip(1e-9)
    ).mean(0)
    padded = np.pad(standard, ((0, 0), (SMOOTHING_FRAMES // 2,) * 2), "edge")
    smooth = np.lib.stride_tricks.sliding_window_view(padded, SMOOTHING_FRAMES, axis=1).mean(2)
    smooth[count] = smooth[count].clip(pause := PAUSE_SCORE + SILENCE_SCORE * is_silent)
    scores = np.vstack((smooth, pause)).T
    # The states are the tokens, one state for all that follows them, and then the pauses.
    starts, tokens = np.array(word_starts), np.arange(count + 1)
    pauses, outside = count + 1 + np.arange(len(starts)), count + 1 + len(starts)
    before = np.r_[outside, tokens[:-1]]
    source = np.r_[tokens, before, pauses, before[starts], pauses, count - 1, count]
    target = np.r_[tokens, tokens, pauses, pauses, starts, outside, outside]
    columns = np.r_[tokens, np.full(len(starts), count + 1)]
    _, path = HmmGraph(columns, source, target, np.zeros(len(source))).viterbi(scores)
    frames = np.flatnonzero(path < count)
    edges = path[frames].searchsorted(tokens)
    return np.column_stack((frames[edges[:-1]], frames[edges[1:] - 1] + 1)).astype(np.int32)
