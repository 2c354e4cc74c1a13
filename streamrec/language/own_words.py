"""A user's names and terms, added to the n-gram model of dictation."""

import logging
import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from streamrec.audio.arrays import Floats
from streamrec.errors import ConfigError
from streamrec.files.text import read_plain_text
from streamrec.language.automaton import Automaton
from streamrec.language.dictionary import dictionary_key
from streamrec.language.text import readings

MAX_TERMS = 50_000
MAX_WORDS_PER_TERM = 20
TERM_PROBABILITY = 1e-4
"""Each term's probability without a boost: about that of the thousandth commonest English word."""
MAX_SHARE = 0.05
"""The most probability that all terms have together, so that a long list cannot drown the rest."""

_NO_HISTORY = 0
"""The n-gram automaton's state for the empty history."""
_LIST_MARK = re.compile(r"^(?:(?:[-+*–]|\(?\d{1,5}[.)]|\(?[a-z]\)|\[[ xX]\])\s+|[•◦▪·‣]\s*)+")
_SEPARATOR = re.compile(r"[;\t]|,(?!\d{3}\b)")

Term = tuple[str, ...]

log = logging.getLogger(__name__)


def read_terms(path: Path) -> list[Term]:
    """Read one term from each line, as words in the user's spelling. `#` starts a comment line."""
    terms: dict[Term, None] = {}
    with_commas = []
    for number, line in enumerate(read_plain_text(path).split("\n"), 1):
        line = _LIST_MARK.sub("", line.replace("’", "'").strip()).strip(",;")
        tokens = (token.strip('"“”,;*`') for token in line.split())
        term = tuple(token for token in tokens if readings(token))
        if term and not line.startswith(("#", "```")):
            terms[term] = None
            if len(term) > MAX_WORDS_PER_TERM:
                raise ConfigError(
                    f"{path}:{number}: over {MAX_WORDS_PER_TERM} words; write one term on each line"
                )
            if _SEPARATOR.search(line):
                with_commas.append(number)
        if len(terms) > MAX_TERMS:
            raise ConfigError(f"{path}: more than the limit of {MAX_TERMS:,} terms")
    if not terms:
        log.warning("%s holds no terms", path)
    if with_commas:
        message = "%s:%d: a line is one term, even with commas or tabs; write one on each line%s"
        others = f" ({len(with_commas)} lines are like this)" * (len(with_commas) > 1)
        log.warning(message, path, with_commas[0], others)
    return list(terms)


def add_terms(ngrams: Automaton, terms: Sequence[Term], boost: float = 0.0) -> Automaton:
    """Extend an n-gram model's automaton so that each term may follow anything.

    A word that the model already has keeps its contexts, and its scores can only rise. `boost` is
    in nats.
    """
    if not terms:
        return ngrams
    floor = min(0.0, math.log(min(TERM_PROBABILITY, MAX_SHARE / len(terms))) + boost)
    words, gains, others = _raise_known(ngrams, terms, floor)
    ids = {word: number for number, word in enumerate(words)}
    arcs, states = [], len(ngrams.final)
    for term in others:
        inner = range(states, states := states + len(term) - 1)
        sources, targets = [_NO_HISTORY, *inner], [*inner, _NO_HISTORY]
        for source, word, target in zip(sources, term, targets, strict=True):
            if word not in ids:
                ids[word] = len(words)
                words.append(word)
            arcs.append((source, ids[word], target))
    source, word_id, target = np.array(arcs, np.int32).reshape(-1, 3).T
    raised = np.minimum(ngrams.score + gains[ngrams.word], np.maximum(ngrams.score, 0))
    return Automaton(
        words,
        ngrams.start,
        np.pad(ngrams.final, (0, states - len(ngrams.final)), constant_values=-np.inf),
        np.r_[ngrams.source, source],
        np.r_[ngrams.word, word_id],
        np.r_[raised, np.where(source == _NO_HISTORY, floor, 0)].astype(np.float32),
        np.r_[ngrams.target, target],
    )


def _raise_known(
    ngrams: Automaton, terms: Sequence[Term], floor: float
) -> tuple[list[str], Floats, list[Term]]:
    """Work out how to raise the terms that the model already has to the score `floor`.

    Returns the model's words with those terms in the user's spelling, the gain for each word, and
    the terms that the model lacks.
    """
    words = list(ngrams.words)
    ids = {word: number for number, word in enumerate(words)}
    unigrams = ngrams.source == _NO_HISTORY
    scores = dict(zip(ngrams.word[unigrams].tolist(), ngrams.score[unigrams].tolist(), strict=True))
    gains = np.zeros(len(words) + 1, np.float32)  # The last one is for epsilon arcs.
    others = []
    for term in terms:
        known = ids.get(dictionary_key(" ".join(term)))
        if known is None or known not in scores:
            others.append(term)
        elif scores[known] < floor:  # A common word such as "will" is not turned into a name.
            words[known], gains[known] = term[0], floor - scores[known]
    return words, gains, others
