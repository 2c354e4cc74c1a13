import numpy as np
import pytest

from streamrec.language.automaton import AutomatonBuilder
from streamrec.language.flattening import USUAL_NATS, flatten, gains_of


@pytest.fixture
def bigrams():
    builder = AutomatonBuilder()
    after = builder.add_state()
    for word, score in (
        ("common", USUAL_NATS + 4),
        ("usual", USUAL_NATS),
        ("rare", USUAL_NATS - 8),
    ):
        builder.add_arc(0, word, after, score)
    builder.add_arc(after, "rare", 0, -2)
    builder.add_arc(after, None, 0, -1)
    return builder.build()


def test_a_word_gains_alike_after_any_history_and_a_back_off_stays(bigrams):
    gains = flatten(bigrams, 0.25).score - bigrams.score
    np.testing.assert_allclose(gains, [-1, 0, 2, 2, 0])


def test_the_gains_can_be_told_from_the_flattened_unigrams(bigrams):
    np.testing.assert_allclose(gains_of(flatten(bigrams, 0.25).score[:3], 0.25), [-1, 0, 2])
