"""The search over the CTC topology, against every labelling of the frames."""

import math
from itertools import groupby, product

import numpy as np
import pytest

from streamrec.acoustic.wav2vec2.ctc import BLANK, DELIMITER, ctc_hmms
from streamrec.language.automaton import AutomatonBuilder
from streamrec.models.model import JOINER
from streamrec.models.wav2vec2.letters import piece_spellings, with_spelt_words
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
        language = with_spelt_words(language, "ab", spelling)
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
