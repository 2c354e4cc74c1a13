import itertools
import math

import numpy as np
import pocketsphinx
import pytest
from backoff import log_probability
from hypothesis import given
from hypothesis import strategies as st

from streamrec.training.ngrams import arpa, kneser_ney, mix, perplexity, probabilities


def texts(letters):
    return st.lists(st.lists(st.sampled_from(letters), min_size=1, max_size=6), min_size=1)


def probability(model, words):
    return math.exp(log_probability(model, words.split()))


def assert_every_history_sums_to_one(model):
    numbers = range(len(model.words))
    for length in range(1, len(model.orders) + 1):
        grams = np.array(list(itertools.product(numbers, repeat=length)), np.int32)
        assert probabilities(model, grams).reshape(-1, len(numbers)).sum(1) == pytest.approx(
            1, 1e-4
        )


@given(texts("abcd"), st.integers(1, 4))
def test_every_history_of_an_estimated_model_sums_to_one(sentences, order):
    assert_every_history_sums_to_one(kneser_ney(sentences, order))


@given(texts("abc"), texts("bcd"), st.integers(1, 4))
def test_a_mixture_sums_to_one_and_weighs_its_parts(ours, theirs, order):
    own, other = kneser_ney([*ours, ["b"]], order), kneser_ney([*theirs, ["b"]], 3)
    mixed = mix(own, other, 0.3)
    assert_every_history_sums_to_one(mixed)
    gram = "<s> b"
    expected = 0.3 * probability(own, gram) + 0.7 * probability(other, gram)
    assert probability(mixed, gram) == pytest.approx(expected)


def test_a_bigram_equals_the_sum_done_by_hand():
    model = kneser_ney([["a", "b"], ["a", "b"], ["b"]], 2)
    # Different predecessors: a 1, b 2, </s> 1. The discounts 0.5, 1, 0.5 take half of the 4.
    unigram = (2 - 1) / 4 + 0.5 / 3
    assert probability(model, "b") == pytest.approx(unigram)
    assert probability(model, "<s> b") == pytest.approx((1 - 0.5) / 3 + 1.5 / 3 * unigram)
    assert probability(model, "b b") == pytest.approx(1.5 / 3 * unigram)


def test_a_frequent_word_with_one_predecessor_is_unlikely_elsewhere():
    sentences = [["san", "francisco"]] * 20 + [[each, "glasses"] for each in "abcd"]
    model = kneser_ney(sentences, 2)
    assert probability(model, "san glasses") < probability(model, "san francisco")
    assert probability(model, "francisco glasses") > probability(model, "francisco francisco")


def test_perplexity_leaves_out_unknown_words_and_counts_them():
    model = kneser_ney([["a", "b"], ["b"]], 3)
    steps = [probability(model, gram) for gram in ("<s> a", "b", "b </s>")]
    expected = math.prod(steps) ** (-1 / 3), 1 / 3
    assert perplexity(model, [["a", "x", "b"]]) == pytest.approx(expected)


def test_another_decoder_reads_the_same_probabilities_from_the_file(tmp_path):
    random = np.random.default_rng(0)
    model = kneser_ney([[f"w{n}" for n in random.zipf(1.5, 6) % 40] for _ in range(200)], 3)
    (tmp_path / "x.arpa").write_text("".join(arpa(model)))
    theirs = pocketsphinx.NGramModel.readfile(str(tmp_path / "x.arpa"))
    for gram in random.choice(model.words[2:12], (100, 3)).tolist():
        nats = theirs.prob(gram[::-1]) * math.log(1.0001)
        assert nats == pytest.approx(math.log(probability(model, " ".join(gram))), abs=1e-3)
