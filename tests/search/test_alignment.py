from itertools import pairwise, product

import numpy as np
import pytest
from recordings import command

from streamrec import Config
from streamrec.language.automaton import AutomatonBuilder
from streamrec.models.registry import load_model
from streamrec.search.alignment import align_word, align_words
from streamrec.search.beam import BeamSearch
from streamrec.search.hmms import HmmSet
from streamrec.search.params import SearchParams

FRAMES, STATES = 6, 2


def random_hmms(random):
    """Two symbols, whose states may be entered, skipped and left in any way."""
    transitions = -random.exponential(2, (2, STATES + 1, STATES + 1)).astype(np.float32)
    transitions[:, -1, -1] = -np.inf
    each = np.int32([0, 1])
    table = np.tile(each[:, None, None], (4, 1, 1, 1))
    return HmmSet(("a", "b"), 0 * each, 0, table, np.int32([[0, 1], [2, 3]]), each, transitions)


def score_of(path, hmms, symbols, scores):
    """`path` has each frame's place in the word and its state there."""
    matrices = hmms.transitions[symbols]
    if path[0][0] != 0 or path[-1][0] != len(symbols) - 1:
        return -np.inf
    total = matrices[0, -1, path[0][1]] + matrices[-1, path[-1][1], -1]
    for (a, i), (b, j) in pairwise(path):
        ways = {a: matrices[a, i, j], a + 1: matrices[a, i, -1] + matrices[b, -1, j]}
        total += ways.get(b, -np.inf)
    return total + sum(scores[t, hmms.units[symbols[a], i]] for t, (a, i) in enumerate(path))


@pytest.mark.parametrize("seed", range(4))
def test_the_alignment_equals_brute_force(seed):
    random = np.random.default_rng(seed)
    hmms, symbols = random_hmms(random), [1, 0]
    scores = random.normal(0, 3, (FRAMES, 4)).astype(np.float32)
    paths = product(product(range(len(symbols)), range(STATES)), repeat=FRAMES)
    best = max(paths, key=lambda path: score_of(path, hmms, symbols, scores))
    found = align_word(hmms, np.split(scores, [2]), symbols, 0, 0)
    assert list(zip(found.symbols, found.states % STATES, strict=True)) == list(best)
    way_in = hmms.transitions[symbols[0], -1, best[0][1]]
    assert way_in + found.scores.sum() == pytest.approx(
        score_of(best, hmms, symbols, scores), abs=1e-4
    )


def test_a_word_with_too_few_frames_has_no_alignment():
    hmms = random_hmms(np.random.default_rng(0))
    assert align_word(hmms, [np.zeros((2, 4), np.float32)], [0, 1, 0], 0, 0) is None


def test_the_states_of_each_word_add_up_to_what_the_search_gave_it():
    model, sentence = load_model(Config()), AutomatonBuilder()
    for state, word in enumerate(["go", "forward", "ten", "meters"]):
        sentence.add_arc(state, word, sentence.add_state())
    sentence.set_final(4)
    graph, scorer = model.graph(sentence.build()), model.new_scorer()
    scores = np.concatenate((scorer.push(command()), scorer.flush()))
    search = BeamSearch(graph, SearchParams(beam=1000))
    search.step(scores)
    words = search.finish()
    aligned = align_words(graph, scores, words)
    touching = [n for n in range(1, 4) if words[n - 1].end == words[n].start]
    assert len(touching) >= 2
    for n in touching:
        gained = words[n].score - words[n - 1].score
        assert aligned[n].scores.sum() == pytest.approx(gained, abs=0.05)
