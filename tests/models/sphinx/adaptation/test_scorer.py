from dataclasses import replace

import numpy as np
import pytest
from recordings import novel

from streamrec import Config
from streamrec.models.registry import load_model
from streamrec.models.sphinx.adaptation.scorer import LIVE, AdaptiveScorer

UNITS = np.int32([0, 4000, 250])


@pytest.fixture(scope="module")
def heard():
    """All scores at once; the same in pieces; and the scorer that gave those."""
    model, blocks = load_model(Config()), np.split(novel()[0][0][:64000], 100)
    usual, rationed, pieces = model.new_scorer(), model.new_scorer(), []
    rationed.max_frames = 4
    for block in blocks:
        scores = rationed.push(block)
        while len(scores):
            pieces.append(scores)
            scores = rationed.more()
    return [scores for scores in map(usual.push, blocks) if len(scores)], pieces, rationed


def test_a_burst_of_frames_can_be_taken_in_pieces(heard):
    whole, pieces, _ = heard
    assert max(map(len, pieces)) == 4 < 100 < len(whole[0])
    np.testing.assert_array_equal(np.concatenate(pieces), np.concatenate(whole))


def test_recent_frames_score_the_same_when_looked_back_on(heard):
    whole, _, scorer = heard
    scores = np.concatenate(whole)[:, UNITS]
    np.testing.assert_array_equal(scorer.look_back(251, 330, UNITS), scores[251:330])
    assert scorer.look_back(0, 50, UNITS) is None


def test_a_scorer_that_expects_music_leaves_the_variance_alone():
    model, samples = load_model(Config()), novel()[0][0][:48000]
    plain = AdaptiveScorer(model.front_end, model.packed, replace(LIVE, variance_share=0))
    warned = model.new_scorer()
    warned.expect_non_speech()
    scores = plain.whole(samples)
    assert np.array_equal(warned.whole(samples), scores)
    assert not np.array_equal(model.new_scorer().whole(samples), scores)
