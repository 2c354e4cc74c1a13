from string import ascii_lowercase

import numpy as np
import pytest

from streamrec.errors import ModelError
from streamrec.models.ctc.letters import LetterBigram, Speller


def spellings(word, letters=f"{ascii_lowercase}'", own=None):
    return ["".join(each) for each in Speller(letters, own or {}, "en").spell(word)]


@pytest.mark.parametrize(
    ("word", "spelt"),
    [
        ("Kitchen", "kitchen_"),
        ("don’t", "don't_"),
        ("Café", "cafe_"),
        ("half-and-half", "half_and_half_"),
        ("21", "twenty_one_"),
        ("hey  computer", "hey_computer_"),
    ],
)
def test_a_word_is_spelt_as_it_would_be_heard(word, spelt):
    assert spellings(word)[0] == spelt


def test_only_what_the_model_lacks_is_dropped():
    assert spellings("é'å", letters="aeå") == ["eå_"]


def test_own_spellings_are_heard_beside_the_true_one():
    assert spellings("Siobhan", own={"siobhan": [tuple("shivon")]}) == ["siobhan_", "shivon_"]


@pytest.mark.parametrize(("word", "message"), [("東京", "no letters"), ("a" * 101, "limit")])
def test_a_word_that_cannot_be_spelt_is_an_error(word, message):
    with pytest.raises(ModelError, match=message):
        spellings(word)


def test_the_letter_bigram_counts_only_words_that_can_be_spelt():
    bigram = LetterBigram.of("ab", ["AB", "a", "<s>", "b."])
    scores = [[bigram.seen.get((a, b), bigram.unseen[a]) for b in range(3)] for a in range(3)]
    probabilities = np.exp(scores)
    np.testing.assert_allclose(probabilities * [[5], [4], [5]], [[1, 2, 2], [1, 1, 2], [3, 1, 1]])
