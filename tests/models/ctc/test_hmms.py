"""The search over the CTC topology, against every labelling of the frames."""

import math
import tracemalloc
from itertools import groupby, pairwise, product

import numpy as np
import pytest

from streamrec.language.automaton import AutomatonBuilder
from streamrec.models.ctc.hmms import BLANK, DELIMITER, ctc_hmms
from streamrec.models.ctc.letters import LetterBigram, piece_spellings, with_spelt_words
from streamrec.models.model import JOINER
from streamrec.search.beam import BeamSearch
from streamrec.search.graph import compile_graph
from streamrec.search.params import SearchParams

COLUMNS = {"a": 0, "": 1, "b": 2, " ": 3}
WORDS = {"a": -1.0, "aa": -0.5, "ab": -1.5, "bba": -0.2}
FRAMES = 7
LABELLINGS = np.array(list(product(range(len(COLUMNS)), repeat=FRAMES)))
TEXTS = ["".join(list(COLUMNS)[label] for label, _ in groupby(row)) for row in LABELLINGS.tolist()]


def language_score(text, spelling):
    """Every word ends with one delimiter. `spelling` is [letter or start, letter or end]."""
    *words, rest = text.split(" ")
    if rest or not all(words):
        return -math.inf
    total = 0
    for word in words:
        path = [2, *map("ab".index, word), 2]
        spelt = -math.inf if spelling is None else spelling[path[:-1], path[1:]].sum()
        total += max(WORDS.get(word, -math.inf), spelt)
    return total


def search_for(spelling):
    builder = AutomatonBuilder()
    builder.set_final(0)
    for word, score in WORDS.items():
        builder.add_arc(0, word, 0, score)
    language = builder.build()
    if spelling is not None:
        unseen = spelling.min(axis=1)
        seen = {pair: each for pair, each in np.ndenumerate(spelling) if each > unseen[pair[0]]}
        language = with_spelt_words(language, "ab", LetterBigram(seen, unseen))
    spellings = {word: [(*word, DELIMITER)] for word in WORDS} | piece_spellings("ab")
    graph = compile_graph(ctc_hmms(COLUMNS), language, spellings, {(BLANK,): 0.0})
    return BeamSearch(graph, SearchParams(beam=1e4))


@pytest.mark.parametrize("spelling", [None, -np.random.default_rng(0).random((3, 3))])
def test_the_search_equals_brute_force(spelling):
    search, found = search_for(spelling), set()
    by_text = {text: language_score(text, spelling) for text in set(TEXTS)}
    language = np.array([by_text[text] for text in TEXTS])
    for seed in range(150):
        scores = np.random.default_rng(seed).normal(0, 3, (FRAMES, 4)).astype(np.float32)
        totals = scores[np.arange(FRAMES), LABELLINGS].sum(axis=1) + language
        search.begin()
        search.step(scores)
        text = "".join(f"{search.graph.words[hit.word]} " for hit in search.finish())
        words = text.replace(f"{JOINER} ", "").split()
        assert words == TEXTS[totals.argmax()].split()
        assert search.final_score == pytest.approx(totals.max(), abs=1e-3)
        found |= set(words)
    assert found == set(WORDS) if spelling is None else found > {*WORDS, "bb"}


def test_a_word_runs_from_its_first_letter_to_its_delimiter():
    search = search_for(None)
    labels = [COLUMNS[each.strip(".")] for each in "..aa.b  ...a. .."]
    search.step(20 * np.eye(4, dtype=np.float32)[labels])
    assert [(hit.start, hit.end) for hit in search.finish()] == [(2, 8), (11, 14)]


@pytest.mark.slow
def test_thousands_of_characters_take_little_memory_and_are_told_apart():
    letters = [chr(0x4E00 + n) for n in range(6000)]
    columns = {token: column for column, token in enumerate(["", " ", *letters])}
    tracemalloc.start()
    nothing = AutomatonBuilder()
    nothing.set_final(0)
    bigram = LetterBigram.of(letters, map("".join, pairwise(letters)))
    language = with_spelt_words(nothing.build(), letters, bigram)
    graph = compile_graph(ctc_hmms(columns), language, piece_spellings(letters), {(BLANK,): 0.0})
    search = BeamSearch(graph, SearchParams(beam=20, max_tokens=1000, lm_weight=0.5))
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 150e6
    a, b, c = letters[5], letters[4000], letters[5999]
    scores = np.zeros((10, len(columns)), np.float32)
    scores[range(10), [columns[each] for each in ("", a, a, b, "", b, " ", c, " ", "")]] = 30
    search.step(scores)
    text = "".join(f"{graph.words[each.word]} " for each in search.finish())
    assert text.replace(f"{JOINER} ", "").split() == [a + b + b, c]
