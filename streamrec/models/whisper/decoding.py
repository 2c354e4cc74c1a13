"""One pass of Whisper over a window, which finds and times the words after the known ones.

A pass changes nothing outside itself, so it may run on any thread. It reuses what the previous pass
over the same window computed for the known words and their sound.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from streamrec.audio.arrays import SAMPLE_RATE, Floats, Samples
from streamrec.models.whisper.architecture import FRAME_SAMPLES
from streamrec.models.whisper.network import Encoding, WhisperNetwork
from streamrec.models.whisper.search import TextMemory, TokenSearch
from streamrec.models.whisper.words import WhisperWord, bare, split_words, token_frames

MAX_TOKENS_PER_SECOND = 25
"""This allows for fast speech in a script with three tokens a letter. English needs about four."""
IMPLAUSIBLE_WORDS = 4
"""A pass is cut off where this many words fall within `IMPLAUSIBLE_SAMPLES`."""
IMPLAUSIBLE_SAMPLES = SAMPLE_RATE // 5
"""Nobody says that many words in this time. A longer time cuts off more loops, but also a hurried
phrase."""
REENCODED_FRAMES = 25
"""The sound is encoded again from this many frames before the end of the known words. With more,
the encoding takes more account of what followed, but costs more CPU."""
MAX_REENCODED_FRAMES = 200
"""At most this many of the previous pass's frames are encoded again."""


class PassMemory(NamedTuple):
    sound: Encoding
    text: TextMemory


@dataclass(frozen=True)
class PassRequest:
    samples: Samples
    origin: int = 0
    """The time of the first sample."""
    language: str = ""
    """If this is empty, the likeliest language is taken."""
    detects_language: bool = False
    prompt: Sequence[int] = ()
    """The tokens of the text that came before the window."""
    known: Sequence[WhisperWord] = ()
    """The words with which the window starts."""
    guess: Sequence[int] = ()
    """The tokens that probably follow the known words. They affect only the cost of the pass."""
    pauses: Sequence[tuple[int, int]] = ()
    """The start and end of each stretch in which no speech was detected."""
    memory: PassMemory | None = None
    """What the previous pass computed, if its window had the same origin."""


class PassResult(NamedTuple):
    start: int
    end: int
    """`start` and `end` are the times of the window."""
    language: str
    languages: dict[str, float]
    """The probability of each language, if the request asked for that."""
    late_marks: tuple[int, ...]
    """Tokens that belong to the last known word."""
    words: list[WhisperWord]
    """The words after the known ones."""
    memory: PassMemory


def run_pass(network: WhisperNetwork, request: PassRequest) -> PassResult:
    table, sound = network.tokens, _encode(network, request)
    languages = _languages(network, sound) if request.detects_language else {}
    language = request.language or max(languages, key=languages.__getitem__)
    known = [token for word in request.known for token in word.tokens]
    prompt = [table.earlier_text, *request.prompt] if request.prompt else []
    search = TokenSearch(network, sound, prompt + table.opening(language), known)
    max_tokens = round(MAX_TOKENS_PER_SECOND * len(request.samples) / SAMPLE_RATE)
    path = search.run(request.memory.text if request.memory else None, request.guess, max_tokens)

    groups, late = [word.tokens for word in request.known], tuple[int, ...]()
    if groups:
        last, *new = split_words(table, [*groups[-1], *path.tokens[len(known) :]])
        late, groups = last[len(groups[-1]) :], [*groups[:-1], last, *new]
    else:
        groups = split_words(table, path.tokens)
    edges, words = [0, *accumulate(map(len, groups))], []
    if len(groups) > len(request.known):
        spans = _token_times(search.attention(path, edges[-1]), edges[:-1], request)
    for first, end in pairwise(edges[len(request.known) :]):
        # A word's punctuation may lie anywhere in the pause after it, and says nothing about how
        # certain the word is.
        if spoken := [n for n in range(first, end) if _is_spoken(table.piece(path.tokens[n]))]:
            tokens = path.tokens[first:end]
            confidence = math.exp(sum(path.log_probabilities[n] for n in spoken))
            span = int(spans[spoken[0], 0]), int(spans[spoken[-1], 1])
            words.append(WhisperWord(tokens, table.text(tokens), *span, confidence))
    window = request.origin, request.origin + len(request.samples)
    memory = PassMemory(sound, search.memory())
    return PassResult(*window, language, languages, late, _plausible(words), memory)


def _plausible(words: list[WhisperWord]) -> list[WhisperWord]:
    """Cut the words off where more of them come than the sound has time for."""
    words = [word for word in words if word.text]
    for n in range(len(words) - IMPLAUSIBLE_WORDS + 1):
        if words[n + IMPLAUSIBLE_WORDS - 1].end - words[n].start <= IMPLAUSIBLE_SAMPLES:
            return words[:n]
    return words


def _encode(network: WhisperNetwork, request: PassRequest) -> Encoding:
    if not request.memory:
        return network.encode(request.samples)
    earlier = request.memory.sound
    known = (request.known[-1].end - request.origin) // FRAME_SAMPLES if request.known else 0
    kept = max(
        0, min(known, earlier.frames) - REENCODED_FRAMES, earlier.frames - MAX_REENCODED_FRAMES
    )
    return network.encode(request.samples, earlier, kept)


def _languages(network: WhisperNetwork, sound: Encoding) -> dict[str, float]:
    ids = network.tokens.languages
    logits = network.decode(sound, [network.tokens.start]).logits[0, list(ids.values())]
    weights = np.exp(logits - logits.max())
    return dict(zip(ids, (weights / weights.sum()).tolist(), strict=True))


def _token_times(attention: Floats, word_starts: list[int], request: PassRequest) -> np.ndarray:
    times = request.origin + FRAME_SAMPLES * np.arange(attention.shape[2] + 1)
    is_silent = np.zeros(attention.shape[2], bool)
    for pause in request.pauses:
        is_silent[slice(*times.searchsorted(pause))] = True
    return times[token_frames(attention, word_starts, is_silent)]


def _is_spoken(piece: bytes) -> bool:
    """Whether a token holds more than punctuation. Part of a character counts as a letter."""
    text = piece.decode(errors="replace")
    return "\ufffd" in text or bool(bare(text))
