"""Making back-off n-gram models: Kneser-Ney estimation, mixing, and the ARPA text form."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from streamrec.audio.arrays import Doubles, Ints
from streamrec.language.ngram import SENTENCE_END, SENTENCE_START, Grams, NGramModel

Sentences = Sequence[Sequence[str]]

_START = 0
"""The number of the sentence start in an estimated model."""
_END = 1
"""The number of the sentence end."""
_NEVER = 1e-99
"""ARPA's stand-in for the probability 0, which the sentence start has."""
_FALLBACK_DISCOUNTS = (0.5, 1.0, 1.5)
"""The discounts for counts of 1, 2 and more, used if a text is too small to estimate them."""
_LINES_PER_BLOCK = 50_000


def kneser_ney(sentences: Sentences, order: int) -> NGramModel:
    """Interpolated Kneser-Ney with three discounts for each order (Chen and Goodman).

    P(w | h) = (c(hw) − D(c(hw))) / c(h·) + γ(h) · P(w | h without its first word), where γ is
    the share that the discounts D took.
    """
    words = [SENTENCE_START, SENTENCE_END, *sorted({word for each in sentences for word in each})]
    stream = _numbers(_marked(sentences), words)
    model = _blank_model(words, _windows(stream, order))
    for n, grams in enumerate(model.orders):
        count, history = _counts(model, n, stream), model.find(grams.words[:, :-1])
        discount = np.array([0, *_discounts(count)])[count.clip(max=3)]
        total = np.bincount(history, count)[history]
        share = np.bincount(history, discount)[history] / total
        if n == 0:
            shorter = (grams.words[:, 0] != _START) / (len(words) - 1)
        else:
            shorter = probabilities(model, grams.words[:, 1:])
            model.orders[n - 1].backoff[history] = np.log(share)
        grams.score[:] = np.log(((count - discount) / total + share * shorter).clip(_NEVER))
    return model


def mix(own: NGramModel, other: NGramModel, weight: float) -> NGramModel:
    """Return one model with weight · own + (1 − weight) · other for each n-gram in either."""
    models, words = (own, other), list(dict.fromkeys([*other.words, *own.words]))
    listed = [[_numbers(m.words, words)[each.words] for each in m.orders] for m in models]
    order = max(map(len, listed))
    both = (np.concatenate([part[n] for part in listed if n < len(part)]) for n in range(order))
    mixed = _blank_model(words, both)
    for n, grams in enumerate(mixed.orders):
        ours, theirs = (probabilities(m, _numbers(words, m.words)[grams.words]) for m in models)
        probability = weight * ours + (1 - weight) * theirs
        grams.score[:] = np.log(probability.clip(_NEVER))
        if n > 0:  # Each history gets the back-off weight that makes it sum to one.
            history, size = mixed.find(grams.words[:, :-1]), len(mixed.orders[n - 1].words)
            left = 1 - np.bincount(history, probability, size)
            left_below = 1 - np.bincount(history, probabilities(mixed, grams.words[:, 1:]), size)
            mixed.orders[n - 1].backoff[:] = np.log(left.clip(1e-6) / left_below.clip(1e-6))
    return mixed


def probabilities(model: NGramModel, grams: Ints) -> Doubles:
    """Return P(last word | the words before it) for each row. -1 stands for an unknown word."""
    grams = grams[:, -len(model.orders) :]
    n, rows = grams.shape[1] - 1, _find(model, grams)
    result = np.zeros(len(grams))
    result[rows >= 0] = np.exp(model.orders[n].score[rows[rows >= 0]], dtype=np.float64)
    if n > 0:
        absent = grams[rows < 0]
        backoff = np.r_[model.orders[n - 1].backoff, 0][_find(model, absent[:, :-1])]
        result[rows < 0] = np.exp(backoff) * probabilities(model, absent[:, 1:])
    return result


