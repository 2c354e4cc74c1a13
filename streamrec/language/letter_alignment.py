"""Which letters of a dictionary's words make which phones, found by Viterbi training.

Each letter makes a *chunk* of no, one or two phones. With P phones, chunk 0 is silent, chunk
1 + a is phone a, and chunk 1 + P + a * P + b is the pair a, b.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from streamrec.audio.arrays import Doubles, Ints

ROUNDS = 4
"""The rounds of Viterbi training. More align a little better, but slow down the first start."""
SAMPLE_WORDS = 15_000
"""About how many words each round uses. More than this no longer change the estimates."""

Batch = tuple[Ints, Ints]
"""The letters and the phones, as [word, position], of words that have the same two lengths."""


def align_letters(
    entries: Iterable[tuple[Sequence[int], Sequence[int]]], letter_count: int, phone_count: int
) -> list[Batch]:
    """Return batches of letters, with the chunk that each letter makes.

    A word with more than two phones for each letter is left out.
    """
    if not (batches := _batches(entries)):
        return []
    stride = max(1, sum(len(letters) for letters, _ in batches) // SAMPLE_WORDS)
    scores = _first_guess(batches, letter_count, phone_count)
    for _ in range(ROUNDS):
        counts = np.exp(scores)  # The previous estimate smooths the next one.
        for letters, phones in batches:
            chunks = _viterbi(letters[::stride], phones[::stride], scores, phone_count)
            np.add.at(counts, (letters[::stride], chunks), 1)
        scores = np.log(counts / counts.sum(axis=1, keepdims=True))
    return [(spelt, _viterbi(spelt, said, scores, phone_count)) for spelt, said in batches]


def chunk_phones(chunk: int, phone_count: int) -> tuple[int, ...]:
    if chunk <= phone_count:
        return (chunk - 1,) if chunk else ()
    return divmod(chunk - 1 - phone_count, phone_count)


def _batches(entries: Iterable[tuple[Sequence[int], Sequence[int]]]) -> list[Batch]:
    rows: defaultdict[tuple[int, int], list[int]] = defaultdict(list)
    for letters, phones in entries:
        if len(phones) <= 2 * len(letters):
            rows[len(letters), len(phones)] += (*letters, *phones)
    tables = {size: np.array(flat, np.int32).reshape(-1, sum(size)) for size, flat in rows.items()}
    return [(table[:, :split], table[:, split:]) for (split, _), table in tables.items()]


def _first_guess(batches: list[Batch], letter_count: int, phone_count: int) -> Doubles:
    """Estimate log P(chunk | letter) from the words that have as many phones as letters."""
    single = np.full((letter_count, phone_count), 0.1)
    for letters, phones in batches:
        if letters.shape == phones.shape:
            np.add.at(single, (letters, phones), 1)
    single /= single.sum(axis=1, keepdims=True)
    pairs = (single[:, :, None] + single[:, None, :]).reshape(letter_count, -1) / phone_count
    return np.log(np.c_[np.full(letter_count, 0.1), single, 0.02 * pairs])


def _viterbi(letters: Ints, phones: Ints, scores: Doubles, phone_count: int) -> Ints:
    words, length = letters.shape
    # chunks[n, word, j] is the chunk of the n phones that end before position j.
    chunks = np.zeros((3, words, phones.shape[1] + 1), np.int32)
    chunks[1, :, 1:] = 1 + phones
    chunks[2, :, 2:] = 1 + phone_count + phones[:, :-1] * phone_count + phones[:, 1:]
    best = np.full(chunks.shape[1:], -np.inf)
    best[:, 0] = 0
    taken = np.zeros((length, *best.shape), np.int8)
    for position in range(length):
        ways = scores.take(letters[:, position, None] * scores.shape[1] + chunks)
        before, best = best, best + ways[0]
        for n in (1, 2):
            # Without the margin, rounding would decide which of two doubled letters is silent.
            longer = before[:, :-n] + ways[n, :, n:]
            taken[position, :, n:][longer > best[:, n:] + 1e-6] = n
            np.maximum(best[:, n:], longer, out=best[:, n:])
    rows, end = np.arange(words), np.full(words, phones.shape[1])
    path = np.empty_like(letters)
    for position in reversed(range(length)):
        sizes = taken[position, rows, end]
        path[:, position] = chunks[sizes, rows, end]
        end -= sizes
    return path
