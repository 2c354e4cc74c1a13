import itertools
import math

import numpy as np
import pytest
from backoff import log_probability
from recordings import DATA

from streamrec.errors import ModelError
from streamrec.language.automaton import EPSILON
from streamrec.language.ngram_files import read_ngram
from streamrec.models.english import english_trigram

ARPA = """\
Prose may quote the format:
\\1-grams:

\\data\\
ngram 1=5
ngram 2=4
ngram 3=1

\\1-grams:
-1.0 </s>
-99 <s> -0.5
-0.7 TEA -0.4
-0.8 café -0.3
-0.9 please -0.2

\\2-grams:
-0.2 <s> TEA -0.25
-0.3 TEA please -0.1
-0.1 please </s>
-0.5 café TEA

\\3-grams:
-0.05 <s> TEA please

\\end\\
"""


@pytest.fixture
def arpa(tmp_path):
    path = tmp_path / "drinks.lm"
    path.write_text(ARPA, encoding="utf-8")
    return path


def log10(model, words):
    return log_probability(model, words.split()) / math.log(10)


def path_score(automaton, words):
    """Backs off only where it must, as the model's definition does."""
    state, total = automaton.start, 0
    for word in [*words, None]:
        while word or automaton.final[state] == -np.inf:
            arcs = {automaton.word[a]: a for a in np.flatnonzero(automaton.source == state)}
            wanted = automaton.words.index(word) if word else EPSILON
            arc = arcs.get(wanted, arcs.get(EPSILON))
            state, total = automaton.target[arc], total + automaton.score[arc]
            if word and wanted in arcs:
                break
    return total + automaton.final[state]


@pytest.mark.slow
def test_the_built_in_trigram_has_its_known_values():
    model = read_ngram(english_trigram())
    assert [len(grams.score) for grams in model.orders] == [72547, 2051541, 1669625]
    known = {
        "the": -1.3895,
        "one of the": -0.3058,
        "<s> i think": -1.0482,
        "purple of the": -0.6986,
        "one of zebra": -7.6213,
        "zebra purple banana": -5.4446,
    }
    assert {words: log10(model, words) for words in known} == pytest.approx(known, abs=1e-4)


def test_arpa_backs_off(arpa):
    model = read_ngram(arpa)
    assert log10(model, "<s> tea please") == pytest.approx(-0.05)
    assert log10(model, "<s> tea café") == pytest.approx(-0.25 - 0.4 - 0.8)


def test_the_automaton_scores_sentences_as_the_model_does(arpa):
    for model, vocabulary in (
        (read_ngram(arpa), ["tea", "café", "please"]),
        (read_ngram(DATA / "turtle.lm.bin"), ["go", "forward", "ten", "meters"]),
    ):
        automaton = model.to_automaton()
        for words in itertools.product(vocabulary, repeat=3):
            full = ["<s>", *words, "</s>"]
            expected = sum(log_probability(model, full[:end]) for end in range(2, 6))
            assert path_score(automaton, words) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_arpa_as_notepad_saves_it_reads_the_same(arpa, encoding):
    arpa.write_bytes(ARPA.replace("\n", "\r\n").encode(encoding))
    assert log10(read_ngram(arpa), "café tea") == pytest.approx(-0.5)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (ARPA[: ARPA.index("-0.1 please")], "cut short: it holds 2 of its 4 2-grams"),
        (ARPA.replace("-0.3 TEA", "-0,3 TEA"), "drinks.lm:18: expected a log probability"),
        (ARPA.replace("-0.5 café", "-0.5 milk"), "drinks.lm:20: 'milk' is not among the 1-grams"),
        ("", "not an n-gram model"),
        ("Trie Language Model\x03", "damaged"),
    ],
)
def test_a_bad_model_is_explained(arpa, content, message):
    arpa.write_text(content, encoding="utf-8")
    with pytest.raises(ModelError, match=message):
        read_ngram(arpa)