def perplexity(model: NGramModel, sentences: Sentences) -> tuple[float, float]:
    """Return the perplexity over known words and sentence ends, and the share of unknown words."""
    # The gap keeps a history from reaching into the previous sentence.
    gap = [""] * (len(model.orders) - 1)
    marked = list(_marked(sentences, gap))
    numbers = _numbers(marked, model.words)
    grams = np.lib.stride_tricks.sliding_window_view(numbers, len(model.orders))
    predicted = np.array([word not in ("", SENTENCE_START) for word in marked[len(gap) :]])
    known = grams[predicted & (grams[:, -1] >= 0)]
    unknown = (predicted.sum() - len(known)) / sum(map(len, sentences))
    return float(np.exp(-np.log(probabilities(model, known)).mean())), float(unknown)


def arpa(model: NGramModel) -> Iterator[str]:
    """Yield the model as ARPA text, in blocks."""
    words = np.array(model.words, object)
    yield "\\data\\\n"
    for length, grams in enumerate(model.orders, 1):
        yield f"ngram {length}={len(grams.words)}\n"
    for length, grams in enumerate(model.orders, 1):
        yield f"\n\\{length}-grams:\n"
        for first in range(0, len(grams.words), _LINES_PER_BLOCK):
            block = slice(first, first + _LINES_PER_BLOCK)
            yield "".join(
                f"{score:.5f}\t{gram}\t{backoff:.5f}\n" if backoff else f"{score:.5f}\t{gram}\n"
                for score, gram, backoff in zip(
                    (grams.score[block].clip(max=0) / math.log(10)).tolist(),
                    map(" ".join, words[grams.words[block]].tolist()),
                    (grams.backoff[block] / math.log(10)).tolist(),
                    strict=True,
                )
            )
    yield "\n\\end\\\n"


def _marked(sentences: Sentences, gap: Sequence[str] = ()) -> Iterator[str]:
    return (word for each in sentences for word in (*gap, SENTENCE_START, *each, SENTENCE_END))


def _numbers(words: Iterable[str], vocabulary: Sequence[str]) -> Ints:
    index = {word: number for number, word in enumerate(vocabulary)}
    return np.fromiter((index.get(word, -1) for word in words), np.int32)


def _find(model: NGramModel, grams: Ints) -> NDArray[np.int64]:
    return np.where((grams >= 0).all(axis=1), model.find(grams), -1)


def _windows(stream: Ints, order: int) -> Iterator[Ints]:
    """Yield, for each length up to `order`, all the n-grams that lie within one sentence."""
    starts = np.arange(len(stream))
    for length in range(1, order + 1):
        if len(starts):
            yield stream[starts[:, None] + np.arange(length)]
            starts = starts[stream[starts + length - 1] != _END]


def _blank_model(words: Sequence[str], grams_by_order: Iterable[Ints]) -> NGramModel:
    """Return a model that lists each of these n-grams once, with all its scores still zero."""
    orders = []
    for grams in grams_by_order:
        ordered = grams[np.lexsort(grams.T[::-1])]
        distinct = ordered[np.diff(ordered, axis=0, prepend=-1).any(axis=1)]
        orders.append(Grams(distinct, *np.zeros((2, len(distinct)), np.float32)))
    return NGramModel(words, orders)


def _counts(model: NGramModel, n: int, stream: Ints) -> NDArray[np.intp]:
    """Return Kneser-Ney's count for each n-gram of `model.orders[n]`.

    That is the number of different words that came before it. In the highest order and at the start
    of a sentence, it is the number of times that the n-gram occurred.
    """
    *_, windows = _windows(stream, n + 1)
    size = len(model.orders[n].words)
    if n + 1 < len(model.orders):
        opening = windows[windows[:, 0] == _START]
        windows = np.concatenate((opening, model.orders[n + 1].words[:, 1:]))
    return np.bincount(model.find(windows[windows[:, -1] != _START]), minlength=size)


def _discounts(counts: NDArray[np.intp]) -> Sequence[float]:
    """Estimate D(k) = k − (k + 1) · Y · n(k + 1) / n(k), where n(k) n-grams have the count k."""
    n = np.bincount(counts.clip(max=5), minlength=5)
    if not n[1:5].all():
        return _FALLBACK_DISCOUNTS
    y = n[1] / (n[1] + 2 * n[2])
    discounts = [k - (k + 1) * y * n[k + 1] / n[k] for k in (1, 2, 3)]
    return discounts if min(discounts) > 0 else _FALLBACK_DISCOUNTS
